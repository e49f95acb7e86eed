"""Running jobs on threads while the calling thread stays free to see Ctrl-C."""

import importlib
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

Job: TypeAlias = Callable[[], None]

TICK_SECONDS = 0.1
FIRST_TICK_SECONDS = 0.02
"""The waits between ticks grow from this, so that brief jobs get some too."""
GRACE_SECONDS = 0.7
"""How long stopped jobs get to return. One inside the compiler cannot, and is left to end by itself."""

_THREAD_NAME = "scanner-worker"


class BackgroundJobs:
    """Jobs that are running, each on a thread of its own."""

    def __init__(self) -> None:
        self._ended: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def start(self, job: Job) -> None:
        def attempt() -> None:
            try:
                job()
            except BaseException as error:
                self._ended.put(error)
            else:
                self._ended.put(None)

        self._threads.append(threading.Thread(target=attempt, name=_THREAD_NAME, daemon=True))
        self._threads[-1].start()

    def wait(self, tick: Callable[[], None]) -> None:
        """Call `tick` until every job has ended. The first failure is raised."""
        running, wait = len(self._threads), FIRST_TICK_SECONDS
        while running:
            try:
                failure = self._ended.get(timeout=wait)
            except queue.Empty:
                tick()
                wait = min(1.2 * wait, TICK_SECONDS)
                continue
            if failure is not None:
                raise failure
            running -= 1

    def let_end(self) -> None:
        """Give jobs that have been told to stop a moment to do so."""
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(0.0, deadline - time.monotonic()))


def run_in_threads(jobs: Sequence[Job], tick: Callable[[], None], stop: threading.Event) -> None:
    """Run the jobs, calling `tick` meanwhile. The first failure or interruption sets `stop` and is raised."""
    running = BackgroundJobs()
    try:
        for job in jobs:
            running.start(job)
        running.wait(tick)
    except BaseException:
        stop.set()
        raise
    finally:
        running.let_end()


@contextmanager
def importing_meanwhile(module: str) -> Iterator[None]:
    """Import a module on another thread, which gets on while the block waits for LLVM or for a kernel."""

    def load() -> None:
        importlib.import_module(module)

    job = BackgroundJobs()
    if module not in sys.modules:
        job.start(load)
    yield
    job.wait(lambda: None)


def any_left_running() -> bool:
    """Whether a stopped job has yet to return."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
