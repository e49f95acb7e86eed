"""An image of cells, enlarged to the page with no smoothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.transforms import Bbox, IdentityTransform


def add_cell_image(ax: Axes, values: np.ndarray, extent: Sequence[float], **look: Any) -> AxesImage:
    """Do as `imshow` does with nearest neighbours and the first row lowest, but keep the panel's aspect."""
    layer = _CellImage(ax, origin="lower", interpolation="nearest", interpolation_stage="data", **look)
    layer.set_data(values)
    layer.set_clip_path(ax.patch)
    layer.autoscale_None()
    layer.set_extent(tuple(extent))  # type: ignore[arg-type]
    return ax.add_image(layer)


class _CellImage(AxesImage):
    """Colours each cell once, and copies that to its pixels. Matplotlib would colour every pixel."""

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        transform, values, clip = self.get_transform(), self.get_array(), self.get_clip_box()
        as_made = self.get_interpolation() == "nearest" and self.get_alpha() is None and self.get_clip_on()
        if unsampled or not as_made or not transform.is_affine or values is None or clip is None:
            return super().make_image(renderer, magnification, unsampled)
        corners = transform.transform(np.reshape(self.get_extent(), (2, 2)).T)
        if (shown := Bbox.intersection(Bbox(corners), clip)) is None:
            return None, 0, 0, None
        pixels = np.floor(magnification * shown.get_points() + 0.5)
        if (pixels[0] == pixels[1]).any():
            return None, 0, 0, None
        (columns, across), (rows, up) = map(
            _cells_under, pixels.T, magnification * corners.T, values.shape[::-1]
        )
        colors = self.to_rgba(values[rows][:, columns], bytes=True)
        image = np.take(np.take(colors, across, axis=1), up, axis=0)
        return image, *pixels[0] / magnification, IdentityTransform()


def _cells_under(pixels: np.ndarray, ends: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that show in a range of pixels, and which of those each pixel has at its centre.

    `count` cells lie evenly between the `ends`.
    """
    shares = (np.arange(*pixels) + 0.5 - ends[0]) / (ends[1] - ends[0])
    return np.unique(np.clip((count * shares).astype(int), 0, count - 1), return_inverse=True)
