import io
import zlib

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from scanner.output.plot.canvas import BAND_ROWS, FigureCanvas
from scanner.output.plot.paper_figure import PaperFigure


def noisy(kind, rows):
    figure = kind(figsize=(1, rows / 64), dpi=64, facecolor="none")
    figure.figimage(np.random.default_rng(rows).integers(256, size=(rows, 64, 4), dtype=np.uint8))
    return figure


def saved(figure, **options):
    figure.savefig(stream := io.BytesIO(), format="png", **options)
    Image.open(stream).verify()
    # Pillow stops at the last pixel. Other readers go on to the stream's end and its checksum.
    if type(figure) is PaperFigure:
        zlib.decompress(stream.getvalue().partition(b"IDAT")[2])
    return Image.open(stream)


@pytest.mark.parametrize("rows", [1, BAND_ROWS, BAND_ROWS + 1, 3 * BAND_ROWS - 1])
def test_a_png_holds_what_matplotlibs_own_does(rows):
    ours, theirs = saved(noisy(PaperFigure, rows)), saved(noisy(Figure, rows))
    assert ours.size == (64, rows)
    assert np.array_equal(ours, theirs)
    assert ours.info["dpi"] == theirs.info["dpi"]


def test_options_of_the_file_are_kept():
    assert saved(noisy(PaperFigure, 8), metadata={"Title": "noise"}).info["Title"] == "noise"
    assert saved(noisy(PaperFigure, 8), pil_kwargs={"dpi": (254, 254)}).info["dpi"] == (254, 254)


def test_text_measures_the_same_without_an_image():
    figure = Figure(dpi=150)
    canvas, text = FigureCanvas(figure), figure.text(0.1, 0.1, r"rate $\beta_1$")
    with canvas.measuring():
        measured = text.get_window_extent()
        assert canvas.get_renderer().width == 1
    canvas.draw()
    assert np.array_equal(text.get_window_extent(canvas.get_renderer()).extents, measured.extents)
    assert np.shape(canvas.buffer_rgba()) == (720, 960, 4)
