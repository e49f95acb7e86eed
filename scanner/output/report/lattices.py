"""What a report adds for a lattice: the sites in its equations, their operators, and further figures."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from scanner.formulas.names import NAME
from scanner.models.definition import Model
from scanner.models.printing import understood
from scanner.output.plot.parts.data import axes_of, directions_of, select

PATTERNS = 4
"""In a row, across the page."""

_OPERATORS = {
    "laplacian": "∇² sums, over a site's neighbours, the link's weight times their value less its own",
    "neighbours": "⟨ ⟩ marked nb is the weighted mean over a site's neighbours",
    "site_mean": "⟨ ⟩ is the mean over all sites",
    "site_std": "std is the standard deviation over all sites",
}


def local_names(model: Model) -> set[str]:
    """The names that have a value at each site: variables, noise, and whatever is worked out from those."""
    if not model.space:
        return set()
    uses = {name: set(re.findall(NAME, text)) for name, text in (*understood(model), *model.ties.items())}
    local = {*model.variables, *model.noise, *model.space.index, "random"}
    while more := {name for name, used in uses.items() if used & local} - local:
        local |= more
    return local - {*model.space.index}


def operator_meanings(model: Model) -> Iterator[str]:
    """Say what each sign over the sites means, of those that the equations have."""
    code = "" if model.recipe else model.source
    formulas = " ".join([*dict(understood(model)).values(), *model.ties.values(), code])
    called = set(re.findall(rf"({NAME})\(", formulas)) - set(model.names)
    return (words for name, words in _OPERATORS.items() if model.space and name in called)


def cells_across(result: xr.Dataset, typical: Mapping[str, float]) -> xr.Dataset:
    """Return a few cells, spread along the longest axis, with the others at their typical values."""
    along = max(axes_of(result), key=result.sizes.__getitem__)
    line = select(result, {name: value for name, value in typical.items() if name != along})
    places = np.unique(np.linspace(0, line.sizes[along] - 1, PATTERNS).round().astype(int))
    return next(iter(directions_of(line).values())).isel({along: places})
