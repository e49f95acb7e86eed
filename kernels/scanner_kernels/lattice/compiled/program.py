"""Compiling a lattice's tasks for the processor, and calling them on NumPy's arrays."""

import ctypes
import threading
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.backends import code_cache
from scanner_kernels.backends.cpu import aligned
from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.subnormals import flushing
from scanner_kernels.backends.translation import with_routines
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.codegen import Batch, generate_procedure
from scanner_kernels.compiler.targets import Loaded, Target
from scanner_kernels.lattice.compiled.layout import MOST_UNROLLED, VECTOR_BYTES, Lanes, Layout
from scanner_kernels.lattice.compiled.procedure import PLAIN, Procedure
from scanner_kernels.lattice.stepper import Block, Steps, Task
from scanner_kernels.lattice.system import LatticeSystem

SHORT_STEP, LONG_STEP = 12, 800
"""In operations at one site. Several vectors at once share their loads and hide each other's latencies. With
more work than this in a loop they would only be spilt."""


class _Code(NamedTuple):
    """A compiled task, and what it is called with."""

    loaded: Loaded
    function: Any
    tables: tuple[np.ndarray, np.ndarray]
    field_room: int
    buffer_room: int


class CompiledProgram:
    """`target` and `unrolled` are for tests: no bit depends on them."""

    call_operations = 2**31

    def __init__(self, system: LatticeSystem, target: Target | None = None, unrolled: int = 0) -> None:
        self._system, self._target = system, target or targets.this_processor()
        self._unrolled = unrolled or _unrolled(system, self._target)
        self._lanes = Lanes(system.space, system.dtype)
        self.width = self._lanes.cells
        self._codes: dict[Task, _Code] = {}
        self._compiling = threading.Lock()

    def prepare(self, task: Task, monitor: Monitor) -> _Code:
        """Compile a task, unless another thread has."""
        system, task = self._system, Task(PLAIN[0]) if task.kind in PLAIN else task

        def compiled() -> code_cache.Entry:
            with monitor.compiling():
                return self._compiled(task)

        with self._compiling:
            if task not in self._codes:
                facts, code = code_cache.cached((system, task, self._unrolled, self._target), compiled)
                layout, loaded = Layout(system.space, system.dtype, facts["offsets"]), Loaded(code, "run")
                tables = [layout.table(*call) for call in facts["tables"]]
                integers = np.concatenate([each for each in tables if each.dtype.kind != "f"], dtype=np.int32)
                reals = np.concatenate(
                    [each for each in tables if each.dtype.kind == "f"], dtype=system.dtype
                )
                # A call through ctypes releases Python's lock.
                function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * facts["arguments"])(loaded.address)
                self._codes[task] = _Code(loaded, function, (integers, reals), *facts["room"])
            return self._codes[task]

    def run(self, task: Task, block: Block, steps: Steps, monitor: Monitor) -> tuple[Block, np.ndarray]:
        code = self.prepare(task, monitor)
        if task.kind != "push":
            return self._called(code, task, block, steps)
        # Each tangent has an orbit of its own, so the code does not grow with their number.
        cells, count, *state = block.others.shape
        orbits = np.arange(cells).repeat(count) if count > 1 else slice(None)
        each = Block._make([*(field[orbits] for field in block[:-1]), block.others.reshape(-1, 1, *state)])
        after, reports = self._called(code, task, each, steps)
        after = Block(*(field[::count] for field in after))._replace(
            others=after.others.reshape(block.others.shape)
        )
        return after, reports.reshape(cells, count, reports.shape[1], -1).swapaxes(1, 2)

    def _called(self, code: _Code, task: Task, block: Block, steps: Steps) -> tuple[Block, np.ndarray]:
        dtype, lanes, cells = self._system.dtype, self._lanes, len(block.states)
        groups, stretches = -(-cells // lanes.cells), -(-steps.total // steps.stretch)
        shape, of_sites = task.report_shape(self._system, 1), task.kind in ("states", "values")
        reports = aligned(
            (groups, stretches, *shape[:-1], lanes.vectors, lanes.count)
            if of_sites
            else (groups, stretches, *shape, lanes.cells),
            dtype,
        )
        kind = PLAIN.index(task.kind) if task.kind in PLAIN else 0
        sizes = np.array([groups, kind, reports[0, 0].size // lanes.cells, *steps], np.int32)
        given = Block(*(self._grouped(field, field.ndim > 2) for field in block))
        room = aligned(code.field_room, dtype), aligned(code.buffer_room, np.uint8)
        arguments: list[np.ndarray] = [*code.tables, room[0], sizes, *given, reports, room[1]]
        code.function(*(each.ctypes.data for each in arguments))

        def ungrouped(array: np.ndarray, of_sites: bool) -> np.ndarray:
            array = lanes.collected(array) if of_sites else array.transpose(0, -1, *range(1, array.ndim - 1))
            return array.reshape(groups * lanes.cells, *array.shape[2:])[:cells]

        others = ungrouped(given.others, True) if task.kind == "push" else block.others
        after = block._replace(
            states=ungrouped(given.states, True), lowest=given.lowest.ravel()[:cells], others=others
        )
        return after, ungrouped(reports, of_sites)

    def _grouped(self, field: np.ndarray, of_sites: bool) -> np.ndarray:
        """The array as the code takes it, with lanes last. Its last cell fills any that are left."""
        groups = -(-len(field) // self.width)
        if len(field) % self.width:
            field = field.take(np.arange(groups * self.width), axis=0, mode="clip")
        field = field.reshape(groups, self.width, *field.shape[1:])
        field = self._lanes.spread(field) if of_sites else field.transpose(0, *range(2, field.ndim), 1)
        grouped = aligned(field.shape, field.dtype)
        grouped[...] = field
        return grouped

    def _compiled(self, task: Task) -> code_cache.Entry:
        system, target = self._system, self._target
        procedure = Procedure(system, task, self._unrolled)
        sweeps, width = procedure.sweeps, target.lanes(np.dtype(system.dtype).itemsize)
        batch = Batch(width, VECTOR_BYTES // target.vector_bytes)
        generated = generate_procedure(sweeps.graph, "task", sweeps.arguments, batch)
        declarations, flush, restore = flushing(target)
        listed = ", ".join(f"ptr %a{k}" for k in range(sweeps.arguments + 1))
        entry = (
            f"define void @run({listed}) #0 {{",
            flush,
            f"call void @task({listed})",
            restore,
            "ret void",
            "}",
        )
        text = target.module([declarations], with_routines([generated], width), entry)
        facts = {
            "offsets": procedure.offsets,
            "tables": list(sweeps.tables),
            "arguments": sweeps.arguments + 1,
            "room": [sweeps.room, generated.room],
        }
        return facts, targets.object_code(text, target)


def _unrolled(system: LatticeSystem, target: Target) -> int:
    """How many vectors a sweep takes at once. Narrow registers already take each in several parts."""
    if target.vector_bytes < VECTOR_BYTES:
        return 2 if system.site_cost < SHORT_STEP else 1
    return min(max(LONG_STEP // (system.site_cost + 1), 1), MOST_UNROLLED)
