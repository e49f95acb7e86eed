"""`[measures]`: a quantity for each line, under the name that the user chose."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from scanner.indicators.declaration import Plot, Quantity, Scale

FIRST_RANK = 2
"""In a figure the measures follow the indicators, in the order in which they were given."""

_SCALES: dict[str, Scale] = {
    **dict.fromkeys(("peaks", "bands"), "counts"),
    **dict.fromkeys(("first", "sali", "gali"), "logarithmic"),
    **dict.fromkeys(("zero_one", "permutation_entropy", "spectral_entropy"), "unit"),
    **dict.fromkeys(("c0", "approximate_entropy", "sample_entropy", "correlation_dimension"), "linear"),
    "transverse_exponent": "signed",
}
"""Of a measure that is one call of these functions. That of any other is chosen by its values."""


class StoredFunction(NamedTuple):
    """A measure that was a Python function. A scan that is rebuilt from a result goes without it."""

    parameters: Sequence[str]
    """Those that it took, which the map itself may not have."""


def measure_quantities(table: Mapping[str, Any]) -> list[Quantity]:
    """Return a quantity for each entry of the table [measures], as a result stores it."""
    quantities = []
    for rank, (name, given) in enumerate(table.items(), FIRST_RANK):
        definition = definition_of(given)
        function = _only_call(definition)
        # Where the sites are alike their spread is rounding, which a logarithmic scale would make a pattern.
        scale = _SCALES.get(function, "linear" if "site_std" in definition else None)
        plot = Plot(name, f"The measure {name} = {definition}.", "measure", rank=rank, scale=scale)
        missing = "never" if function == "first" else "no value"
        quantities.append(Quantity(name, definition, label=name, plot=plot, missing=missing))
    return quantities


def definition_of(given: Any) -> str:
    """The formula of a stored measure, or the name of its Python function."""
    return (
        f"{given.get('function')}, in Python" if isinstance(given, Mapping) else " ".join(str(given).split())
    )


def _only_call(formula: str) -> str:
    """The function whose brackets hold all the rest of the formula, if any. Readers wait for no parser."""
    call = re.fullmatch(r"(\w+) ?\((.*)\)", formula)
    if not call or -1 in itertools.accumulate({"(": 1, ")": -1}.get(sign, 0) for sign in call[2]):
        return ""
    return call[1].lower()
