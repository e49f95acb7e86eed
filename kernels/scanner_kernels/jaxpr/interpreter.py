"""Walking a jaxpr: an interpreter over values of any kind, and the questions that need only a walk."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

T = TypeVar("T")
Traced: TypeAlias = ClosedJaxpr | Jaxpr

CALLS = {
    **dict.fromkeys(("jit", "remat2"), "jaxpr"),
    **dict.fromkeys(("custom_jvp_call", "custom_vjp_call", "closed_call"), "call_jaxpr"),
}
"""The primitives whose value is that of another jaxpr, and the parameter that holds it."""

REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
"""For reduce_sum, cumsum and their like, the primitive that combines two elements."""

ELEMENTARY = """exp exp2 expm1 logistic log log2 log1p pow cbrt sin cos tan asin acos atan atan2
sinh cosh tanh asinh acosh atanh erf erfc erf_inv lgamma digamma""".split()  # noqa: SIM905
"""The primitives that are elementary or special functions, each of which takes tens of instructions."""


class Operation(NamedTuple):
    """One equation of a jaxpr, without its variables. A type has a `shape` and a `dtype`."""

    name: str
    primitive: Any
    params: dict[str, Any]
    operand_types: list[Any]
    result_types: list[Any]

    @property
    def callee(self) -> Traced | None:
        """The jaxpr that gives its value, if it is a call."""
        if self.name == "call_hi_primitive":  # as JAX 0.12 holds searchsorted, until it is compiled
            return jax.make_jaxpr(partial(self.primitive.to_lojax, **self.params))(*self.operand_types)
        return self.params[CALLS[self.name]] if self.name in CALLS else None

    @property
    def inlinable(self) -> Traced | None:
        """The callee, if that gives its derivatives too. Other calls carry rules of their own."""
        return self.callee if self.name == "jit" else None

    @property
    def bodies(self) -> list[Traced]:
        """The jaxprs inside it, if it is a call, a loop or a branch."""
        return list(jaxprs_in_params(self.params))

    def bind(self, *operands: Any, **changes: Any) -> list[Any]:
        """Have JAX apply it, with these changes to its parameters."""
        result = self.primitive.bind(*operands, **self.primitive.get_bind_params(self.params | changes))
        return result if self.primitive.multiple_results else [result]

    def scan_roles(self) -> tuple[int, int]:
        """Count the constant and carried operands of a `scan`. Releases of JAX record them differently."""
        body = _open(self.params["jaxpr"])

        def whole(outside: Sequence[Any], inside: Sequence[Any]) -> int:
            return sum(a.shape == b.aval.shape for a, b in zip(outside, inside, strict=True))

        carried = whole(self.result_types, body.outvars)
        return whole(self.operand_types, body.invars) - carried, carried


def interpret(
    traced: Traced,
    arguments: Sequence[T],
    apply: Callable[[Operation, list[T]], Sequence[T]],
    constant: Callable[[Any, Any], T] = lambda value, _: value,
    frames: list[dict[Any, T]] | None = None,
) -> list[T]:
    """Evaluate a jaxpr on values of the caller's choosing, and return its results.

    Args:
        apply: Gives the results of one operation from its operands.
        constant: Gives the value for a number or an array, from that and its type. Only a literal has a type:
            what the function closes over comes with None.
        frames: A stack, which meanwhile holds the values of this jaxpr that are live: still to be read.
    """
    jaxpr, consts = _open(traced), [constant(const, None) for const in getattr(traced, "consts", ())]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))
    last_use = {id(atom): equation for equation in jaxpr.eqns for atom in equation.invars}
    last_use |= dict.fromkeys(map(id, jaxpr.outvars))

    def read(atom: Any) -> T:
        return constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    frames = [] if frames is None else frames
    frames.append(values)
    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        for atom in equation.invars:
            if last_use[id(atom)] is equation and not isinstance(atom, Literal):
                values.pop(atom, None)
        values.update(zip(equation.outvars, apply(_operation(equation), operands), strict=True))
    frames.pop()
    return [read(atom) for atom in jaxpr.outvars]


def as_function(traced: ClosedJaxpr) -> Callable[..., list[Any]]:
    """The JAX function that performs the traced operations.

    It keeps copies of NumPy's arrays. While JAX's own form of one lives, every trace gets that, in the same
    precision: after a scan in float32, one in float64 would have the rounded numbers.
    """
    consts = [np.array(const) if isinstance(const, np.ndarray) else const for const in traced.consts]
    return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, consts))


def argument_types(traced: Traced) -> list[Any]:
    """The type of each value that `interpret` must be given."""
    jaxpr = _open(traced)
    return [v.aval for v in [*jaxpr.constvars, *jaxpr.invars][len(getattr(traced, "consts", ())) :]]


def operations(traced: Traced) -> list[Operation]:
    """The operations in order, with no look inside calls, loops or branches."""
    return [_operation(equation) for equation in _open(traced).eqns]


def operation_counts(traced: Traced) -> Counter[str]:
    """How many numbers each primitive computes. The body of a call, a loop or a branch counts once."""
    counts: Counter[str] = Counter()
    for operation in operations(traced):
        inner = operation.bodies
        for body in inner:
            counts.update(operation_counts(body))
        if not inner:
            counts[operation.name] += sum(math.prod(getattr(x, "shape", ())) for x in operation.result_types)
    return counts


def used_arguments(traced: Traced) -> set[int]:
    """The positions of the arguments on which some result depends."""

    def union(operation: Operation, operands: list[set[int]]) -> list[set[int]]:
        return [set().union(*operands)] * len(operation.result_types)

    positions = [{k} for k in range(len(argument_types(traced)))]
    return set().union(*interpret(traced, positions, union, lambda *_: set[int]()))


def constants(traced: Traced) -> Iterator[Any]:
    """Every number and array that is built into the operations, at any depth, in order."""
    yield from getattr(traced, "consts", ())
    for equation in _open(traced).eqns:
        yield from (operand.val for operand in equation.invars if isinstance(operand, Literal))
        for param in equation.params.values():
            for inner in param if isinstance(param, tuple) else (param,):
                if isinstance(inner, Traced):
                    yield from constants(inner)


class Recording(NamedTuple):
    """A function's jaxpr, and every value of one evaluation."""

    traced: Traced
    operands: list[list[Any]]
    """Of each operation, in order."""
    intermediates: list[list[Any]]
    """The results of each operation."""
    results: list[Any]


def record(function: Callable[..., Sequence[Any]], *arguments: Any) -> Recording:
    """Apply `function` one primitive at a time, and keep every value."""
    # Without jit, functions such as jnp.where leave their primitives in the list, not a call.
    with jax.disable_jit():
        found = Recording(jax.make_jaxpr(lambda *values: tuple(function(*values)))(*arguments), [], [], [])

    def apply(operation: Operation, operands: list[Any]) -> list[Any]:
        found.operands.append(operands)
        found.intermediates.append(operation.bind(*operands))
        return found.intermediates[-1]

    return found._replace(results=interpret(found.traced, arguments, apply))


def _open(traced: Traced) -> Any:
    return getattr(traced, "jaxpr", traced)


def _operation(equation: Any) -> Operation:
    types = ([v.aval for v in atoms] for atoms in (equation.invars, equation.outvars))
    return Operation(equation.primitive.name, equation.primitive, equation.params, *types)
