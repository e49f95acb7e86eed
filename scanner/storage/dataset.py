"""Reading a result, finished or not, as an `xarray.Dataset`. Nothing in the file is ever run."""

import os
import threading
import weakref
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from scanner.errors import InputError
from scanner.storage.files import EAGER_BYTES, PathLike, as_path, open_result
from scanner.storage.format import CONSTANTS, DONE_MARK, attrs_of, dims_of, opened, values_of


def load(path: PathLike, *, lazy: bool | None = None) -> xr.Dataset:
    """Read a result. If the scan is unfinished, read the work so far, with the other cells `pending`.

    Args:
        path: The output path that the scan was given.
        lazy: True reads values only when they are used, and only the part selected. False reads everything
            now. By default, files over 128 MiB are lazy.
    """
    source = _OpenFile(*open_result(as_path(path, "The result to load")))
    if lazy is None:
        lazy = os.fstat(source.stream.fileno()).st_size > EAGER_BYTES
    if lazy:
        dataset = xr.open_dataset(source, engine=_LazyBackend)  # type: ignore[arg-type]
    else:
        with source.stream:
            dataset = _read(source, lazy=False)
    dataset.encoding["source"] = str(source.path)
    return dataset


class _OpenFile:
    """An open file. It goes on giving the same result when a new run takes over its name."""

    def __init__(self, stream: IO[bytes], path: Path) -> None:
        self.stream, self.path = stream, path
        self.lock = threading.Lock()
        self._address = path.absolute(), os.fstat(stream.fileno()).st_ino
        weakref.finalize(self, stream.close)

    def close(self) -> None:
        self.stream.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, self._address

    def __deepcopy__(self, memo: object) -> "_OpenFile":
        return self


def _reopen(path: Path, inode: int) -> _OpenFile:
    """Unpickle an open file, unless its path now names another."""
    stream, found = open_result(path)
    source = _OpenFile(stream, found)
    if os.fstat(stream.fileno()).st_ino != inode:
        raise InputError(f"{path} has been replaced since it was loaded. Load it again.")
    return source


class _LazyField(BackendArray):
    """A dataset that is read when it is indexed. `grid_rank` is None unless it has a value for each cell."""

    def __init__(self, source: _OpenFile, name: str, dataset: h5py.Dataset, grid_rank: int | None) -> None:
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self._source, self._name, self._grid_rank = source, name, grid_rank

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, where: tuple[Any, ...]) -> np.ndarray:
        source = self._source
        if source.stream.closed:
            raise InputError(f"{source.path} was loaded lazily and has been closed. Load it again.")
        # HDF5 opens the stream anew each time, or it would answer from what it read before a run moved on.
        with source.lock, opened(source.stream, source.path) as file:
            if self._grid_rank is None:
                return values_of(file[self._name], where)
            marks = values_of(file[DONE_MARK], where[: self._grid_rank])
            return _mask_pending(values_of(file[self._name], where), marks)


class _LazyBackend(BackendEntrypoint):
    """An xarray back end for results. Through it the fields get xarray's own caching and copy-on-write."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        dataset = _read(filename_or_obj, lazy=True)
        dataset.set_close(filename_or_obj.close)
        return dataset


def _read(source: _OpenFile, lazy: bool) -> xr.Dataset:
    with opened(source.stream, source.path) as file:
        grid = dims_of(file[DONE_MARK])
        if grid is None:
            raise InputError(f"{source.path} is damaged: '{DONE_MARK}' has lost its axes.")
        # The marks are read first: a run may be writing, and it marks a cell only after its data.
        marks = None if lazy else values_of(file[DONE_MARK])
        variables = {}
        for name, node in file.items():
            # Whatever a user has put beside the result without dimensions is theirs to read.
            if not isinstance(node, h5py.Dataset) or (dims := dims_of(node)) is None:
                continue
            by_cell = name not in (DONE_MARK, *CONSTANTS) and dims != (name,) and dims[: len(grid)] == grid
            data: Any
            if dims == (name,) or node.dtype.kind in "OS":
                data = values_of(node)
            elif marks is None:
                field = _LazyField(source, name, node, len(grid) if by_cell else None)
                data = indexing.LazilyIndexedArray(field)
            elif name == DONE_MARK:
                data = marks
            else:
                data = _mask_pending(values_of(node), marks) if by_cell else values_of(node)
            variables[name] = xr.Variable(dims, data, attrs_of(node))
        return xr.Dataset(variables, attrs=attrs_of(file))


def _mask_pending(values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Hide what pending cells hold: zeros, or a tile that was being written."""
    if not marks.all():
        values[marks == 0] = np.nan if values.dtype.kind == "f" else 0
    return values
