"""A piecewise map as a set of smooth ones.

A *switch* is an operation of the map that is not smooth in the state: a comparison, `abs`, `min`, `floor`
and the like. Its *argument* says which *piece* it takes: 0 or 1 by the sign, or the whole part for a
switch that rounds. Holding each switch on a given piece makes the map smooth, and extends it past its
corners. NaN for a piece leaves the switch to itself.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from scanner_kernels.jaxpr.interpreter import Operation, Traced, interpret
from scanner_kernels.maps.system import System, step

Choose: TypeAlias = Callable[[Array, bool], Array]
"""Takes a switch's argument and whether it rounds, and returns its piece."""

# For each operation: whether it rounds, its argument, and its value on the piece k.
_SWITCHES: dict[str, tuple[bool, Callable[..., Array], Callable[..., Array]]] = {
    **dict.fromkeys(("gt", "ge"), (False, lambda a, b: a - b, lambda k, a, b: k == 1)),
    **dict.fromkeys(("lt", "le"), (False, lambda a, b: a - b, lambda k, a, b: k == 0)),
    "max": (False, lambda a, b: a - b, lambda k, a, b: jnp.where(k == 1, a, b)),
    "min": (False, lambda a, b: a - b, lambda k, a, b: jnp.where(k == 1, b, a)),
    "abs": (False, lambda a: a, lambda k, a: jnp.where(k == 1, a, -a)),
    "sign": (False, lambda a: a, lambda k, a: 2 * k - 1),
    "floor": (True, lambda a: a, lambda k, a: k),
    "ceil": (True, lambda a: a, lambda k, a: k + 1),
    "round": (True, lambda a: a + 0.5, lambda k, a: k),
    "rem": (True, lambda a, b: a / b, lambda k, a, b: a - b * (k + (k < 0))),
}


@dataclass(frozen=True)
class Piecewise:
    """A map with switches, over one period of its forcing if it has any."""

    system: System
    """One step."""
    steps: int
    rounds: tuple[bool, ...]
    """For each switch of each step, whether it rounds."""

    @property
    def dimension(self) -> int:
        return self.system.dimension

    @property
    def operations(self) -> Counter[str]:
        return self.system.operations

    @property
    def most_passes(self) -> int | None:
        return getattr(self.system, "most_passes", None)

    @classmethod
    def of(cls, system: System, steps: int) -> "Piecewise | None":
        """Find the switches of a map, over so many steps. None for a smooth map."""
        rounds: list[bool] = []

        def count(argument: Array, whole: bool) -> Array:
            rounds.extend([whole] * argument.size)
            return argument

        def image() -> None:
            # Zeros that were made outside the trace would each have XLA compile a program.
            x, p = jnp.zeros(system.dimension), jnp.zeros(system.parameter_count)
            _one_step(system, x, p, jnp.zeros(()), count)

        jax.eval_shape(image)
        angles = sum(length is not None for length in system.wrap)
        return cls(system, steps, tuple(rounds) * steps) if len(rounds) > angles else None

    def step(self, x: Array, p: Array, pieces: Array) -> tuple[Array, Array]:
        """The image of x with each switch held on its piece, and the argument of each switch."""

        def once(y: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            time, held = given
            arguments: list[Array] = []

            def choose(argument: Array, _: bool) -> Array:
                first = sum(each.size for each in arguments)
                arguments.append(argument.ravel())
                return held[first : first + argument.size].reshape(argument.shape)

            return _one_step(self.system, y, p, time, choose), jnp.concatenate(arguments)

        if self.steps == 1:
            return once(x, (jnp.zeros(()), pieces))
        times = jnp.arange(self.steps, dtype=x.dtype)
        image, arguments = jax.lax.scan(once, x, (times, pieces.reshape(self.steps, -1)))
        return image, arguments.ravel()


def _one_step(system: System, x: Array, p: Array, time: Array, choose: Choose) -> Array:
    # Where an angle starts again is a switch too, since the formulas on its two sides may differ.
    values = jnp.append(p, time) if system.forcing else p
    traced = jax.make_jaxpr(step, static_argnums=0)(system, x, values)
    return _replay(traced, [(x, True), (values, False)], choose)[0][0]


def _replay(traced: Traced, inputs: Sequence[tuple[Any, bool]], choose: Choose) -> list[tuple[Any, bool]]:
    """Evaluate a jaxpr with its switches held. Beside each value goes whether it depends on the state."""

    def apply(operation: Operation, operands: list[tuple[Any, bool]]) -> list[tuple[Any, bool]]:
        if callee := operation.inlinable:
            return _replay(callee, operands, choose)
        values, varies = [value for value, _ in operands], any(depends for _, depends in operands)
        results = operation.bind(*values)
        if varies and operation.name in _SWITCHES and jnp.issubdtype(jnp.result_type(*values), jnp.floating):
            rounds, argument, on_piece = _SWITCHES[operation.name]
            piece, [free] = choose(argument(*values), rounds), results
            results = [jnp.where(jnp.isnan(piece), free, on_piece(piece, *values)).astype(free.dtype)]
        return [(value, varies) for value in results]

    return interpret(traced, inputs, apply, lambda value, _: (value, False))
