"""Keeping an analysis within its `time_limit`, and saying what it is doing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scanner.status import Stage

clock = time.monotonic
"""Every time limit of the local and the global analysis reads this, so that a test can put its own here."""


class TimeBudget:
    """The time that an analysis has left. Long loops ask whether it has `expired`, and stop if so."""

    def __init__(
        self, seconds: float = math.inf, shown: Stage | None = None, now: Callable[[], float] | None = None
    ) -> None:
        self._now = now or (lambda: clock())
        self._end = self._now() + seconds
        self._shown = shown or Stage("")
        self._task = ""
        self.cut_short: list[str] = []
        """The tasks that were told that time is up."""

    @property
    def expired(self) -> bool:
        """Whether the time is up. If it is, the task that asked is noted as cut short."""
        late = self._now() > self._end
        if late and self._task and self._task not in self.cut_short:
            self.cut_short.append(self._task)
        return late

    @contextmanager
    def task(self, name: str, share: float = 1.0) -> Iterator[None]:
        """Allow the work inside this share of the time that is left, so that later work gets some too."""
        outer, now = (self._task, self._end), self._now()
        self._task, self._end = name, now + share * (self._end - now)
        self.progress("")
        try:
            yield
        finally:
            self._task, self._end = outer
            self.progress("")

    def progress(self, text: str) -> None:
        """Say how far the task has come."""
        self.stage(": ".join(filter(None, [self._task[:1].upper() + self._task[1:] or "Analysing", text])))

    def stage(self, text: str) -> None:
        """Show this text as what the analysis is doing."""
        self._shown.text = text
