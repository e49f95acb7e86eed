"""The HDF5 structure of a result. docs/results.md describes it for readers."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import h5py
import numpy as np

from scanner.errors import InputError, command_line

if TYPE_CHECKING:
    import xarray as xr

    from scanner.description.layout import Layout
    from scanner.description.scan import Scan

FORMAT_VERSION = 3
"""Raised only when a reader of the old format would misread the new. Further datasets do not raise it."""

LATER_FIELDS = ("doubt", "underflow")
"""Datasets that unfinished work of an earlier release lacks. It is finished without them."""

DONE_MARK = "regime"
"""The dataset that says which cells are done. Elsewhere, a pending cell may hold anything."""

CONSTANTS = ("link_sites", "link_weight", "start_state")
"""Datasets that are part of the scan itself, and so are whole while cells are pending."""

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SHORT_ROW = 16
"""Last axes that hold no more values than this are read whole."""

_SCALE_ATTRS = {"CLASS", "NAME", "REFERENCE_LIST", "DIMENSION_LIST"}


def format_version_of(scan: "Scan") -> int:
    """The oldest format that can hold the scan.

    Format 2 adds `entrained`, for forcing that never repeats. Format 3 gives states dimensions for sites.
    """
    model = scan.model
    if model.space:
        return 3
    return 2 if model.noise or (model.time and not model.period) else 1


def create(path: Path, layout: "Layout", attrs: Mapping[str, Any]) -> dict[str, int]:
    """Write a result with every cell pending, and return the byte at which each field starts.

    The fields are contiguous and allocated at once, so filling them in changes none of HDF5's own records.
    """
    offsets = {}
    with h5py.File(path, "w", locking=False, track_order=True) as file:
        file.attrs.update(attrs)
        coordinates = {**layout.grid, **layout.inner}
        scales = {name: _write_scale(file, name, values) for name, values in coordinates.items()}
        for name, field in layout.fields.items():
            dataset = _allocate(file, name, layout.shape_of(name), stored_type(field.dtype))
            dataset.attrs.update(long_name=field.long_name, **field.attrs)
            _attach(dataset, [scales[dim] for dim in (*layout.grid, *field.dims)])
            offsets[name] = dataset.id.get_offset()
        for name, constant in layout.constants.items():
            dataset = file.create_dataset(name, data=constant.values)
            dataset.attrs.update(long_name=constant.long_name)
            _attach(dataset, [scales[dim] for dim in constant.dims])
    return offsets


def stored_type(dtype: str) -> np.dtype:
    """A field's type on disk, whatever machine writes it."""
    return np.dtype(dtype).newbyteorder("<")


def extend(path: Path, additions: "xr.Dataset | None", attrs: Mapping[str, Mapping[str, Any]]) -> None:
    """Add variables and coordinates, and set the attributes of each dataset named, or of the root, "/".

    This is not safe against a kill, so do it to a copy.
    """
    with h5py.File(path, "r+", locking=False) as file:
        for node, changed in attrs.items():
            file[node].attrs.update(changed)
        if additions is None:
            return
        file.attrs.update(additions.attrs)
        for dim in map(str, additions.sizes):
            if dim not in file:
                _write_scale(file, dim, additions[dim].values).attrs.update(additions[dim].attrs)
        for name, variable in additions.variables.items():
            if name not in additions.sizes:
                dataset = file.create_dataset(name, data=_storable(variable.values))
                dataset.attrs.update(variable.attrs)
                _attach(dataset, [file[dim] for dim in variable.dims])


def outdated_flags(path: Path, layout: "Layout") -> dict[str, Mapping[str, Any]]:
    """The present attributes of each dataset to which an earlier release gave another list of codes."""
    with path.open("rb", buffering=0) as stream, opened(stream, path) as file:
        return {
            name: field.attrs
            for name, field in layout.fields.items()
            if name in file and attrs_of(file[name]).get("flag_meanings") != field.attrs.get("flag_meanings")
        }


@contextmanager
def opened(stream: IO[bytes], path: Path) -> Iterator[h5py.File]:
    """Open a result for reading, or say why the file is not one.

    HDF5 gets a stream and not a name. It then takes no lock, and does not compare notes with a notebook
    that has the same file open in another mode.
    """
    try:
        file = h5py.File(stream, "r")
    except (OSError, ValueError, OverflowError) as error:
        stream.seek(0)
        raise InputError(_why_unreadable(path, stream.read(len(_SIGNATURE)), error)) from None
    with file:
        try:
            _check_version(file, path)
            yield file
        except (OSError, KeyError, RuntimeError, IndexError, OverflowError, UnicodeError) as error:
            raise InputError(f"{path} is damaged: {error}") from None


def dims_of(dataset: h5py.Dataset) -> tuple[str, ...] | None:
    """The names of a dataset's dimensions, or None if one has no scale."""
    if dataset.is_scale:
        return (dataset.name.lstrip("/"),)
    if not dataset.shape:
        return ()
    scales = dataset.attrs.get("DIMENSION_LIST")
    if scales is None or not all(len(each) for each in scales):
        return None
    return tuple(h5py.h5r.get_name(each[0], dataset.id).decode().lstrip("/") for each in scales)


def attrs_of(node: h5py.HLObject) -> dict[str, Any]:
    """The attributes, without HDF5's and netCDF's own."""
    attrs = node.attrs
    return {name: _plain(attrs[name]) for name in attrs if name not in _SCALE_ATTRS and name[0] != "_"}


def values_of(dataset: h5py.Dataset, where: tuple[Any, ...] = ()) -> np.ndarray:
    """Read a dataset, or part of one."""
    if dataset.dtype.kind in "OS":
        return np.asarray(dataset.asstr()[where], dtype=str)
    # HDF5 would pick from short last axes with a read for each value, so NumPy does that part.
    outer = next(k for k in range(dataset.ndim + 1) if math.prod(dataset.shape[k:]) <= _SHORT_ROW)
    values = np.asarray(dataset[where[:outer]])
    for axis, key in enumerate(where[outer:], outer):
        values = values[(..., key, *[slice(None)] * (dataset.ndim - axis - 1))]
    return values


def _plain(value: Any) -> Any:
    # A file that went through netCDF has its single values in arrays.
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value


def _allocate(file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
    """Create a contiguous dataset whose place in the file is fixed at once, and write nothing to it."""
    storage = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    storage.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # New bytes of a file read as zero, which is `pending`. Time stamps would make equal results differ.
    storage.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    storage.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=storage))


def _storable(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "UO":
        return values.astype(h5py.string_dtype())
    # netCDF has no booleans.
    return values.astype(np.uint8) if values.dtype.kind == "b" else values


def _write_scale(file: h5py.File, name: str, values: np.ndarray) -> h5py.Dataset:
    """Write a coordinate as an HDF5 dimension scale, which is how netCDF names a dimension."""
    scale = file.create_dataset(name, data=_storable(values))
    scale.make_scale(name)
    return scale


def _attach(dataset: h5py.Dataset, scales: list[h5py.Dataset]) -> None:
    for position, scale in enumerate(scales):
        h5py.h5ds.attach_scale(dataset.id, scale.id, position)


def _why_unreadable(path: Path, start: bytes, error: Exception) -> str:
    if not start:
        return f"{path} is empty, so it holds no result."
    if not _SIGNATURE.startswith(start):
        advice = f" To compute one: scanner run {command_line(path)}" if path.suffix == ".toml" else ""
        return f"{path} is not an HDF5 file, so it holds no result.{advice}"
    if "truncated" in str(error):
        return f"{path} is truncated: the end of the file is missing. Was a copy cut short?"
    return f"{path} is truncated or damaged: {error}"


def _check_version(file: h5py.File, path: Path) -> None:
    version = _plain(file.attrs.get("format_version"))
    if isinstance(version, int) and "scan" in file.attrs:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} is in result format {version}, and this map-scanner reads formats up to "
                f"{FORMAT_VERSION}. Upgrade map-scanner."
            )
        if DONE_MARK in file:
            return
    raise InputError(f"{path} is an HDF5 file, but not a result of map-scanner.")
