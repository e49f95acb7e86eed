"""Distances between states, whose last two axes are the variable and the site.

A distance is the largest at any site, so that it means the same on a lattice of any size.
"""

import numpy as np

from scanner_kernels.maps.system import System
from scanner_kernels.tolerances import TOLERANCES


def sizes(states: np.ndarray) -> np.ndarray:
    """Each variable's largest size at any site."""
    return np.abs(states).max(axis=-1)


def length(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (sizes(offsets) * weights).max(axis=-1)


def difference(system: System, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a − b, the short way round for wrapped variables."""
    gap = a - b
    for k, circle in enumerate(system.wrap):
        if circle:
            gap[..., k, :] -= circle * np.round(gap[..., k, :] / circle)
    return gap


def deviations(system: System, states: np.ndarray) -> np.ndarray:
    """Each site's difference from the mean of all. They are exactly 0 in a uniform state."""
    offsets = difference(system, states, states[..., :1])
    return offsets - offsets.mean(axis=-1, keepdims=True)


def reduced(system: System, states: np.ndarray) -> np.ndarray:
    """The states in the system's precision, with each wrapped variable in [0, length)."""
    states = states.astype(system.dtype)
    for k, circle in enumerate(system.wrap):
        if circle:
            rest = states[..., k, :] % circle
            states[..., k, :] = np.where(rest >= circle, 0, rest)  # as rounding can make it
    return states


def scales(system: System, peak: np.ndarray) -> np.ndarray:
    """Each variable's unit: its circle, or else its peak, or 1 if it has always been 0."""
    circles = np.array([circle or 0 for circle in system.wrap], float)
    return np.where(system.unwrapped, np.where(peak > TOLERANCES[system.dtype].tiny, peak, 1), circles)


def distance_weights(system: System, peak: np.ndarray) -> np.ndarray:
    """The weights by which a return is judged. They leave out the unbounded variables."""
    return system.bounded / scales(system, peak)
