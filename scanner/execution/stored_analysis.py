"""The analysis that a result keeps, on a thread of its own, so that it need not wait for the scan."""

import json
from collections.abc import Callable

from scanner.analysis import api
from scanner.analysis.scan_result import PendingResult, ScanResult
from scanner.description.scan import Scan
from scanner.execution.threads import BackgroundJobs
from scanner.status import stage


class StoredAnalysis:
    """An analysis that starts `at_once` or when the scan has ended. It finds the same either way."""

    def __init__(self, scan: Scan, at_once: bool) -> None:
        self._scan, self._at_once = scan, at_once
        self._pending, self._job, self._found = PendingResult(), BackgroundJobs(), ""
        if at_once:
            self._job.start(self._analyse)

    def finish(self, result: ScanResult, tick: Callable[[], None]) -> str:
        """Hand over the scan's result, call `tick` until the analysis ends, and return that as JSON."""

        def show() -> None:
            tick()
            shown.text = self._pending.shown.text

        self._pending.deliver(result)
        if not self._at_once:
            self._job.start(self._analyse)
        with stage(self._pending.shown.text) as shown:
            self._job.wait(show)
        return self._found

    def close(self) -> None:
        """Stop the analysis, if it is still at work."""
        self._pending.abandon()
        self._job.let_end()

    def _analyse(self) -> None:
        self._found = json.dumps(api.stored_analysis(self._scan, self._pending), allow_nan=False)
