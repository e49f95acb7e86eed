"""The same map in operations that are faster to differentiate, or that do not cancel."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Literal
from jax.extend.core.primitives import add_jaxvals_p

Place = tuple["_Term", int]
"""One result of a term."""

_EXPLOSIVE = {"exp", "exp2", "expm1", "sinh", "cosh", "pow"}
_SATURATING = {"exp", "exp2", "expm1", "tanh", "logistic", "atan", "erf", "erfc"}
"""Functions that level off toward one infinity, or both."""


@dataclass(eq=False)
class _Term:
    """An operation or, with no primitive, an argument or a constant."""

    primitive: Any = None
    operands: tuple[Place, ...] = ()
    settings: Any = None
    value: Any = None
    real: bool = False
    """Whether it is one array of floating-point numbers."""
    explosive: bool = False
    """Whether it can overflow at an ordinary state."""


def rewritten(traced: Any, for_orbits: bool = True) -> Callable[..., list[Array]]:
    """The function of a closed jaxpr, with each repeated operation done once.

    For orbits it also gets cheaper and safer tangents, and rounds alike wherever it is used.
    """
    terms: dict[Hashable, _Term] = {}
    arguments = [_Term() for _ in traced.jaxpr.invars]
    results = _gather(traced, [(term, 0) for term in arguments], terms)
    uses = Counter(term for each in terms.values() for term, _ in each.operands)

    def function(*given: Array) -> list[Array]:
        values = {term: [value] for term, value in zip(arguments, given, strict=True)}

        def read(place: Place) -> Any:
            return values[place[0]][place[1]] if place[0] in values else place[0].value

        for term in terms.values():
            if term.primitive and not for_orbits:
                values[term] = _bound(term, [read(place) for place in term.operands])
            elif term.primitive:
                values[term] = _apply(term, [read(place) for place in term.operands])
                # Fused into one of its uses, a product would have two values, and u − floor(u) could be
                # negative.
                if term.real and uses[term] > 1 and term.primitive.name in ("mul", "integer_pow", "square"):
                    values[term] = [rounded(values[term][0])]
        return [read(place) for place in results]

    return function


def rounded(x: Array) -> Array:
    """The same number. If it is a product, it will not be fused with a later sum."""
    kind = np.finfo(x.dtype)
    return lax.reduce_precision(x, kind.nexp, kind.nmant)


def _gather(closed: Any, given: Sequence[Place], terms: dict[Hashable, _Term]) -> list[Place]:
    """Enter the operations of a jaxpr, and of the functions that it calls, in `terms`."""
    jaxpr, consts = closed.jaxpr, [(_Term(value=const), 0) for const in closed.consts]
    places = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *given], strict=True))

    def read(atom: Any) -> Place:
        if not isinstance(atom, Literal):
            return places[atom]
        key = atom.aval, np.asarray(atom.val).tobytes()
        return terms.setdefault(key, _Term(value=atom.val)), 0

    def enter(primitive: Any, operands: Sequence[Place], settings: dict[str, Any], real: bool) -> _Term:
        explosive = primitive.name in _EXPLOSIVE or any(each.explosive for each, _ in operands)
        term = _Term(primitive, tuple(operands), settings, real=real, explosive=explosive)
        try:
            return terms.setdefault((primitive, term.operands, *settings.items()), term)
        except TypeError:  # a setting that cannot be compared
            return terms.setdefault(term, term)

    for equation in jaxpr.eqns:
        primitive, operands = equation.primitive, [read(atom) for atom in equation.invars]
        if primitive.name == "jit":
            results = _gather(equation.params["jaxpr"], operands, terms)
        else:
            kinds = {getattr(getattr(v.aval, "dtype", None), "kind", "") for v in equation.invars}
            ones = [term.value is not None and np.array_equal(term.value, 1) for term, _ in operands]
            other = operands[ones[0]][0] if primitive is lax.sub_p and any(ones) else None
            # 1 − e^u, as in host-parasitoid maps, would round a small population to 0.
            if (
                other
                and other.primitive is lax.exp_p
                and other.real
                and equation.invars[ones[1]].aval.ndim == 0
            ):
                term = enter(lax.expm1_p, other.operands, other.settings, True)
                term = enter(lax.neg_p, [(term, 0)], {}, True) if ones[0] else term
            else:
                term = enter(primitive, operands, equation.params, kinds == {"f"})
            results = [(term, k) for k in range(len(equation.outvars))]
        places.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(term: _Term, operands: list[Any]) -> list[Any]:
    primitive, own = term.primitive, _WITH_OWN_TANGENT.get(term.primitive.name)
    if term.real and term.operands and term.operands[-1][0].explosive:
        if primitive.name == "integer_pow" and term.settings["y"] < 0:
            own, operands = _divide_by_huge, [1.0, lax.integer_pow(operands[0], -term.settings["y"])]
        elif primitive.name == "div":
            own = _divide_by_huge
        elif primitive.name in _SATURATING:
            operands = [_flat_when_huge(operands[0])]
    if term.real and own:
        dtype = jnp.result_type(*operands)
        return [own(*jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in operands)))]
    return _bound(term, operands)


def _bound(term: _Term, operands: list[Any]) -> list[Any]:
    result = term.primitive.bind(*operands, **term.primitive.get_bind_params(term.settings))
    return result if term.primitive.multiple_results else [result]


@jax.custom_jvp
def _divide(a: Array, b: Array) -> Array:
    """The tangents share one reciprocal. The value does not: then 1 − x/x could be −10⁻¹⁷."""
    return lax.div(a, b)


@partial(_divide.defjvp, symbolic_zeros=True)
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (a, b), (da, db) = primals, tangents
    q = lax.div(a, b)
    if isinstance(db, SymbolicZero):
        return q, da * (1 / b)
    return q, (-q * db if isinstance(da, SymbolicZero) else add_jaxvals_p.bind(da, -q * db)) * (1 / b)


def _huge(x: Array) -> float:
    """Beyond this a number's tangent may have overflowed."""
    return float(np.finfo(x.dtype).max) ** 0.75


@jax.custom_jvp
def _divide_by_huge(a: Array, b: Array) -> Array:
    """Where e^u overflows, as in a steep 1/(1 + e^u), the tangent is 0 and not 0 × ∞."""
    return lax.div(a, b)


@partial(_divide_by_huge.defjvp, symbolic_zeros=True)
def _divide_by_huge_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    q, slope = _divide_jvp(primals, tangents)
    huge = _huge(q)
    return q, jnp.where((abs(primals[1]) > huge) & (abs(q) < 1 / huge), 0, slope)


@jax.custom_jvp
def _power(x: Array, y: Array) -> Array:
    return lax.pow(x, y)


@partial(_power.defjvp, symbolic_zeros=True)
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    value, terms = lax.pow(x, y), []
    if not isinstance(dx, SymbolicZero):
        at_zero = jnp.where(y == 1, 1, jnp.where((y > 1) | (y == 0), 0, jnp.inf))
        terms.append(dx * jnp.where(x == 0, at_zero, y * value * (1 / x)))
    if not isinstance(dy, SymbolicZero):
        terms.append(dy * jnp.where(x == 0, 0, value * lax.log(x)))
    return value, sum(terms[1:], terms[0])


def _with_tangent(function: Callable[[Array], Array], rule: Callable[..., Array]) -> Callable[[Array], Array]:
    own = jax.custom_jvp(lambda x: function(x))
    own.defjvps(rule)
    return own


_flat_when_huge = _with_tangent(lambda x: x, lambda dx, y, x: jnp.where(abs(x) > _huge(x), 0, dx))

_WITH_OWN_TANGENT: dict[str, Callable[..., Array]] = {
    "div": _divide,
    "pow": _power,
    "sqrt": _with_tangent(lax.sqrt, lambda dx, y, x: dx * 0.5 * (1 / y)),
    "expm1": _with_tangent(lax.expm1, lambda dx, y, x: dx * lax.exp(x)),
}
