"""The operators over sites in a traced map: whether they suit its space, and the map with no need of one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scanner.errors import InputError, listing
from scanner.models.definition import Model
from scanner_kernels.jaxpr.interpreter import Operation, Traced, argument_types, operations
from scanner_kernels.lattice.operators import (
    INDEX,
    OPERATORS,
    SHIFT,
    evaluate_with,
    holds_operator,
    operators_in,
)
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps.system import System

_STAND_IN = 0.375
"""What a coupling gives at a lone site, as a share of its operand. It cancels no usual term."""


def with_checked_operators(model: Model, traced: Any) -> Any:
    """Return the map with no operator inside a call, a loop or a branch. Refuse one that suits no space."""
    if not (used := operators_in(traced)):
        return traced
    if model.space is None:
        names = listing(sorted("shifted" if name == SHIFT else name for name in used))
        raise InputError(
            f"{model.name} uses {names}, which needs a space of sites. Give scan or orbit one, as in "
            'space={"sites": 100}, or add a table [space] to the scan file.'
        )
    if any(each.name not in OPERATORS and holds_operator(each) for each in operations(traced)):
        traced = _hoisted(model, traced)
    axes = len(model.space.index)
    has = f"its space has {'two indices' if axes > 1 else 'one index'}"
    for operation in operations(traced):
        name, settings = operation.name, operation.params
        if name == SHIFT and model.space.is_graph:
            raise InputError(
                f"{model.name} uses shifted, but the sites of a graph have no order. "
                "Reach the linked ones with laplacian or neighbours."
            )
        if name == SHIFT and not (len(offset := settings["offset"]) == axes and _are_whole(*offset)):
            raise InputError(
                f"{model.name} gives shifted the offsets {offset}, and {has}. Give a whole number for each."
            )
        if name == INDEX and not (_are_whole(settings["axis"]) and 0 <= settings["axis"] < axes):
            raise InputError(f"{model.name} asks for site_index({settings['axis']!r}), but {has}.")
    return traced


def _hoisted(model: Model, traced: Traced) -> Any:
    from scanner_kernels.lattice.site_map import MisplacedOperator, hoisted

    types = argument_types(traced)
    try:
        with jax.enable_x64(types[0].dtype == jnp.float64):
            return jax.make_jaxpr(lambda *given: hoisted(traced, given))(*types)
    except MisplacedOperator as error:
        raise InputError(f"{model.name} cannot be run. {error}") from None


def _are_whole(*numbers: Any) -> bool:
    return all(hasattr(each, "__index__") and not isinstance(each, Array) for each in numbers)


def at_one_site(system: System) -> Callable[[Array, Array, Array], Array]:
    """The map as `System.point` gives it, at a site of this number, with a stand-in for each coupling.

    It is no step of the lattice, but depends on the time as that does.
    """
    if not isinstance(system, LatticeSystem):
        return lambda x, p, _: system.point(x, p)

    def point(x: Array, p: Array, site: Array) -> Array:
        def stand_in(operation: Operation, operands: list[Any]) -> Any:
            if operands:
                return _STAND_IN * operands[0]
            values = system.space.index if operation.name == INDEX else system.space.draws
            return jnp.asarray(values(*operation.params.values()), float)[site]

        return jnp.stack(evaluate_with(system.traced, [*x, *p], stand_in))

    return point
