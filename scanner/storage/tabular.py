"""A result as a table with a row for each cell: in pandas, as CSV, or as a MATLAB file."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from scanner.errors import InputError
from scanner.formulas.names import spelled_out
from scanner.indicators import quantities_in
from scanner.status import Stage, stage
from scanner.storage.dataset import load
from scanner.storage.files import PathLike
from scanner.storage.provenance import stored_tables
from scanner.storage.replacing import replacing
from scanner.storage.selection import select_cells
from scanner.storage.space import index_names
from scanner.storage.summary import blocks
from scanner_kernels.regimes import Regime

BLOCK_VALUES = 2**18
"""Of the table, held at a time."""

_VERDICT = ("regime", "period", "mle", "mle_error")
_OF_ATTRACTORS = ("basin", "attractor_count", "escaped_share", "undecided_share")

MATLAB_ROWS = 2**31 // 32
"""An array of a MAT file holds under 2 GB, and the name of a regime takes up to 26 bytes."""
_MATLAB_NAME_LENGTH = 60
_MATLAB_WORDS = {"break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function"}
_MATLAB_WORDS |= {"global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try"}
_MATLAB_WORDS |= {"while"}


def table(
    result: xr.Dataset | PathLike,
    *,
    at: Mapping[str, Any] | None = None,
    samples: bool = False,
    sites: bool = False,
) -> pd.DataFrame:
    """Return a row for each cell: the axes, `regime` by name, `period`, `mle`, `mle_error` and each variable.

    Args:
        result: A result, part of one, or its path.
        at: A value or a pair (from, to) for any axes, to take only those cells.
        samples: A row for each kept point of each orbit, in place of its final state.
        sites: Over a space, a row for each site, with its state. `samples` or an index in `at` implies it.
    """
    if isinstance(result, xr.Dataset):
        return pd.concat(Table(result, at, samples, sites).parts(), ignore_index=True)
    with load(result, lazy=True) as dataset:
        return table(dataset, at=at, samples=samples, sites=sites)


class Table:
    """The columns that a result gives, read a block of rows at a time. The last axis changes fastest."""

    def __init__(
        self, result: xr.Dataset, at: Mapping[str, Any] | None, samples: bool, sites: bool = False
    ) -> None:
        if missing := [name for name in (*_VERDICT, "final_state") if name not in result]:
            raise InputError(
                f"A table needs a whole result from scanner.load; this one has no '{missing[0]}'."
            )
        indices = index_names(result.attrs)
        if sites and not indices:
            raise InputError("This result has no sites: its scan had no [space].")
        index = [name for name in indices if name in result.dims]
        result = select_cells(result, at, inner=index)
        states = _kept_points(result) if samples else "final_state"
        has_states = not index or sites or samples or not set(index).isdisjoint(at or ())
        self._dims = [
            str(dim) for dim in result[states if has_states else "regime"].dims if dim != "variable"
        ]
        self.shape = tuple(result.sizes[dim] for dim in self._dims)
        self.rows = math.prod(self.shape)

        # An axis stays a column where a selection has left one value of it.
        tables = stored_tables(result.attrs)
        axes = [name for name in (*tables.get("axes", ()), "replicate", "direction") if name in result.coords]
        self.columns: dict[str, xr.Variable] = {}
        for name in dict.fromkeys([*axes, *self._dims, *_VERDICT]):
            self._add(name, result[name].variable)
        for name in np.atleast_1d(result["variable"].values).tolist() if has_states else ():
            values = result[states].sel(variable=name) if "variable" in result.dims else result[states]
            self._add(name, values.variable, "_sample" if samples else "_final")
        listed = [name for name, quantity in quantities_in(tables).items() if quantity.is_listed]
        asked = [name for name in (*listed, *_OF_ATTRACTORS) if name in result.data_vars]
        for name in asked:
            self._add_each(name, result[name])
        taken = (*_VERDICT, *asked, *[states] * has_states)
        self.left_out = [str(name) for name in result.data_vars if name not in taken]

    def parts(self, names: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield all the rows in blocks, of these columns or of all."""
        names = names or list(self.columns)
        if not self.rows:
            yield pd.DataFrame(columns=names)
            return
        for block in blocks(self.shape, BLOCK_VALUES // len(names)):
            cuts = [part if isinstance(part, slice) else slice(part, part + 1) for part in block]
            where = dict(zip(self._dims, cuts, strict=False))
            sizes = {
                dim: len(range(size)[where.get(dim, slice(None))])
                for dim, size in zip(self._dims, self.shape, strict=True)
            }
            yield pd.DataFrame({name: self._values(name, where, sizes) for name in names})

    def _add(self, name: str, values: xr.Variable, ending: str = "_") -> None:
        """Add a column. `ending` tells a variable from an axis or a verdict of the same name."""
        while name in self.columns:
            name += ending
        self.columns[name] = values

    def _add_each(self, name: str, values: xr.DataArray) -> None:
        """Add a column, or for an array one for each entry, named by its variable or numbered from 1."""
        inner = next((dim for dim in values.dims if dim not in self._dims), None)
        if inner is None:
            self._add(name, values.variable)
            return
        for k, entry in enumerate(values[inner].values.tolist()):
            self._add(
                f"{name}_{entry if inner == 'variable' else entry + 1}", values.variable.isel({inner: k})
            )

    def _values(self, name: str, where: dict[str, slice], sizes: dict[str, int]) -> np.ndarray:
        """Read one column's rows in a block."""
        part = self.columns[name].isel(where, missing_dims="ignore").compute()
        values = part.set_dims(sizes).values.ravel()
        if name == "regime":
            labels = {regime.value: regime.label for regime in Regime}
            # `where` on a dataset leaves NaN in the cells that it hides.
            codes = np.nan_to_num(values).astype(np.uint8)
            return np.array([labels.get(code, str(code)) for code in range(256)], object)[codes]
        # Adding zero turns −0 into 0.
        return values + 0 if values.dtype.kind == "f" else values


def _kept_points(result: xr.Dataset) -> str:
    """Name the dataset that holds the points of the orbits."""
    for name in ("trajectory", "samples"):
        if name in result:
            return name
    raise InputError("This result kept no samples. Set samples under [orbit], and run the scan again.")


def write_table(table: Table, path: Path) -> None:
    """Write the table in the format that the name's ending gives. The file is whole, or is not touched."""
    write = _write_matlab if path.suffix.lower() == ".mat" else _write_csv
    with replacing(path) as file, stage(f"Writing {path}") as writing:
        if path.is_file() and h5py.is_hdf5(path):
            raise InputError(
                f"{path} is an HDF5 file, and may be a result. Choose another name for the table."
            )
        write(table, file, writing)


def _write_csv(table: Table, file: IO[bytes], writing: Stage) -> None:
    header, title, done = ",".join(table.columns), writing.text, 0
    # Without the mark, Excel reads Greek letters in a code page, and takes a first "ID" for another format.
    if not header.isascii() or header.startswith("ID"):
        file.write("\N{BYTE ORDER MARK}".encode())
    file.write(f"{header}\r\n".encode())
    for part in table.parts():
        columns = [_as_text(part[name].to_numpy()) for name in part]
        file.write("\r\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode())
        done += len(part)
        writing.text = f"{title}: {done:,} of {table.rows:,} rows"


def _as_text(values: np.ndarray) -> list[str]:
    """Format a column for CSV.

    No entry needs quotes, and most values recur, so this takes a fifth of the time of `to_csv`.
    """
    if values.dtype.kind == "O":
        return values.tolist()
    distinct, places = np.unique(values, return_inverse=True)
    # As a Python number, a float32 would gain digits that mean nothing.
    texts = np.array(list(map(str, distinct if values.dtype == np.float32 else distinct.tolist())), object)
    texts[np.isnan(distinct)] = ""
    return texts[places].tolist()


def _write_matlab(table: Table, file: IO[bytes], writing: Stage) -> None:
    from scipy.io import savemat

    if table.rows > MATLAB_ROWS:
        raise InputError(
            f"{table.rows:,} rows are too many for a MATLAB file. "
            "Take fewer with --at, or read the result itself with MATLAB's h5read."
        )
    title, taken = writing.text, {"grid_size"}
    # On an open file, each call adds to the last, so only one column is in memory.
    savemat(file, {"grid_size": np.array(table.shape or (1,), float)})
    for name in table.columns:
        writing.text = f"{title}: {name}"
        values = np.concatenate([part[name].to_numpy() for part in table.parts([name])])
        # MATLAB rounds whatever is computed from integers.
        values = values.astype(str if values.dtype.kind == "O" else float, copy=False)
        savemat(file, {_matlab_name(name, taken): values}, oned_as="column")


def _matlab_name(name: str, taken: set[str]) -> str:
    """Make a valid MATLAB name that is not yet taken, and take it."""
    plain = re.sub(r"[^A-Za-z0-9_]", "_", spelled_out(name))[:_MATLAB_NAME_LENGTH]
    plain = plain if plain[0].isalpha() else f"x{plain}"
    while plain in taken or plain in _MATLAB_WORDS:
        plain += "_"
    taken.add(plain)
    return plain
