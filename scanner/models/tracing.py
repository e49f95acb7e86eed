"""Tracing a model's function into the `System` that the kernels take."""

import dataclasses
from typing import Any, cast
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner import cuda
from scanner.errors import InputError, listing
from scanner.models.coupling import with_checked_operators
from scanner.models.definition import Model
from scanner.models.diagnostics import explain_errors
from scanner.models.source_digest import source_digest_of
from scanner_kernels.jaxpr.fingerprint import fingerprint_of
from scanner_kernels.jaxpr.interpreter import as_function
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps.system import Forcing, Parameters, State, System

_differentiable: set[str] = set()
"""The fingerprints of the maps whose derivative has been tried."""

_unchanging: WeakKeyDictionary[Model, dict[str, System]] = WeakKeyDictionary()
"""The systems of built-in and typed maps, by precision."""


def trace(model: Model, precision: str = "float64") -> System:
    """Run the model's function once on abstract scalars, and return the operations that it performed.

    A mistake in the function is reported here, as bad input. A user's function runs on every call, so a
    constant or helper that was edited since the last scan takes effect.
    Use the system under `jax.enable_x64(precision == "float64")`.
    """
    known = {} if model.recipe is None else _unchanging.setdefault(model, {})
    if precision not in known:
        known[precision] = _system_of(model, precision)
    return known[precision]


def _system_of(model: Model, precision: str) -> System:
    traced = with_checked_operators(model, jaxpr_of(model, precision))
    replay, fingerprint = as_function(traced), fingerprint_of(traced, source_digest_of)

    def function(state: State, parameters: Parameters) -> State:
        return tuple(replay(*state, *parameters))

    # A callback, say, has no derivative. Better to hear of it now than from inside a kernel.
    if fingerprint not in _differentiable:
        with jax.enable_x64(precision == "float64"), explain_errors(model.name):
            inputs = _abstract_inputs(model, precision)
            jax.eval_shape(lambda x, p: jax.jvp(lambda x: function(x, p), (x,), (x,)), *inputs)
        _differentiable.add(fingerprint)

    system = System(
        function=function,
        fingerprint=fingerprint,
        parameter_count=len(model.parameters),
        nonnegative=tuple(name in model.nonnegative for name in model.variables),
        wrap=tuple(model.wrap.get(name) for name in model.variables),
        dtype=precision,
        forcing=Forcing(model.period, tuple(model.noise.values())) if model.drivers else None,
        unbounded=tuple(map(model.variables.index, model.unbounded)),
    )
    if model.space:
        return LatticeSystem(**_fields_of(system), space=model.space.geometry)
    return _with_memory(system, model) if model.fractional else system


def _fields_of(system: System) -> dict[str, Any]:
    return {each.name: getattr(system, each.name) for each in dataclasses.fields(system)}


def _with_memory(system: System, model: Model) -> System:
    """Return the Caputo difference of `system`, at the model's orders."""
    from scanner_kernels.fractional import FractionalSystem

    assert model.fractional is not None
    names, orders = list(model.parameters), [model.fractional.order.get(x, 1) for x in model.variables]
    return FractionalSystem(
        **_fields_of(system),
        order_function=lambda given, xp: model.orders_at({x: given[k] for k, x in enumerate(names)}, xp),
        order_text=repr((orders, names, dict(model.ties), dict(model.definitions))),
        remembering=tuple(k for k, order in enumerate(orders) if order != 1),
    )


def jaxpr_of(model: Model, precision: str = "float64") -> Any:
    """The operations from the variables, the parameters and any step and noises to the next state."""
    cuda.init_without_preallocation()

    def image(state: State, parameters: Parameters) -> State:
        values = {name: x for name, x in zip(_keywords(model), parameters, strict=True) if name is not None}
        returned = model.function(*state, **values)
        return tuple(_real_scalar(model, value, precision) for value in components(model, returned))

    with jax.enable_x64(precision == "float64"), explain_errors(model.name):
        return jax.make_jaxpr(image)(*_abstract_inputs(model, precision))


def _keywords(model: Model) -> list[str | None]:
    """The names of the values that follow the state. A forced map gets the step even if it has no name for
    it.
    """
    return [*model.parameters, *([model.time, *model.noise] if model.drivers else [])]


def _abstract_inputs(model: Model, precision: str) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    scalar = jax.ShapeDtypeStruct((), np.dtype(precision))
    return (scalar,) * len(model.variables), (scalar,) * len(_keywords(model))


def components(model: Model, returned: Any) -> tuple[Any, ...]:
    """Return what the model's function returned as one value for each variable."""
    wanted = f"Return one value for each, as in 'return {', '.join(f'next_{x}' for x in model.variables[:4])}"
    wanted += "'." if len(model.variables) <= 4 else ", ...'."
    if not isinstance(returned, tuple | list | Array | np.ndarray | np.number | int | float | complex):
        found = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise InputError(
            f"{model.name} returns {found} for its variables {listing(model.variables)}.\n{wanted}"
        )
    is_sequence = isinstance(returned, tuple | list) or np.ndim(returned) > 0
    values = tuple(cast(Any, returned)) if is_sequence else (returned,)
    if len(values) != len(model.variables):
        if len(values) < len(model.variables):
            wanted += " Parameters go after a '*', as in def f(x, *, r=3.2)."
        raise InputError(
            f"{model.name} returns {len(values)} value{'s' * (len(values) != 1)}, but has "
            f"{len(model.variables)} variable{'s' * (len(model.variables) != 1)}: "
            f"{listing(model.variables)}.\n{wanted}"
        )
    return values


def _real_scalar(model: Model, value: Any, precision: str) -> Array:
    """Return one component of the image as a real scalar, or refuse it."""
    if value is None or isinstance(value, str):
        raise InputError(f"{model.name} returns {value!r} for a variable. Return a number.")
    array = jnp.asarray(value)
    if jnp.iscomplexobj(array):
        raise InputError(
            f"{model.name} returns a complex value. Make the real and imaginary parts two variables:\n"
            "take (x, y), set z = x + 1j*y, and return w.real, w.imag."
        )
    if array.size != 1:
        raise InputError(
            f"{model.name} returns an array of shape {array.shape} for one variable. "
            "Give each component its own positional argument, and return one number for each."
        )
    return (array.reshape(()) if array.ndim else array).astype(precision)
