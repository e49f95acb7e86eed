"""A space in words, from the table that a result keeps, so that `scanner info` needs no JAX."""

from collections.abc import Mapping
from typing import Any


def space_in_words(table: Mapping[str, Any]) -> str:
    """Describe the sites and their links in a phrase."""
    shape, index = table["sites"], " and ".join(table["index"])
    sites = f"{' x '.join(f'{size:,}' for size in shape)} sites"
    if edges := table.get("edges"):
        links = f"{edges['count']:,} link{'s' * (edges['count'] > 1)}"
        source = f" from {edges['file']}" if edges["file"] else ""
        renumbered = ", where the links as given count from 1" * edges["first"]
        return f"a graph of {sites} and {links}{source}, counted by {index} from 0{renumbered}"
    periodic, radius = table["boundary"] == "periodic", table["radius"]
    if len(shape) > 1:
        kind = f"a sheet of {sites} with {table['boundary']} edges"
    else:
        kind = f"a ring of {sites}" if periodic else f"a chain of {sites} with no-flux ends"
    return (
        kind + f", each linked to {radius:,} on either side" * (radius > 1) + f", counted by {index} from 0"
    )
