"""Drawing figures in a child process, which gets ready and draws while its parent computes.

Importing matplotlib and xarray takes longer than most scans, and no thread can do that, or draw, beside other
Python code. The child has the results and not the map. Whatever it fails to draw, for want of the map or for
any other reason, is drawn by the parent, which then meets any error itself.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from scanner.execution.cores import usable_cores
from scanner.execution.signals import interruptible
from scanner.hidden_dask import hide_dask
from scanner.status import stage

if TYPE_CHECKING:
    import xarray as xr

    from scanner.models.definition import Model

T = TypeVar("T")

_ANSWER = b"figure:\n"
"""Comes before each of the child's answers. A site's start-up files may have printed other lines."""


class FigureProcess:
    """The child, if one is `wanted` and would save time. It lasts until `close`, or until its parent ends."""

    def __init__(self, wanted: bool = True) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._requests = ThreadPoolExecutor(1, "figures")
        if wanted and usable_cores() > 1 and _has_default_style():
            code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
            command = [sys.executable, "-c", code, *map(str, sys.path)]
            with suppress(OSError):
                self._child = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
                )

    def submit(
        self, draw: Callable[..., T], result: "xr.Dataset | Path", model: "Model", *arguments: Any
    ) -> Callable[[], T]:
        """Begin `draw(result, *arguments)`, and return a function that waits for its value.

        A path stands for the result in that file. The child's warnings are repeated here.
        """
        answer = None
        if self._child and _has_default_style():
            answer = self._requests.submit(self._ask, pickle.dumps((draw, result, arguments)))

        def finish() -> T:
            with stage("Drawing"):
                if answer and (drawn := answer.result()):
                    value, messages = drawn
                    for message in messages:
                        warnings.warn(message, stacklevel=1)
                    return value
                from scanner.models.catalog import attach_model

                with _opened(result) as dataset:
                    return draw(attach_model(dataset, model), *arguments)

        return finish

    def _ask(self, request: bytes) -> tuple[Any, list[str]] | None:
        """Return the child's value and warnings, or None if it has no figure or has ended."""
        child: Any = self._child
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            # Pickled again, so that a request which the child cannot rebuild still leaves the pipe whole.
            pickle.dump(request, child.stdin)
            child.stdin.flush()
            if any(line.endswith(_ANSWER) for line in child.stdout):
                return pickle.load(child.stdout)
        return None

    def close(self) -> None:
        if self._child:
            with suppress(OSError), self._child:  # Leaving closes its pipes, and waits for it.
                self._child.terminate()
                self._requests.shutdown(cancel_futures=True)


def _has_default_style() -> bool:
    """Whether figures look here as in a new process. Whoever has imported matplotlib may have set a style."""
    return "matplotlib" not in sys.modules


def _opened(result: "xr.Dataset | Path") -> AbstractContextManager["xr.Dataset"]:
    from scanner.storage.dataset import load

    return load(result) if isinstance(result, Path) else nullcontext(result)


def serve() -> None:
    """Be the child: answer each request, until the parent's end of the pipe closes."""
    requests: Any = sys.stdin.buffer
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    hide_dask()
    sys.modules["jax"] = None  # type: ignore[assignment]  # so a figure that needs the map fails at once
    gc.disable()
    import scanner.storage.dataset  # noqa: F401
    from scanner.output.plot.saving import prepare

    prepare()
    gc.freeze()
    while requests.peek():
        request, drawn = pickle.load(requests), None
        # Being ended in the middle must leave no draft of the figure.
        with interruptible(), suppress(Exception), warnings.catch_warnings(record=True) as caught:
            draw, result, arguments = pickle.loads(request)
            with _opened(result) as dataset:
                dataset.encoding["model"] = True  # The parent has one.
                drawn = draw(dataset, *arguments), [str(each.message) for each in caught]
        answers.write(_ANSWER + pickle.dumps(drawn))
        answers.flush()
        gc.collect()
    os._exit(0)
