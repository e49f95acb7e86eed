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
    """(cell, segment, tangent). The mean of that at the segment's rescalings."""
    highest: np.ndarray
    """(cell, segment, variable). The largest |x| at those times."""
    moments: np.ndarray
    """(cell, segment, 2, variable). The mean and the variance over the sites, at the segment's end. An angle
    is taken the short way round from the first site's."""


class Steps(NamedTuple):
    """How the steps of a call are cut up. The last stretch may be shorter, and so may any's last stride."""

    total: int
    stretch: int
    """Between two reports."""
    stride: int
    """Between two rescalings of a tangent."""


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

    def run(self, task: Task, block: Block, steps: Steps, monitor: Monitor) -> tuple[Block, np.ndarray]:
        """Take the steps. It may change the block's arrays.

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
        return self._run(Task("advance"), orbits, Steps(steps, longest, longest))[0]

    def push(
        self, orbits: Orbits, tangents: np.ndarray, weights: np.ndarray, steps: int, segments: int = 1
    ) -> tuple[Orbits, Growth]:
        """Take segments of at least one step, with tangents of the shape (cell, tangent, variable, site).

        They are rescaled after every `STRIDE` steps and every segment, and only by powers of two, so they
        stay exact products with the Jacobians. A cell whose tangent overflows or vanishes in between is done
        again, with a rescaling after every step. `weights` has the shape (cell, variable).
        """
        dtype = self.system.dtype
        after, growth, widest = self._push(
            orbits, tangents, weights, Steps(steps * segments, steps, STRIDE[dtype])
        )
        again = np.flatnonzero(~(widest < SAFE_EXPONENT * np.finfo(dtype).maxexp))
        if len(again) and len(again := again[after.take(again).finite]):
            careful = Steps(steps * segments, steps, 1)
            _, redone, _ = self._push(orbits.take(again), tangents[again], weights[again], careful)
            for field, values in zip(growth, redone, strict=True):
                field[again] = values
        return after, growth

    def gaps(
        self, orbits: Orbits, origins: np.ndarray, weights: np.ndarray, count: int, every: int = 1
    ) -> tuple[Orbits, np.ndarray]:
        """Take `count` × `every` steps. After each `every`, find the largest weight × |x − origin| of any
        variable and site, the short way round for angles. It means nothing once the orbit is not finite.
        """
        after, _, gaps = self._run(
            Task("gaps"), orbits, Steps(count * every, every, every), weights, origins[:, None]
        )
        return after, gaps

    def record(self, orbits: Orbits, count: int, every: int = 1) -> tuple[Orbits, np.ndarray]:
        """Keep the state after each `every` steps, in an array of the shape (cell, count, variable, site)."""
        after, _, states = self._run(Task("states"), orbits, Steps(count * every, every, every))
        return after, states

    def observe(
        self, orbits: Orbits, observables: Observables, count: int, every: int = 1, summarised: bool = False
    ) -> tuple[Orbits, np.ndarray]:
        """Evaluate observables before each `every` steps: an array (cell, count, observable, site).

        If `summarised`, the last axis has their `SUMMARIES` over the sites instead.
        """
        task = Task("summaries" if summarised else "values", observables)
        after, _, values = self._run(task, orbits, Steps(count * every, every, every))
        return after, values

    def _push(
        self, orbits: Orbits, tangents: np.ndarray, weights: np.ndarray, steps: Steps
    ) -> tuple[Orbits, Growth, np.ndarray]:
        """Also returns the most doublings that one rescaling of each cell took away, or gave."""
        _, length, stride = steps
        longest = max(self._call_steps // (2 * self.width * stride), 1) * stride
        # Segments that are too long for a call are taken one by one, and in pieces.
        parts = [steps] if length <= longest else [Steps(length, longest, stride)] * (steps.total // length)
        reports = []
        for part in parts:
            orbits, tangents, reported = self._run(Task("push"), orbits, part, weights, tangents)
            reports.append(reported[:, :, None] if length <= longest else reported[:, None])
        strides = -(-np.minimum(length - np.arange(0, length, longest), longest) // stride)
        return orbits, *_growth(tangents, np.concatenate(reports, axis=1, dtype=float), strides)

    def _run(
        self,
        task: Task,
        orbits: Orbits,
        steps: Steps,
        weights: np.ndarray | None = None,
        others: np.ndarray | None = None,
    ) -> tuple[Orbits, np.ndarray, np.ndarray]:
        """Cut the work into calls. Returns the orbits, what became of the `others`, and the reports."""
        system, cells, (total, stretch, _) = self.system, len(orbits.states), steps
        block = self._block(orbits, weights, others)
        tangents = block.others.shape[1] if task.kind == "push" else 0
        reports = np.empty((cells, -(-total // stretch), *task.report_shape(system, tangents)), system.dtype)
        allowed = max(self._call_steps // max(2 * tangents, 1), 1)
        for rows, first, length in _calls(cells, total, stretch, allowed, self.width):
            self._monitor.check_stop()
            own = Block(*(field[rows] for field in block))
            after, reported = self._program.run(task, own, steps._replace(total=length), self._monitor)
            reports[rows, first : first + reported.shape[1]] = reported
            own.states[...], own.lowest[...], own.others[...] = after.states, after.lowest, after.others
            own.clock[...] += length
        self.steps += cells * total * max(tangents, 1)
        infeasible = orbits.infeasible | (block.lowest < 0)
        return (
            Orbits(orbits.parameters, block.states, orbits.clock + total, infeasible),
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


def _growth(tangents: np.ndarray, reports: np.ndarray, strides: np.ndarray) -> tuple[Growth, np.ndarray]:
    """Gather reports of the shape (cell, segment, piece, tangent, …), from pieces of so many strides."""
    logs = Logs(*np.moveaxis(reports[..., : len(Logs._fields)], -1, 0))
    (cells, segments, pieces, count), n = logs.doublings.shape, tangents.shape[2]
    doublings = logs.doublings.reshape(cells, segments * pieces, count).cumsum(axis=1)
    earlier = (doublings.reshape(logs.doublings.shape) - logs.doublings) * math.log(2)
    with np.errstate(invalid="ignore"):  # A running sum has an order that no shape changes.
        mean = (logs.total + earlier * strides[:, None]).cumsum(axis=2)[:, :, -1] / strides.sum()
    of_state = reports[:, :, :, 0, -3 * n :].reshape(cells, segments, pieces, 3, n)
    log_size = doublings[:, -1] * math.log(2) + logs.rest[:, -1, -1]
    highest, moments = of_state[:, :, :, 0].max(axis=2), of_state[:, :, -1, 1:]
    return Growth(tangents, doublings[:, -1], log_size, mean, highest, moments), logs.widest.max(
        axis=(1, 2, 3)
    )
