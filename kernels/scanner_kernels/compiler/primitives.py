"""JAX's elementwise primitives, on the scalars of a graph."""

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from scanner_kernels.compiler import elementary
from scanner_kernels.compiler.elementary import clamp, with_sign
from scanner_kernels.compiler.graph import FORMATS, Node, Unsupported, bits_of, fma, select
from scanner_kernels.jaxpr.interpreter import ELEMENTARY

Rule = Callable[..., Any]

FUNCTIONS: dict[str, Rule] = {name: getattr(elementary, name) for name in ELEMENTARY}
"""The primitives that take tens of operations."""


_TYPES = {"float64": "double", "complex128": "double", "float32": "float", "complex64": "float", "bool": "i1"}


def operand_count(function: str) -> int:
    return sum(p.default is p.empty for p in inspect.signature(FUNCTIONS[function]).parameters.values())


@cache  # NumPy takes microseconds to name a type.
def type_of(dtype: Any) -> str:
    """LLVM's name for a NumPy type, or for each part of a complex one."""
    if str(dtype) in _TYPES:
        return _TYPES[str(dtype)]
    if getattr(dtype, "kind", None) in ("i", "u"):
        return f"i{8 * dtype.itemsize}"
    raise Unsupported(f"numbers of type {dtype}")


def _factors(x: Node) -> tuple[Node, Node] | None:
    if x.op == "fneg" and x.args[0].op == "fmul":
        return -x.args[0].args[0], x.args[0].args[1]
    return (x.args[0], x.args[1]) if x.op == "fmul" else None


def add(a: Node, b: Node, any_product: bool = False) -> Node:
    """Add, with contraction into a fused multiply-add if just one term is a product.

    The choice rests on the two terms alone, so a map rounds alike in every kernel. Of two products neither is
    preferred: then a x − a y is 0 where x = y, and a symmetric map stays on its diagonal.
    """
    first, second = _factors(a), _factors(b)
    if first and (any_product or not second):
        return fma(*first, b)
    if second and not first:
        return fma(*second, a)
    return a - b.args[0] if b.op == "fneg" else a + b


def subtract(a: Node, b: Node) -> Node:
    return add(a, -b) if a.type in FORMATS else a - b


def divide(a: Node, b: Node) -> Node:
    """Divide. Division by a power of two becomes a product, which is exact (strength reduction)."""
    if b.constant and math.frexp(abs(b.constant))[0] == 0.5 and abs(math.log2(abs(b.constant))) < 100:
        return a * (1 / b.constant)
    return a / b


def integer_power(x: Any, y: int, multiply: Rule = operator.mul) -> Any:
    """Raise to a power y ≥ 1, by repeated squaring."""
    if y == 1:
        return x
    root = integer_power(x, y // 2, multiply)
    return multiply(multiply(root, root), x) if y % 2 else multiply(root, root)


def _signed_power(x: Node, *, y: int) -> Node:
    return x.like(1) if y == 0 else integer_power(x, y) if y > 0 else 1 / integer_power(x, -y)


def _is_nan(x: Node) -> Node:
    return x.compare("fcmp uno", x)


def _round(x: Node, *, rounding_method: int) -> Node:
    if rounding_method:  # to the even neighbour
        return x.apply("llvm.rint")
    whole = x.apply("llvm.trunc")
    return select(abs(x - whole) >= 0.5, whole + with_sign(x.like(1), x), whole)


def _rounded(x: Node, *, exponent_bits: int, mantissa_bits: int) -> Node:
    """`reduce_precision`, at full precision only, where it keeps a product from being fused."""
    if mantissa_bits < FORMATS[x.type].fraction_bits or 2 ** (exponent_bits - 1) <= FORMATS[x.type].bias:
        raise Unsupported("reduce_precision")
    return x.apply("rounded")


def _select_n(which: Node, *cases: Any) -> Any:
    if which.type == "i1":
        return select(which, cases[-1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = select(which.equals(number), case, chosen)
    return chosen


def _shift(op: str, x: Node, count: Node) -> Node:
    """Shift, with JAX's result for a count of the whole width or more, which LLVM leaves undefined."""
    width = bits_of(x.type)
    if count.constant is not None and 0 <= count.constant < width:
        return x.apply(op, count)
    return select(
        count.compare("icmp ult", width), x.apply(op, count), x.apply(op, width - 1) if op == "ashr" else 0
    )


def _integer_division(op: str, a: Node, b: Node) -> Node:
    """Divide or take the remainder, with JAX's results for the two divisors on which a processor traps."""
    minus_one = b.equals(-1 if op[0] == "s" else 0)
    value = a.apply(op, select(b.equals(0) | minus_one, 1, b))
    return select(b.equals(0), a if "rem" in op else -1, select(minus_one, -value, value))


def convert(x: Node, old: np.dtype, new: np.dtype) -> Node:
    """Convert between real types. A float saturates at an integer's limits, and NaN gives 0."""
    type, sign = type_of(new), "s" if old.kind == "i" else "u"
    wider = bits_of(type) > bits_of(x.type)
    if new.kind == "b":
        return ~x.equals(0)
    if old.kind == "f" and new.kind == "f":
        return x.cast("fpext" if wider else "fptrunc", type)
    if old.kind == "f":
        limits = np.iinfo(new)
        highest = float(np.nextafter(old.type(limits.max + 1), old.type(0)))
        held = select(_is_nan(x), 0, clamp(x, limits.min, highest))
        whole = held.cast("fptosi" if new.kind == "i" else "fptoui", type)
        return whole if highest >= limits.max else select(x > highest, limits.max, whole)
    if new.kind == "f":
        return select(x, x.graph.constant(1, type), 0) if old.kind == "b" else x.cast(f"{sign}itofp", type)
    return x.cast("trunc" if not wider else "sext" if sign == "s" else "zext", type)


def _total_order(relation: Rule) -> Rule:
    """Compare floats as IEEE 754's totalOrder does, in which −0 is below 0 and NaN lies beyond ∞."""

    def key(x: Node) -> Node:
        bits = x.cast("bitcast", FORMATS[x.type].integer)
        return select(bits < 0, bits ^ (2 ** (bits_of(x.type) - 1) - 1), bits)

    return lambda a, b: relation(key(a), key(b))


def _ordering(relations: dict[str, Rule], extremum: Rule = select) -> dict[str, Rule]:
    """The rules that follow from lt, le, gt and ge."""

    def maximum(a: Node, b: Node) -> Node:
        return extremum(relations["gt"](a, b), a, b)

    def minimum(a: Node, b: Node) -> Node:
        return extremum(relations["lt"](a, b), a, b)

    return {
        **relations,
        "eq": Node.equals,
        "ne": lambda a, b: ~a.equals(b),
        **{"eq_to": Node.equals, "lt_to": relations["lt"], "le_to": relations["le"]},
        "max": maximum,
        "min": minimum,
        "clamp": lambda low, x, high: minimum(maximum(x, low), high),
        "select_n": _select_n,
    }


_RELATIONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")}
_UNSIGNED_RELATIONS = {name: (lambda a, b, name=name: a.compare(f"icmp u{name}", b)) for name in _RELATIONS}

_ARITHMETIC: dict[str, Rule] = {
    "add": add,
    "add_any": partial(add, any_product=True),  # only tangents are summed by this
    "sub": subtract,
    "mul": operator.mul,
    "neg": operator.neg,
    "square": lambda x: x * x,
    "integer_pow": _signed_power,
}
_SIGNS: dict[str, Rule] = {"abs": abs, "sign": lambda x: select(x > 0, 1, select(x < 0, -1, x))}
_LOGIC: dict[str, Rule] = {"and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.inv}
_BITS: dict[str, Rule] = {
    **_LOGIC,
    "shift_left": partial(_shift, "shl"),
    "shift_right_logical": partial(_shift, "lshr"),
    "shift_right_arithmetic": partial(_shift, "ashr"),
    "clz": lambda x: sum(
        ((x >> k).equals(0).cast("zext", x.type) for k in range(bits_of(x.type))), x.like(0)
    ),
}

_REAL: dict[str, Rule] = {
    **_ARITHMETIC,
    **_SIGNS,
    **FUNCTIONS,
    **_ordering(_RELATIONS, lambda wins, a, b: select(_is_nan(a), a, select(wins, a, b))),
    **{f"{name}_to": _total_order(_RELATIONS.get(name, Node.equals)) for name in ("eq", "lt", "le")},
    **{name: (lambda x, name=name: x.apply(f"llvm.{name}")) for name in ("sqrt", "floor", "ceil")},
    "div": divide,
    "rem": elementary.remainder,
    "rsqrt": lambda x: 1 / x.apply("llvm.sqrt"),
    "polynomial": lambda x, *coefficients, unroll=0: elementary.horner(coefficients, x),
    "one_minus_square": lambda x: fma(x, -x, 1),
    "round": _round,
    "is_finite": lambda x: abs(x) < math.inf,
    "reduce_precision": _rounded,
    "greater_words": lambda a, b: a.apply("words.umax", b),
}
_SIGNED: dict[str, Rule] = {
    **_ARITHMETIC,
    **_SIGNS,
    **_BITS,
    **_ordering(_RELATIONS),
    "div": partial(_integer_division, "sdiv"),
    "rem": partial(_integer_division, "srem"),
}
_UNSIGNED: dict[str, Rule] = {
    **_ARITHMETIC,
    **_BITS,
    **_ordering(_UNSIGNED_RELATIONS),
    "sign": lambda x: select(x.equals(0), x, 1),
    "div": partial(_integer_division, "udiv"),
    "rem": partial(_integer_division, "urem"),
}
_BOOLEAN: dict[str, Rule] = {
    **_LOGIC,
    **{name: rule for name, rule in _ordering(_UNSIGNED_RELATIONS).items() if name != "clamp"},
    # In a product of matrices, and in a scatter.
    **dict.fromkeys(("add", "add_any"), operator.or_),
    "mul": operator.and_,
}

RULES = {"f": _REAL, "i": _SIGNED, "u": _UNSIGNED, "b": _BOOLEAN}
"""By NumPy's letter for the kind of the last operand. tests/kernels/test_primitives.py holds each to XLA."""
