"""Drawing no more of a window than has changed, since a whole one takes some tenths of a second."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle
from matplotlib.text import Text


class LayoutOnChange(ConstrainedLayoutEngine):
    """Lays the window out only if its size or its panels have changed, or on request.

    New limits alone do not count, so the map also stays where it is under the pointer.
    """

    _fitted: list[Any] | None = None

    def request(self) -> None:
        """Have the next drawing lay the window out."""
        self._fitted = None

    def execute(self, fig: Figure) -> None:
        if _arrangement(fig) != self._fitted:
            super().execute(fig)
            self._fitted = _arrangement(fig)


def _arrangement(figure: Figure) -> list[Any]:
    """The toolbar's Home and Back bring back earlier places of the panels, so those are part of it."""
    return [figure.bbox.bounds, *((ax, ax.get_position(original=True).bounds) for ax in figure.axes)]


def show_at_once(figure: Figure, line: Text) -> None:
    """Put a changed text on the screen. It must have the foot of the figure to itself."""
    canvas = figure.canvas
    if canvas.supports_blit:
        height = (line.get_window_extent().y1 + 1) / figure.bbox.height
        foot = Rectangle((0, 0), 1, height, transform=figure.transFigure, fc=figure.get_facecolor(), lw=0)
        figure.draw_artist(foot)
        figure.draw_artist(line)
        canvas.blit(foot.get_window_extent())
    else:
        canvas.draw()
    canvas.flush_events()
