"""Running a kernel as vector code on the calling thread. A stage is compiled when first needed."""

import ctypes
import functools
import math
import threading
import time
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.backends import code_cache
from scanner_kernels.backends.batches import batch_for
from scanner_kernels.backends.program import CellLayout, Fields, Monitor, Work
from scanner_kernels.backends.translation import hand_written, translated, with_routines
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.codegen import ALIGNMENT, Batch
from scanner_kernels.compiler.targets import Loaded, Target
from scanner_kernels.kernel import Kernel

SLOTS = 1024
"""Cells in progress at once: enough that some queue is always full, and few enough to stay in the cache."""

CALL_SECONDS = 0.1
"""The time that one call aims for. Compiled code cannot be interrupted."""

FIRST_CALL_STEPS = 2**18

FEW_CELLS, MANY_VARIABLES = 32, 16
"""For a call of at most so many cells, of a map with more variables than that, it does not pay to optimise
the stages that carry no long loop."""
MOST_QUICK_LINES = 2**15
"""Of IR. Without optimisation each value may take its own place on the stack."""

_FINISHED = -1

_POINTERS = "stages", "queues", "slots", "table", "controls", "room", "inputs", "given", "outputs", "found"
_SIZES = "slot_count", "slot_words", "input_columns", "input_step", "given_count", "found_count"
_NUMBERS = *_SIZES, "jobs", "visits", "queue_count", "next_job", "steps"
"""The fields of the scheduler's state."""


def scheduler_text(target: Target) -> str:
    fields = [*((name, "ptr") for name in _POINTERS), *((name, "i64") for name in _NUMBERS)]
    state = "\n".join(
        f"%{name}.at = getelementptr i64, ptr %state, i64 {k}\n%{name} = load {type}, ptr %{name}.at"
        for k, (name, type) in enumerate(fields)
    )
    return target.module(hand_written("scheduler.ll", target, load_state=state))


_lock = threading.Lock()


@functools.cache
def _scheduler() -> tuple[Loaded, Any]:
    target = targets.this_processor()
    _, code = code_cache.cached(
        ("scheduler", target),
        lambda: ({}, targets.object_code(scheduler_text(target), target, inline=True)),
    )
    loaded = Loaded(code, "schedule")
    # A call through ctypes releases Python's lock.
    return loaded, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)(loaded.address)


class _Code(NamedTuple):
    """A compiled stage. `row` is its entry in the scheduler's table, which points into the other two."""

    row: tuple[int, ...]
    loaded: Loaded
    words: np.ndarray
    room: int


class CpuProgram:
    """A kernel compiled for the CPU. `batch` and `target` are for tests: no bit depends on them."""

    def __init__(self, kernel: Kernel, batch: Batch | None = None, target: Target | None = None) -> None:
        self._kernel, self._layout = kernel, CellLayout(kernel)
        self._target = target or targets.this_processor()
        self._batches = [batch or batch_for(kernel.system, s.carried, self._target) for s in kernel.stages]
        self._lanes, self._native = [each.lanes for each in self._batches], self._batches[0].width
        self._narrow = None if batch else CpuProgram(kernel, Batch(self._native), target)
        self._codes: dict[int, _Code] = {}
        self._quick_codes: dict[int, _Code] = {}
        self._compiling = threading.Lock()
        self._steps_per_call = FIRST_CALL_STEPS

    def prepare(self, stage: int, monitor: Monitor, quick: bool = False) -> None:
        """Compile a stage, unless another thread has. `quick` code is for calls of few cells."""
        kernel, batch, target = self._kernel, self._batches[stage], self._target
        # On ARM, LLVM selects unoptimised instructions by another method, which no test here runs.
        quick &= not kernel.stages[stage].carried and target.triple.startswith("x86")
        codes = self._quick_codes if quick else self._codes

        def compiled() -> tuple[dict[str, Any], bytes]:
            with monitor.compiling():
                assembly = translated(kernel, stage, batch)
                text = target.module(with_routines([assembly], batch.width))
                is_quick = quick and text.count("\n") <= MOST_QUICK_LINES
                code = (targets.quick_object_code if is_quick else targets.object_code)(text, target)
            return {"reads": assembly.reads, "writes": assembly.writes, "room": assembly.room}, code

        with self._compiling:
            if stage not in codes:
                identity = kernel.name, kernel.system, stage, batch, target, quick
                facts, code = code_cache.cached(identity, compiled)
                words = np.array(facts["reads"] + facts["writes"], np.int64)
                loaded, counts = Loaded(code, f"stage{stage}"), map(len, (facts["reads"], facts["writes"]))
                row = loaded.address, batch.lanes, words.ctypes.data, *counts
                codes[stage] = _Code(row, loaded, words, facts["room"])

    def run(self, work: Work, monitor: Monitor) -> tuple[Fields, int]:
        if self._narrow and work.visits > 1 and work.jobs <= self._native:  # a few long chains
            return self._narrow.run(work, monitor)
        with _lock:
            schedule = _scheduler()[1]
        words, count = self._layout, min(SLOTS, work.jobs)
        found = words.of(work.wanted)
        slots = aligned(count * (words.count + 2))
        arrays = {
            "stages": np.zeros((len(self._lanes), 5), np.int64),
            "queues": np.empty((count + 1, 5), np.int64),
            "slots": slots[2:],
            "table": aligned(2 * words.count * max(self._lanes)),
            "controls": work.controls,
            "inputs": np.array(work.inputs, float),
            "given": words.given,
            "outputs": np.empty((len(found), work.jobs * work.visits)),
            "found": found,
        }
        columns = len(work.inputs[0])
        step = work.jobs if columns > work.jobs else 0
        sizes = count, words.count + 2, columns, step, len(words.given), len(found)
        state = np.array([*(0 for _ in _POINTERS), *sizes, work.jobs, work.visits, 0, 0, 0], np.int64)
        arrays["stages"][:, 1], known = self._lanes, -1
        quick = work.jobs * work.visits <= FEW_CELLS and self._kernel.system.dimension > MANY_VARIABLES

        while True:
            monitor.check_stop()
            if known < len(codes := (self._quick_codes if quick else {}) | self._codes):
                known, room = len(codes), max((code.room for code in codes.values()), default=0)
                arrays["room"] = aligned(room // 8)
                state[: len(_POINTERS)] = [arrays[name].ctypes.data for name in _POINTERS]
                for stage, code in codes.items():
                    arrays["stages"][stage] = code.row
            allowed, began = self._steps_per_call, time.perf_counter()
            reason = schedule(state.ctypes.data, int(state[-1]) + allowed)
            if reason == _FINISHED:
                return words.outputs(work.wanted, arrays["outputs"]), int(state[-1])
            if reason >= 0:
                self.prepare(reason, monitor, quick)
            else:
                growth = min(8, CALL_SECONDS / (time.perf_counter() - began))
                self._steps_per_call = math.ceil(allowed * growth)


def aligned(count: int, dtype: Any = float) -> np.ndarray:
    """Zeros that begin on a cache line."""
    raw = np.zeros(count + ALIGNMENT, dtype)
    return raw[-raw.ctypes.data % ALIGNMENT // raw.itemsize :][:count]
