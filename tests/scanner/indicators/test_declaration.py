"""An indicator that the package has never heard of appears everywhere, from its declaration alone."""

import base64
import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import scanner
import toy_indicator
from scanner.indicators import INDICATORS
from scanner.output.plot.saving import draw_figure
from scanner.output.report import figures
from unfinished import shared_cache

SCAN = """
model = "henon"
[parameters]
b = 0.3
[analysis]
bifurcations = false
[orbit]
steps = 1000
means = {{ catch = 0, bycatch = 1 }}
[axes]
{}
"""
LINE = "a = { from = 0.1, to = 0.8, points = 8 }"
PLANE = "a = { from = 0.1, to = 0.3, points = 3 }\nb = { from = 0.0, to = 0.3, points = 4 }"


def henon_mean(a, b):
    """Of x: on the fixed point, and after its flip on the 2-cycle."""
    fixed = (b - 1 + np.sqrt((1 - b) ** 2 + 4 * a)) / (2 * a)
    return np.where(a < 0.75 * (1 - b) ** 2, fixed, (1 - b) / (2 * a))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a process that had the indicator from its start has left its work."""
    folder = tmp_path_factory.mktemp("toy")
    for name, axes in (("line", LINE), ("plane", PLANE)):
        (folder / f"{name}.toml").write_text(SCAN.format(axes))
    environment = os.environ | shared_cache() | {"MPLBACKEND": "agg"}
    with (folder / "printed.txt").open("wb") as printed:
        command = [sys.executable, toy_indicator.__file__]
        subprocess.run(command, cwd=folder, env=environment, stdout=printed, check=True)
    return folder


@pytest.fixture(autouse=True)
def registered():
    INDICATORS.append(toy_indicator.MEANS)
    yield
    INDICATORS.remove(toy_indicator.MEANS)


def test_it_is_in_a_result_in_memory_and_in_a_file(folder):
    result = scanner.load(folder / "line.h5")
    np.testing.assert_allclose(result.catch, henon_mean(result.a.values, 0.3), rtol=1e-9)
    np.testing.assert_allclose(result.bycatch, 0.3 * result.catch, rtol=1e-9)
    np.testing.assert_array_equal(np.load(folder / "in_memory.npy"), result.catch)
    assert result.catch.attrs["long_name"] == "time average"
    assert (result.centre.dims, result.centre.dtype) == (("a", "variable"), np.float32)


def test_a_scan_that_does_not_ask_for_it_is_stored_as_before(folder):
    assert json.loads((folder / "unasked.json").read_text()) == json.loads(scanner.orbit("henon").scan)


def test_it_is_a_column_of_a_table_and_of_an_export(folder, cli):
    assert cli("export", folder / "plane.h5")[0] == 0
    for table in (scanner.table(folder / "plane.h5"), pd.read_csv(folder / "plane.csv")):
        assert list(table.columns[-4:]) == ["centre_x", "centre_y", "catch", "bycatch"]
        np.testing.assert_allclose(table["catch"], henon_mean(table["a"], table["b"]), rtol=1e-9)
        np.testing.assert_allclose(table["centre_y"], table["bycatch"], rtol=1e-6)


def test_info_gives_its_setting_and_its_datasets(folder, cli):
    said = " ".join(cli("info", folder / "plane.h5")[1].split())
    assert "means = { catch = 0, bycatch = 1 }" in said
    assert "lost, centre, catch, bycatch" in said


def test_orbit_prints_it(folder):
    rows = [line.split() for line in (folder / "printed.txt").read_text("utf-8").splitlines()]
    assert ["catch", "0.7"] in rows
    assert ["bycatch", "0.21"] in rows
    assert ["centre", "0.7,", "0.21"] in rows


def test_the_default_figure_along_an_axis_has_its_curve(folder):
    *_, catch, bycatch = scanner.plot.figure(scanner.load(folder / "line.h5")).axes
    labels = [" ".join(ax.get_ylabel().split()) for ax in (catch, bycatch)]
    assert labels == [r"mean catch in \$", r"mean bycatch in \$"]
    a, drawn = catch.lines[0].get_data()
    np.testing.assert_allclose(drawn, henon_mean(a, 0.3), rtol=1e-9)


def test_its_kind_of_figure_colours_a_plane(folder, cli):
    result = scanner.load(folder / "plane.h5")
    (ax,) = scanner.plot.figure(result, "catch").axes
    (image,), expected = ax.images, henon_mean(*np.meshgrid(result.a, result.b))
    np.testing.assert_allclose(image.get_array(), expected, rtol=1e-9)
    assert image.get_clim() == pytest.approx((expected.min(), expected.max()))
    assert image.colorbar.ax.get_ylabel() == r"mean catch in \$"
    assert cli("plot", folder / "plane.h5", "--kind", "bycatch")[0] == 0
    assert "Did you mean 'bycatch'" in cli("plot", folder / "plane.h5", "--kind", "bycach")[2]


def test_the_explorer_reads_it_out(folder):
    assert f"mean catch in $ {henon_mean(0.2, 0.3):.4g}," in (folder / "readout.txt").read_text("utf-8")


def test_the_report_has_its_figure_and_caption(folder):
    page = (folder / "line.html").read_text("utf-8")
    assert "Panel (d) shows the average catch. Panel (e) shows the average bycatch." in page
    result, size = scanner.load(folder / "line.h5"), {"width": figures.WIDE, "dpi": figures.DPI}
    figure, drawn = draw_figure(result, ["bifurcation", "catch", "bycatch"], **size), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=figures.DPI)
    assert base64.b64encode(drawn.getvalue()).decode() in page


def test_reading_the_declarations_imports_no_numerics():
    code = "import sys, scanner.indicators; assert not {'numpy', 'jax', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
