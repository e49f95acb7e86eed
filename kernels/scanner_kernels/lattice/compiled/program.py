"""Compiling a lattice's tasks for the processor, and calling them on NumPy's arrays."""

import ctypes
import itertools
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.backends import code_cache
from scanner_kernels.backends.cpu import aligned
from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.subnormals import flushing
from scanner_kernels.backends.translation import with_routines
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.codegen import ALIGNMENT, Batch, generate_procedure
from scanner_kernels.compiler.targets import Loaded, Target
from scanner_kernels.lattice.compiled.layout import MOST_UNROLLED, VECTOR_BYTES, Lanes, Layout
from scanner_kernels.lattice.compiled.procedure import PLAIN, Procedure
from scanner_kernels.lattice.stepper import Block, Outcome, Steps, Task
from scanner_kernels.lattice.system import LatticeSystem

SHORT_STEP, LONG_STEP = 12, 800
"""In operations at one site. Several vectors at once share their loads and hide each other's latencies. With
more work than this in a loop they would only be spilt."""


class _Code(NamedTuple):
    """A compiled task."""

    function: Callable[..., None]
    """Takes all but the tables."""
    rooms: list[int]
    """In bytes: where the rooms for integers, reals and the map's own buffers begin, and their end."""
    kept: tuple[Any, ...]
    """What `function` points into."""


class CompiledProgram:
    """`target` and `unrolled` are for tests: no bit depends on them."""

    call_operations = 2**31

    def __init__(self, system: LatticeSystem, target: Target | None = None, unrolled: int = 0) -> None:
        self._system, self._target = system, target or targets.this_processor()
        self._unrolled = unrolled or _unrolled(system, self._target)
        self.width = Lanes(system.space, system.dtype).cells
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
                entry = code_cache.cached((system, task, self._unrolled, self._target), compiled)
                self._codes[task] = self._loaded(*entry)
            return self._codes[task]

    def run(self, task: Task, block: Block, steps: Steps, monitor: Monitor) -> Outcome:
        code, dtype, (cells, others) = self.prepare(task, monitor), self._system.dtype, block.others.shape[:2]
        pushes, kind = task.kind == "push", PLAIN.index(task.kind) if task.kind in PLAIN else 0
        reports = cells, steps.stretches, *task.report_shape(self._system, others)
        shapes = block.states.shape, cells, block.others.shape if pushes else 0, reports
        found = Outcome(*(np.empty(shape, dtype) for shape in shapes))
        sizes = np.array([cells, others if pushes else 1, kind, *steps], np.int32)
        room = np.empty(code.rooms[-1] + ALIGNMENT, np.uint8)
        start = room.ctypes.data + -room.ctypes.data % ALIGNMENT
        integers, reals, buffers = (start + offset for offset in code.rooms[:-1])
        code.function(integers, reals, *(each.ctypes.data for each in (sizes, *block, *found)), buffers)
        return found

    def _loaded(self, facts: dict[str, Any], code: bytes) -> _Code:
        dtype, loaded = np.dtype(self._system.dtype), Loaded(code, "run")
        layout = Layout(self._system.space, self._system.dtype, facts["offsets"])
        tables = [layout.table(*call) for call in facts["tables"]]
        integers = np.concatenate([each for each in tables if each.dtype.kind != "f"], dtype=np.int32)
        real = [each for each in tables if each.dtype.kind == "f"]
        reals = np.concatenate(real, out=aligned(sum(map(len, real)), dtype))
        # A call through ctypes releases Python's lock.
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * facts["arguments"])(loaded.address)
        sizes = (size * unit for size, unit in zip(facts["rooms"], (4, dtype.itemsize, 1), strict=True))
        rooms = [0, *itertools.accumulate(size + -size % ALIGNMENT for size in sizes)]
        return _Code(
            partial(function, integers.ctypes.data, reals.ctypes.data), rooms, (loaded, integers, reals)
        )

    def _compiled(self, task: Task) -> code_cache.Entry:
        system, target = self._system, self._target
        procedure = Procedure(system, task, self._unrolled)
        sweeps, width = procedure.sweeps, target.lanes(np.dtype(system.dtype).itemsize)
        batch = Batch(width, VECTOR_BYTES // target.vector_bytes)
        generated = generate_procedure(sweeps.graph, "task", sweeps.arguments, batch)
        declarations, flush, restore = flushing(target)
        listed = ", ".join(f"ptr %a{k}" for k in range(sweeps.arguments + 1))
        entry = (
            f"define void @run({listed}) #0 {{\n{flush}\ncall void @task({listed})\n{restore}\nret void\n}}"
        )
        text = target.module([declarations, *with_routines([generated], width), entry])
        facts = {
            "offsets": procedure.offsets,
            "tables": list(sweeps.tables),
            "arguments": sweeps.arguments + 1,
            "rooms": [*sweeps.used.values(), generated.room],
        }
        return facts, targets.object_code(text, target)


def _unrolled(system: LatticeSystem, target: Target) -> int:
    """How many vectors a sweep takes at once. Narrow registers already take each in several parts."""
    if target.vector_bytes < VECTOR_BYTES:
        return 2 if system.site_cost < SHORT_STEP else 1
    return min(max(LONG_STEP // (system.site_cost + 1), 1), MOST_UNROLLED)
