"""Maps that are driven from outside, by time or by noise."""

import pickle
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner.cuda import cpu_device
from scanner.errors import InputError, listing
from scanner.models.coupling import at_one_site
from scanner.models.definition import COUNTS_STEPS, DISTRIBUTIONS, Model
from scanner.models.source_digest import source_digest_of
from scanner.models.tracing import components, jaxpr_of, trace
from scanner_kernels.jaxpr.fingerprint import fingerprint_of
from scanner_kernels.jaxpr.interpreter import argument_types, operation_counts, used_arguments

_UNROLLED = 4
"""Steps. A longer period is a loop, so that its derivatives take no longer to compile than one step's."""
_PROBED_STEPS = 256
"""The most steps of a period at which it is checked that the equations repeat."""
_DRAWN_TIME = 20.0
"""Random times for differential equations lie between 0 and this."""
_LATER_PERIODS = (1, 1, 2, 1000)
"""How many periods apart the equations are compared. The last finds a forcing that changes late."""
_PHASE_TOLERANCE = 1e-9
"""For each period that has passed, the relative difference that is put down to rounding of the phase."""
_SWITCH_SHIFT = 1e-12
"""A shift of the time, relative to the later step, to either side of a switch that rounding decides, such
as sin(2πt) > 0 at t = 1."""


def forcing_tables(model: Model, seed: int, replicates: int | None) -> dict[str, Any]:
    """The [time] and [noise] tables of a scan of the model, for those that it has."""
    tables: dict[str, Any] = {}
    if model.time:
        tables["time"] = {"name": model.time} | ({"period": model.period} if model.period else {})
    if model.noise:
        names = {kind: [name for name in model.noise if model.noise[name] == kind] for kind in DISTRIBUTIONS}
        tables["noise"] = {**names, "seed": seed} | ({"replicates": replicates} if replicates else {})
    return tables


def driving_values(
    model: Model, values: Mapping[str, Any], number: Callable[[float], Any] = float
) -> list[Any]:
    """The step's number and the noises, as a traced map takes them, from the names that formulas use."""
    if not model.drivers:
        return []
    noises = [values[name] for name in model.noise]
    if not model.time:
        return [0 * noises[0], *noises]
    step = values[model.step] if isinstance(model.step, str) else number(model.step or 1)
    return [values[model.time] / step, *noises]


def times(model: Model, random: np.random.Generator, count: int) -> np.ndarray:
    """Random values of the time as formulas use it: steps within a period, or the real time of rates."""
    if model.step:
        return np.round(random.uniform(0, _DRAWN_TIME, count), 3)
    return random.integers(model.period or _PROBED_STEPS, size=count).astype(float)


def warn_of_frozen_randomness(model: Model) -> None:
    """Warn of a function that draws random numbers itself, since tracing freezes them."""
    before = _numpy_state()
    first, second = jaxpr_of(model), jaxpr_of(model)
    if (
        before != _numpy_state()
        or fingerprint_of(first, source_digest_of) != fingerprint_of(second, source_digest_of)
        or "random_bits" in operation_counts(first)
    ):
        warnings.warn(
            f"{model.name} seems to draw random numbers itself. They are drawn once and become constants, "
            "so the scan has no noise.\nTake each as a keyword-only argument, and declare it: "
            '@scanner.model(noise={"xi": "normal"}), or a [noise] table in a scan file.',
            stacklevel=1,
        )


def warn_of_unused_forcing(model: Model) -> None:
    """Warn of a time or a noise that no equation uses, since declaring it changes the verdicts."""
    traced = jaxpr_of(model)
    used, first = used_arguments(traced), len(argument_types(traced)) - len(model.drivers)
    if idle := [name for k, name in enumerate(model.drivers, first) if k not in used]:
        warnings.warn(
            f"No equation of {model.name} uses {listing(idle)}, yet the map is judged as one that is driven "
            "from outside. Use each time or noise, or remove it.",
            stacklevel=1,
        )


def _numpy_state() -> bytes:
    """The state of NumPy's global generator. It moves at every draw, also at one that changes no branch."""
    return pickle.dumps(np.random.get_state())  # noqa: NPY002


def require_determinism(model: Model, what: str) -> None:
    """Refuse a map that can have no cycles. `what` names the work that needs them."""
    if model.noise:
        raise InputError(
            f"{what} needs fixed points or cycles, and a map with noise ({listing(model.noise)}) has none.\n"
            "Leave out the noise to study the map that it disturbs."
        )
    if model.time and not model.period:
        raise InputError(
            f"{what} needs fixed points or cycles, and a map that changes with the time {model.time} has "
            "none unless it repeats.\nIf it does, give the number of steps as the period in [time]."
        )


def stroboscopic_map(model: Model) -> Model:
    """Return the stroboscopic map, from the state at step 0 to that at step `model.period`.

    Its k-cycles are the model's cycles of k × period steps. A model with no forcing is returned as it is.
    """
    require_determinism(model, "Bifurcation theory")
    if not (model.time and model.period):
        return model
    time, period = model.time, model.period

    def function(*state: Any, **parameters: Any) -> Any:
        real = jnp.result_type(*state, float)

        def step(x: Any, n: Any) -> tuple[Any, ...]:
            image = components(model, model.function(*x, **parameters, **{time: n}))
            return tuple(jnp.asarray(value, real).reshape(()) for value in image)

        def step_on_circles(x: Any, n: Any) -> tuple[tuple[Any, ...], None]:
            lengths = map(model.wrap.get, model.variables)
            pairs = zip(step(x, n), lengths, strict=True)
            return tuple(y if size is None else y - size * jnp.floor(y / size) for y, size in pairs), None

        x = tuple(jnp.asarray(value, real) for value in state)
        if period <= _UNROLLED:
            for n in range(period - 1):
                x, _ = step_on_circles(x, jnp.asarray(n, real))
        else:
            x, _ = jax.lax.scan(step_on_circles, x, jnp.arange(period - 1, dtype=real))
        image = step(x, jnp.asarray(period - 1, real))
        return image if len(image) > 1 else image[0]

    return replace(model, function=function, time=None, period=None, recipe=None)


def require_repetition(model: Model, parameters: np.ndarray, start: np.ndarray) -> None:
    """Refuse a stated period after which the equations differ, at any column of `parameters`.

    Over a space, `start` is that of one site.
    """
    assert model.period is not None
    random = np.random.default_rng(0)
    steps = np.arange(_PROBED_STEPS)
    if model.period > _PROBED_STEPS:
        steps = np.sort(random.choice(model.period, _PROBED_STEPS, replace=False))
    periods, cell, n = (
        grid.ravel() for grid in np.meshgrid(_LATER_PERIODS, range(start.shape[1]), steps, indexing="ij")
    )
    # Off the start, which may lie on an axis or a fixed point that the forcing does not move.
    state = np.nan_to_num(start[:, cell], posinf=1, neginf=-1)
    state = np.where(state == 0, 0.5, state) * random.uniform(0.5, 1, state.shape)
    noise = random.uniform(-1, 1, (len(model.noise), len(n)))
    later = n + periods * model.period
    site = np.arange(len(n)) % (model.space.geometry.sites if model.space else 1)

    with jax.enable_x64(True), jax.default_device(cpu_device()), np.errstate(all="ignore"):
        images = jax.jit(jax.vmap(at_one_site(trace(model)), in_axes=(1, 1, 0), out_axes=1))
        wanted, *found = (
            np.asarray(images(state, np.vstack([parameters[:, cell], time, noise]), site))
            for time in (later, n, n - _SWITCH_SHIFT * later, n + _SWITCH_SHIFT * later)
        )
        difference = np.array(found) - wanted
        for i, name in enumerate(model.variables):
            if length := model.wrap.get(name):
                difference[:, i] -= length * np.round(difference[:, i] / length)
        differs = np.abs(difference) > _PHASE_TOLERANCE * periods * (np.abs(wanted) + np.abs(state))
    wrong = differs.all(axis=0)
    if wrong.any():
        k = int(wrong.any(axis=0).argmax())
        values = ", ".join(
            f"{p} = {x:.6g}" for p, x in zip(model.parameters, parameters[:, cell[k]], strict=True)
        )
        raise InputError(
            f"[time] period: the equations do not repeat with a period of {model.period}. "
            f"That of {model.variables[int(wrong[:, k].argmax())]} differs between steps {n[k]} and "
            f"{later[k]}{', at ' * bool(values)}{values}.\n"
            f"{COUNTS_STEPS} It must hold exactly in every cell: write 2*pi/12, not 0.5236. "
            "Leave it out if the forcing does not repeat."
        )
