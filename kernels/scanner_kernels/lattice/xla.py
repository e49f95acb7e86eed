"""Stepping a lattice through XLA: any operation, on any device. It is the tests' reference.

A GPU spreads a cell's sites over its threads. A launch is one loop over many steps, which needs nothing from
the host.
"""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.xla import compiled_for
from scanner_kernels.jaxpr.interpreter import Traced
from scanner_kernels.kernel import repeat
from scanner_kernels.lattice import site_map
from scanner_kernels.lattice.fields import Tables, mean, over_sites, tables_for
from scanner_kernels.lattice.site_map import Logs
from scanner_kernels.lattice.stepper import Block, Outcome, Steps, Task
from scanner_kernels.lattice.system import LatticeSystem

MOST_REPORTS = 1024
"""The room for reports in one launch. XLA's shapes are fixed, and a longer call takes several."""


class Limits(NamedTuple):
    batch_words: int
    """To stay in a processor's cache, or to give a kernel about as much work as its launch costs."""
    cells: int
    """So that a single orbit does not pay for a wide batch."""
    report_words: int
    """The most that a launch's reports hold, unless there is only one."""
    call_operations: int


ON_CPU, ON_ACCELERATOR = Limits(2**13, 16, 2**18, 2**28), Limits(2**20, 2**16, 2**25, 2**36)


class XlaProgram:
    """Every launch has the same shape, so XLA has no cause to round one cell in two ways."""

    def __init__(self, system: LatticeSystem, device: Any) -> None:
        self._system, self._device = system, device
        self._limits = limits = ON_CPU if device.platform == "cpu" else ON_ACCELERATOR
        self.width = min(max(limits.batch_words // system.state_size, 1), limits.cells)
        self.call_operations = limits.call_operations
        self._launches: dict[tuple[Task, int], Any] = {}
        self._compiling = threading.Lock()

    def run(self, task: Task, block: Block, steps: Steps, monitor: Monitor) -> Outcome:
        cells, others = block.others.shape[:2]
        length, parts = self._capacity(task, others) * steps.stretch, []
        with jax.enable_x64(self._system.dtype == "float64"), jax.default_device(self._device):
            for first in range(0, cells, self.width):
                count = min(self.width, cells - first)
                batch = Block(*(field[first + np.arange(self.width) % count] for field in block))
                launch, lowest, reports = self._launch(task, batch, monitor), 0, []
                for done in range(0, steps.total, length):
                    monitor.check_stop()
                    some = steps._replace(total=min(length, steps.total - done))
                    batch, least, reported = launch(batch, np.array(some, np.int32))
                    lowest = np.minimum(lowest, np.asarray(least))
                    reports.append(np.asarray(reported)[:, : some.stretches])
                found = batch.states, lowest, batch.others, np.hstack(reports)
                parts.append([np.asarray(field)[:count] for field in found])
        return Outcome(*map(np.concatenate, zip(*parts, strict=True)))

    def traced(self, task: Task, batch: Block) -> tuple[Any, Tables]:
        """The function of some tables, a batch and its `Steps` that gives the batch, the least
        populations and the reports; and those tables. As arguments they add nothing to the time of compiling.
        """
        system, capacity = self._system, self._capacity(task, batch.others.shape[1])
        functions = [site_map.step(system)]
        functions += [site_map.observation(system, task.observables)] if task.observables else []
        tables = tables_for(system.space, system.dtype, functions)
        function = jax.vmap(functools.partial(_run_cell, system, task, capacity), (None, 0, None))
        return jax.jit(function).trace(tables, batch, np.ones(3, np.int32)), tables

    def _capacity(self, task: Task, others: int) -> int:
        words = self.width * math.prod(task.report_shape(self._system, others))
        return min(max(self._limits.report_words // max(words, 1), 1), MOST_REPORTS)

    def _launch(self, task: Task, batch: Block, monitor: Monitor) -> Any:
        key = task, batch.others.shape[1]
        with self._compiling:
            if key not in self._launches:
                with monitor.compiling():
                    traced, tables = self.traced(task, batch)
                    compiled = compiled_for(self._device, traced.lower())
                self._launches[key] = functools.partial(compiled, jax.device_put(tables, self._device))
            return self._launches[key]


def _run_cell(
    system: LatticeSystem, task: Task, capacity: int, tables: Tables, cell: Any, steps: Array
) -> tuple[Any, Array, Array]:
    n, pushes, (total, stretch, stride) = system.dimension, task.kind == "push", steps

    def evaluate(traced: Traced, own: Sequence[Array], clock: Array) -> Array:
        return over_sites(system.space, tables, traced, own, [*cell.parameters, clock, *cell.keys])

    def step(clock: Array, now: Any) -> Any:
        if pushes:
            pushed = jax.vmap(lambda v: evaluate(site_map.step(system, True), [*now.states, *v], clock)[n:])
            now = now._replace(tangents=pushed(now.tangents))
        states = evaluate(site_map.step(system), list(now.states), clock)
        populations = states[np.flatnonzero(system.populations)]
        lowest = jnp.minimum(now.lowest, jnp.where(populations < 0, populations, 0).min(initial=0))
        return now._replace(states=states, lowest=lowest)

    def advance(now: Any, first: Array, end: Array) -> Any:
        # Only the counters that all cells share may end a loop, or `vmap` would mask every step.
        return repeat(end, lambda t, now: step(cell.clock + t, now), now, first)

    def push(now: Any, first: Array, end: Array) -> tuple[Any, Array]:
        def one_stride(k: Array, carry: tuple[Any, Logs, Array]) -> tuple[Any, Logs, Array]:
            now = advance(carry[0], first + k * stride, lax.min(first + (k + 1) * stride, end))
            shrink, logs = carry[1].rescaled((abs(now.tangents).sum(axis=2) * cell.weights).sum(axis=1))
            highest = jnp.fmax(carry[2], abs(now.states).max(axis=1))
            return now._replace(tangents=now.tangents * shrink[:, None, None]), logs, highest

        start = (
            now,
            Logs(*jnp.zeros((len(Logs._fields), len(now.tangents)), system.dtype)),
            jnp.zeros(n, system.dtype),
        )
        now, logs, highest = repeat(lax.div(end - first - 1, stride) + 1, one_stride, start)
        offsets = differences(now.states, now.states[:, 0])
        of_state = jnp.concatenate([highest, now.states[:, 0] + offsets.mean(axis=1), offsets.var(axis=1)])
        return now, jnp.hstack([jnp.stack(logs, axis=1), jnp.tile(of_state, (len(now.tangents), 1))])

    def differences(a: Array, b: Array) -> Array:
        return jnp.stack(list(map(site_map.difference, a, b, system.wrap)))

    def one_stretch(k: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        (before, reports), first, end = carry, k * stretch, lax.min((k + 1) * stretch, total)
        now, report = push(before, first, end) if pushes else (advance(before, first, end), reports[0])
        if task.observables:
            values = evaluate(
                site_map.observation(system, task.observables), before.states, cell.clock + first
            )
            report = values if task.kind == "values" else jax.vmap(_summaries)(values)
        elif task.kind == "gaps":
            report = (abs(differences(now.states, cell.others[0])).max(axis=1) * cell.weights).max()
        elif task.kind == "states":
            report = now.states
        return now, lax.dynamic_update_index_in_dim(reports, report, k, 0)

    empty = jnp.zeros((capacity, *task.report_shape(system, len(cell.others))), system.dtype)
    start = Outcome(cell.states, np.zeros((), system.dtype), cell.others, None)
    after, reports = repeat(lax.div(total - 1, stretch) + 1, one_stretch, (start, empty))
    return (
        cell._replace(clock=cell.clock + total, states=after.states, others=after.tangents),
        after.lowest,
        reports,
    )


def _summaries(f: Array) -> Array:
    return jnp.stack(
        [
            mean(f),
            f.min(where=f == f, initial=np.inf),
            f.max(where=f == f, initial=-np.inf),
            jnp.square(f - mean(f)).mean(),
        ]
    )
