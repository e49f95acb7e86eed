"""The Lyapunov spectrum, and the Kaplan-Yorke dimension that follows from it.

An aperiodic orbit's exponents are growth rates over the steps that the classifier measured. Those of a cycle
come from its monodromy matrix, and what that does not resolve is measured by the QR method.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.classify.cycles import traverse_cycle
from scanner_kernels.classify.frames import determinant
from scanner_kernels.classify.plan import Plan, Round, round_of
from scanner_kernels.indicators import Launcher, Verdicts
from scanner_kernels.indicators.qr_method import qr_exponents
from scanner_kernels.kernel import DONE, Kernel, Stage, Transition, orbit_kernel, real, repeat
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import Regime

ZERO_GROWTH = 0.1
"""An exponent is surely zero if it comes to less than this many e-folds over the measured steps."""


def growth_rates(launch: Launcher, found: Mapping[str, np.ndarray], plan: Plan, count: int) -> np.ndarray:
    """Follow the classifier's aperiodic orbits again from their checkpoints, with so many tangents.

    As in the plane, the first rate is the classifier's, and the second is that of areas.
    """
    rates = np.repeat(found["rates"], count, axis=0)
    for budget in {Round(*map(int, each)) for each in zip(*plan.rounds, strict=True)}:
        cells = np.flatnonzero((found["clock"] == budget.end) & np.isfinite(rates[0]))
        names = "parameters", "checkpoint", "checkpoint_clock", "peak"
        parameters, state, clock, peak = (found[name].take(cells, axis=-1) for name in names)
        orbits = {"parameters": parameters, "state": state, "clock": clock, "skipped": budget.settled - clock}
        own = qr_exponents(launch, orbits, np.where(peak > 0, peak, 1), budget, count)
        rates[1, cells], rates[2:, cells] = own[0] + own[1], own[2:]
    return rates


def lyapunov_spectrum(launch: Launcher, found: Verdicts, steps: int) -> np.ndarray:
    """Return as many exponents as the verdicts have `rates`, the largest first, with shape (count, cells)."""
    rates, cycles = found.rates.copy(), found.among(Regime.PERIODIC)
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(rates) > 1:
            rates[1] -= rates[0]
            cycles = cycles[found.mle[cycles] > -np.inf]
            rates[1:, cycles] = _cycle_exponents(launch, found, cycles, steps)
        rates[0] = found.mle
        rates[1:, np.isneginf(found.mle)] = -np.inf
        return np.array([np.maximum(*rates), np.minimum(*rates)]) if len(rates) == 2 else _descending(rates)


def lyapunov_dimension(launch: Launcher, found: Verdicts, steps: int, exponents: np.ndarray) -> np.ndarray:
    """Return each attractor's dimension: 0 for a cycle, that of a torus, and else Kaplan and Yorke's.

    It is NaN where the regime is open, where the exponents do not bear the regime out, and where they are
    only the leading ones and the others would count.
    """
    n = launch.system.dimension
    # An orbit that has lost a species lies in the space of the others, and only the exponents there count.
    within, surviving = exponents.copy(), n - found.lost.sum(axis=0)
    flat = np.flatnonzero((surviving < n) & (surviving > 1) & (found.mle > 0))
    within[:, flat] = _qr_exponents(launch, found, flat, steps, ~found.lost[:, flat])
    within[(np.arange(len(within))[:, None] >= surviving) & ~np.isnan(within)] = -np.inf
    return attractor_dimension(launch.system, found, within, surviving, len(launch.system.unbounded), steps)


def attractor_dimension(
    system: System, found: Any, within: np.ndarray, surviving: np.ndarray, drifting: int, steps: int
) -> np.ndarray:
    """The same from the exponents `within` the `surviving` variables, of which some may be `drifting`."""
    fractal = kaplan_yorke(within, surviving)
    by_regime: dict[Regime, Any] = {
        Regime.PERIODIC: 0,
        Regime.ENTRAINED: 0,
        Regime.QUASIPERIODIC: _torus_dimension(system, within, surviving, drifting, found.mle_error, steps),
        Regime.CHAOTIC: np.where(fractal >= 1, fractal, np.nan),
    }
    chosen = np.select([found.regime == regime for regime in by_regime], list(by_regime.values()), np.nan)
    return chosen.astype(within.dtype)


def _torus_dimension(
    system: System, exponents: np.ndarray, surviving: np.ndarray, drifting: int, error: np.ndarray, steps: int
) -> np.ndarray:
    """Return the number of zero exponents, or NaN if one may be zero or not.

    Kaplan and Yorke's formula would turn the noise in a zero exponent into a dimension of 0 or 1.01. An
    unbounded variable may have a zero exponent of its own, and a torus fills the space only if every variable
    is an angle.
    """
    sure = (np.abs(exponents) <= np.minimum(ZERO_GROWTH / steps, error)).sum(axis=0) - drifting
    unseen = np.where(exponents[-1] < -error, 0, np.maximum(surviving - len(exponents), 0))
    possible = (np.abs(exponents) <= error).sum(axis=0) + unseen
    room = np.maximum(surviving - system.unwrapped.any(), 1)
    least, most = np.clip(sure, 1, room), np.clip(possible, 1, room)
    return np.where(least == most, least, np.nan)


def kaplan_yorke(exponents: np.ndarray, total: Any = 0) -> np.ndarray:
    """Return j + (λ₁ + … + λⱼ) / |λⱼ₊₁|, with j the most exponents whose sum is not negative.

    The formula is that of Kaplan and Yorke (Lecture Notes in Mathematics 730, 1979). `exponents` has the
    largest first along its first axis. If they are only the leading ones of a `total`, the dimension is NaN
    unless their sum is negative.
    """
    sums = np.cumsum(exponents, axis=0)
    before = np.vstack([np.zeros_like(sums[:1]), sums[:-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        # Each exponent adds one while the sum lasts, then the fraction at which it runs out, then nothing.
        added = np.where(sums >= 0, 1, np.where(before > 0, before / -exponents, 0))
    unknown = np.isnan(exponents).any(axis=0) | ((sums[-1] >= 0) & (len(exponents) < total))
    return np.where(unknown, np.nan, added.sum(axis=0)).astype(exponents.dtype)


def _cycle_exponents(launch: Launcher, found: Verdicts, cells: np.ndarray, steps: int) -> np.ndarray:
    """Return log |multiplier| / period for the multipliers of these cycles, after the largest."""
    period = found.period[cells]
    product = launch(monodromy_kernel, found.orbits(cells), argument=period)
    logs = product["doublings"][None] * math.log(2)
    if launch.system.dimension == 2:
        return logs / period - found.mle[cells]
    matrices = np.moveaxis(product["monodromy"], -1, 0)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    moduli = np.abs(np.linalg.eigvals(np.where(finite[:, None, None], matrices, 0))).T
    logs = logs + np.log(_descending(np.where(finite, moduli, np.nan))[: len(found.rates)])
    # A multiplier below √eps times the largest has lost half its digits to rounding, and is measured by QR.
    unresolved = ~(logs - logs[0] > np.log(np.finfo(logs.dtype).eps) / 2)
    rates, again = logs / period, np.flatnonzero(unresolved.any(axis=0))
    unresolved, known = unresolved[:, again], rates[:, again]
    measured = _qr_exponents(launch, found, cells[again], steps)
    # QR gives the sum far better than its terms, so what the known ones have too much, the others lack.
    excess = np.sum(measured - known, axis=0, where=~unresolved & np.isfinite(measured))
    rates[:, again] = np.where(unresolved, measured + excess / unresolved.sum(axis=0), known)
    return rates[1:]


def _qr_exponents(
    launch: Launcher, found: Verdicts, cells: np.ndarray, steps: int, kept: np.ndarray | bool = True
) -> np.ndarray:
    """Return the exponents along these cells' orbits by the QR method, in the variables that are kept."""
    peak, orbits = found.peak[:, cells], found.orbits(cells) | {"skipped": np.zeros_like(cells)}
    scale, budget = np.where(peak > 0, peak, 1) * kept, round_of(steps, steps, 0)
    return _descending(qr_exponents(launch, orbits, scale, budget, len(found.rates)))


def _descending(rows: np.ndarray) -> np.ndarray:
    return -np.sort(-rows, axis=0)


def monodromy_kernel(system: System) -> Kernel:
    """Find the monodromy matrix of the cycle through `state`, whose period is the argument.

    It is `monodromy` × 2^`doublings`. In the plane only `doublings` is found, as log₂ of its determinant.
    """
    n = system.dimension
    found = {"doublings": real(system)} | ({"monodromy": real(system, n, n)} if n > 2 else {})
    return orbit_kernel("monodromy", system, Stage(monodromy), found=found)


def monodromy(f: BoundMap, cell: Any, _: Any, period: Array) -> Any:
    """Multiply the Jacobians, or in the plane their determinants, over one period."""
    cell = cell._replace(transition=Transition(DONE, 0, period))
    if f.system.dimension > 2:
        lap = traverse_cycle(f, cell.state, cell.clock, cell.state, period, period)
        return cell._replace(monodromy=lap.monodromy, doublings=lap.doublings)

    def move(k: Array, now: tuple[Array, Any]) -> tuple[Array, Any]:
        state, columns = f.columns(now[0], cell.clock + k)
        return state, now[1] + jnp.log2(abs(determinant(columns)))

    return cell._replace(doublings=repeat(period, move, (cell.state, cell.state.dtype.type(0)))[1])
