"""Stepping many orbits of a lattice: the interface that the compiled stepper and XLA's share.

Arrays are NumPy's, with the cells along their first axis, and none that is given is changed. A state has the
shape (variable, site). A cell's bits depend neither on the other cells, nor on how its steps are cut into
calls.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from scanner_kernels.backends.program import Monitor
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps import noise
from scanner_kernels.maps.replicates import seed_of
from scanner_kernels.measures.observables import Observables

STRIDE = {"float64": 16, "float32": 4}
"""Steps between rescalings of a tangent. It may then grow or shrink by e^39, or e^19, in each step."""

SAFE_EXPONENT = 0.9
"""A tangent that uses more than this share of the range of exponents may have lost its smaller parts."""

SUMMARIES = "mean", "min", "max", "variance"


class Orbits(NamedTuple):
    """Where some cells' orbits have got to."""

    parameters: np.ndarray
    """If the stepper is `replicated`, the last of each cell's is the number of its replicate."""
    states: np.ndarray
    clock: np.ndarray
    """The steps from the start."""
    infeasible: np.ndarray
    """Whether any population has been negative after a step, at any site."""

    @classmethod
    def starting(cls, parameters: np.ndarray, states: np.ndarray, clock: Any = 0) -> "Orbits":
        cells = len(states)
        return cls(parameters, states, np.full(cells, clock, np.int64), np.zeros(cells, bool))

    def take(self, cells: Any) -> "Orbits":
        """Those of some cells, chosen by a mask, a slice or their numbers."""
        return Orbits(*(field[cells] for field in self))

    @property
    def finite(self) -> np.ndarray:
        return np.isfinite(self.states).all(axis=(1, 2))


class Growth(NamedTuple):
    """Tangents after some steps. A size is the sum, over variables and sites, of weight × |tangent|."""

    tangents: np.ndarray
    """(cell, tangent, variable, site), scaled to a size in [1, 2) unless that is 0."""
    doublings: np.ndarray
    """(cell, tangent). The true tangent is 2^doublings times the scaled one."""
    log_size: np.ndarray
    """(cell, tangent). Of the true tangent, at the end."""
    mean_log_size: np.ndarray
    """(cell, tangent). The mean of that after every `STRIDE` steps, and at the end."""
    highest: np.ndarray
    """(cell, variable). The largest |x| at those times or, if the tangent needed care, at any step."""


class Task(NamedTuple):
    """What a program does besides stepping. It reports once for each stretch of steps."""

    kind: str
    """After a stretch, "advance" reports nothing; "gaps" the distance from the origin; "states" the state;
    and "push", for each tangent, the doublings that it scaled away, the log of the size that was left, and
    then the largest |x| of each variable. Before a stretch, "values" reports each observable at each site,
    and "summaries" its `SUMMARIES`."""
    observables: Observables | None = None

    def report_shape(self, system: LatticeSystem, tangents: int) -> tuple[int, ...]:
        n, sites, count = system.dimension, system.space.sites, self.observables and self.observables.count
        shapes = {"advance": (0,), "gaps": (), "states": (n, sites), "push": (tangents, 2 + n)}
        return shapes.get(self.kind, (count or 0, sites if self.kind == "values" else len(SUMMARIES)))


class Block(NamedTuple):
    """The cells of one call of a program, in the system's precision."""

    parameters: np.ndarray
    keys: np.ndarray
    clock: np.ndarray
    states: np.ndarray
    lowest: np.ndarray
    """The least value that any population has had, or 0."""
    weights: np.ndarray
    others: np.ndarray
    """(cell, k, variable, site): the tangents, or the one origin, or nothing."""


class Program(Protocol):
    """One way of stepping one system. Any number of threads may use it at once."""

    width: int
    """The cells that it computes at once. Fewer take as long."""
    call_operations: int
    """About how much it does in a tenth of a second. A call cannot be interrupted."""

    def run(
        self, task: Task, block: Block, steps: int, stretch: int, monitor: Monitor
    ) -> tuple[Block, np.ndarray]:
        """Take the steps in stretches, of which the last may be shorter. It may change the block's arrays.

        Returns the block, and the reports with the shape (cell, stretch, …).
        """


class Stepper:
    """Steps orbits of one system, in calls that are short and release Python's lock.

    Args:
        backend: The way in which they are stepped, in words.
        replicated: Whether the cells' last parameter is the number of their replicate.
    """

    def __init__(
        self,
        system: LatticeSystem,
        program: Program,
        backend: str = "",
        monitor: Monitor = Monitor(),  # noqa: B008
        seed: int = 0,
        replicated: bool = False,
    ) -> None:
        self.system, self.backend, self.width = system, backend, program.width
        self.steps = 0
        """The steps of whole cells that it has taken, counted once for each tangent."""
        self._program, self._monitor, self._seed, self._replicated = program, monitor, seed, replicated
        self._call_steps = max(program.call_operations // system.step_cost, 1)

    def advance(self, orbits: Orbits, steps: int) -> Orbits:
        longest = max(min(steps, self._call_steps // self.width), 1)
        return self._run(Task("advance"), orbits, steps, longest)[0]

    def push(
        self, orbits: Orbits, tangents: np.ndarray, weights: np.ndarray, steps: int
    ) -> tuple[Orbits, Growth]:
        """Take at least one step, with tangents of the shape (cell, tangent, variable, site).

        They are rescaled only by powers of two, so they stay exact products with the Jacobians. A cell whose
        tangent overflows or vanishes between two rescalings is done again, with one after every step.
        `weights` has the shape (cell, variable).
        """
        stride, info = STRIDE[self.system.dtype], np.finfo(self.system.dtype)
        after, pushed, reports = self._run(Task("push"), orbits, steps, stride, weights, tangents)
        safe = (abs(reports[..., 0]) < SAFE_EXPONENT * info.maxexp).all(axis=(1, 2))
        growth = _growth(pushed, reports, slice(None))
        if len(again := np.flatnonzero(~safe)) and len(again := again[after.take(again).finite]):
            careful = self._run(Task("push"), orbits.take(again), steps, 1, weights[again], tangents[again])
            times = np.minimum(np.arange(stride, steps + stride, stride), steps) - 1
            for field, values in zip(growth, _growth(*careful[1:], times), strict=True):
                field[again] = values
        return after, growth

    def gaps(
        self, orbits: Orbits, origins: np.ndarray, weights: np.ndarray, count: int, every: int = 1
    ) -> tuple[Orbits, np.ndarray]:
        """Take `count` × `every` steps. After each `every`, find the largest weight × |x − origin| of any
        variable and site, the short way round for angles. It means nothing once the orbit is not finite.
        """
        after, _, gaps = self._run(Task("gaps"), orbits, count * every, every, weights, origins[:, None])
        return after, gaps

    def record(self, orbits: Orbits, count: int, every: int = 1) -> tuple[Orbits, np.ndarray]:
        """Keep the state after each `every` steps, in an array of the shape (cell, count, variable, site)."""
        after, _, states = self._run(Task("states"), orbits, count * every, every)
        return after, states

    def observe(
        self, orbits: Orbits, observables: Observables, count: int, every: int = 1, summarised: bool = False
    ) -> tuple[Orbits, np.ndarray]:
        """Evaluate observables before each `every` steps: an array (cell, count, observable, site).

        If `summarised`, the last axis has their `SUMMARIES` over the sites instead.
        """
        task = Task("summaries" if summarised else "values", observables)
        after, _, values = self._run(task, orbits, count * every, every)
        return after, values

    def _run(
        self,
        task: Task,
        orbits: Orbits,
        steps: int,
        stretch: int,
        weights: np.ndarray | None = None,
        others: np.ndarray | None = None,
    ) -> tuple[Orbits, np.ndarray, np.ndarray]:
        """Cut the work into calls. Returns the orbits, what became of the `others`, and the reports."""
        system, cells = self.system, len(orbits.states)
        block = self._block(orbits, weights, others)
        tangents = block.others.shape[1] if task.kind == "push" else 0
        reports = np.empty((cells, -(-steps // stretch), *task.report_shape(system, tangents)), system.dtype)
        allowed = max(self._call_steps // max(2 * tangents, 1), 1)
        for rows, first, length in _calls(cells, steps, stretch, allowed, self.width):
            self._monitor.check_stop()
            own = Block(*(field[rows] for field in block))
            after, reported = self._program.run(task, own, length, stretch, self._monitor)
            reports[rows, first : first + reported.shape[1]] = reported
            own.states[...], own.lowest[...], own.others[...] = after.states, after.lowest, after.others
            own.clock[...] += length
        self.steps += cells * steps * max(tangents, 1)
        infeasible = orbits.infeasible | (block.lowest < 0)
        return (
            Orbits(orbits.parameters, block.states, orbits.clock + steps, infeasible),
            block.others,
            reports,
        )

    def _block(self, orbits: Orbits, weights: np.ndarray | None, others: np.ndarray | None) -> Block:
        system, cells = self.system, len(orbits.states)
        real: Callable[[Any], np.ndarray] = lambda x: np.array(x, system.dtype, order="C")  # noqa: E731
        shape = system.dimension, system.space.sites
        assert orbits.states.shape[1:] == shape
        assert others is None or (len(others), *others.shape[2:]) == (cells, *shape)
        replicates = orbits.parameters[:, -1] if self._replicated else np.zeros(cells)
        numbers, which = np.unique(replicates, return_inverse=True)
        keys = np.array([noise.key_of(seed_of(self._seed, int(k))) for k in numbers], np.uint32)
        return Block(
            real(orbits.parameters[:, : system.parameter_count]),
            keys.reshape(-1, 2)[which],
            orbits.clock.astype(np.int32),
            real(orbits.states),
            np.zeros(cells, system.dtype),
            real(np.broadcast_to(1 if weights is None else weights, (cells, system.dimension))),
            real(np.empty((cells, 0, *shape)) if others is None else others),
        )


def _calls(
    cells: int, steps: int, stretch: int, allowed: int, width: int
) -> Iterator[tuple[slice, int, int]]:
    """The cells, the first stretch and the steps of each call, if one may take `allowed` steps of cells."""
    length = max(allowed // (width * stretch), 1) * stretch
    together = max(allowed // (width * max(min(length, steps), 1)), 1) * width
    for row in range(0, cells, together):
        for done in range(0, steps, length):
            yield slice(row, row + together), done // stretch, min(length, steps - done)


def _growth(tangents: np.ndarray, reports: np.ndarray, times: Any) -> Growth:
    """Gather the reports of a push. Its sizes count at these `times`."""
    doublings = np.cumsum(reports[..., 0], axis=1, dtype=float)
    logs = (doublings * math.log(2) + reports[..., 1])[:, times]
    with np.errstate(invalid="ignore"):
        mean = np.cumsum(logs, axis=1)[:, -1] / logs.shape[1]  # in an order that no shape changes
    return Growth(tangents, doublings[:, -1], logs[:, -1], mean, reports[:, :, 0, 2:].max(axis=1))
