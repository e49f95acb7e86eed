"""A map over space at the states that are the same at every site, and its tangent there on one mode.

On a mode each coupling is a multiplication by a number, its *symbol*. A complex symbol is held as a real
matrix of two rows, and the tangent then has two *parts*. Couplings that share no modes have a part for each
dimension of the patterns.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.backends.pointwise import pointwise
from scanner_kernels.jaxpr.interpreter import Operation, Traced, argument_types, interpret
from scanner_kernels.kernel import repeat
from scanner_kernels.lattice.operators import COUPLINGS, INDEX, LAPLACIAN, RANDOM, evaluate_with, operators_in
from scanner_kernels.maps.system import System
from scanner_kernels.norms import dot

_PARTS = "parts"
"""The name of the batched axis along which the parts of a tangent lie."""
_CHOOSING = {"max", "min", "gt", "ge", "lt", "le", "eq", "ne"}
_BENT_AT_ZERO = {"abs", "sign", "sqrt"}
_KEEPING_ZERO = {"neg", "div", "square", "integer_pow", "convert_element_type", "sin", "tanh"}


class Coupling(NamedTuple):
    """An operator, with the offset of a shift."""

    name: str
    offset: tuple[int, ...] = ()

    @classmethod
    def of(cls, operation: Operation) -> "Coupling":
        return cls(operation.name, tuple(operation.params.get("offset", ())))

    @property
    def on_uniform(self) -> int:
        """Its symbol on the uniform mode."""
        return int(self.name != LAPLACIAN)


def why_not_uniform(system: System) -> str | None:
    """Say what keeps sites that are alike from staying so, if anything does."""
    used = operators_in(system.traced)
    if RANDOM in used:
        return "its parameters are drawn at random for each site"
    if INDEX in used:
        return "its equations use the site's index"
    if system.forcing and system.forcing.noise:
        return "each site has its own noise"
    return None


def has_corner_when_uniform(system: System) -> bool:
    """Whether the map passes a difference between sites through `abs`, `max`, a comparison or the like.

    Each value gets a label, which is the same for values that are equal on a uniform state, and a flag for
    whether it depends on other sites.
    """
    labels: dict[Any, int] = {0.0: 0}
    corners: list[str] = []

    def labelled(key: Any) -> int:
        return labels.setdefault(key, len(labels))

    def constant(value: Any, _: Any) -> tuple[int, bool]:
        return labelled(
            float(value) if jnp.ndim(value) == 0 and not jnp.iscomplexobj(value) else object()
        ), False

    def apply(operation: Operation, operands: list[tuple[int, bool]]) -> list[tuple[int, bool]]:
        name, own = operation.name, tuple(label for label, _ in operands)
        if (callee := operation.callee) is not None:
            return interpret(callee, operands, apply, constant)
        if name in COUPLINGS:
            return [(0 if name == LAPLACIAN else own[0], True)]
        is_coupled, are_equal = any(flag for _, flag in operands), len(own) == 2 and own[0] == own[1]
        if is_coupled and (are_equal if name in _CHOOSING else name in _BENT_AT_ZERO and own == (0,)):
            corners.append(name)
        if (
            (name == "sub" and are_equal)
            or (name == "mul" and 0 in own)
            or (name in _KEEPING_ZERO and own[0] == 0)
        ):
            return [(0, is_coupled)]
        keys = ((name, repr(operation.params), own, k) for k in range(len(operation.result_types)))
        return [(labelled(key), is_coupled) for key in keys]

    arguments = [(labelled(object()), False) for _ in argument_types(system.traced)]
    interpret(system.traced, arguments, apply, constant)
    return bool(corners)


def uniform_image(traced: Traced, arguments: Sequence[Any]) -> list[Array]:
    """Apply a local map at a site whose neighbours are all in its own state."""
    return evaluate_with(traced, arguments, lambda each, f: _on_uniform(Coupling.of(each), *f))


def _on_uniform(coupling: Coupling, f: Array) -> Array:
    return f if coupling.on_uniform else jnp.zeros_like(f)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_mode(coupling: Coupling, f: Array, _: Array) -> Array:
    return _on_uniform(coupling, f)


@_on_mode.defjvp
def _on_mode_jvp(coupling: Coupling, primals: Any, tangents: Any) -> tuple[Array, Array]:
    f, row = primals
    return _on_uniform(coupling, f), dot(row, lax.all_gather(tangents[0], _PARTS))


@dataclass(frozen=True)
class ModeMap:
    """The uniform map and its tangents. It knows no space, so that every space shares its compiled code.

    `p` has the parameters and then the number of any forced step. A tangent is [part, variable], and
    `symbols` are [coupling, part, part].
    """

    local: System

    @classmethod
    def of(cls, system: System) -> "ModeMap":
        return cls(System(**{each.name: getattr(system, each.name) for each in fields(System)}))

    @property
    def operations(self) -> Counter[str]:
        return self.local.operations

    @functools.cached_property
    def couplings(self) -> tuple[Coupling, ...]:
        """Each that the map uses, once."""
        met: list[Coupling] = []

        def note(operation: Operation, operands: list[Array]) -> Array:
            met.append(Coupling.of(operation))
            return operands[0]

        traced = self.local.traced
        with jax.enable_x64(True):
            jax.eval_shape(lambda *given: evaluate_with(traced, given, note), *argument_types(traced))
        return tuple(dict.fromkeys(met))

    def step(self, x: Array, p: Array) -> Array:
        return self._reduced(jnp.stack(uniform_image(self.local.traced, [*x, *p])))

    def push(self, x: Array, p: Array, v: Array, symbols: Array) -> tuple[Array, Array]:
        """The image of x, and that of the tangent v on one mode."""
        (image, _), (tangent, _) = self.linearised(x, p, v, symbols)
        return self._reduced(image), tangent

    def linearised(self, x: Array, p: Array, v: Array, symbols: Array) -> Any:
        """The image and the operand of every operator, and then the tangents of both."""

        def of_part(v: Array, rows: Array) -> Any:
            def image(x: Array) -> tuple[Array, list[Array]]:
                met: list[Array] = []

                def operator(operation: Operation, operands: list[Array]) -> Array:
                    met.extend(operands)
                    coupling = Coupling.of(operation)
                    return _on_mode(coupling, operands[0], rows[self.couplings.index(coupling)])

                return jnp.stack(evaluate_with(self.local.traced, [*x, *p], operator)), met

            return jax.jvp(image, (x,), (v,))

        return jax.vmap(of_part, (0, 1), (None, 0), axis_name=_PARTS)(v, symbols)

    def iterate(self, p: Array, steps: Array, body: Callable[[Array, Any], Any], value: Any) -> Any:
        """Apply `body(p, value)` so many times, while the step's number in `p` goes on."""
        forcing = self.local.forcing

        def once(k: Array, now: Any) -> Any:
            if forcing is None:
                return body(p, now)
            time = p[-1].astype(jnp.int32) + k
            phase = lax.rem(time, jnp.int32(forcing.period)) if forcing.period else time
            return body(jnp.append(p[:-1], phase.astype(p.dtype)), now)

        return repeat(steps.astype(jnp.int32), once, value)

    def _reduced(self, x: Array) -> Array:
        pairs = zip(x, self.local.wrap, strict=True)
        return jnp.stack([y if n is None else y - n * jnp.floor(y / n) for y, n in pairs])


@pointwise(1, 1, 0, 2, 3)
def carried(system: ModeMap, x: Array, p: Array, steps: Array, v: Array, symbols: Array) -> Array:
    """The tangent v on one mode, after so many steps of the uniform orbit of x."""
    return system.iterate(p, steps, lambda p, now: system.push(now[0], p, now[1], symbols), (x, v))[1]


@pointwise(1, 1, 2, 3)
def responses(system: ModeMap, x: Array, p: Array, v: Array, symbols: Array) -> Array:
    """The tangents of one step's image and then of every operand, as [part, value]."""
    image, operands = system.linearised(x, p, v, symbols)[1]
    return jnp.column_stack([image, *operands])
