"""Computing the tiles of a scan over a space: classifying its cells with a stepper, then all else."""

import functools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from scanner.description.layout import kept_steps, layout_of
from scanner.description.scan import Scan
from scanner.engine import sweeps
from scanner.engine.classification import Verdicts
from scanner.engine.launcher import monitor_of
from scanner.engine.tiles import Tile, cells_in_tile, cells_of
from scanner.status import Stage, stage
from scanner_kernels.classify.plan import plan_for
from scanner_kernels.lattice.classify.cells import Cells
from scanner_kernels.lattice.classify.classifier import classify, inherited_start
from scanner_kernels.lattice.samples import attractor_samples, trajectories
from scanner_kernels.lattice.selection import stepper_for
from scanner_kernels.lattice.spectrum import lyapunov_spectra
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.regimes import Doubt, Regime

PIECES_PER_SWEEP = 16
"""The fewest tiles in which a sweep is delivered, so that its progress shows."""


class LatticeEngine:
    """Computes the tiles of one scan on one device. Not to be shared between threads."""

    def __init__(
        self, scan: Scan, device: jax.Device, stop: threading.Event | None, system: LatticeSystem
    ) -> None:
        orbit, self._scan, self._layout = scan.orbit, scan, layout_of(scan)
        self._plan = plan_for(system, orbit.transient, orbit.steps, orbit.max_period, orbit.patience)
        self._platform, self._monitor = device.platform, monitor_of(scan.model.name, stop)
        self._stage = Stage("")
        monitor = self._monitor._replace(check_stop=self._between_calls)
        self._stepper = stepper_for(system, device, monitor, scan.seed, bool(scan.replicates))

    def tiles(self, units: range) -> Iterator[Tile]:
        """Compute these units. Raise `Stopped` soon after `stop` is set."""
        if self._scan.sweep:
            yield from self._sweep(np.arange(units.start, units.stop), self._scan.sweep.nudge)
            return
        began, cells = time.perf_counter(), cells_of(self._scan, units)
        # A count of cells shows no progress in a scan of one, which may take minutes.
        with (
            stage(self._scan.model.name) if self._scan.cells == 1 else nullcontext(self._stage) as self._stage
        ):
            tile = self._tile(cells, self._classify(cells), len(units), began)
        yield tile

    def _between_calls(self) -> None:
        self._monitor.check_stop()
        self._stage.text = f"{self._scan.model.name}, {self._stepper.steps:,} steps taken"

    def _sweep(self, lines: np.ndarray, nudge: float) -> Iterator[Tile]:
        """Go up the lines and back down. Their cells are delivered on the way, since each holds a state."""
        (grid, cells), before = sweeps.route(self._scan, lines), None
        room = cells_in_tile(self._scan, self._platform) // len(lines)
        length = max(1, min(room, len(grid) // PIECES_PER_SWEEP))
        for first in range(0, len(grid), length):
            began, visits = time.perf_counter(), []
            for visit in grid[first : first + length]:
                visits.append(before := self._classify(visit, before, nudge))
            own = cells[first : first + length].ravel()
            fields = zip(*(vars(each).values() for each in visits), strict=True)
            found = Cells(*(np.concatenate(field)[np.argsort(own)] for field in fields))
            yield self._tile(np.sort(own), found, len(own) / len(grid), began)

    def _classify(self, cells: np.ndarray, before: Cells | None = None, nudge: float = 0) -> Cells:
        """Classify the grid's cells with these numbers. In a sweep they go on from those `before`."""
        stepper, (parameters, start) = self._stepper, self._scan.inputs(cells)
        start = start.T.reshape(len(cells), -1, stepper.system.dimension).mT
        if before:
            start = inherited_start(stepper, before, parameters.T, start, nudge)
        with _one_blas_thread():
            return classify(stepper, self._plan, parameters.T, start)

    def _tile(self, cells: np.ndarray, found: Cells, units: float, began: float) -> Tile:
        with _one_blas_thread(), np.errstate(all="ignore"):
            fields = self._fields(found)
            values = {
                name: fields[name].astype(field.dtype, copy=False).reshape(-1, *self._layout.cell_shape(name))
                for name, field in self._layout.fields.items()
            }
        steps, self._stepper.steps = self._stepper.steps, 0
        return Tile(cells, values, steps, {self._stepper.backend}, units, time.perf_counter() - began)

    def _fields(self, found: Cells) -> dict[str, np.ndarray]:
        """Return the result's fields for classified cells. Each cell's follow from its own verdict alone."""
        scan, orbit, stepper = self._scan, self._scan.orbit, self._stepper
        fields = {
            name: getattr(found, name) for name in ("regime", "doubt", "period", "mle", "mle_error", "lost")
        }
        fields |= {"final_state": found.states.mT}
        if count := orbit.exponent_count(scan.state_size):
            fields["lyapunov"], fields["dimension"] = lyapunov_spectra(stepper, found, count, orbit.steps)
        if orbit.samples:
            fields["samples"] = attractor_samples(stepper, found, orbit.samples).mT
        if not scan.axes:
            steps = kept_steps(scan)
            fields["trajectory"] = trajectories(stepper, found, int(steps[0]), len(steps)).mT
        if scan.measures:
            # Imported here, so that only a scan with measures waits for their functions.
            from scanner.engine.measures import measure_lattice

            fields |= measure_lattice(stepper, scan, _as_verdicts(found))
        return fields


def _as_verdicts(found: Cells) -> Verdicts:
    """The same verdicts with the cells last. An orbit that underflowed is measured as if it had escaped."""
    states = {"state": found.states, "start": found.start, "checkpoint": found.checkpoint}
    names = "parameters", "doubt", "period", "mle", "mle_error", "lost", "clock", "checkpoint_clock"
    return Verdicts(
        regime=np.where(found.doubt == Doubt.UNDERFLOW, Regime.DIVERGED, found.regime),
        underflow=np.zeros(len(found.regime), bool),
        **{name: getattr(found, name).T for name in names},
        **{name: x.mT.reshape(len(x), -1).T for name, x in states.items()},
    )


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread while any tile is computed. With more, a sum would round by their number."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:  # The last to leave restores what the first found.
            _blas_limits.pop().restore_original_limits()
