"""Reading parts of a finished result without xarray, which takes as long to import as a scan to run."""

from pathlib import Path
from typing import Any

import numpy as np

from scanner.storage.format import dims_of, opened, values_of


class StoredField:
    """A dataset or a coordinate of a result file. Indexing it reads that part."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        with path.open("rb") as stream, opened(stream, path) as file:
            self.dims, self.shape = dims_of(file[name]) or (), file[name].shape

    def __getitem__(self, where: tuple[Any, ...]) -> np.ndarray:
        with self._path.open("rb") as stream, opened(stream, self._path) as file:
            return values_of(file[self._name], where)


class StoredFields:
    """The fields of a result file, by name."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getitem__(self, name: str) -> StoredField:
        return StoredField(self._path, name)
