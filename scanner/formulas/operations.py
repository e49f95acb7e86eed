"""Everything that a formula can do. Each operation takes the array library, NumPy or jax.numpy, first."""

import importlib
import operator
from collections.abc import Callable
from typing import Any, NamedTuple


class Operation(NamedTuple):
    """How many operands something takes, and the function that computes it."""

    operands: int
    apply: Callable[..., Any]


def _library(name: str, operands: int = 1) -> Operation:
    return Operation(operands, lambda xp, *values: getattr(xp, name)(*values))


def _reciprocal_of(name: str) -> Operation:
    return Operation(1, lambda xp, x: 1 / getattr(xp, name)(x))


def _infix(function: Callable[[Any, Any], Any]) -> Operation:
    return Operation(2, lambda xp, a, b: function(a, b))


# At a tie the library's minimum and maximum average the two slopes, which makes the peak of a tent map look
# superstable. Choosing one side gives a slope that the map has. `a != a` passes on an undefined value.
def _minimum(xp: Any, a: Any, b: Any) -> Any:
    return xp.where((a <= b) | (a != a), a, b)


def _maximum(xp: Any, a: Any, b: Any) -> Any:
    return xp.where((a >= b) | (a != a), a, b)


def _modulo(xp: Any, a: Any, b: Any) -> Any:
    # XLA's remainder is a scalar library call. A quotient that rounds up to a whole number overshoots.
    rest = a - b * xp.floor(a / b)
    return xp.where(rest * b < 0, rest + b, rest)


def _round(xp: Any, x: Any) -> Any:
    """To the nearest whole number. A half goes away from zero, as in MATLAB and C."""
    if xp.__name__ != "numpy":
        return importlib.import_module("jax.lax").round(xp.asarray(x))
    return xp.trunc(x) + xp.trunc(2 * xp.modf(x)[0])


def _special(name: str) -> Operation:
    def apply(xp: Any, x: Any) -> Any:
        library = "scipy.special" if xp.__name__ == "numpy" else "jax.scipy.special"
        return getattr(importlib.import_module(library), name)(x)

    return Operation(1, apply)


def _gamma(xp: Any, x: Any) -> Any:
    # Below 0 the sign alternates between the poles, and is negative on (−1, 0).
    negative = (x < 0) & (xp.floor(x) != 2 * xp.floor(x / 2))
    return xp.where(negative, -1.0, 1.0) * xp.exp(FUNCTIONS["lgamma"].apply(xp, x))


_ELEMENTARY = "exp expm1 log log2 log10 log1p sqrt cbrt sin cos tan asin acos atan"
_HYPERBOLIC = "sinh cosh tanh asinh acosh atanh"
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}

FUNCTIONS: dict[str, Operation] = {
    **{name: _library(name) for name in f"{_ELEMENTARY} {_HYPERBOLIC} abs sign floor ceil".split()},
    **{name: _reciprocal_of(other) for name, other in _RECIPROCALS.items()},
    "gamma": Operation(1, _gamma),
    "lgamma": _special("gammaln"),
    "erf": _special("erf"),
    "erfinv": _special("erfinv"),
    "round": Operation(1, _round),
    "atan2": _library("atan2", 2),
    "pow": _library("power", 2),
    "min": Operation(2, _minimum),
    "max": Operation(2, _maximum),
    "mod": Operation(2, _modulo),
    "where": _library("where", 3),
}
"""What a formula may call."""

YIELDING = frozenset({"round", "erfinv"})
"""Functions that a declared name hides even before a bracket, because older scan files may have that name."""

SYNONYMS = {
    "ln": "log",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "gammaln": "lgamma",
    "loggamma": "lgamma",
    "ceiling": "ceil",
    "inverseerf": "erfinv",
    "power": "pow",
    "ifelse": "where",
} | {f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")}
"""The names that other languages give to those functions."""


def _over_sites(name: str) -> Operation:
    """An operator of a space. Only its first operand can be other than a whole number."""

    def apply(xp: Any, *given: Any) -> Any:
        operator = getattr(importlib.import_module("scanner_kernels.lattice.operators"), name)
        return operator(int(given[0]) if name in SITE_VALUES else given[0], *map(int, given[1:]))

    return Operation(1, apply)


SITE_FUNCTIONS = ("laplacian", "neighbours", "site_mean", "site_std")
"""What a formula may call if its model has a space. A declared name hides each."""
SITE_SYNONYMS = {"neighbors": "neighbours"}
SITE_VALUES = ("site_index", "site_random")
COUPLINGS = (*SITE_FUNCTIONS, "shifted")

CONDITIONS: dict[str, Operation] = {
    "<": _infix(operator.lt),
    "<=": _infix(operator.le),
    ">": _infix(operator.gt),
    ">=": _infix(operator.ge),
    "==": _infix(operator.eq),
    "!=": _infix(operator.ne),
    "and": _library("logical_and", 2),
    "or": _library("logical_or", 2),
}
"""Operations whose value is true or false."""

COMPARISON_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!="}

OPERATIONS: dict[str, Operation] = {
    **FUNCTIONS,
    **CONDITIONS,
    **{name: _over_sites(name) for name in (*COUPLINGS, *SITE_VALUES)},
    "+": _infix(operator.add),
    "-": _infix(operator.sub),
    "*": _infix(operator.mul),
    "/": _infix(operator.truediv),
    "negate": Operation(1, lambda xp, x: -x),
    "whole_power": Operation(2, lambda xp, x, n: x ** int(n)),
}

COMMUTATIVE = frozenset({"+", "*"})
PLATEAUS = frozenset({"min", "max", "where", "floor", "ceil", "round", "sign"})
"""Operations whose value can stay constant over a whole region."""


def function_named(name: str) -> str | None:
    """The key in `FUNCTIONS` that a formula means by `name`, if any. SymPy prints Abs and Max."""
    name = SYNONYMS.get(name.lower(), name.lower())
    return name if name in FUNCTIONS else None
