"""The words and symbols on figures. Users' text is never read as mathematics."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

import xarray as xr

from scanner.errors import InputError, did_you_mean, listing
from scanner.formulas.names import TEX_GREEK, resolve
from scanner.indicators.declaration import Quantity
from scanner.output.plot.parts.data import DELAYED, axes_of, tables_of, variables_of
from scanner.storage.space import index_names
from scanner_kernels.regimes import Regime

GREEK = {name: f"\\{name}" for name in TEX_GREEK} | {"epsilon": r"\varepsilon"}

# A stem, then a subscript as in k1 or x_max, then the underscore that dodges a Python keyword.
_NAME = re.compile(r"([A-Za-z]+|[α-ωΑ-ΡΣ-Ω])(?:([0-9]+)|_([A-Za-z0-9]+))?_?")
_VALUE = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
"""In a formula, a name that is no function's."""
_ALSO_LABELLED = ("mle", "step")
"""What can be labelled besides parameters and variables."""


def plain(text: object) -> str:
    """Return `text` so that matplotlib shows it as typed, dollar signs and backslashes included."""
    printable = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))
    return printable.replace("$", r"\$")


def symbol(name: object, step: str = "") -> str:
    r"""Return a parameter's or variable's name as a paper would print it, at `step` if one is given.

    >>> symbol("beta1"), symbol("x", "n+1"), symbol("prey")
    ('$\\beta_{1}$', '$x_{n+1}$', 'prey')
    """
    if delayed := DELAYED.fullmatch(str(name)):
        return symbol(delayed[1], _earlier(step, delayed[2]))
    parts = _NAME.fullmatch(str(name))
    if parts is None or (len(parts[1]) > 1 and parts[1] not in GREEK):
        return plain(name) + (f" at step ${step}$" if step else "")
    index = parts[2] or parts[3] or ""
    if len(index) > 1 and not index.isdigit():
        index = GREEK.get(index, rf"\mathrm{{{index}}}")
    subscript = ",".join(part for part in (index, step) if part)
    stem = GREEK.get(parts[1], parts[1])
    return f"${stem}_{{{subscript}}}$" if subscript else f"${stem}$"


def _earlier(step: str, lag: str) -> str:
    """The step of a delayed value, when its variable is at `step`."""
    if step == "0":
        return f"-{lag}"
    shift = (step == "n+1") - int(lag)
    return f"n{shift:+}" if shift else "n"


def number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−").replace("inf", "∞")


def measured(value: float, error: float) -> str:
    """Return a value with its uncertainty, both down to the uncertainty's second digit and no further.

    >>> measured(-2.04e-5, 3.5e-4)
    '−0.00002 ± 0.00035'
    """
    if not 0 < error < math.inf:
        return number(value) + (" ± ∞" if error > 0 else "")
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{places}f} ± {error:.{places}f}".replace("-", "−")


def relabelled(dataset: xr.Dataset, labels: Mapping[str, str]) -> xr.Dataset:
    """Return the dataset with words that its figures show in place of these names."""
    tables = tables_of(dataset)
    names = [name for table in ("axes", "parameters", "start", "measures") for name in tables.get(table, ())]
    words = read_labels(
        [*axes_of(dataset), *names, *variables_of(dataset), *index_names(dataset.attrs)], labels
    )
    return dataset.assign_attrs(labels=words) if words else dataset


def read_labels(names: Iterable[str], labels: Mapping[str, str]) -> dict[str, str]:
    """Return the labels by the spelling that `names` has, and refuse one for any other name."""
    known = list(dict.fromkeys([*names, *_ALSO_LABELLED]))
    words = {resolve(str(name), known) or str(name): text for name, text in labels.items()}
    for name in (name for name in words if name not in known):
        hint = did_you_mean(name, known)
        raise InputError(f"There is no '{name}' to label.{hint} The names are {listing(known)}.")
    return words


def label_of(dataset: xr.Dataset, name: str, step: str = "", otherwise: str | None = None) -> str:
    """Return the user's words for a name. Without any, return its symbol or what is shown `otherwise`."""
    labels, delayed = dataset.attrs.get("labels", {}), DELAYED.fullmatch(name)
    if delayed and name not in labels:
        return label_of(dataset, delayed[1], _earlier(step, delayed[2]))
    if (words := labels.get(name)) is None:
        return otherwise or symbol(name, step)
    return plain(words) + (f" at step ${step}$" if step and words else "")


def attractor_label(regime: int, period: int) -> str:
    """Name a cycle by its period, and anything else by its regime."""
    return {0: Regime(regime).label, 1: "fixed point"}.get(period, f"period {period}")


def quantity_label(quantity: Quantity, colorbar: bool = False) -> str:
    """Return the words and the symbol for an indicator's quantity, beside an axis or on a colorbar."""
    words = (colorbar and quantity.colorbar_label) or quantity.label
    return f"{plain(words)} {quantity.symbol}".rstrip()


def axis_symbol(dataset: xr.Dataset, name: str) -> str:
    """Return the symbol of something that can be scanned: a parameter, or a variable's start."""
    return label_of(dataset, name, "0" if name in tables_of(dataset).get("start", ()) else "")


def settings(dataset: xr.Dataset, values: Mapping[str, float | str]) -> list[str]:
    """Return "name = value" for each entry, and the direction of a sweep in words."""
    return [_setting(dataset, name, value) for name, value in values.items()]


def _setting(dataset: xr.Dataset, name: str, value: float | str) -> str:
    if name == "direction" and isinstance(value, str):
        return f"swept {plain(value)}"
    if isinstance(value, Mapping):  # The digest of an array.
        return f"{axis_symbol(dataset, name)} given site by site"
    # A tied parameter, or a start that depends on the parameters, is a formula.
    shown = _VALUE.sub(lambda x: symbol(x[0]), plain(value)) if isinstance(value, str) else number(value)
    return f"{axis_symbol(dataset, name) or symbol(name)} = {shown}"
