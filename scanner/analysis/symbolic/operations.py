"""What JAX's constants and operations on single numbers are in SymPy."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

SMALL_DENOMINATOR = 100
"""A typed decimal such as 0.25 becomes a fraction if its denominator is no larger."""
LARGEST_DENOMINATOR = 1000
"""Of a fraction that multiplies π or the like, as in 2π/365."""
ROUNDING = 1e-15
"""Relative: the few roundings by which a computed multiple of π may miss the exact one."""
TYPED_DIGITS = 12
"""A constant with no more digits than this was typed as it is."""
_UNITS: tuple[sp.Expr, ...] = (sp.S.One, sp.pi, 1 / sp.pi, sp.pi**2, sp.E, sp.sqrt(2), sp.sqrt(3), sp.sqrt(5))
_UNITS += (sp.sqrt(sp.pi), 1 / sp.sqrt(sp.pi), sp.log(2), 1 / sp.log(2), 1 / sp.log(10))


class Decimal(sp.Symbol):
    """A number such as 11.6772, kept as typed. As a fraction it would fill formulas with digits."""


def constant(value: Any, as_written: bool = False) -> sp.Basic:
    """Recognise a floating-point number as a fraction, a multiple of π or of a root, or else a `Decimal`.

    `as_written` keeps 0.3 from being 3/10.
    """
    if isinstance(value, bool):
        return sp.true if value else sp.false
    if isinstance(value, complex):
        return constant(value.real, as_written) + sp.I * constant(value.imag, as_written)
    if not math.isfinite(value):
        return sp.sympify(value)
    if value == int(value) and abs(value) < 10**TYPED_DIGITS:
        return sp.Integer(int(value))
    if float(f"{value:.{TYPED_DIGITS}g}") == value:
        fraction = Fraction(repr(value))
        if fraction.denominator <= SMALL_DENOMINATOR and not as_written:
            return sp.Rational(fraction)
    else:
        for unit in _UNITS:
            fraction = Fraction(value / float(unit)).limit_denominator(LARGEST_DENOMINATOR)
            close = math.isclose(fraction * float(unit), value, rel_tol=ROUNDING)
            if close and abs(fraction.numerator) <= LARGEST_DENOMINATOR:
                return sp.Rational(fraction) * unit
    return (1 if value > 0 else -1) * Decimal(repr(abs(float(value))), positive=True)


class Mod(sp.Function):
    """a − b floor(a / b). SymPy's own has no derivative, and rewrites its arguments."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -sp.floor(self.args[0] / self.args[1])


class Cbrt(sp.Function):
    """The real cube root. SymPy's own is complex below zero."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (3 * self**2)


def _select(condition: Any, otherwise: Any, then: Any, *further: Any) -> Any:
    """One of the cases, without the guards that typed formulas get against rounding and undefined slopes."""
    if not isinstance(condition, sp.logic.boolalg.Boolean):
        cases = [otherwise, then, *further]
        return sp.Piecewise(*((x, sp.Eq(condition, k)) for k, x in enumerate(cases[:-1])), (cases[-1], True))
    if isinstance(then, sp.logic.boolalg.Boolean) and not isinstance(then, sp.Symbol):
        return sp.ITE(condition, then, otherwise)
    tests = sp.And.make_args(condition)
    if then == 0 and all(isinstance(test, sp.Eq) for test in tests) and sp.Eq(otherwise, 0) in tests:
        return otherwise
    if isinstance(condition, sp.LessThan | sp.GreaterThan) and condition.args == (then, otherwise):
        return (sp.Min if isinstance(condition, sp.LessThan) else sp.Max)(then, otherwise, evaluate=False)
    if isinstance(condition, sp.StrictLessThan) and otherwise.has(sp.floor):
        length = (then - otherwise).doit()
        for whole in otherwise.atoms(sp.floor):
            a = sp.Add(*(term for term in otherwise.args if not term.has(whole)), evaluate=False)
            guard = condition.lhs - condition.rhs - otherwise * length
            if all(
                sp.expand(x.doit()) == 0
                for x in (guard, otherwise - a + length * whole, whole.args[0] * length - a)
            ):
                return Mod(a, length)
    return sp.Piecewise((then, condition), (otherwise, True))


def _truncated(x: Any) -> Any:
    return x if x.is_integer else sp.sign(x) * sp.floor(abs(x))


def converted(x: Any, kind: str) -> Any:
    """Convert to a value of the NumPy kind "b", "i", "f" or the like."""
    is_truth = not isinstance(x, sp.Expr)
    if kind == "b":
        return x if is_truth else sp.Ne(x, 0)
    if is_truth:
        return sp.Piecewise((1, x), (0, True))
    return _truncated(x) if kind in "iu" else x


_SAME_NAME = "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf sign floor"

EVALUATED: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", "abs")},
    **{
        name: getattr(sp, name.capitalize())
        for name in ("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")
    },
    "cbrt": Cbrt,
    "add_any": operator.add,
    "div": operator.truediv,
    "rem": lambda a, b: a - b * _truncated(a / b),
    "min": lambda a, b: sp.Min(a, b, evaluate=a.is_number and b.is_number),
    "max": lambda a, b: sp.Max(a, b, evaluate=a.is_number and b.is_number),
    "clamp": lambda low, x, high: sp.Min(sp.Max(low, x), high),
    "xor": sp.Xor,
    "ceil": sp.ceiling,
    "round": lambda x: sp.floor(x + sp.S.Half),  # It differs only at ties.
    "erf_inv": sp.erfinv,
    "square": lambda x: x**2,
    "rsqrt": lambda x: 1 / sp.sqrt(x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sp.exp(x) - 1,
    "log2": lambda x: sp.log(x) / sp.log(2),
    "log1p": lambda x: sp.log(1 + x),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    "erfc": lambda x: 1 - sp.erf(x),
    "lgamma": lambda x: sp.log(abs(sp.gamma(x))),
    "polynomial": lambda x, *coefficients: sum(c * x**k for k, c in enumerate(coefficients)),
    "is_finite": lambda x: sp.true,
    "complex": lambda x, y: x + sp.I * y,
    "real": sp.re,
    "imag": sp.im,
    "conj": sp.conjugate,
    "select_n": _select,
    "integer_pow": operator.pow,
    # No primitives: a product within a matrix product, and two functions of jax.numpy that are taken whole.
    "dot": operator.mul,
    "remainder": Mod,
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "convert": converted,
}


def _sum(a: Any, b: Any) -> Any:
    return sp.Add(*sp.Add.make_args(a), *sp.Add.make_args(b), evaluate=False)


def _product(a: Any, b: Any) -> Any:
    factors = [*sp.Mul.make_args(a), *sp.Mul.make_args(b)]
    number = sp.Mul(*(factor for factor in factors if factor.is_Rational))
    rest = [factor for factor in factors if not factor.is_Rational]
    return sp.Mul(*[number] * (number != 1), *rest, evaluate=False)


def _quotient(a: Any, b: Any) -> Any:
    for factor in sp.Mul.make_args(b):
        a = _product(a, 1 / factor if factor.is_Atom or factor.is_Pow else sp.Pow(factor, -1, evaluate=False))
    return a


def _negative(a: Any) -> Any:
    return _product(sp.S.NegativeOne, a)


AS_WRITTEN: dict[str, Callable[..., Any]] = EVALUATED | {
    "add": _sum,
    "sub": lambda a, b: _sum(a, _negative(b)),
    "neg": _negative,
    "mul": _product,
    "div": _quotient,
    "exp": lambda x: sp.exp(x, evaluate=False),
    "coupling": lambda x, name: sp.Function(name)(x),
}
"""These leave terms and factors in the order in which the map's author put them."""


class Instruction(NamedTuple):
    """One operation of a straight-line program on single numbers."""

    name: str
    """A key of `EVALUATED`, or "constant", or "argument" for an expression that is given."""
    operands: tuple[int, ...]
    """The numbers of earlier instructions."""
    params: tuple[Any, ...]


def evaluate(program: Mapping[int, Instruction], results: Sequence[int], as_written: bool) -> list[sp.Expr]:
    """Run a program on expressions, and return the values of the instructions numbered in `results`."""
    table = AS_WRITTEN if as_written else EVALUATED
    table = table | {"argument": lambda x: x, "constant": lambda x: constant(x, as_written)}
    values: dict[int, Any] = {}
    for number, (name, operands, params) in sorted(program.items()):
        values[number] = table[name](*(values[k] for k in operands), *params)
    return [values[k] for k in results]
