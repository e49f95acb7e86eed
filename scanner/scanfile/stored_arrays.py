"""The parts of a scan that a result keeps as datasets: a graph's links, and starts given site by site."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanner.description.space import link_file, read_space
from scanner.description.starts import pattern_table
from scanner.errors import InputError
from scanner.models.space import IndexedSpace
from scanner.storage.files import open_result


def space_in_file(table: Mapping[str, Any], scan_file: Path, result: Path | None) -> IndexedSpace:
    """Read a scan file's [space]. If its file of links has gone, take them from a result of that file."""
    path = link_file(table.get("edges"), scan_file.parent)
    if path is None or path.exists():
        return read_space(table, scan_file.parent)
    for candidate in filter(None, [result, Path(f"{scan_file.stem}.h5"), scan_file.with_suffix(".h5")]):
        if (stored := _graph_in(candidate)) is None or stored.file != path.name:
            continue
        warnings.warn(f"{path} has gone, so its links are taken from {candidate}.", stacklevel=1)
        links, sites = stored.geometry.links, stored.geometry.sites
        # The other keys are read afresh, so that a change to one still makes another scan.
        space = read_space({"sites": sites, **table, "edges": np.column_stack(links)})
        return replace(space, file=stored.file, first=stored.first)
    return read_space(table, scan_file.parent)


def space_of_result(table: Mapping[str, Any], result: Any) -> IndexedSpace:
    """Rebuild the space that a result's [space] table describes."""
    if "edges" not in table:
        return read_space(table)
    from scanner.storage.space import stored_space

    if result is None or (geometry := stored_space(result)) is None:
        raise InputError("This scan is of a graph, whose links only its result holds.")
    return IndexedSpace(geometry, tuple(table["index"]), table["edges"]["file"], table["edges"]["first"])


def patterns_of_result(start: Mapping[str, Any], result: Any) -> dict[str, np.ndarray]:
    """The starts for which a result's [start] table has only a digest."""
    patterns = {}
    for k, (name, given) in enumerate(start.items()):
        if isinstance(given, Mapping):
            kept = result is not None and "start_state" in result
            values = np.asarray(result["start_state"]) if kept else np.empty(0)
            if values.shape[-1:] != (len(start),) or pattern_table(values[..., k]) != given:
                raise InputError(f"This result has lost start_state, or part of it, which starts {name}.")
            patterns[name] = values[..., k]
    return patterns


def _graph_in(path: Path) -> IndexedSpace | None:
    """The graph of a result, finished or not, if there is one."""
    from scanner.storage.format import opened
    from scanner.storage.provenance import stored_tables

    with suppress(InputError), open_result(path)[0] as stream, opened(stream, path) as file:
        if "edges" in (table := stored_tables(file.attrs).get("space", {})):
            return space_of_result(table, file)
    return None
