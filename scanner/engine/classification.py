"""The verdicts on many orbits, from the classifier of the map's kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanner.description.settings import OrbitSettings
from scanner.engine.launcher import Launcher
from scanner_kernels.classify.classifier import RETRACING, classifier_kernel
from scanner_kernels.classify.plan import plan_for
from scanner_kernels.indicators.spectrum import growth_rates
from scanner_kernels.regimes import Regime, is_among


@dataclass
class Verdicts:
    """The classifier's results. Cells run along the last axis of every array."""

    parameters: np.ndarray
    regime: np.ndarray
    doubt: np.ndarray
    period: np.ndarray
    mle: np.ndarray
    mle_error: np.ndarray
    state: np.ndarray
    lost: np.ndarray
    underflow: np.ndarray
    """Whether the orbit was followed in logarithms. Its `peak` and `rates` are then theirs."""
    clock: Any = None
    """The number of the step that `state` is at."""
    peak: Any = None
    rates: Any = None
    """The growth rates of a tangent, of an area, and of any further tangents, where those were carried."""
    logarithms: Any = None
    """If any orbit was followed in them, `state` with the logarithm of each population."""
    memory: Any = None
    """What the state holds beyond the variables, if the map has a memory."""
    creep: Any = None
    """How far each variable may still be from its attractor, if orbits near theirs only slowly."""
    start: Any = None
    """The state at step 0, which in a sweep comes from the cell before."""
    checkpoint: Any = None
    """A state from before the measured steps, in float64, at the step `checkpoint_clock`."""
    checkpoint_clock: Any = None
    reviewed: Any = None
    """Whether the verdict, and so the `checkpoint`, is one from logarithms. Any that `underflow` marks is."""

    def among(self, *regimes: Regime) -> np.ndarray:
        """The cells that are in one of these regimes."""
        return np.flatnonzero(is_among(self.regime, *regimes))

    def take(self, cells: np.ndarray) -> "Verdicts":
        """Copy the verdicts of the cells with these numbers."""
        return Verdicts(**{name: x.take(cells, -1) for name, x in vars(self).items() if x is not None})

    def put(self, cells: np.ndarray, others: "Verdicts") -> None:
        """Replace these cells' verdicts, in every field that both have."""
        for name, field in vars(self).items():
            if field is not None and getattr(others, name) is not None:
                field[..., cells] = getattr(others, name)

    def in_logarithms(self) -> "Verdicts":
        """The same verdicts, for going on with the map in logarithms."""
        return replace(self, state=self.logarithms)

    def orbits(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """What a kernel needs to go on with these cells' orbits."""
        fields = {name: getattr(self, name) for name in ("parameters", "state", "clock", "memory", "creep")}
        orbits = {name: np.take(x, cells, axis=-1) for name, x in fields.items() if x is not None}
        if "memory" in orbits:
            orbits["state"] = np.concatenate([orbits["state"], orbits.pop("memory")])
        return orbits


def classify(
    launch: Launcher,
    orbit: OrbitSettings,
    parameters: np.ndarray,
    start: np.ndarray,
    *,
    spectrum: bool = False,
    keep_orbits: bool = True,
    retraceable: bool = False,
    visits: int = 1,
    nudge: float = 0,
) -> Verdicts:
    """The verdict on each orbit. Without `keep_orbits`, it lacks what is needed to go on with the orbit.

    Only a `retraceable` one has the start and the checkpoint, from which measures follow the orbit again.
    With `spectrum`, its `rates` are as many as the settings ask for.
    With several visits, the cells are those of sweeps: the first of each, then the second, and so on.
    """
    plan = plan_for(launch.system, orbit.transient, orbit.steps, orbit.max_period, orbit.patience, nudge)
    given, jobs = {"parameters": parameters, "start": start}, start.shape[-1] // visits
    count = orbit.exponent_count(launch.system.dimension) if spectrum else 0
    with_area, by_qr = count == launch.system.dimension == 2, count > 1 and launch.system.dimension > 2
    # On a fast map, each field that a cell delivers costs about a hundredth of the time.
    without = set() if keep_orbits else {"clock", "peak", "rates", "memory", "creep"}
    without = without - {"clock"} if retraceable or by_qr else without | {*RETRACING}
    without |= {"start"} if visits == 1 else set()
    found = launch(
        classifier_kernel, given, plan, options=(with_area,), visits=visits, jobs=jobs, without=without
    )
    if by_qr:
        found["rates"] = growth_rates(launch, given | found, plan, count)
    if retraceable:
        found = {"start": start, **found, "reviewed": np.zeros(start.shape[-1], bool)}
        found |= (
            {"checkpoint": found["checkpoint"].astype(float, copy=False)} if "checkpoint" in found else {}
        )
    return Verdicts(parameters, underflow=np.zeros(start.shape[-1], bool), **found)
