"""What a stepper computes at each site, as flat jaxprs in which every operator is at the top level.

Each takes the site's own numbers, and then a cell's setting: its parameters, its clock and its noise's key.
"""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.compiler.contraction import splits_a_product
from scanner_kernels.jaxpr.interpreter import (
    Operation,
    Traced,
    argument_types,
    as_function,
    interpret,
    operations,
)
from scanner_kernels.jaxpr.rewriting import rewritten, rounded
from scanner_kernels.jaxpr.term_graph import TermGraph
from scanner_kernels.lattice.operators import OPERATORS, evaluate_with, holds_operator, site_index
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps import noise
from scanner_kernels.measures.observables import Observables
from scanner_kernels.norms import larger, split_binary

MOST_UNROLLED = 64
"""The most passes of a loop that holds an operator. Each is written out, as a sweep over the sites."""


class MisplacedOperator(ValueError):
    """An operator stands where the sites cannot all reach it together."""


@functools.lru_cache(maxsize=64)
def step(system: LatticeSystem, tangent: bool = False) -> Traced:
    """From a site's variables, and any tangent's, to their values one step later."""
    n, function = system.dimension, _rewritten(system)

    def stepped(own: Sequence[Array], setting: Sequence[Array]) -> list[Array]:
        fixed = _inputs(system, setting)

        def image(*x: Array) -> list[Array]:
            return [jnp.asarray(y, system.dtype) for y in function(*x, *fixed)]

        x, v = jax.jvp(image, own[:n], own[n:]) if tangent else (image(*own), [])
        return [*map(_reduced, map(rounded, x), system.wrap), *v]

    return _flat(system, stepped, n * (1 + tangent))


@functools.lru_cache(maxsize=64)
def observation(system: LatticeSystem, observables: Observables) -> Traced:
    """From a site's variables to the observables' values there."""

    def observed(x: Sequence[Array], setting: Sequence[Array]) -> list[Array]:
        clock = setting[system.parameter_count].astype(system.dtype)
        values = observables.function(clock, *x, *_inputs(system, setting))
        return [rounded(jnp.asarray(value, system.dtype)) for value in values]

    return _flat(system, observed, system.dimension)


def difference(a: Any, b: Any, circle: float | None) -> Any:
    """a − b, the short way round if they lie on a circle of this length."""
    gap = a - b
    return gap if circle is None else gap - circle * lax.floor(gap * (1 / circle) + 0.5)


class Logs(NamedTuple):
    """A tangent's growth since a stretch began, when all of these were 0."""

    doublings: Any
    """Those that were scaled away."""
    rest: Any
    """The log of the size that the last rescaling left."""
    total: Any
    """The sum, over the rescalings, of the log of the true size."""
    widest: Any
    """The most doublings of one rescaling, either way."""
    rescalings: Any

    def rescaled(self, size: Array) -> tuple[Array, "Logs"]:
        """The power of two that takes a tangent of this size into [1, 2), and the logs after that."""
        taken, shrink = split_binary(size)
        doublings, rest = self.doublings + taken, lax.log(size * shrink)
        total = self.total + (doublings * math.log(2) + rest)
        return shrink, Logs(doublings, rest, total, larger(self.widest, abs(taken)), self.rescalings + 1)


def _reduced(x: Array, circle: float | None) -> Array:
    if circle is None:
        return x
    rest = x - circle * lax.floor(x * (1 / circle))
    return jnp.where((rest >= circle) | (rest < 0), 0, rest)  # as rounding can make it


def _inputs(system: LatticeSystem, setting: Sequence[Array]) -> list[Array]:
    """All that the map takes after the state. The first site has the noise that an ordinary map would."""
    *parameters, clock, high, low = setting
    if (forcing := system.forcing) is None:
        return parameters
    phase = lax.rem(clock, np.int32(forcing.period)) if forcing.period else clock
    shape, key = system.space.shape, jnp.stack([high, low])
    site = sum(site_index(axis).astype(np.int32) * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    drawn = [
        rounded(noise.draw(key, clock, site * len(forcing.noise) + k, kind, system.dtype))
        for k, kind in enumerate(forcing.noise)
    ]
    return [*parameters, phase.astype(system.dtype), *drawn]


def _rewritten(system: LatticeSystem) -> Callable[..., list[Array]]:
    """The map as it is rewritten for the kernels, with its operators taken out of loops and branches."""
    types = argument_types(system.traced)
    with jax.enable_x64(system.dtype == "float64"):
        traced = jax.make_jaxpr(lambda *given: hoisted(system.traced, given))(*types)
        try:
            function = rewritten(traced)
            contracted = jax.make_jaxpr(function)(*types)
        except Exception:
            return as_function(traced)

        def uncoupled(*given: Array) -> list[Array]:
            """The compiler knows no operator. Any other function that rounds its operand will do here."""
            return evaluate_with(contracted, given, lambda _, x: lax.sqrt(x[0] if x else given[0]))

        with suppress(Exception):  # The compiler declines the map, and the choice of a stepper says why.
            if splits_a_product(jax.make_jaxpr(uncoupled)(*types)):
                return rewritten(traced, contracts=False)
    return function


def _flat(system: LatticeSystem, function: Callable[..., list[Array]], own: int) -> Traced:
    """Trace `function(own numbers, setting)`, with nothing computed twice or in vain."""
    real, clock, word = (jax.ShapeDtypeStruct((), dtype) for dtype in (system.dtype, np.int32, np.uint32))
    types = [*[real] * (own + system.parameter_count), clock, word, word]
    with jax.enable_x64(system.dtype == "float64"):
        traced = jax.make_jaxpr(lambda *given: function(given[:own], given[own:]))(*types)
        if any(each.name not in OPERATORS and holds_operator(each) for each in operations(traced)):
            traced = jax.make_jaxpr(functools.partial(lambda inner, *x: hoisted(inner, x), traced))(*types)
        terms = TermGraph(traced)
        return jax.make_jaxpr(lambda *given: terms.evaluate(given))(*types)


def hoisted(traced: Traced, arguments: Sequence[Any]) -> list[Any]:
    """Evaluate a local map so that no call, loop or branch holds an operator.

    A site's neighbours may have taken another branch, so every site computes them all.

    Raises:
        MisplacedOperator: If an operator is in a loop that cannot be written out.
    """

    def apply(operation: Operation, operands: list[Any]) -> Sequence[Any]:
        if operation.name in OPERATORS or not holds_operator(operation):
            return operation.bind(*operands)
        if callee := operation.callee:
            return hoisted(callee, operands)
        if operation.name == "cond":
            branches = [hoisted(branch, operands[1:]) for branch in operation.params["branches"]]
            return [lax.select_n(operands[0], *values) for values in zip(*branches, strict=True)]
        if operation.name == "scan" and 0 < operation.params["length"] <= MOST_UNROLLED:
            return _unrolled(operation, operands)
        raise MisplacedOperator(
            f"An operator on the sites stands inside a '{operation.name}'. All sites must pass through it "
            f"together, so it can be only in a loop of a fixed length, of at most {MOST_UNROLLED} passes."
        )

    return interpret(traced, arguments, apply)


def _unrolled(scan: Operation, operands: list[Any]) -> list[Any]:
    (fixed, carried), order = scan.scan_roles(), -1 if scan.params["reverse"] else 1
    values, rows = operands[fixed : fixed + carried], []
    for k in range(scan.params["length"])[::order]:
        given = [*operands[:fixed], *values, *(x[k] for x in operands[fixed + carried :])]
        results = hoisted(scan.params["jaxpr"], given)
        values = results[:carried]
        rows.append(results[carried:])
    return [*values, *map(jnp.stack, zip(*rows[::order], strict=True))]
