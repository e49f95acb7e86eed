"""A result that stays in memory."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from scanner.description.layout import Layout
from scanner.errors import InputError
from scanner.storage.files import EAGER_BYTES, readable_size

if TYPE_CHECKING:
    import xarray as xr


class TileArrays:
    """The fields of a result as flat arrays. Takes tiles from any thread, as `TileFile` does."""

    def __init__(self, layout: Layout) -> None:
        size = layout.cells * layout.bytes_per_cell
        if size > EAGER_BYTES and size > _physical_memory():
            raise InputError(
                f"This result takes {readable_size(size)}, more than the machine's memory. "
                f"Give an output file, which is written tile by tile, or {layout.how_to_shrink}."
            )
        self.arrays = {
            name: np.zeros((layout.cells, *layout.cell_shape(name)), field.dtype)
            for name, field in layout.fields.items()
        }

    def write(self, cells: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        consecutive = cells[-1] - cells[0] == len(cells) - 1
        where = slice(cells[0], cells[-1] + 1) if consecutive else cells
        for name, array in self.arrays.items():
            array[where] = values[name]

    def checkpoint(self) -> None:
        """Do nothing, since nothing here outlives the process."""


def _physical_memory() -> int:
    import psutil

    return psutil.virtual_memory().total


def as_dataset(layout: Layout, arrays: Mapping[str, np.ndarray], attrs: Mapping[str, Any]) -> "xr.Dataset":
    """Label the flat array of each field, to give what loading a file of the same result gives."""
    import xarray as xr

    variables = {
        name: (
            (*layout.grid, *field.dims),
            arrays[name].reshape(layout.shape_of(name)),
            {"long_name": field.long_name, **field.attrs},
        )
        for name, field in layout.fields.items()
        if name in arrays
    }
    for name, constant in layout.constants.items():
        variables[name] = (constant.dims, constant.values.copy(), {"long_name": constant.long_name})
    return xr.Dataset(variables, {**layout.grid, **layout.inner}, dict(attrs))


def with_additions(dataset: "xr.Dataset", additions: "xr.Dataset") -> "xr.Dataset":
    """Extend a result in memory, as `format.extend` does one on disk."""
    # Every dimension of a file has a scale.
    scales = {dim: additions[dim] for dim in additions.sizes if dim not in dataset.sizes}
    return dataset.assign_coords(scales).assign(additions.data_vars).assign_attrs(additions.attrs)
