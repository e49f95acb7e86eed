import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from scanner.output.plot.parts.cell_image import add_cell_image

EXTENT = (1, 3, 2, 7)


def imshow(ax, values, extent, **look):
    sharp = {"interpolation": "nearest", "interpolation_stage": "data"}
    return ax.imshow(values, origin="lower", extent=extent, aspect="auto", **sharp, **look)


def drawn(paint, values, **view):
    canvas = FigureCanvasAgg(Figure(figsize=(2, 2), dpi=60))
    ax = canvas.figure.add_axes((0.1, 0.2, 0.8, 0.7), frameon=False, xticks=[], yticks=[])
    paint(ax, values, EXTENT, cmap="RdBu_r", norm=TwoSlopeNorm(0, -1, 2))
    ax.set(**view)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


@pytest.mark.parametrize("shape", [(7, 4), (251, 289)])
@pytest.mark.parametrize(
    "view",
    [
        {},
        {"xlim": (1.5, 2.25), "ylim": (0, 10)},
        {"xlim": (3, 1), "ylim": (7, 2)},
        {"xlim": (5, 6)},
        {"yscale": "log"},
    ],
    ids=["whole", "zoomed", "reversed", "elsewhere", "log"],
)
def test_the_pixels_are_those_of_imshow(shape, view):
    values = np.random.default_rng(0).normal(size=shape)
    values[values > 1.2] = np.nan
    differing = (drawn(add_cell_image, values, **view) != drawn(imshow, values, **view)).any(axis=2)
    # Agg rounds a pixel's place to 1/256 of a cell, so one on a border may take the next cell.
    assert differing.mean() < 0.02
