"""Verdicts that the arithmetic decided, because the orbit ended exactly on an invariant set that repels.

If a population got there by underflow, the orbit is followed again in logarithms. Otherwise it is `pinned`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from scanner.description.scan import Scan
from scanner.engine.classification import Verdicts, classify
from scanner.engine.launcher import Launcher
from scanner.models.tracing import trace
from scanner_kernels.classify.extinction import extinction_kernel
from scanner_kernels.classify.transverse import constraints, may_be_trapped, transverse_kernel
from scanner_kernels.indicators.samples import record
from scanner_kernels.maps.logarithmic import (
    NEGATIVE,
    UNDEFINED,
    ZERO,
    from_logarithms,
    in_logarithms,
    logged,
    to_logarithms,
)
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import Doubt, Regime, is_among

RETURN = 1e-6
"""The share of its start at which a sweep's absent species is let in again, to see whether it persists."""

SAME_PEAK = 1.0
"""On an invariant curve each logarithm peaks alike in two long stretches, unlike on a heteroclinic cycle."""

RARE = -1e9
"""Added to the logarithms of invaders, so that they cannot become common while they are watched."""

WATCHED_STEPS = 2**12
"""A species is lost if it stays below the range of floats for so many steps, and cannot invade the others."""
WATCHED_AT_ONCE = 2**20
"""The most numbers of those steps that are held in memory."""


def logarithmic_launcher(launch: Launcher, scan: Scan) -> Launcher:
    """Return a launcher of the scan's map in logarithms. Those are float64, whatever the scan's precision."""
    double = launch.system if launch.system.dtype == "float64" else trace(scan.model, "float64")
    return launch.of(in_logarithms(double))


def review(launch: Launcher, scan: Scan, found: Verdicts, start: np.ndarray, spectrum: bool = False) -> None:
    """Correct, in place, the verdicts on orbits that ended on a repelling invariant set.

    That takes an orbit on from a changed state, to which no memory would fit. So a classifier that keeps one
    must see to this itself.
    """
    if launch.system.memory_size or not len(cells := _suspects(found, start)):
        return
    cells, state, exponent, error = _trapped(launch, scan, found, cells, start)
    populations, start = logged(launch.system)[:, None], start[:, cells]
    absent, began_absent = (state == 0) & populations, (start == 0) & populations
    # An undefined exponent, as at a ratio-dependent map's origin, does not show that the set attracts.
    # Nor does one that was measured while another species was about to return.
    returning = (populations & (state > 0) & (state < RETURN**2 * start)).any(axis=0)
    doubts = (~(exponent + error <= 0) | returning) & (absent & ~began_absent).any(axis=0)
    pinned, extinct = exponent > error, found.regime[cells] == Regime.EXTINCT
    again = np.where(absent, RETURN * start, state) if scan.sweep else start
    if len(singular := np.flatnonzero(doubts & absent.all(axis=0) & ~np.isfinite(exponent))):
        doubts[singular] = ~_die_out(launch, scan, found.parameters[:, cells[singular]], again[:, singular])
    if len(doubted := np.flatnonzero(doubts)):
        own = _classify_in_logarithms(
            launch, scan, found.parameters[:, cells[doubted]], again[:, doubted], spectrum
        )
        pinned[doubted] &= ~_adopt(launch.system, found, cells[doubted], own, absent[:, doubted])
    # Populations that the map set to zero, as by overharvesting, are extinct even if the origin repels.
    pinned &= ~extinct | began_absent.any(axis=0)
    at_origin = pinned & extinct
    found.mle[cells[at_origin]], found.mle_error[cells[at_origin]] = exponent[at_origin], error[at_origin]
    found.state[:, cells[at_origin]] = state[:, at_origin]
    _leave_undecided(found, cells[pinned], Doubt.PINNED)


def _suspects(found: Verdicts, start: np.ndarray) -> np.ndarray:
    """The orbits that may lie on a repelling subspace. Every tile comes here, and most have none.

    The largest exponent is at least the transverse one, so a verdict with a negative one needs no look.
    """
    cells = np.flatnonzero(is_among(found.regime, Regime.CHAOTIC, Regime.UNDECIDED, Regime.EXTINCT))
    if not len(cells):
        return cells
    lost, state, start = (field.take(cells, axis=1) for field in (found.lost, found.state, start))
    unstable = ~(found.mle[cells] <= 0) | (found.doubt[cells] == Doubt.PINNED)
    return cells[lost.any(axis=0) | unstable & may_be_trapped(state, start)]


def _trapped(
    launch: Launcher, scan: Scan, found: Verdicts, cells: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Find those of these orbits that stay on their subspace: their numbers, states, exponents and errors."""
    state, start = np.where(found.lost[:, cells], 0, found.state[:, cells]), start[:, cells]
    state = np.where(np.isnan(state), start, state).astype(state.dtype)  # the angles of an extinct orbit
    projection = constraints(state, np.where(launch.system.unwrapped[:, None], start, np.nan))
    given = {"parameters": found.parameters[:, cells], "state": state, "projection": projection}
    across = launch(
        transverse_kernel, given | {"clock": scan.orbit.transient + scan.orbit.steps}, scan.orbit.steps
    )
    kept = across["trapped"] | (found.regime[cells] == Regime.EXTINCT)
    return cells[kept], state[:, kept], across["exponent"][kept], across["error"][kept]


def _die_out(launch: Launcher, scan: Scan, parameters: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Say which of these orbits, whose variables are all populations, can be seen at once to die out."""
    if launch.system.base_period != 1:
        return np.zeros(start.shape[-1], bool)
    given = {"parameters": parameters, "state": to_logarithms(launch.system, start), "clock": 0}
    return logarithmic_launcher(launch, scan)(extinction_kernel, given)["dies"]


def _classify_in_logarithms(
    launch: Launcher, scan: Scan, parameters: np.ndarray, start: np.ndarray, spectrum: bool
) -> Verdicts:
    """Give the verdicts on these orbits, with their states in logarithms."""
    system, wide = launch.system, logarithmic_launcher(launch, scan)
    populations, floor = logged(system)[:, None], _floor(system)
    verdicts = partial(classify, wide, scan.orbit, spectrum=spectrum, retraceable=bool(scan.measures))
    own = verdicts(parameters, to_logarithms(system, start))

    curves = own.among(Regime.QUASIPERIODIC)
    early, late = _peaks(wide, own.take(curves))
    _leave_undecided(
        own, curves[((abs(late - early) > SAME_PEAK) & populations).any(axis=0)], Doubt.TOO_FEW_STEPS
    )

    # The logarithm of a species that is truly lost falls without end, and would keep the cell undecided.
    below = (own.state < floor) & (own.state > ZERO) & populations
    cells = np.flatnonzero(below.any(axis=0) & (own.regime != Regime.PERIODIC))
    away = below[:, cells] & (_peaks(wide, own.take(cells)).max(axis=0) < floor)
    cells, away = cells[away.any(axis=0)], away[:, away.any(axis=0)]
    without = np.where(away, ZERO, own.state[:, cells])
    others = verdicts(parameters[:, cells], without)
    early, late = _peaks(
        wide, replace(others, state=np.where(away, own.state[:, cells] + RARE, others.state))
    )
    gone = np.flatnonzero(((late < early) & (late >= ZERO) | ~away).all(axis=0))
    own.put(cells[gone], others.take(gone))

    own.lost = (own.state == ZERO) & populations
    negative, undefined = ((own.state == code).any(axis=0) for code in (NEGATIVE, UNDEFINED))
    extinct = (own.lost | ~(populations & system.bounded[:, None])).all(axis=0) & system.can_go_extinct
    own.regime[negative], own.regime[extinct] = Regime.INFEASIBLE, Regime.EXTINCT
    ended = negative | undefined | extinct | (own.regime == Regime.DIVERGED)
    own.doubt[ended], own.period[ended], own.mle[ended], own.mle_error[ended] = Doubt.NONE, 0, np.nan, np.nan
    own.state[:, ended], own.rates[:, ended] = np.where(own.lost[:, ended], ZERO, np.nan), np.nan
    own.doubt[own.doubt == Doubt.GROWING] = Doubt.TOO_FEW_STEPS  # What grows is the depth of a dip.
    _leave_undecided(own, np.flatnonzero(undefined), Doubt.UNDERFLOW)
    own.underflow = ~ended
    return own


def _peaks(wide: Launcher, found: Verdicts) -> np.ndarray:
    """Each variable's greatest value in the first half, and in the second, of the orbits' next steps."""
    count, size = len(found.regime), max(1, WATCHED_AT_ONCE // (WATCHED_STEPS * len(found.state)))
    parts = (
        record(wide, found.orbits(some), WATCHED_STEPS)
        for some in np.split(np.arange(count), range(size, count, size))
    )
    return np.concatenate([np.max(np.split(states, 2), axis=1) for states in parts], axis=-1)


def _adopt(
    system: System, found: Verdicts, cells: np.ndarray, own: Verdicts, absent: np.ndarray
) -> np.ndarray:
    """Take each verdict from logarithms in which other species are `absent`, and say which were taken."""
    deep = (absent & (own.peak > -_floor(system))).any(axis=0)
    was_extinct = found.regime[cells] == Regime.EXTINCT
    taken = (own.lost != absent).any(axis=0)
    # A map that declares no population may well have negative values, and then has no logarithms.
    taken &= own.underflow | system.populations.any()
    # A slow decline that never left the range is seen better without them.
    taken &= ~(was_extinct & own.underflow & (own.regime == Regime.UNDECIDED) & ~deep)
    own.underflow &= deep | (absent & (found.state[:, cells] == 0)).any(axis=0)
    own.lost &= system.populations[:, None]
    own.start, own.reviewed = None, taken
    if found.peak is not None:
        own.peak = np.where(own.underflow, own.peak, found.peak[:, cells])
    own, cells = own.take(np.flatnonzero(taken)), cells[taken]
    found.logarithms = to_logarithms(system, found.state)
    found.logarithms[:, cells], own.state = own.state, from_logarithms(system, own.state)
    with np.errstate(over="ignore"):
        found.put(cells, own)
    return taken


def _floor(system: System) -> float:
    """The logarithm of the least number in the map's precision."""
    return np.log(np.finfo(system.dtype).tiny)


def _leave_undecided(found: Verdicts, cells: np.ndarray, doubt: Doubt) -> None:
    found.regime[cells], found.doubt[cells] = Regime.UNDECIDED, doubt
