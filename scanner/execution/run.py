"""Taking a scan from its description to a finished result."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanner.description.layout import layout_of
from scanner.description.scan import Scan
from scanner.engine.launcher import Launcher
from scanner.engine.tiles import Tile, cells_of, unit_count
from scanner.errors import InputError
from scanner.execution.devices import DeviceLike
from scanner.execution.executor import Executor, LocalExecutor
from scanner.execution.progress import progress_display
from scanner.execution.threads import importing_meanwhile, run_in_threads
from scanner.execution.work_queue import WorkQueue, pending_spans
from scanner.models.tracing import trace
from scanner.storage.destination import Output
from scanner.storage.fields import StoredFields
from scanner.storage.files import EAGER_BYTES
from scanner.storage.memory import TileArrays, as_dataset, with_additions
from scanner.storage.provenance import identity
from scanner.storage.tilefile import TileFile

if TYPE_CHECKING:
    import xarray as xr

    from scanner.analysis.scan_result import ScanResult
    from scanner.execution.stored_analysis import StoredAnalysis

CHECKPOINT_SECONDS = 1.0
"""The most finished work that a kill can lose. A sync for every tile would slow fast scans."""

LAST_SYNC_SHARE = 1 / 8
"""A short scan syncs sooner. Its last sync, which no work overlaps, then has about this share to write."""


@dataclass
class RunStatistics:
    """What one run computed. Cells that an earlier run finished do not count."""

    executor: str = ""
    cells: int = 0
    steps: int = 0
    seconds: float = 0.0
    attrs: Mapping[str, Any] = field(default_factory=dict)
    """Those of the file that it wrote."""


class Run:
    """One run of one scan. Everything that can be refused is refused before a tile is computed."""

    def __init__(
        self,
        scan: Scan,
        *,
        device: DeviceLike = "auto",
        threads: int | None = None,
        client: Any = None,
        progress: bool = False,
        interrupted: threading.Event | None = None,
    ) -> None:
        self._scan, self._layout = scan, layout_of(scan)
        self._cells_per_unit = self._layout.cells // unit_count(scan)
        self._system = system = trace(scan.model, scan.orbit.precision)
        self._identity = identity(scan, system.fingerprint)
        self._needs_finishing = scan.attractors.basins or scan.stores_analysis
        self._progress = progress_display(progress)
        self._interrupted = interrupted or threading.Event()
        self._stop = threading.Event()
        if client is None:
            self._executor: Executor = LocalExecutor(scan, system, device, threads)
        elif threads is not None:
            raise InputError("On a cluster the workers set their own threads. Leave threads out.")
        else:
            from scanner.execution.cluster import ClusterExecutor

            self._executor = ClusterExecutor(scan, system, device, client)

    def in_memory(self) -> "xr.Dataset":
        """Compute the result, and write no file."""
        store = TileArrays(self._layout)
        with self._analysing() as analysis:
            with importing_meanwhile("xarray"), self._executor.connected(self._progress.say) as device:
                self._compute(WorkQueue([range(unit_count(self._scan))]), store)
            dataset = as_dataset(self._layout, store.arrays, {**self._identity, "device": device})
            found = (
                with_additions(dataset, self._basins(dataset)) if self._scan.attractors.basins else dataset
            )
            return found.assign_attrs(self._finished(analysis, dataset)) if analysis else found

    def in_file(self, path: Path, force: bool) -> "xr.Dataset":
        """Complete the file, and return its result."""
        small = self._layout.cells * self._layout.bytes_per_cell <= EAGER_BYTES
        copy = TileArrays(self._layout) if small and not self._needs_finishing else None
        with importing_meanwhile("xarray"):
            statistics = self.complete(path, force, copy)
        if copy and statistics and statistics.cells == self._layout.cells:
            dataset = as_dataset(self._layout, copy.arrays, statistics.attrs)
        else:
            from scanner.storage.dataset import load

            dataset = load(path)
        dataset.encoding["source"] = str(path)
        return dataset

    def complete(self, path: Path, force: bool, copy: TileArrays | None = None) -> RunStatistics | None:
        """Compute what the file still lacks. Return None if it already holds the whole scan.

        `copy` is given every tile too, which takes less time than reading the file back.
        """
        output = Output(path, self._layout, self._identity, force)
        # First without the lock, so that a finished result in a read-only folder is found too.
        if output.is_finished():
            output.tidy()
            return None
        with output.locked():
            if output.is_finished():
                return None
            try:
                with self._analysing() as analysis:
                    statistics = self._resume_or_begin(output, copy)
                    self._publish(output, analysis)
            except KeyboardInterrupt as interrupt:
                if output.partial.exists():
                    interrupt.add_note(
                        f"Finished tiles are kept in {output.partial}. Repeat the call to go on."
                    )
                raise
        return statistics

    def _resume_or_begin(self, output: Output, copy: TileArrays | None) -> RunStatistics:
        unfinished = output.unfinished()
        with self._executor.connected(self._progress.say) as device:
            if unfinished:
                file = output.resume(device, *unfinished, self._progress.say)
            else:
                file = output.begin(device, will_extend=self._needs_finishing)
            with output.reporting_disk_errors(), closing(file):
                spans = (
                    self._pending_spans_in(file, output.partial)
                    if unfinished
                    else [range(unit_count(self._scan))]
                )
                statistics = self._compute(WorkQueue(spans), file, *filter(None, [copy]))
                file.sync()
        statistics.attrs = file.attrs
        return statistics

    def _pending_spans_in(self, file: TileFile, path: Path) -> list[range]:
        scan, total = self._scan, self._layout.cells
        spans = pending_spans(
            unit_count(scan), self._cells_per_unit, lambda some: file.done(cells_of(scan, some))
        )
        done = total - sum(map(len, spans)) * self._cells_per_unit
        self._progress.say(f"Going on from {path}: {done:,} of {total:,} cells are done.")
        return spans

    def _publish(self, output: Output, analysis: "StoredAnalysis | None") -> None:
        additions = None
        if self._scan.attractors.basins:
            from scanner.storage.dataset import load

            with load(output.partial) as dataset:
                additions = self._basins(dataset).load()
        attrs = self._finished(analysis, StoredFields(output.partial)) if analysis else {}
        with output.reporting_disk_errors():
            output.publish(additions, attrs)

    def _compute(self, pending: WorkQueue, *stores: TileFile | TileArrays) -> RunStatistics:
        """Compute the pending tiles, and write them to each store. Only the first takes checkpoints."""
        statistics, counting, backends = RunStatistics(), threading.Lock(), set()
        before = self._layout.cells - len(pending) * self._cells_per_unit
        began = secured = time.monotonic()

        def deliver(tile: Tile) -> None:
            for store in stores:
                store.write(tile.cells, tile.values)
            with counting:
                statistics.cells += len(tile.cells)
                statistics.steps += int(tile.steps)
                backends.update(tile.backends)

        def tick() -> None:
            nonlocal secured
            self._check_interrupted()
            if time.monotonic() - secured >= min(CHECKPOINT_SECONDS, LAST_SYNC_SHARE * (secured - began)):
                stores[0].checkpoint()
                secured = time.monotonic()
            self._progress.reach(before + statistics.cells)

        try:
            with self._progress.counting(self._scan.model.name, before, self._layout.cells):
                while len(pending):
                    run_in_threads(self._executor.jobs(pending, deliver, self._stop), tick, self._stop)
        except BaseException:
            with suppress(OSError):
                stores[0].checkpoint()
            raise
        stores[0].checkpoint()
        statistics.executor = ", ".join([self._executor.describe(), *sorted(backends)])
        statistics.seconds = time.monotonic() - began
        return statistics

    def _basins(self, dataset: "xr.Dataset") -> "xr.Dataset":
        """Label the basins, which needs every cell to be done: the variables and attributes to add."""
        from scanner.engine.basins import label_basins

        scan, found = self._scan, []
        launch = Launcher(self._system, self._executor.home, self._stop, scan.seed, scan.model.name)
        self._progress.say("Every cell is done. Finding the basins.")
        run_in_threads(
            [lambda: found.append(label_basins(launch, scan, dataset))], self._check_interrupted, self._stop
        )
        return found[0]

    @contextmanager
    def _analysing(self) -> Iterator["StoredAnalysis | None"]:
        """Begin any analysis that the result keeps, beside the scan if it can be, and stop it on leaving."""
        if not self._scan.stores_analysis:
            yield None
            return
        from scanner.execution.stored_analysis import StoredAnalysis

        with closing(StoredAnalysis(self._scan, at_once=self._executor.allows_other_work)) as analysis:
            yield analysis

    def _finished(self, analysis: "StoredAnalysis", result: "ScanResult") -> dict[str, str]:
        """Wait for the analysis, and return the attribute that holds it."""
        if not self._scan.attractors.basins:
            self._progress.say("Every cell is done. Finding the bifurcations.")
        return {"bifurcations": analysis.finish(result, self._check_interrupted)}

    def _check_interrupted(self) -> None:
        if self._interrupted.is_set():
            raise KeyboardInterrupt
