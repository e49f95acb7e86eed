"""What a local map may ask of other sites, and of its own place.

The map stays a function of one site's numbers. Each operator is a JAX primitive, which only marks its place
in the traced map: the steppers give it its meaning on a space, and the theory on a mode. All that take an
operand are linear, so a tangent passes through the same operator.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad

from scanner_kernels.jaxpr.interpreter import Operation, Traced, interpret, operation_counts
from scanner_kernels.lattice.space import Space

LAPLACIAN, NEIGHBOURS, MEAN, SHIFT = COUPLINGS = "laplacian", "neighbours", "site_mean", "site_shift"
INDEX, RANDOM = SITE_VALUES = "site_index", "site_random"
OPERATORS = frozenset((*COUPLINGS, *SITE_VALUES))


class NoSpace(TypeError):
    """An operator was applied to plain numbers, which have no neighbours."""


def _primitive(name: str) -> Primitive:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise NoSpace(f"{name} has a value only in a scan or an orbit that is given a space.")

    primitive = Primitive(name)
    primitive.def_impl(refuse)
    if name in COUPLINGS:
        primitive.def_abstract_eval(lambda operand, **_: operand)
        ad.defjvp(primitive, lambda tangent, _, **settings: primitive.bind(tangent, **settings))
    else:
        primitive.def_abstract_eval(lambda **_: jax.core.ShapedArray((), jnp.result_type(float)))
    return primitive


_PRIMITIVES = {name: _primitive(name) for name in OPERATORS}


def _coupled(name: str, f: Any, **settings: Any) -> Array:
    """Apply a coupling to a number, or to each element of an array. The primitive takes one real number."""
    f = jnp.asarray(f)
    if jnp.iscomplexobj(f):
        return _coupled(name, f.real, **settings) + 1j * _coupled(name, f.imag, **settings)
    if f.ndim:
        return jnp.stack([_coupled(name, part, **settings) for part in f])
    return _PRIMITIVES[name].bind(f.astype(jnp.result_type(float)), **settings)


def laplacian(f: Any) -> Array:
    """The sum over a site's neighbours of weight × (their f − its own)."""
    return _coupled(LAPLACIAN, f)


def neighbours(f: Any) -> Array:
    """The weighted mean of f over a site's neighbours. A site that has none gets its own f."""
    return _coupled(NEIGHBOURS, f)


def site_mean(f: Any) -> Array:
    """The mean of f over all sites."""
    return _coupled(MEAN, f)


def site_std(f: Any) -> Array:
    """The standard deviation of f over all sites."""
    variance = site_mean(jnp.square(f - site_mean(f)))
    # The root has no slope at a uniform state. It is given 0 there, in place of NaN.
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


def shifted(f: Any, *offset: int) -> Array:
    """The value of f at another site of a lattice: `shifted(f, -1)` is f[i-1]. A sheet takes two offsets."""
    return _coupled(SHIFT, f, offset=offset)


def site_index(axis: int = 0) -> Array:
    """The site's place along an axis of the lattice, from 0, as a real number."""
    return _PRIMITIVES[INDEX].bind(axis=axis)


def site_random(stream: int) -> Array:
    """The number that this stream drew for the site, from −1 to 1."""
    return _PRIMITIVES[RANDOM].bind(stream=stream)


def operators_in(traced: Traced) -> set[str]:
    """The operators that a traced function uses, at any depth."""
    return set(OPERATORS.intersection(operation_counts(traced)))


def holds_operator(operation: Operation) -> bool:
    """Whether it is a call, a loop or a branch with an operator inside."""
    return any(map(operators_in, operation.bodies))


def site_values(space: Space, operation: Operation) -> np.ndarray:
    """The value at each site of one of the `SITE_VALUES`."""
    return (space.index if operation.name == INDEX else space.draws)(**operation.params)


def evaluate_with(
    traced: Traced,
    arguments: Sequence[Any],
    operator: Callable[[Operation, list[Any]], Any],
    other: Callable[[Operation, list[Any]], Sequence[Any]] = lambda each, operands: each.bind(*operands),
    constant: Callable[[Any, Any], Any] = lambda value, _: value,
) -> list[Any]:
    """Evaluate a local map, with `operator` giving each operator's value, and `other` all else.

    Calls that hold an operator are inlined. Loops and branches that hold one are left to `other`.
    """

    def apply(operation: Operation, operands: list[Any]) -> Sequence[Any]:
        if operation.name in OPERATORS:
            return [operator(operation, operands)]
        if (callee := operation.callee) is not None and operators_in(callee):
            return interpret(callee, operands, apply, constant)
        return other(operation, operands)

    return interpret(traced, arguments, apply, constant)
