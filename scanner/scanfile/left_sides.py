"""The left-hand sides of equations, such as x(n+1) or dx/dt, and the keys that name a start."""

import re
import unicodedata
from typing import Any, NamedTuple

from scanner.errors import InputError
from scanner.formulas.lexer import LATEX_FRAME, PLAIN_SIGNS
from scanner.formulas.names import NAME, delayed_name, plain_name, resolve, unescaped
from scanner.formulas.sites import without_site
from scanner.formulas.symbol_table import INDEX_PATTERN, subscripted
from scanner.models.definition import Model

_BRACKETED = re.compile(rf"(?P<stem>.+?)[(\[]{INDEX_PATTERN}[)\]]")
_RATE = re.compile(
    r"(?:d(?P<stem>.+?)(?:\(\w\))?/d(?P<letter>\w+)"
    r"|\\[dt]?frac\{d(?P<above>.+?)(?:\(\w\))?\}\{d\\?(?P<below>\w+)\}"
    r"|(?:\\dot(?P<dotted>.+?)|(?P<primed>.+?)['\u0307])(?:[(\[]\w[)\]])?)"
)
_SECOND_RATE = re.compile(r"''|ẍ|ÿ|\\ddot|d(?:\^\{?2|[2²]).+(?:/|\}\{)d")
_EQUALS = re.compile(
    r"&?(?<![<>=!~]):?=(?!=)&?|(?:(?<=\+1\])|(?<=\+ 1\])|(?<='\[\w\]))\s*=="
    r"|[→↦]|(?:\\mapsto|\\rightarrow|\\to|\to)(?![a-zA-Z])|->"
)
_AT_STEP = re.compile(r"(?P<stem>.+?)(?:_\{?|[(\[])(?P<letter>[^\W\d_])?(?P<shift>[-+]?[0-9]{1,9})?[})\]]?")


class Side(NamedTuple):
    """What a left-hand side says."""

    variable: str
    letter: str | None = None
    """Of its index, or of the time that it is differentiated by."""
    lead: int | None = None
    """1 for x(n+1), and 0 for x(n). None if it has no index."""
    braces: bool | None = None
    """Whether a subscript that holds a shift is in braces."""


def read_side(key: str, continuous: bool, sites: tuple[str, ...] = ()) -> Side:
    """Return what a key of [map] or [ode] gives. `sites` are the indices of any space."""
    if re.fullmatch(NAME, key):
        return Side(key)
    text = _compact(key, sites)
    if _SECOND_RATE.search(text):
        raise InputError('make the first derivative a variable, as in x = "v" and v = "-x".')
    rate = _RATE.fullmatch(unicodedata.normalize("NFD", text))
    if rate and (continuous or text.endswith("'")):
        stem = rate["stem"] or rate["above"] or rate["dotted"] or rate["primed"]
        side = Side(unicodedata.normalize("NFC", stem), rate["letter"] or rate["below"])
    elif rate:
        raise InputError("this is a rate. Differential equations go under [ode].")
    elif found := _BRACKETED.fullmatch(text):
        side = Side(found["stem"].removesuffix("_"), found["letter"], int(found["shift"] or 0))
    elif parts := subscripted(text) or subscripted(re.sub(r"(?=[ntk]\+1$)", "_", text)):
        side = Side(*parts, braces="{" in text if "+" in text and text.isascii() else None)
    else:
        side = Side(text)
    if continuous and side.lead:
        raise InputError("this is the next step of a map. Maps go under [map].")
    if not re.fullmatch(NAME, variable := plain_name(side.variable)):
        example = "dx/dt" if continuous else "x(n+1)"
        raise InputError(
            f"a name is a letter, then any letters, digits and underscores. Write x or {example}."
        )
    return side._replace(variable=variable, lead=None if continuous else side.lead)


def without_side(formula: Any, side: Side, continuous: bool, sites: tuple[str, ...] = ()) -> tuple[Any, Side]:
    """Blank out the left-hand side of an equation that was pasted whole, and return what it says."""
    equals = _EQUALS.search(formula) if isinstance(formula, str) else None
    if equals is None:
        return formula, side
    left = formula[: equals.start()]
    try:
        pasted = read_side(left, continuous, sites)
    except InputError:
        return formula, side
    # As a key, x_n would declare a variable of that name.
    if not resolve(pasted.variable, [side.variable]) and (parts := subscripted(left.strip())):
        pasted = Side(*parts)
    if not resolve(pasted.variable, [side.variable]) or (side.lead is not None and side.lead != pasted.lead):
        raise InputError(f"the formula begins with '{left.strip():.40}', which is not what its key names.")
    return " " * equals.end() + formula[equals.end() :], pasted._replace(variable=side.variable)


def variable_at_start(key: str, model: Model) -> str | None:
    """The variable whose start a key such as x(0), x(-1) or x(n-1) gives."""
    text = _compact(key, model.notation.sites)
    if model.space and (variable := resolve(plain_name(text), model.variables)):
        return variable
    found = _AT_STEP.fullmatch(text)
    if not found or not (found["letter"] or found["shift"]):
        return None
    variable = resolve(plain_name(found["stem"]), model.variables)
    lag = (model.notation.lead - 1 if found["letter"] else 0) - int(found["shift"] or 0)
    if variable is None or (found["letter"] and not (found["shift"] or key[-1] in ")]")):
        return None
    return name if (name := delayed_name(variable, lag)) in model.variables else None


def _compact(key: str, sites: tuple[str, ...]) -> str:
    """The key in plain signs, with no site, and with the backslashes that double quotes took for escapes."""
    text = unescaped(key).translate(PLAIN_SIGNS).replace(r"\mathrm{d}", "d")
    text = re.sub(rf"{LATEX_FRAME}|\\(?:left|right|[,;!])|[\s$&]", "", text)
    return without_site(text, sites) if sites else text
