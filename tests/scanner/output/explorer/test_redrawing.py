import matplotlib.pyplot as plt
import numpy as np
import pytest

from scanner.output.explorer.redrawing import LayoutOnChange, show_at_once


@pytest.fixture
def window():
    figure, ax = plt.subplots(figsize=(3, 2), layout=LayoutOnChange())
    ax.set_xlabel("a")
    line = figure.supxlabel("A long hint, with gjy below the line")
    figure.canvas.draw()
    return figure, ax, line


@pytest.mark.parametrize("blits", [True, False])
def test_a_text_shown_at_once_looks_as_in_a_whole_drawing(window, monkeypatch, blits):
    figure, _, line = window
    monkeypatch.setattr(type(figure.canvas), "supports_blit", blits)
    before = np.array(figure.canvas.buffer_rgba())
    line.set_text("Busy…")
    show_at_once(figure, line)
    shown = np.array(figure.canvas.buffer_rgba())
    figure.canvas.draw()
    assert np.array_equal(shown, figure.canvas.buffer_rgba())
    assert not np.array_equal(shown, before)


@pytest.mark.parametrize(
    "change",
    [
        lambda figure, ax: figure.get_layout_engine().request(),
        lambda figure, ax: figure.set_size_inches(2.5, 2),
        lambda figure, ax: (ax.set_position((0.1, 0.3, 0.5, 0.5)), ax.set_in_layout(True)),
    ],
    ids=["asked", "resized", "moved"],
)
def test_longer_numbers_move_the_panel_only_once_the_window_has_changed(window, change):
    figure, ax, _ = window
    place = ax.bbox.bounds
    ax.set_ylim(-10_000, 10_000)
    figure.canvas.draw()
    assert ax.bbox.bounds == place
    assert ax.get_tightbbox().x0 < 0
    change(figure, ax)
    figure.canvas.draw()
    assert ax.get_tightbbox().x0 > 0
