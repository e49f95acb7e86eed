"""Verdicts that the arithmetic decided: on an invariant set that repels, or after an underflow.

Sites that are equal to the last bit stay so, as they do from a uniform start, however unstable that is. And a
population that has been flushed to zero cannot return.
"""

import math
from collections.abc import Callable

import numpy as np

from scanner_kernels.classify.plan import SEGMENTS
from scanner_kernels.classify.transverse import CLEAR, FIRST_SEGMENT, is_constant, may_be_trapped
from scanner_kernels.classify.verdicts import STANDARD_ERRORS
from scanner_kernels.kernel import LONGEST_RUN
from scanner_kernels.lattice.classify.cells import Cells, all_populations, groups, last_while
from scanner_kernels.lattice.classify.distances import scales, sizes
from scanner_kernels.lattice.classify.multipliers import generic_tangents
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.maps.logarithmic import logged
from scanner_kernels.regimes import Doubt, Regime
from scanner_kernels.tolerances import TOLERANCES

TIED = 0.25
"""The share of the sites that must be held to others. A few that rounding has merged change no verdict."""

DIGITS_LOST = 0.6
"""The share of a tangent's digits that may lie along a subspace. What is left gives its growth across it."""

LONGEST_INTERVAL = 128
"""The most steps before that part is taken away again."""


def review(stepper: Stepper, cells: Cells, steps: int) -> None:
    """Correct, in place, the verdicts on such orbits. `steps` is the most for one look at a set."""
    system = stepper.system
    if system.can_go_extinct:
        _review_undefined(stepper, cells, cells.among(Regime.DIVERGED))
    rows = cells.among(Regime.CHAOTIC, Regime.UNDECIDED)
    # The largest exponent is at least the transverse one, so a negative one needs no look.
    rows = rows[(cells.mle[rows] > 0) | (cells.doubt[rows] == Doubt.PINNED)]
    flat = (x[rows].reshape(len(rows), system.state_size).T for x in (cells.states, cells.start))
    if not len(rows := rows[may_be_trapped(*flat)]):
        return
    now = cells.orbits(rows)
    later = stepper.advance(now, FIRST_SEGMENT).states
    constant = is_constant(now.states, cells.start[rows]) & (later == now.states)
    gone = constant & (later == 0) & (cells.start[rows] > 0) & logged(system)[:, None]
    alone = np.broadcast_to(np.arange(system.state_size), (len(rows), system.state_size))
    invaded = _repels(stepper, cells, rows, _Subspace(now.states, gone, alone), steps)
    _review_absent(stepper, cells, rows[invaded], gone[invaded])

    open_ = ~invaded & (cells.doubt[rows] != Doubt.PINNED)
    rows, now = rows[open_], now.take(open_)
    subspace = _Subspace(now.states, constant[open_], _leaders(now.states, later[open_]))
    pinned = _repels(stepper, cells, rows, subspace, steps, TIED * system.space.sites)
    cells.leave_undecided(rows[pinned], Doubt.PINNED)


class _Subspace:
    """For each cell, the states in which some entries are constant, and others equal or opposite.

    Args:
        leaders: For each entry, the number of the first that has the same size.
    """

    def __init__(self, states: np.ndarray, constant: np.ndarray, leaders: np.ndarray) -> None:
        self._states, self._constant = states.reshape(leaders.shape), constant.reshape(leaders.shape)
        self._leaders, self._signs = leaders, np.where(self._states < 0, -1.0, 1.0)
        self.constraints = (self._constant | (leaders != np.arange(leaders.shape[1]))).sum(axis=1)

    def holds(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        offsets = states.reshape(len(rows), -1) - self._states[rows] * self._constant[rows]
        return abs(self.projection(rows)(offsets)).max(axis=1) == 0

    def projection(self, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function that takes from these rows' vectors their part along the subspace."""
        size = self._leaders.shape[1]
        sources, signs = self._leaders[rows] + size * np.arange(len(rows))[:, None], self._signs[rows]
        factors = np.where(self._constant[rows], 0, signs * signs.take(sources))
        return lambda vectors: vectors - (factors * vectors.take(sources)).reshape(vectors.shape)


def _leaders(states: np.ndarray, later: np.ndarray) -> np.ndarray:
    """For each entry, the first that has the same size at both times. At one time that can be chance."""
    keys = np.abs([later, states]).reshape(2, len(states), math.prod(states.shape[1:]))
    order = np.lexsort(keys)
    ordered = np.take_along_axis(keys, order[None], axis=2)
    begins = np.pad((ordered[..., 1:] != ordered[..., :-1]).any(axis=0), ((0, 0), (1, 0)))
    first, leaders = np.maximum.accumulate(begins * np.arange(order.shape[1]), axis=1), np.empty_like(order)
    np.put_along_axis(leaders, order, np.take_along_axis(order, first, axis=1), axis=1)
    return leaders


def _repels(
    stepper: Stepper, cells: Cells, rows: np.ndarray, subspace: _Subspace, steps: int, fewest: float = 1
) -> np.ndarray:
    """Whether each orbit stays on its subspace, and has a positive exponent across it."""
    repels, room = np.zeros(len(rows), bool), -DIGITS_LOST * math.log(np.finfo(stepper.system.dtype).eps)
    intervals = np.exp2(np.floor(np.log2(np.fmax(room / abs(cells.mle[rows]), 1).clip(max=LONGEST_INTERVAL))))
    for interval, some in groups(intervals.astype(int) * (subspace.constraints >= fewest)):
        orbits, scale = cells.orbits(rows[some]), scales(stepper.system, cells.peak[rows[some]])
        tangents = subspace.projection(some)(generic_tangents(stepper.system) * scale[:, None, :, None])
        # The looks are those of `scanner_kernels.classify.transverse`, each four times as long as the last.
        length = min(FIRST_SEGMENT, longest := min(steps, LONGEST_RUN) // SEGMENTS)
        while len(some):
            across = subspace.projection(some)
            orbits, tangents, rates = _look(stepper, orbits, tangents, 1 / scale, across, length, interval)
            exponent, scatter = rates.mean(axis=1), rates.std(axis=1, ddof=1)
            error = STANDARD_ERRORS * scatter / math.sqrt(SEGMENTS) + 1 / (SEGMENTS * length)
            trapped = subspace.holds(some, orbits.states)
            repels[some] = trapped & (exponent > error)
            again = trapped & (abs(exponent) <= CLEAR * error) & (length < longest)
            some, orbits, tangents, scale = some[again], orbits.take(again), tangents[again], scale[again]
            length = min(4 * length, longest)
    return repels


def _look(
    stepper: Stepper,
    orbits: Orbits,
    tangents: np.ndarray,
    weights: np.ndarray,
    across: Callable[[np.ndarray], np.ndarray],
    length: int,
    interval: int,
) -> tuple[Orbits, np.ndarray, np.ndarray]:
    """Return the orbits, the tangents and each segment's growth rate. One more segment first turns them."""
    logs, doublings = np.empty((len(weights), SEGMENTS + 1)), np.zeros(len(weights))
    for segment in range(SEGMENTS + 1):
        for done in range(0, length, interval):
            orbits, growth = stepper.push(orbits, tangents, weights, min(interval, length - done))
            tangents, doublings = across(growth.tangents), doublings + growth.doublings[:, 0]
        logs[:, segment] = doublings * math.log(2) + np.log(
            (abs(tangents[:, 0]).sum(axis=2) * weights).sum(axis=1)
        )
    return orbits, tangents, np.diff(logs, axis=1) / length


def _review_absent(stepper: Stepper, cells: Cells, rows: np.ndarray, gone: np.ndarray) -> None:
    """Judge orbits in which the entries that are `gone` could return, if only they were not exactly 0.

    If the map itself set them to 0, as by overharvesting, it gives nothing smaller than rounding on the way
    there. If they underflowed, it gives ever smaller numbers.
    """
    system, end = stepper.system, cells.clock[rows]
    start = Orbits.starting(cells.parameters[rows], cells.start[rows])
    last = last_while(stepper, start, end, lambda some, now: (now.states * gone[some]).any(axis=(1, 2)))
    # The map kills the last state, and spares one that is near enough to where the orbit ended.
    scale, tolerances = scales(system, cells.peak[rows])[..., None], TOLERANCES[system.dtype]
    low, high, least = np.full(len(rows), tolerances.newton), np.ones(len(rows)), np.zeros(len(rows))
    for _ in range(np.finfo(system.dtype).nmant):
        share = np.sqrt(low * high)
        states = np.where(gone, last.states * share[:, None, None], last.states)
        image = (abs(stepper.advance(last._replace(states=states), 1).states) * gone / scale).max(axis=(1, 2))
        low, high, least = np.where(image > 0, (share, high, image), (low, share, least))
    faded = (abs(last.states) * gone / scale).max(axis=(1, 2)) <= tolerances.vanished
    underflowed = faded | ((least > 0) & (least <= tolerances.vanished))
    wiped_out = all_populations(system, gone.any(axis=2) & (sizes(cells.states[rows]) == 0))
    cells.leave_undecided(rows, Doubt.PINNED)
    cells.end_as_extinct(rows[wiped_out], system)
    cells.end(rows[underflowed], Regime.UNDECIDED, Doubt.UNDERFLOW)


def _review_undefined(stepper: Stepper, cells: Cells, rows: np.ndarray) -> None:
    """A ratio-dependent map is 0/0 where all have died out. The state before tells that from divergence."""
    system, start = stepper.system, Orbits.starting(cells.parameters[rows], cells.start[rows])
    last = last_while(stepper, start, cells.clock[rows], lambda _, now: now.finite)
    species = system.populations & system.bounded
    least = TOLERANCES[system.dtype].vanished * cells.peak[rows, :, None]
    empty = (last.states <= least)[:, species].all(axis=1)
    some = (empty & (start.states > least)[:, species].any(axis=1)).any(axis=1)
    cells.end(rows[some], Regime.UNDECIDED, Doubt.UNDERFLOW)
    cells.end_as_extinct(rows[empty.all(axis=1)], system)
