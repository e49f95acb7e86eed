"""The explorer's answers to a click and a zoom, from the event to the finished image of its window.

The window is an image in memory, so the toolkit's copy of it to the screen is not counted.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.planes import Setup, table
from benchmarks.wait import ROWS

SHOWN = "readme", "plane", "diagram"
PLACES = (0.2, 0.3), (0.55, 0.45), (0.7, 0.5), (0.8, 0.42), (0.4, 0.2), (0.6, 0.35)
"""Of the clicks, as shares of the map's sides. The zooms are about the second."""


def session(result: str) -> dict[str, float]:
    """Explore a result in this process, and return the seconds of each action."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib.backend_bases import MouseButton, MouseEvent

    import scanner

    figure = scanner.explore(result).figure
    canvas: Any = figure.canvas
    canvas.draw_idle = lambda: None  # A window draws once when it is idle, however often it was asked.
    canvas.draw()

    def send(name: str, place: tuple[float, float], **details: Any) -> None:
        event = MouseEvent(name, canvas, *figure.axes[0].transAxes.transform(place), **details)
        canvas.callbacks.process(name, event)

    def click(place: tuple[float, float], button: MouseButton = MouseButton.LEFT) -> None:
        send("button_press_event", place, button=button)
        send("button_release_event", place, button=button)

    def seconds(action: Callable[[], None]) -> float:
        began = time.perf_counter()
        action()
        canvas.draw()
        return time.perf_counter() - began

    first, *later = (seconds(partial(click, place)) for place in PLACES)
    notch = partial(send, "scroll_event", PLACES[1], step=1)
    # The release of a button rescans at once. The timer that would is a window's.
    zooms = [(seconds(notch), seconds(partial(click, PLACES[1], MouseButton.RIGHT))) for _ in range(3)]
    notches, rescans = zip(*zooms, strict=True)
    medians = {"Later clicks": later, "A notch of the wheel": notches, "A rescan": rescans}
    return {"First click": first} | {name: statistics.median(times) for name, times in medians.items()}


def report(setup: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for name in SHOWN:
            (setup.folder / "explored.toml").write_text(ROWS[name].scan_file, "utf-8")
            result = setup.folder / "explored.h5"
            settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
            run = partial(subprocess.run, env=settings, check=True, capture_output=True)
            run(
                [sys.executable, "-m", "scanner", "run", result.with_suffix(".toml"), "-o", result, "--force"]
            )
            times = json.loads(run([sys.executable, "-m", __name__, result]).stdout)
            yield [ROWS[name].title, *(f"{seconds:.2f}" for seconds in times.values())]

    header = ["Result", "First click", "Later clicks", "A notch of the wheel", "A rescan"]
    table("The explorer, with nothing compiled at first, in seconds", header, rows())


if __name__ == "__main__":
    print(json.dumps(session(sys.argv[1])))
