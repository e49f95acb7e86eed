import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from PIL import Image

from painted import made_up
from scanner import InputError, plot
from scanner.output.plot.saving import check_figure_path, save_figure

NOISE = xr.DataArray(np.random.default_rng(0).random((100, 256)), dims=("r", "sample"))
DIAGRAM = made_up("logistic", {"r": (3, 4, 100)}, samples=NOISE)


@pytest.fixture(scope="module")
def column():
    """Two layers that are images, of which one is translucent."""
    result = made_up("logistic", {"r": (3, 4, 9)}, regime=lambda d: 3 + 2 * (d.r > 3.8), mle_error=0.1)
    return plot.lyapunov(result, width="8.5cm", dpi=150).figure


@pytest.mark.parametrize(
    ("name", "signature"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_each_format_is_small_and_repeatable(tmp_path, name, signature):
    written = []
    for _ in range(2):
        save_figure(DIAGRAM, tmp_path / name)
        written.append((tmp_path / name).read_bytes())
    assert written[0].startswith(signature)
    assert written[0] == written[1]
    # As vectors, the dots alone would take more.
    assert len(written[0]) < 40 * NOISE.size
    assert b"/Type3" not in written[0]
    assert name == "a.PNG" or b"image" in written[0].lower()
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.jpg", "must end in"), ("a", "must end in"), ("none/a.png", "no folder"), ("b.png", "is a folder")],
)
def test_bad_paths_are_refused(tmp_path, name, message):
    (tmp_path / "b.png").mkdir()
    with pytest.raises(InputError, match=message):
        check_figure_path(tmp_path / name)


def printed_size(path):
    """The width in inches that a file declares."""
    if path.suffix in (".png", ".tiff"):
        with Image.open(path) as image:
            return image.width / image.info["dpi"][0]
    pattern = {
        ".pdf": rb"MediaBox \[ 0 0 (\S+)",
        ".svg": rb'width="(\S+)pt"',
        ".eps": rb"HiResBoundingBox: 0\S* 0\S* (\S+)",
    }
    return float(re.search(pattern[path.suffix], path.read_bytes())[1]) / 72


@pytest.mark.parametrize("form", ["png", "pdf", "svg", "eps", "tiff"])
def test_each_format_has_the_width_asked_for(tmp_path, column, form, caplog):
    path = tmp_path / f"a.{form}"
    with plt.rc_context({"savefig.bbox": "tight"}):
        column.savefig(path)
    assert printed_size(path) * 2.54 == pytest.approx(8.5, abs=0.02)
    assert not re.search(rb"/Type3|/FontType 3|CreationDate", path.read_bytes())
    assert "transparency" not in caplog.text


def test_a_tiff_is_opaque_and_packed_and_an_eps_holds_one_image_for_each_panel(tmp_path, column):
    column.savefig(tmp_path / "a.tif")
    with Image.open(tmp_path / "a.tif") as image:
        assert (image.mode, image.info["compression"], image.info["dpi"]) == ("RGB", "tiff_lzw", (150, 150))
    column.savefig(tmp_path / "a.eps")
    assert (tmp_path / "a.eps").read_bytes().count(b"colorimage") == 1
    with pytest.raises(InputError, match="too large to draw"):
        column.savefig(tmp_path / "a.png", dpi=10**4)


def test_a_failure_leaves_the_earlier_figure_whole(tmp_path):
    (tmp_path / "a.png").write_text("earlier")
    with pytest.raises(InputError):
        save_figure(DIAGRAM, tmp_path / "a.png", "basins")
    assert (tmp_path / "a.png").read_text() == "earlier"


def test_checking_a_path_is_light_and_drawing_needs_neither_jax_nor_pyplot():
    code = (
        "import sys, scanner.output.plot.saving as f; f.check_figure_path('a.png');"
        "assert 'matplotlib' not in sys.modules; import scanner.plot;"
        "assert not {'jax', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("form", ["png", "pdf", "svg"])
def test_a_figure_that_fails_as_it_is_saved_from_python_leaves_the_earlier_one(form, tmp_path):
    target = tmp_path / f"a.{form}"
    target.write_bytes(b"earlier")
    figure = plot.regime(DIAGRAM).figure
    figure.set_layout_engine(None)  # or the failure would come before any file is opened
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        figure.savefig(target)
    assert target.read_bytes() == b"earlier"


def test_the_dpi_of_a_vector_file_does_not_move_its_text(tmp_path):
    texts = []
    for dpi in 30, 90:
        save_figure(DIAGRAM, tmp_path / "a.svg", "regime", dpi=dpi)
        texts.append(re.findall(r"<!-- .* -->\s*<g transform=.*", (tmp_path / "a.svg").read_text("utf-8")))
    assert texts[0] == texts[1] != []
