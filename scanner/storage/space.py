"""The space of a stored result. Reading it imports no JAX."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanner.errors import InputError
from scanner.storage.provenance import stored_tables
from scanner_kernels.lattice.space import Links, Space


def index_names(attrs: Mapping[str, Any]) -> tuple[str, ...]:
    """The dimensions that count a result's sites. An ordinary map has none."""
    return tuple(stored_tables(attrs).get("space", {}).get("index", ()))


def stored_space(result: Any) -> Space | None:
    """The space of a dataset or an open file, with a graph's links. None for an ordinary map."""
    table = stored_tables(result.attrs).get("space")
    if table is None:
        return None
    if "edges" not in table:
        return Space(tuple(table["sites"]), table["boundary"] == "periodic", table["radius"], table["seed"])
    if "link_sites" not in result or "link_weight" not in result:
        raise InputError("This result has lost link_sites or link_weight, which hold its graph.")
    links = Links(np.asarray(result["link_sites"], np.int64), np.asarray(result["link_weight"], float))
    space = Space(tuple(table["sites"]), seed=table["seed"], edges=links)
    if space.edges_digest != table["edges"]["sha256"]:
        raise InputError("The links in this result are no longer those that were scanned.")
    return space
