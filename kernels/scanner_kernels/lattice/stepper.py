"""Stepping many orbits of a lattice: the interface that the compiled stepper and XLA's share.

Arrays are NumPy's, with the cells along their first axis, and none that is given is changed. A state has the
shape (variable, site). A cell's bits do not depend on the other cells, nor a compiled orbit's on which calls
took its steps.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from scanner_kernels.backends.program import Monitor
from scanner_kernels.lattice.site_map import Logs
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps import noise
from scanner_kernels.maps.replicates import seed_of
from scanner_kernels.measures.observables import Observables

STRIDE = {"float64": 16, "float32": 4}
"""Steps between rescalings of a tangent. It may then grow or shrink by e^39, or e^19, in each step."""

SAFE_EXPONENT = 0.9
"""A tangent that uses more than this share of the range of exponents may have lost its smaller parts."""

SUMMARIES = "mean", "min", "max", "variance"
"""A NaN at any site shows in the mean and the variance. The other two pass it over."""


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


class Growth:
    """Tangents after some steps. A size is the sum, over variables and sites, of weight × |tangent|."""

    def __init__(self, tangents: np.ndarray, reports: np.ndarray) -> None:
        self.tangents = tangents
        """(cell, tangent, variable, site), scaled to a size in [1, 2) unless that is 0."""
        self.reports = reports
        """(cell, segment, piece, tangent, …). A segment that was too long for one call has several pieces."""

    @property
    def doublings(self) -> np.ndarray:
        """(cell, tangent). The true tangent is 2^doublings times the scaled one."""
        return self._log("doublings").sum(axis=(1, 2), dtype=float)

    @property
    def log_size(self) -> np.ndarray:
        """(cell, tangent). Of the true tangent, at the end."""
        return self.doublings * math.log(2) + self._log("rest")[:, -1, -1]

    @property
    def mean_log_size(self) -> np.ndarray:
        """(cell, segment, tangent). The mean of that at the segment's rescalings."""
        own, counts = self._log("doublings"), self._log("rescalings").astype(float)
        so_far = own.reshape(len(own), math.prod(own.shape[1:3]), own.shape[3]).cumsum(axis=1, dtype=float)
        totals = self._log("total") + (so_far.reshape(own.shape) - own) * math.log(2) * counts
        with np.errstate(invalid="ignore"):  # A running sum has an order that no shape changes.
            return totals.cumsum(axis=2)[:, :, -1] / counts.sum(axis=2)

    @property
    def highest(self) -> np.ndarray:
        """(cell, segment, variable). The largest |x| at those times."""
        return self._of_state(0).max(axis=2)

    @property
    def moments(self) -> np.ndarray:
        """(cell, segment, 2, variable). The mean and the variance over the sites, at the segment's end. An
        angle is taken the short way round from the first site's.
        """
        return np.stack([self._of_state(1)[:, :, -1], self._of_state(2)[:, :, -1]], axis=2)

    @property
    def is_safe(self) -> np.ndarray:
        """Whether a cell's tangents stayed well within the range of the numbers."""
        return self._log("widest").max(axis=(1, 2, 3)) < SAFE_EXPONENT * np.finfo(self.reports.dtype).maxexp

    def _log(self, name: str) -> np.ndarray:
        return self.reports[..., Logs._fields.index(name)]

    def _of_state(self, row: int) -> np.ndarray:
        n = self.tangents.shape[2]
        return self.reports[:, :, :, 0, len(Logs._fields) + row * n :][..., :n]


class Steps(NamedTuple):
    """How the steps of a call are cut up. The last stretch may be shorter, as may a stretch's last stride."""

    total: int
    stretch: int
    """Between two reports."""
    stride: int
    """Between two rescalings of a tangent."""

    @property
    def stretches(self) -> int:
        return -(-self.total // self.stretch)


class Task(NamedTuple):
    """What a program does besides stepping. It reports once for each stretch of steps."""

    kind: str
    """After a stretch, "advance" reports nothing; "gaps" the distance from the origin; "states" the state;
    and "push", for each tangent, its `Logs`, and then a row each of the variables' largest sizes, means and
    variances. Before a stretch, "values" reports each observable at each site, and "summaries" its
    `SUMMARIES`."""
    observables: Observables | None = None

    def report_shape(self, system: LatticeSystem, tangents: int) -> tuple[int, ...]:
        n, sites, count = system.dimension, system.space.sites, self.observables and self.observables.count
        shapes = {
            "advance": (0,),
            "gaps": (),
            "states": (n, sites),
            "push": (tangents, len(Logs._fields) + 3 * n),
        }
        return shapes.get(self.kind, (count or 0, sites if self.kind == "values" else len(SUMMARIES)))


class Block(NamedTuple):
    """The cells of one call of a program, as contiguous arrays in the system's precision."""

    parameters: Any
    keys: Any
    clock: Any
    states: Any
    weights: Any
    others: Any
    """(cell, k, variable, site): the tangents, or the one origin, or nothing."""


class Outcome(NamedTuple):
    """What one call of a program finds."""

    states: Any
    lowest: Any
    """The least value that any population has had, or 0."""
    tangents: Any
    """Of a push."""
    reports: Any
    """(cell, stretch, …)."""


class Program(Protocol):
    """One way of stepping one system. Any number of threads may use it at once."""

    width: int
    """The cells that it computes at once. Fewer take as long."""
    call_operations: int
    """About how much it does in a tenth of a second. A call cannot be interrupted."""

    def run(self, task: Task, block: Block, steps: Steps, monitor: Monitor) -> Outcome: ...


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
        return self._run(Task("advance"), orbits, Steps(steps, longest, longest))[0]

    def push(
        self, orbits: Orbits, tangents: np.ndarray, weights: np.ndarray, steps: int, segments: int = 1
    ) -> tuple[Orbits, Growth]:
        """Take segments of at least one step, with tangents of the shape (cell, tangent, variable, site).

        They are rescaled after every `STRIDE` steps and every segment, and only by powers of two, so they
        stay exact products with the Jacobians. A cell whose tangent overflows or vanishes in between is done
        again, with a rescaling after every step. `weights` has the shape (cell, variable).
        """
        plan = Steps(steps * segments, steps, STRIDE[self.system.dtype])
        after, growth = self._push(orbits, tangents, weights, plan)
        if len(again := np.flatnonzero(~growth.is_safe)) and len(again := again[after.take(again).finite]):
            _, redone = self._push(
                orbits.take(again), tangents[again], weights[again], plan._replace(stride=1)
            )
            growth.tangents[again], growth.reports[again] = redone.tangents, redone.reports
        return after, growth

    def gaps(
        self, orbits: Orbits, origins: np.ndarray, weights: np.ndarray, count: int, every: int = 1
    ) -> tuple[Orbits, np.ndarray]:
        """Take `count` × `every` steps. After each `every`, find the largest weight × |x − origin| of any
        variable and site, the short way round for angles. It means nothing once the orbit is not finite.
        """
        return self._reported(Task("gaps"), orbits, count, every, weights, origins[:, None])

    def record(self, orbits: Orbits, count: int, every: int = 1) -> tuple[Orbits, np.ndarray]:
        """Keep the state after each `every` steps, in an array of the shape (cell, count, variable, site)."""
        return self._reported(Task("states"), orbits, count, every)

    def observe(
        self, orbits: Orbits, observables: Observables, count: int, every: int = 1, summarised: bool = False
    ) -> tuple[Orbits, np.ndarray]:
        """Evaluate observables before each `every` steps: an array (cell, count, observable, site).

        If `summarised`, the last axis has their `SUMMARIES` over the sites instead.
        """
        return self._reported(
            Task("summaries" if summarised else "values", observables), orbits, count, every
        )

    def _reported(
        self, task: Task, orbits: Orbits, count: int, every: int, *given: np.ndarray
    ) -> tuple[Orbits, np.ndarray]:
        if every == 1 or count == 0 or every * self.width <= self._call_steps:
            orbits, _, reports = self._run(task, orbits, Steps(count * every, every, every), *given)
            return orbits, reports
        # Reports that are too far apart for one call are made by single steps.
        each, (before, after) = [], (0, every - 1) if task.observables else (every - 1, 0)
        for _ in range(count):
            orbits, report = self._reported(task, self.advance(orbits, before), 1, 1, *given)
            orbits = self.advance(orbits, after)
            each.append(report)
        return orbits, np.concatenate(each, axis=1)

    def _push(
        self, orbits: Orbits, tangents: np.ndarray, weights: np.ndarray, steps: Steps
    ) -> tuple[Orbits, Growth]:
        stride = STRIDE[self.system.dtype]
        longest = max(self._call_steps // (2 * self.width * stride), 1) * stride
        if steps.stretch <= longest:
            orbits, tangents, reports = self._run(Task("push"), orbits, steps, weights, tangents)
            return orbits, Growth(tangents, reports[:, :, None])
        segments, one = [], Steps(steps.stretch, longest, steps.stride)
        for _ in range(steps.total // steps.stretch):
            orbits, tangents, pieces = self._run(Task("push"), orbits, one, weights, tangents)
            segments.append(pieces)
        return orbits, Growth(tangents, np.stack(segments, axis=1))

    def _run(
        self,
        task: Task,
        orbits: Orbits,
        steps: Steps,
        weights: np.ndarray | None = None,
        others: np.ndarray | None = None,
    ) -> tuple[Orbits, np.ndarray, np.ndarray]:
        """Cut the work into calls. Returns the orbits, any tangents, and the reports."""
        block, cells, width = self._block(orbits, weights, others), len(orbits.states), self.width
        tangents, clock = block.others.shape[1] if task.kind == "push" else 0, orbits.clock + steps.total
        if not (cells and steps.total):
            shape = cells, steps.stretches, *task.report_shape(self.system, tangents)
            unmoved = orbits._replace(states=block.states.copy(), clock=clock)
            return unmoved, block.others, np.empty(shape, self.system.dtype)
        allowed = self._call_steps // max(2 * tangents, 1)
        length = min(max(allowed // (width * steps.stretch), 1) * steps.stretch, steps.total)
        together = max(allowed // (width * length), 1) * width
        parts = [
            self._in_calls(task, Block(*(field[first : first + together] for field in block)), steps, length)
            for first in range(0, cells, together)
        ]
        found = parts[0] if len(parts) == 1 else Outcome(*map(np.concatenate, zip(*parts, strict=True)))
        infeasible = orbits.infeasible | (found.lowest < 0)
        return Orbits(orbits.parameters, found.states, clock, infeasible), found.tangents, found.reports

    def _in_calls(self, task: Task, block: Block, steps: Steps, length: int) -> Outcome:
        """Take the steps, at most so many in each call."""
        lowest, reports = 0, []
        for done in range(0, steps.total, length):
            self._monitor.check_stop()
            some = steps._replace(total=min(length, steps.total - done))
            found = self._program.run(task, block, some, self._monitor)
            self.steps += len(block.states) * some.total * max(block.others.shape[1], 1)
            if some == steps:
                return found
            others = found.tangents if task.kind == "push" else block.others
            block = block._replace(clock=block.clock + length, states=found.states, others=others)
            lowest = np.minimum(lowest, found.lowest)
            reports.append(found.reports)
        return found._replace(lowest=lowest, reports=np.concatenate(reports, axis=1))

    def _block(self, orbits: Orbits, weights: np.ndarray | None, others: np.ndarray | None) -> Block:
        system, cells = self.system, len(orbits.states)
        shape, keys = (system.dimension, system.space.sites), np.empty((cells, 2), np.uint32)
        replicates = orbits.parameters[:, -1].astype(np.uint64) if self._replicated else 0
        keys[:] = noise.key_of(seed_of(self._seed, replicates)).T
        own_weights = np.empty((cells, system.dimension), system.dtype)
        own_weights[:] = 1 if weights is None else weights
        others = np.empty((cells, 0, *shape)) if others is None else others
        given = orbits.parameters[:, : system.parameter_count], orbits.states, others
        parameters, states, others = (np.ascontiguousarray(each, system.dtype) for each in given)
        block = Block(parameters, keys, orbits.clock.astype(np.int32), states, own_weights, others)
        # Compiled code checks no index.
        assert parameters.shape[1] == system.parameter_count
        assert states.shape[1:] == others.shape[2:] == shape
        assert {len(field) for field in block} == {cells}
        return block
