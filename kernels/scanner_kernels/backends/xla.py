"""Running a kernel through `jax.vmap` and XLA: any operation, on any device. It is the tests' reference."""

import threading
from typing import Any

import jax
import numpy as np

from scanner_kernels.backends import program
from scanner_kernels.kernel import DONE, Kernel

BATCH_WORDS = {"cpu": 2**13}
OTHER_BATCH_WORDS = 2**22
"""The size of a batch: to stay in a processor's cache, or to fill an accelerator."""

_ONE_COMMAND_BUFFER: Any = {"xla_gpu_enable_command_buffer": "FUSION,WHILE,CONDITIONAL"}
"""Has a GPU run a loop without asking the host at every pass."""


class XlaProgram:
    def __init__(self, kernel: Kernel, device: Any) -> None:
        self._kernel, self._layout, self._device = kernel, program.CellLayout(kernel), device
        room = BATCH_WORDS.get(device.platform, OTHER_BATCH_WORDS) // self._layout.count
        self._width = 1 << max(room, 8).bit_length() - 1
        self._stages: dict[int, Any] = {}
        self._compiling = threading.Lock()

    def run(self, work: program.Work, monitor: program.Monitor) -> tuple[program.Fields, int]:
        words, found, steps = self._layout, self._layout.of(work.wanted), 0
        cells = np.zeros((words.count, work.jobs))
        outputs = np.empty((len(found), work.visits, work.jobs))
        inputs = np.array(work.inputs, float).reshape(len(words.given), -1, work.jobs)
        controls = program.unflattened((self._kernel.controls, program.KEY), work.controls)
        cells[words.given] = inputs[:, 0]
        while len(open_ := np.flatnonzero(cells[program.STAGE] != DONE)):
            keys = cells[program.ARGUMENT, open_] * 64 + cells[program.STAGE, open_]
            waiting = open_[keys == keys.min()]
            for first in range(0, len(waiting), self._width):
                monitor.check_stop()
                batch = waiting[first : first + self._width]
                padded = cells[:, np.resize(batch, self._width)]
                cells[:, batch] = self._advance(padded, controls, monitor)[:, : len(batch)]
            steps += int(cells[program.COST, waiting].sum())
            ended = waiting[cells[program.STAGE, waiting] == DONE]
            visit = cells[program.VISIT, ended].astype(int)
            outputs[:, visit, ended] = cells[np.ix_(found, ended)]
            again, visit = ended[visit + 1 < work.visits], visit[visit + 1 < work.visits] + 1
            cells[np.ix_(words.given, again)] = inputs[:, visit % inputs.shape[1], again]
            cells[program.STAGE, again], cells[program.VISIT, again] = 0, visit
        table = np.where(np.isnan(outputs), np.nan, outputs).reshape(len(outputs), -1)
        return words.outputs(work.wanted, table), steps

    def _advance(self, batch: np.ndarray, controls: Any, monitor: program.Monitor) -> np.ndarray:
        kernel, stage = self._kernel, int(batch[program.STAGE, 0])
        cell = program.unflattened(kernel.cell, batch)
        cell = cell._replace(transition=cell.transition._replace(argument=cell.transition.argument[0]))
        with jax.enable_x64(kernel.system.dtype == "float64"), jax.default_device(self._device):
            with self._compiling:
                if stage not in self._stages:
                    with monitor.compiling():
                        self._stages[stage] = self._compiled(stage, cell, controls)
            after = jax.device_get(self._stages[stage](cell, *controls))
        return np.concatenate([leaf.reshape(-1, self._width) for leaf in jax.tree.leaves(after)], dtype=float)

    def _compiled(self, stage: int, cell: Any, controls: Any) -> Any:
        axes = jax.tree.map(lambda leaf: leaf.ndim - 1 if leaf.ndim else None, cell)
        function = jax.vmap(program.stage_function(self._kernel, stage), (axes, None, None), -1)
        return compiled_for(self._device, jax.jit(function).lower(cell, *controls))


def compiled_for(device: Any, lowered: Any) -> Any:
    """Compile a lowered function, so that a GPU runs its loops without the host."""
    try:
        return lowered.compile(_ONE_COMMAND_BUFFER if device.platform == "gpu" else None)
    except jax.errors.JaxRuntimeError:  # XLA does not promise to keep that option
        return lowered.compile()
