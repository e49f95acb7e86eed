"""Stepping a lattice through XLA: any operation, on any device. It is the tests' reference.

Every number of the local map becomes an array over the sites, so a GPU spreads a cell over its threads. A
call is one loop, which needs nothing from the host.
"""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.xla import BATCH_WORDS, OTHER_BATCH_WORDS, compiled_for
from scanner_kernels.jaxpr.interpreter import Operation, Traced
from scanner_kernels.kernel import repeat
from scanner_kernels.lattice import operators, site_map
from scanner_kernels.lattice.space import Space
from scanner_kernels.lattice.stepper import Block, Task
from scanner_kernels.lattice.system import LatticeSystem

MOST_REPORTS = 256
"""The room for reports in one launch. XLA's shapes are fixed, and a longer call takes several."""
REPORT_WORDS = 2**22
"""The most that those reports may hold, unless there is only one."""
MOST_CELLS = {"cpu": 16}
"""So that a single orbit does not pay for a wide batch."""


class XlaProgram:
    def __init__(self, system: LatticeSystem, device: Any) -> None:
        self._system, self._device = system, device
        room = BATCH_WORDS.get(device.platform, OTHER_BATCH_WORDS) // system.state_size
        self.width = min(1 << max(room, 1).bit_length() - 1, MOST_CELLS.get(device.platform, room + 1))
        self._compiled: dict[tuple[Task, int], Any] = {}
        self._compiling = threading.Lock()

    def run(
        self, task: Task, block: Block, steps: int, stretch: int, monitor: Monitor
    ) -> tuple[Block, np.ndarray]:
        cells, others = block.others.shape[:2]
        length, parts = self._capacity(task, others) * stretch, []
        with jax.enable_x64(self._system.dtype == "float64"), jax.default_device(self._device):
            for first in range(0, cells, self.width):
                rows = np.arange(first, min(first + self.width, cells))
                batch, reports = Block(*(field[np.resize(rows, self.width)] for field in block)), []
                launch = self._launch(task, batch, monitor)
                for done in range(0, steps, length):
                    monitor.check_stop()
                    taken = min(length, steps - done)
                    batch, reported = launch(batch, np.int32(taken), np.int32(stretch))
                    reports.append(np.asarray(reported)[: len(rows), : -(-taken // stretch)])
                parts.append([*(np.asarray(field)[: len(rows)] for field in batch), np.hstack(reports)])
        *fields, reported = map(np.concatenate, zip(*parts, strict=True))
        return Block(*fields), reported

    def lowered(self, task: Task, batch: Block) -> Any:
        """The function of a batch, the steps and the stretch that gives the batch and the reports."""
        capacity = self._capacity(task, batch.others.shape[1])
        function = jax.vmap(functools.partial(_run_cell, self._system, task, capacity), (0, None, None))
        return jax.jit(function).lower(batch, np.int32(1), np.int32(1))

    def _capacity(self, task: Task, others: int) -> int:
        words = self.width * math.prod(task.report_shape(self._system, others))
        return min(max(REPORT_WORDS // max(words, 1), 1), MOST_REPORTS)

    def _launch(self, task: Task, batch: Block, monitor: Monitor) -> Any:
        key = task, batch.others.shape[1]
        with self._compiling:
            if key not in self._compiled:
                with monitor.compiling():
                    self._compiled[key] = compiled_for(self._device, self.lowered(task, batch))
            return self._compiled[key]


def _run_cell(
    system: LatticeSystem, task: Task, capacity: int, cell: Any, steps: Array, stretch: Array
) -> tuple[Any, Array]:
    n, pushes = system.dimension, task.kind == "push"

    def evaluate(traced: Traced, own: Sequence[Array], clock: Array) -> Array:
        return _over_sites(system.space, traced, own, [*cell.parameters, clock, *cell.keys])

    def step(clock: Array, now: Any) -> Any:
        if pushes:
            pushed = jax.vmap(lambda v: evaluate(site_map.step(system, True), [*now.states, *v], clock)[n:])
            now = now._replace(others=pushed(now.others))
        states = evaluate(site_map.step(system), list(now.states), clock)
        populations = states[np.flatnonzero(system.populations)]
        lowest = jnp.minimum(now.lowest, jnp.where(populations < 0, populations, 0).min(initial=0))
        return now._replace(states=states, lowest=lowest)

    def one_stretch(k: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        (before, reports), done = carry, k * stretch
        # Only the counters that all cells share may end a loop, or `vmap` would mask every step.
        now = repeat(lax.min(done + stretch, steps), lambda t, now: step(cell.clock + t, now), before, done)
        if task.observables:
            values = evaluate(
                site_map.observation(system, task.observables), before.states, cell.clock + done
            )
            report = values if task.kind == "values" else jax.vmap(_summaries)(values)
        elif pushes:
            sizes = (abs(now.others).sum(axis=2) * cell.weights).sum(axis=1)
            shrink, *logs = site_map.rescaling(sizes)
            now = now._replace(others=now.others * shrink[:, None, None])
            highest = jnp.broadcast_to(abs(now.states).max(axis=1), (len(sizes), n))
            report = jnp.concatenate([jnp.stack(logs, axis=1), highest], axis=1)
        elif task.kind == "gaps":
            gaps = jnp.stack(list(map(site_map.difference, now.states, now.others[0], system.wrap)))
            report = (abs(gaps).max(axis=1) * cell.weights).max()
        else:
            report = now.states if task.kind == "states" else reports[0]
        return now, lax.dynamic_update_index_in_dim(reports, report, k, 0)

    empty = jnp.zeros((capacity, *task.report_shape(system, len(cell.others))), system.dtype)
    after, reports = repeat(lax.div(steps - 1, stretch) + 1, one_stretch, (cell, empty))
    return after._replace(clock=cell.clock + steps), reports


def _mean(f: Array) -> Array:
    """The mean, which for equal numbers is that number exactly."""
    return f[0] + (f - f[0]).mean()


def _summaries(f: Array) -> Array:
    return jnp.stack([_mean(f), f.min(), f.max(), jnp.square(f - _mean(f)).mean()])


class _Field(NamedTuple):
    """A value that differs between the sites, which are along its first axis."""

    values: Array


def _over_sites(space: Space, traced: Traced, own: Sequence[Array], setting: Sequence[Array]) -> Array:
    """Evaluate a local function at every site. Its results are the rows."""
    dtype = own[0].dtype

    def spread(x: Any) -> Array:
        return x.values if isinstance(x, _Field) else jnp.full(space.sites, x, dtype)

    def operator(operation: Operation, operands: list[Any]) -> _Field:
        if operation.name in operators.SITE_VALUES:
            return _Field(jnp.asarray(operators.site_values(space, operation), dtype))
        return _Field(_COUPLINGS[operation.name](space, spread(operands[0]), **operation.params))

    def other(operation: Operation, operands: list[Any]) -> Sequence[Any]:
        axes = [0 if isinstance(x, _Field) else None for x in operands]
        if 0 not in axes:
            return operation.bind(*operands)
        plain = [x.values if isinstance(x, _Field) else x for x in operands]
        return list(map(_Field, jax.vmap(operation.bind, axes)(*plain)))

    results = operators.evaluate_with(traced, [*map(_Field, own), *setting], operator, other)
    return jnp.stack(list(map(spread, results)))


def _shifted(space: Space, f: Array, offset: tuple[int, ...]) -> Array:
    if space.periodic:
        return jnp.roll(f.reshape(space.shape), np.negative(offset), range(len(offset))).ravel()
    return f[space.shifted(offset)]


def _differences(space: Space, f: Array, base: Array) -> Array:
    """For each site, the sum over its neighbours of weight × (their f − its base)."""
    if space.edges is None and space.periodic and space.radius == 1:
        units = np.eye(len(space.shape), dtype=int)
        pairs = ([_shifted(space, f, tuple(each)) - base for each in (unit, -unit)] for unit in units)
        return functools.reduce(lax.add, (a + b for a, b in pairs))
    site, neighbour, weight = space.adjacency
    terms = weight.astype(f.dtype) * (f[neighbour] - base[site])
    return jax.ops.segment_sum(terms, site, space.sites, indices_are_sorted=True)


def _neighbours(space: Space, f: Array) -> Array:
    """The differences are taken from one of the neighbours, so the mean stays within their range."""
    base = f[space.first_neighbours]
    return base + _differences(space, f, base) / np.where(space.degrees == 0, 1, space.degrees).astype(
        f.dtype
    )


_COUPLINGS: dict[str, Callable[..., Array]] = {
    operators.LAPLACIAN: lambda space, f: _differences(space, f, f),
    operators.NEIGHBOURS: _neighbours,
    operators.MEAN: lambda space, f: jnp.full(space.sites, _mean(f)),
    operators.SHIFT: _shifted,
}
