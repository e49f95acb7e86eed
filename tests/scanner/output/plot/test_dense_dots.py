import io
import re

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from scanner.output.plot.parts.dense_dots import DenseDots


def figure_with(kind, scale="linear", **look):
    """A cloud that is cut by the panel's edges, a spot of many dots, and some that cannot be drawn."""
    x, y = np.random.default_rng(0).lognormal([0, 0.5], [0.3, 0.5], (3000, 2)).T
    x[:500], y[:500], y[500:503] = 1.9, 2.7, [np.nan, np.inf, 1e300]
    figure = FigureCanvasAgg(Figure(figsize=(1.5, 1), dpi=100)).figure
    ax = figure.add_axes(
        (0.11, 0.13, 0.8, 0.7), xlim=(0.7, 2), ylim=(0.5, 3), yscale=scale, facecolor="wheat"
    )
    ax.add_line(kind(x, y, **{"marker": "o", "ls": "", "mew": 0, "color": "#0072b2", **look}))
    return figure


def drawn(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba(), int)


@pytest.mark.parametrize(
    "look",
    [{"ms": 0.6}, {"ms": 2.5, "alpha": 0.3, "snap": False}, {"ms": 5, "marker": "^", "scale": "log"}],
    ids=["fine", "faint", "large"],
)
def test_counted_dots_look_as_stamped_ones_do(look, monkeypatch):
    stamped, images = drawn(figure_with(Line2D, **look)), []
    monkeypatch.setattr(
        DenseDots, "_stamp", lambda *given, own=DenseDots._stamp: images.append(1) or own(*given)
    )
    difference = np.abs(drawn(figure_with(DenseDots, **look)) - stamped)
    assert images
    # Agg rounds to a byte after each stamp, so a faint edge that is stamped very often stops darkening.
    assert difference.mean() < 0.5
    assert np.percentile(difference, 99.9) < 12


def test_a_line_that_the_user_adds_is_drawn():
    assert np.array_equal(drawn(figure_with(DenseDots, ls="-")), drawn(figure_with(Line2D, ls="-")))


@pytest.mark.parametrize("rasterized", [True, False])
def test_in_a_vector_file_they_are_an_image_only_if_asked(rasterized):
    figure_with(DenseDots, rasterized=rasterized).savefig(svg := io.StringIO(), format="svg")
    assert len(re.findall("<image", svg.getvalue())) == rasterized
    assert (len(re.findall("<use", svg.getvalue())) > 1000) != rasterized
