"""Finding the mode on which something is greatest, without trying each of many thousands.

A multiplier or an exponent changes smoothly from one mode to the next. So a coarse sample shows its peaks,
and finer samples around the highest of those find their tops.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from scanner_kernels.lattice.modes import Modes

PEAKS = 3
"""So many are climbed, since a coarse sample may put them in the wrong order."""
EVERY_MODE = 12
"""Up to so many times the width, trying every mode is as cheap as a search."""


def greatest(
    modes: Modes, score: Callable[[np.ndarray], np.ndarray], cases: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each case's greatest score, and the number of the mode that has it. A score of NaN wins.

    Args:
        score: Takes the numbers of some modes as [case, choice], and gives a value for each.
        width: The samples along each axis in one step of a climb. The first look takes six times as many.
    """
    layout = modes.layout
    if len(modes) <= EVERY_MODE * width * modes.reach:
        numbers = np.broadcast_to(np.arange(len(modes)), (cases, len(modes)))
        return _best(score(numbers), numbers)
    width = width if layout.ndim == 1 else max(round(width**0.5), 6)
    ticks = [_ticks(size, width, modes.reach) for size in layout.shape]
    coarse = layout[np.ix_(*ticks)]
    numbers = np.broadcast_to(coarse.ravel(), (cases, coarse.size))
    best = _best(values := score(numbers), numbers)
    places = np.unravel_index(_peaks(values.reshape(cases, *coarse.shape)), coarse.shape)
    samples = [np.broadcast_to(each, (cases, PEAKS, len(each))) for each in ticks]
    while max(np.diff(each).max(initial=0) for each in samples) > 1:
        samples = [_around(each, place, width) for each, place in zip(samples, places, strict=True)]
        grid = (
            layout[samples[0]] if layout.ndim == 1 else layout[samples[0][..., None], samples[1][:, :, None]]
        )
        values = score(numbers := grid.reshape(cases, -1))
        best = _best(np.column_stack([best[0], values]), np.column_stack([best[1], numbers]))
        places = np.unravel_index(values.reshape(cases, PEAKS, -1).argmax(axis=2), grid.shape[2:])
    return best


def _best(values: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = np.arange(len(values)), values.argmax(axis=1)
    return values[place], numbers[place]


@functools.cache
def _ticks(size: int, width: int, reach: int) -> np.ndarray:
    """Evenly spaced places, with more near each end: a band of long waves may be very narrow."""
    near_start = np.geomspace(1, size, 2 * width) - 1
    places = np.concatenate(
        [np.linspace(0, size - 1, 3 * width * reach), near_start, size - 1 - near_start[::2]]
    )
    return np.unique(places.round().astype(int))


def _peaks(values: np.ndarray) -> np.ndarray:
    """The flat indices of each case's highest local maxima."""
    padded = np.pad(values, [(0, 0), *[(1, 1)] * (values.ndim - 1)], constant_values=-np.inf)
    heights = values.copy()
    for corner in itertools.product(range(3), repeat=values.ndim - 1):
        beside = padded[:, *(slice(k, k + size) for k, size in zip(corner, values.shape[1:], strict=True))]
        heights[values < beside] = -np.inf
    return np.argsort(-heights.reshape(len(values), -1), axis=1, kind="stable")[:, :PEAKS]


def _around(samples: np.ndarray, place: np.ndarray, width: int) -> np.ndarray:
    """Spread new samples between the neighbours of one of the old, for each case and peak."""
    sides = np.take_along_axis(samples, np.clip(place[..., None] + [-1, 1], 0, samples.shape[2] - 1), axis=2)
    return (sides[..., :1] + np.diff(sides) * np.linspace(0, 1, width)).round().astype(int)
