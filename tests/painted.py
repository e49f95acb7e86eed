"""Results with chosen contents, and the colours that a figure really shows."""

import json

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb

from scanner.description.layout import layout_of
from scanner.description.validation import describe


def made_up(model, axes, *, tables=None, **contents):
    """A result in the true layout, without scanning. Each content is a value or a function of the axes."""
    scan = describe(model, axes, **(tables or {}))
    layout = layout_of(scan)
    attrs = {"scan": json.dumps(scan.as_tables()), "model": scan.model.name}
    dataset = xr.Dataset(coords={**layout.grid, **layout.inner}, attrs=attrs)
    contents = {"regime": 1, "period": 1, "mle": -0.5, "mle_error": 0.0, "final_state": 0.5} | contents
    for name, field in layout.fields.items():
        dims = (*layout.grid, *field.dims)
        given = contents.get(name, np.nan if "float" in field.dtype else 0)
        values = given(dataset) if callable(given) else given
        blank = xr.DataArray(np.zeros([dataset.sizes[dim] for dim in dims]), dims=dims)
        dataset[name] = (blank + values).transpose(*dims).astype(field.dtype)
    return dataset.assign({name: (each.dims, each.values) for name, each in layout.constants.items()})


def pixels(ax):
    """The rendered figure, with the first row at the bottom."""
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]


def colors_at(ax, *places):
    image = pixels(ax)
    return [tuple(map(int, image[int(y), int(x)])) for x, y in ax.transData.transform(places)]


def colors_inside(ax):
    """Every colour within the panel's frame."""
    image = pixels(ax)
    left, low, right, high = map(int, ax.get_window_extent().extents)
    return set(map(tuple, image[low + 3 : high - 3, left + 3 : right - 3].reshape(-1, 3).tolist()))


def rgb(color):
    return tuple(round(255 * channel) for channel in to_rgb(color))


def legend_of(ax):
    """The colour of each entry of the legend, by label."""
    legend = ax.get_legend()
    if legend is None:
        return {}
    return {
        text.get_text(): rgb(
            handle.get_facecolor() if hasattr(handle, "get_facecolor") else handle.get_color()
        )
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


def read_off(ax, *places):
    """What a reader takes each place to be, by matching its colour to the legend."""
    meaning = {color: label for label, color in reversed(legend_of(ax).items())}
    return [meaning.get(color) for color in colors_at(ax, *places)]
