"""A scan's result as the theory reads it, which may be before the scan has ended."""

from collections.abc import Hashable
from concurrent.futures import CancelledError, Future
from typing import Any, Protocol

from scanner.analysis import time_budget
from scanner.status import Stage


class Field(Protocol):
    """An array with named dimensions, of which a slice can be read."""

    @property
    def dims(self) -> tuple[Hashable, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: Any, /) -> Any: ...


class ScanResult(Protocol):
    """The datasets and coordinates of a result, by name. An `xarray.Dataset` is one."""

    def __getitem__(self, name: str, /) -> Field: ...


class PendingResult:
    """The result of a scan that another thread is running. Reading a field waits for the scan's end."""

    def __init__(self) -> None:
        self._result: Future[ScanResult] = Future()
        self._delivered_at = 0.0
        self._abandoned = False
        self.shown = Stage("Analysing")
        """What the analysis is doing. It is not displayed, since that would hide the scan's progress."""

    def __getitem__(self, name: str) -> Field:
        return self._result.result()[name]

    @property
    def is_ready(self) -> bool:
        return self._result.done()

    def deliver(self, result: ScanResult) -> None:
        self._delivered_at = time_budget.clock()
        self._result.set_result(result)

    def abandon(self) -> None:
        """End the analysis, by an error at its next look at the result or at the time."""
        self._abandoned = True
        self._result.cancel()

    def seconds_since_scan(self) -> float:
        """The clock of the time limit. Sharing the cores with the scan must not cost the analysis time."""
        if self._abandoned:
            raise CancelledError
        return time_budget.clock() - self._delivered_at if self.is_ready else 0.0
