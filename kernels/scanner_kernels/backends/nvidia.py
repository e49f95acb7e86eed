"""Running a kernel on an NVIDIA GPU: all its stages as one piece of PTX, with a thread for each job."""

import functools
import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner_kernels.backends import code_cache
from scanner_kernels.backends.translation import template, translated, with_routines
from scanner_kernels.backends.words import Watch, Words, Work
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.assembly import Batch
from scanner_kernels.kernel import LONGEST_RUN, Kernel

MOST_VARIABLES = 16
"""Beyond this a thread's matrices outgrow the memory that it can have to itself."""

BLOCK = 128
"""Threads that are started together."""

LAUNCH_SECONDS = 0.25
"""The time that one launch aims for. Nothing else ends it before its jobs do."""

ENTRY = "cells"

_ARGUMENTS = ", ".join(f"ptr %{name}" for name in ("inputs", "controls", "a", "b", "c", "d", "progress"))


def thread_lines(kernel: Kernel) -> list[str]:
    """The function `thread`, with everything that it calls but `lowest_in_warp`. It suits any target."""
    words, stages = Words(kernel), [translated(kernel, k, Batch()) for k in range(len(kernel.stages))]

    def listed(name: str, numbers: Iterable[int]) -> str:
        entries = [f"i64 {number}" for number in numbers]
        return f"@{name} = internal constant [{len(entries)} x i64] [{', '.join(entries)}]"

    lists = [
        listed("every_word", range(words.count)),
        listed("given_words", words.given),
        listed("found_words", words.found),
    ]
    calls = []
    for k, stage in enumerate(stages):
        lists += [listed(f"reads{k}", stage.reads), listed(f"writes{k}", stage.writes)]
        calls += [
            f"stage.{k}:",
            f"call void @pack(ptr %table, i64 1, ptr %cell, ptr @reads{k}, i64 {len(stage.reads)})",
            f"call void @stage{k}(ptr %table, ptr %own.controls, ptr %room)",
            f"%results{k} = getelementptr double, ptr %table, i64 {len(stage.reads)}",
            f"call void @unpack(ptr %results{k}, i64 1, ptr %cell, ptr @writes{k}, i64 {len(stage.writes)})",
            "br label %ran",
        ]
    thread = template("thread.ll").substitute(
        word_count=words.count,
        table_words=2 * words.count,
        room_words=1 + max(stage.room for stage in stages) // 8,
        given_count=len(words.given),
        found_count=len(words.found),
        cases=" ".join(f"i64 {k}, label %stage.{k}" for k in range(len(stages))),
        stages="\n".join(calls),
    )
    return [*lists, *with_routines(stages, width=1), template("copying.ll").template, thread]


def _entry_lines() -> list[str]:
    """The function that is launched, and the least key of a warp's 32 threads, in five exchanges."""
    shuffle, register = "i32 @llvm.nvvm.shfl.sync.bfly.i32", "i32 @llvm.nvvm.read.ptx.sreg"
    lines = [
        f"declare {shuffle}(i32, i32, i32, i32)",
        f"declare {register}.tid.x()",
        f"declare {register}.ctaid.x()",
    ]
    lines.append("define internal i64 @lowest_in_warp(i64 %key0) convergent alwaysinline #0 {")
    for k in range(5):
        lines.append(f"%halves{k}.0 = bitcast i64 %key{k} to <2 x i32>")
        for half in 0, 1:
            before, after = f"%halves{k}.{half}", f"%halves{k}.{half + 1}"
            lines += [
                f"%own{k}.{half} = extractelement <2 x i32> %halves{k}.0, i32 {half}",
                f"%other{k}.{half} = call {shuffle}(i32 -1, i32 %own{k}.{half}, i32 {1 << k}, i32 31)",
                f"{after} = insertelement <2 x i32> {before}, i32 %other{k}.{half}, i32 {half}",
            ]
        lines += [
            f"%other{k} = bitcast <2 x i32> %halves{k}.2 to i64",
            f"%less{k} = icmp slt i64 %other{k}, %key{k}",
            f"%key{k + 1} = select i1 %less{k}, i64 %other{k}, i64 %key{k}",
        ]
    return [
        *lines,
        "ret i64 %key5\n}",
        f"define ptx_kernel void @{ENTRY}({_ARGUMENTS}) #0 {{",
        f"%place = call {register}.tid.x()",
        f"%block = call {register}.ctaid.x()",
        f"%first = mul i32 %block, {BLOCK}",
        "%number = add i32 %first, %place",
        "%job = zext i32 %number to i64",
        f"call void @thread(i64 %job, {_ARGUMENTS})",
        "ret void\n}",
    ]


def ptx_of(kernel: Kernel) -> str:
    def compiled() -> code_cache.Entry:
        target = targets.nvidia()
        return {}, targets.listing(target.module(thread_lines(kernel), _entry_lines()), target).encode()

    return code_cache.kept((kernel.name, kernel.system, targets.nvidia()), compiled)[1].decode()


def launching(ptx: str) -> Callable[..., Any]:
    """A JAX function that is one launch: from the inputs, the controls and two tables to new tables and the
    progress.

    The name of the call is internal to XLA. Should it change, the check on first use fails.
    """
    escaped = "".join(c if c.isprintable() and c not in '"\\' else f"\\{ord(c):02X}" for c in ptx)

    def launch(inputs: Any, controls: Any, cells: Any, found: Any) -> Any:
        width = cells.shape[-1]
        sizes = {
            "grid_x": width // BLOCK,
            "grid_y": 1,
            "grid_z": 1,
            "block_x": BLOCK,
            "block_y": 1,
            "block_z": 1,
        }
        settings = [
            f'name = "{ENTRY}", kernel_type = "ptx", kernel_data = "{escaped}"',
            *(f"{name} = {size} : i32" for name, size in (sizes | {"shared_mem_bytes": 0}).items()),
            "output_indices = [4 : i32, 5 : i32, 6 : i32]",
        ]
        results = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in (cells, found)]
        call = jax.ffi.ffi_call(
            "__gpu$xla.gpu.ptx",
            (*results, jax.ShapeDtypeStruct((width,), np.int64)),
            custom_call_api_version=2,
            legacy_backend_config=f"{{{', '.join(settings)}}}",
        )
        return call(inputs, controls, cells, found)

    return jax.jit(launch)


class NvidiaProgram:
    """Between launches the tables stay on the device, and only each job's progress comes back."""

    def __init__(self, kernel: Kernel, device: Any) -> None:
        self._kernel, self._words, self._device = kernel, Words(kernel), device
        self._compiling = threading.Lock()
        self._steps_per_launch = LONGEST_RUN

    @functools.cached_property
    def launch(self) -> Callable[..., Any]:
        return launching(ptx_of(self._kernel))

    def run(self, work: Work, watch: Watch) -> tuple[np.ndarray, int]:
        with self._compiling, watch.compiling():
            launch = self.launch
        # Each shape is compiled anew, so widths are rounded up to two binary digits.
        unit = max(BLOCK, 1 << max(work.jobs.bit_length() - 2, 0))
        words, width = self._words, unit * math.ceil(work.jobs / unit)
        given = work.inputs.reshape(len(words.given), -1, work.jobs)
        steps = launches = 0
        with jax.enable_x64(True), jax.default_device(self._device):
            inputs = jax.device_put(np.pad(given, ((0, 0), (0, 0), (0, width - work.jobs))), self._device)
            tables = jnp.zeros((words.count, width)), jnp.zeros((len(words.found), work.visits, width))
            while True:
                watch.pause()
                limit, began = self._steps_per_launch, time.perf_counter()
                sizes = width, work.jobs, work.visits, given.shape[1], limit, launches
                *tables, progress = launch(inputs, np.concatenate([sizes, work.controls]), *tables)  # type: ignore[assignment]
                progress = np.asarray(progress)
                steps, launches = steps + int(np.maximum(progress, ~progress).sum()), launches + 1
                if (progress >= 0).all():
                    return np.asarray(tables[1])[..., : work.jobs].reshape(len(words.found), -1).copy(), steps
                self._steps_per_launch = math.ceil(
                    limit * min(8, LAUNCH_SECONDS / (time.perf_counter() - began))
                )
