"""Sweeps with memory: each value along one axis starts from the attractor at the value before."""

import math

import numpy as np

from scanner.description.layout import DIRECTIONS
from scanner.description.scan import Scan
from scanner.engine.cells import classify_inputs, fields_of
from scanner.engine.launcher import Launcher


def line_length(scan: Scan) -> int:
    return scan.shape[_swept(scan)]


def result_cells(scan: Scan, lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The result's numbers of the lines' cells at these places, with shape (places, directions, lines)."""
    return len(DIRECTIONS) * _grid_cells(scan, lines, places)[:, None] + np.arange(len(DIRECTIONS))[:, None]


def route(scan: Scan, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells that the lines visit in turn, by their numbers in the axes' grid and in the result.

    Both have the shape (visits, lines).
    """
    rising = np.argsort(scan.axes[_swept(scan)].values)
    grid = _grid_cells(scan, lines, np.concatenate([rising, rising[::-1]]))
    return grid, len(DIRECTIONS) * grid + np.arange(len(DIRECTIONS)).repeat(len(rising))[:, None]


class SweptLines:
    """The verdicts along some lines: up from the scan's start, then back down.

    Each verdict hangs on the one before, so all are found at once. They are small. What follows from them,
    such as samples, may be a hundred times larger, and is computed piece by piece.
    """

    def __init__(self, launch: Launcher, scan: Scan, lines: np.ndarray) -> None:
        self._launch, self._scan, self._lines = launch, scan, lines
        grid = route(scan, lines)[0]
        self._found = classify_inputs(launch, scan, *scan.inputs(grid.ravel()), visits=len(grid))
        self._visit_up = np.argsort(np.argsort(scan.axes[_swept(scan)].values))

    def piece(self, places: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The result's cells at these places along the lines, ascending, and their fields."""
        cells, up = result_cells(self._scan, self._lines, places).ravel(), self._visit_up[places]
        visits, order = np.stack([up, 2 * len(self._visit_up) - 1 - up], axis=1), np.argsort(cells)
        columns = (visits[..., None] * len(self._lines) + np.arange(len(self._lines))).ravel()[order]
        return cells[order], fields_of(self._launch, self._scan, self._found.take(columns))


def _swept(scan: Scan) -> int:
    assert scan.sweep is not None
    return scan.axis_names.index(scan.sweep.axis)


def _grid_cells(scan: Scan, lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The numbers of those cells in the grid of the axes, with shape (places, lines)."""
    length, inner = line_length(scan), math.prod(scan.shape[_swept(scan) + 1 :])
    return (lines // inner * length + places[:, None]) * inner + lines % inner
