"""Fewer divisions in a tangent: the quotient rule's 1/a and 1/b, taken from 1/(a b).

Where a b underflows, the tangent is infinite or NaN, which is noticed. An overflow must be made noticeable.
"""

import math
from collections.abc import Callable, Collection, Iterable

import numpy as np
from jax import lax
from jax.extend.core.primitives import add_jaxvals_p

from scanner_kernels.terms import Term, Terms, made

MODERATE = 1e30
"""A bound on some of a map's arguments, from which most products of divisors are known not to overflow."""

_BOUNDS: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(
        ("add", "sub", "neg", "abs", "max", "min", "reduce_precision", "convert_element_type"), sum
    ),
    "mul": math.prod,
}


def share_divisions(
    terms: Terms, factors: Collection[Term], image: Collection[Term], moderate: Iterable[Term]
) -> None:
    """Pair off the reciprocals, among `factors`, of terms that the image needs."""
    reciprocals = [
        term
        for term in terms.operations
        if term in factors and term.primitive is lax.div_p and term.scalar
        if np.array_equal(term.operands[0][0].value, 1) and term.operands[1][0] in image
    ]
    bounds = _bounds(terms, moderate)
    for first, second in zip(reciprocals[::2], reciprocals[1::2], strict=False):
        (one, a), (_, b) = first.operands, second.operands
        both = made(lax.reduce_precision_p, made(lax.mul_p, a, b))
        shared = made(lax.div_p, one, both)
        first.become(made(lax.mul_p, shared, b))
        reciprocal = made(lax.mul_p, shared, a)
        if not bounds[a[0]] * bounds[b[0]] < 1e300:  # 1/∞ would pass for a true 0, and ∞ − ∞ is NaN
            reciprocal = made(add_jaxvals_p, reciprocal, made(lax.sub_p, both, both))
        second.become(reciprocal)


def _bounds(terms: Terms, moderate: Iterable[Term]) -> dict[Term, float]:
    """On the size of each term. Only polynomials in moderate arguments have finite ones."""
    bounds = dict.fromkeys(terms.arguments, math.inf) | dict.fromkeys(moderate, MODERATE)
    for term in terms.operations:
        sizes = [
            bounds.get(each, math.inf) if each.value is None else float(np.abs(each.value).max(initial=0))
            for each, _ in term.operands
        ]
        if term.primitive is lax.integer_pow_p and term.settings["y"] > 0:
            bounds[term] = math.prod(sizes * term.settings["y"])
        else:
            rule = _BOUNDS.get(term.primitive.name) if term.scalar else None
            bounds[term] = rule(sizes) if rule else math.inf
    return bounds
