"""Drawing very many dots of one size and colour, in a time that hardly grows with their number."""

from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

OPAQUE = 255
PIXELS_PER_DOT = 20
"""Of the panel. Sparser dots are drawn sooner one by one."""


class DenseDots(Line2D):
    """Markers without a line. In an image, those that fall on one pixel are counted and drawn together.

    Matplotlib stamps each on its nearest pixel. A stamp of opacity a lets 1 − a through, so n stamps let
    (1 − a)ⁿ through, and the logarithms of overlapping ones add up.
    """

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        clip, dots = self.get_clip_box(), np.asarray(self.get_xydata())
        dense = clip is not None and clip.width * clip.height < PIXELS_PER_DOT * len(dots)
        plain = self.get_linestyle() == "None" and not self.get_markeredgewidth()
        if dense and plain and self.get_visible() and hasattr(renderer, "buffer_rgba"):
            self._draw_counted(renderer, self.get_transform().transform(dots), clip)
        else:
            super().draw(renderer)

    def _draw_counted(self, renderer: Any, pixels: np.ndarray, clip: Any) -> None:
        stamp = self._stamp(renderer.dpi)
        reach = len(stamp) // 2
        # Dots just outside the panel reach into it, and as far again to the other side.
        origin = np.floor(clip.min) - 2 * reach
        width, height = (np.ceil(clip.max) + 2 * reach - origin).astype(int)
        x, y = np.floor(pixels + (0.5 - origin)).T
        near = (reach <= x) & (x < width - reach) & (reach <= y) & (y < height - reach)
        counts = np.bincount((y[near] * width + x[near]).astype(np.intp))
        hit = np.flatnonzero(counts)
        stamps, absorbed = counts[hit].astype(np.float32), np.zeros(height * width, np.float32)
        for up, across in np.argwhere(stamp):
            absorbed[hit + ((up - reach) * width + across - reach)] += stamp[up, across] * stamps
        image = np.empty((height, width, 4), np.uint8)
        image.view(np.uint32)[:] = _packed(self.get_markerfacecolor())
        image[..., 3] = (OPAQUE + 0.5 - OPAQUE * np.exp(-absorbed)).reshape(height, width)
        context = renderer.new_gc()
        context.set_clip_rectangle(clip)
        renderer.draw_image(context, *origin, image)
        context.restore()
        self.stale = False

    def _stamp(self, dpi: float) -> np.ndarray:
        """Return −log(1 − opacity) in a square of pixels round one dot, with the lowest row first."""
        reach = int(self.get_markersize() * dpi / 72 / 2) + 2
        square, dot = RendererAgg(2 * reach + 1, 2 * reach + 1, dpi), Line2D([reach], [reach])
        dot.set(marker=self.get_marker(), ms=self.get_markersize(), mew=0, snap=self.get_snap())
        dot.set(alpha=to_rgba(self.get_markerfacecolor(), self.get_alpha())[3])
        dot.draw(square)
        opacity = np.asarray(square.buffer_rgba())[::-1, :, 3]
        return -np.log1p(-np.minimum(opacity, OPAQUE - 0.25, dtype=np.float32) / OPAQUE)


def _packed(color: Any) -> np.ndarray:
    """Return a colour's four bytes as one number, which fills an image sooner."""
    return np.round(OPAQUE * np.array(to_rgba(color))).astype(np.uint8).view(np.uint32)
