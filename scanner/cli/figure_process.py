"""Drawing the figures of `scanner run` in a child process, which gets ready while the scan runs.

Importing matplotlib and xarray takes longer than most scans, and no thread can do it beside other Python
code. The child has only the result's file. Whatever it fails to draw, for want of the map or for any other
reason, is left to the caller, who then meets any error itself.
"""

import gc
import json
import os
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from scanner.execution.cores import usable_cores
from scanner.execution.signals import interruptible
from scanner.hidden_dask import hide_dask
from scanner.status import stage

_ANSWER = b"figure: "
"""Begins the child's answer. A site's start-up files may have printed other lines."""


class FigureProcess:
    """The child, if one is `wanted` and would save time. It lasts until `close`, or until its parent ends."""

    def __init__(self, wanted: bool) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        if wanted and usable_cores() > 1 and "matplotlib" not in sys.modules:
            code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
            command = [sys.executable, "-c", code, *map(str, sys.path)]
            with suppress(OSError):
                self._child = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
                )

    def draw(self, result: Path, figure: Path) -> bool:
        """Have the result's default figure drawn, repeat any warnings here, and tell whether it was."""
        # Whoever has imported matplotlib since, as a model's file may, may also have set a style.
        if not (self._child and self._child.stdin and self._child.stdout) or "matplotlib" in sys.modules:
            return False
        with stage("Drawing"), suppress(OSError, ValueError):
            self._child.stdin.write(json.dumps([str(result), str(figure)]).encode() + b"\n")
            self._child.stdin.flush()
            for line in self._child.stdout:
                if _ANSWER in line:
                    messages = json.loads(line.partition(_ANSWER)[2])
                    for message in messages or ():
                        warnings.warn(message, stacklevel=1)
                    return messages is not None
        return False

    def close(self) -> None:
        if self._child:
            with suppress(OSError), self._child:  # Leaving closes its pipes, and waits for it.
                self._child.terminate()


def serve() -> None:
    """Be the child: for each request, answer with the warnings, or with null if there is no figure."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    hide_dask()
    sys.modules["jax"] = None  # type: ignore[assignment]  # so a figure that needs the map fails at once
    gc.disable()
    from scanner.output.plot.saving import prepare, save_figure
    from scanner.storage.dataset import load

    prepare()
    gc.freeze()
    for request in sys.stdin.buffer:
        result, figure = json.loads(request)
        messages = None
        # Being ended in the middle must leave no draft of the figure.
        with interruptible(), suppress(Exception), warnings.catch_warnings(record=True) as caught:
            with load(result) as dataset:
                dataset.encoding["model"] = True  # The parent has one.
                save_figure(dataset, figure)
            messages = [str(each.message) for each in caught]
        answers.write(_ANSWER + json.dumps(messages).encode() + b"\n")
        answers.flush()
        gc.collect()
    os._exit(0)
