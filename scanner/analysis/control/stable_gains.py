"""Where every multiplier is inside the unit circle, along one gain or in the plane of two.

This is Neimark's D-decomposition. The characteristic polynomial is p0 + k1 p1 + k2 p2. A multiplier is +1 on
one line and −1 on another, and a pair e^(±iθ) lies on a curve, which is straight for a planar map. The
region's edges are the parts of these on which the other multipliers are inside the unit circle. The gains of
each θ solve a linear system, so nothing here needs continuation.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from scanner.analysis.roots import find_root

ANGLES = 1000
"""At which the Neimark-Sacker curve is tried."""
CURVE_POINTS = 64
"""On each curved edge."""
DEPENDENT = 1e-9
"""The sine of the angle below which two gains act as one."""
ROUNDING = 1e-14
"""Of a sum of coefficients, relative to their size."""
JOINED = 1e-5
"""The gap between two edges that meet, relative to the size of the region."""

Interval: TypeAlias = tuple[float, float]

ON_CIRCLE = 1e-11
"""A modulus this close to 1 is 1 but for rounding."""
FARTHEST = 1e10
"""A crossing at a larger gain is one at infinity, brought in by rounding."""
SAME_GAIN = 1e-9
"""The relative distance within which two crossings are one."""


def jury_lines(polynomials: np.ndarray) -> dict[str, np.ndarray]:
    """Give those of Jury's conditions that are straight, by kind. `polynomials` has p0, p1 and p2 as rows.

    Each is a row (c0, c1, c2), and the stable region lies where c0 + c1 k1 + c2 k2 > 0.
    """
    degree = polynomials.shape[1] - 1
    rows = {"fold": np.polyval(polynomials.T, 1), "flip": (-1) ** degree * np.polyval(polynomials.T, -1)}
    if degree == 2:
        rows["NS"] = polynomials[:, 0] - polynomials[:, 2]
    rounding = ROUNDING * np.abs(polynomials).sum(axis=1)
    return {kind: np.where(np.abs(row) < rounding, 0, row) for kind, row in rows.items()}


def are_linearly_dependent(polynomials: np.ndarray) -> bool:
    """Whether only one combination of the gains matters, which makes a stable region an endless strip."""
    sizes = np.linalg.norm(polynomials[1:], axis=1)
    if sizes.min() <= DEPENDENT * sizes.max():
        return True
    return bool(np.linalg.svd(polynomials[1:] / sizes[:, None], compute_uv=False)[1] < DEPENDENT)


def stable_polygons(polynomials: np.ndarray) -> list[np.ndarray]:
    """The vertices of each part of the region, anticlockwise from the leftmost. The largest part is first."""
    edges = [edge for z in (1, -1) for edge in _straight_edges(polynomials, z)]
    if polynomials.shape[1] > 3:
        edges += _curved_edges(polynomials)
    rings = []
    tolerance = JOINED * np.ptp(np.vstack(edges), axis=0).max() if edges else 0
    while edges:
        ring = _join_edges(edges, tolerance)
        if len(ring) > 2:
            ring = ring[:: 1 if _area(ring) > 0 else -1]
            rings.append(np.roll(ring, -ring[:, 0].argmin(), axis=0))
    return sorted(rings, key=_area, reverse=True)


def _join_edges(edges: list[np.ndarray], tolerance: float) -> np.ndarray:
    """Take from the list the edges of one polygon. A gap is a straight side, with a pair on the circle."""
    ring = edges.pop()
    while edges and (opening := np.linalg.norm(ring[0] - ring[-1])) > tolerance:
        ends = np.array([edge[[0, -1]] for edge in edges])
        gaps = np.linalg.norm(ends[:, :, None] - ring[[-1, 0]], axis=-1)
        if opening < gaps.min():
            break
        i, edge_turns, ring_turns = np.unravel_index(gaps.argmin(), gaps.shape)
        edge = edges.pop(i)[:: -1 if edge_turns else 1]
        ring = np.vstack([ring[:: -1 if ring_turns else 1], edge[int(gaps.min() <= tolerance) :]])
    return ring[:-1] if np.linalg.norm(ring[0] - ring[-1]) <= tolerance else ring


def _straight_edges(polynomials: np.ndarray, z: int) -> list[np.ndarray]:
    """Find the edges on which a multiplier is z, which is +1 or −1."""
    constant, *normal = np.polyval(polynomials.T, z)
    length = np.linalg.norm(normal)
    if length <= DEPENDENT * np.linalg.norm(polynomials[1:]):
        return []
    foot, along = -constant * np.array(normal) / length**2, np.array([-normal[1], normal[0]]) / length
    base, rate = polynomials[0] + foot @ polynomials[1:], along @ polynomials[1:]
    # Dividing by λ − z leaves the other multipliers.
    powers = float(z) ** np.arange(len(base))
    others = [(np.cumsum(p * powers) * powers)[:-1] for p in (base, rate)]
    return [foot + np.outer(ends, along) for ends in polynomial_intervals(*others) if np.isfinite(ends).all()]


def _curved_edges(polynomials: np.ndarray) -> list[np.ndarray]:
    """Find the edges on which a complex pair is on the unit circle."""

    def gains(angle: float) -> np.ndarray:
        remainders = np.array([_divide_by_pair(p, angle)[1] for p in polynomials])
        return np.linalg.lstsq(remainders[1:].T, -remainders[0])[0]

    def is_edge(angle: float) -> bool:
        quotient, remainder = _divide_by_pair(polynomials[0] + gains(angle) @ polynomials[1:], angle)
        return bool(np.abs(remainder).max() < DEPENDENT and spectral_radius(np.roots(quotient)) < 1)

    def end(inside: float, outside: float) -> float:
        for _ in range(50):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_edge(middle) else (inside, middle)
        return inside

    angles, edges = np.linspace(0, np.pi, ANGLES).tolist(), []
    for stable, group in itertools.groupby(range(ANGLES), lambda i: is_edge(angles[i])):
        if stable:
            run = list(group)
            low = end(angles[run[0]], angles[max(run[0] - 1, 0)])
            high = end(angles[run[-1]], angles[min(run[-1] + 1, ANGLES - 1)])
            edges.append(np.array([gains(angle) for angle in np.linspace(low, high, CURVE_POINTS)]))
    return edges


def _divide_by_pair(polynomial: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """The quotient and the remainder on division by (λ − e^(iθ)) (λ − e^(−iθ))."""
    rest, factor = polynomial.copy(), np.array([-2 * np.cos(angle), 1])
    for i in range(len(rest) - 2):
        rest[i + 1 : i + 3] -= rest[i] * factor
    return rest[:-2], rest[-2:]


def _area(ring: np.ndarray) -> float:
    """The signed area of a polygon, which is positive if its vertices run anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@np.errstate(all="ignore")
def polynomial_intervals(base: np.ndarray, rate: np.ndarray) -> list[Interval]:
    """The k for which base + k rate is stable. Both have as many coefficients, highest power first."""
    # A root on the circle makes base/rate real there, and so equal to its value at 1/z.
    symmetric = np.convolve(base, rate[::-1]) - np.convolve(rate, base[::-1])
    z = np.exp(1j * np.angle([1, -1, *np.roots(symmetric)]))
    crossings = (-np.polyval(base, z) / np.polyval(rate, z)).real
    return _stable_intervals(lambda k: np.roots(base + k * rate), crossings)


@np.errstate(all="ignore")
def matrix_intervals(base: np.ndarray, rate: np.ndarray) -> list[Interval]:
    """The k for which base + k rate is stable, under the hybrid method."""
    # With no delay, base is the identity, and each eigenvalue m of rate gives the multiplier 1 + k m.
    m = np.linalg.eigvals(rate)
    crossings = [0, *(-2 * m.real / np.abs(m) ** 2)]
    if not np.allclose(base, np.eye(len(base))):
        samples = np.geomspace(1e-5, 1e2, 500)
        crossings += [*samples, *-samples]
    return _stable_intervals(lambda k: np.linalg.eigvals(base + k * rate), np.array(crossings))


def spectral_radius(multipliers: np.ndarray) -> float:
    return float(np.abs(multipliers).max(initial=0))


def _stable_intervals(multipliers: Callable[[float], np.ndarray], crossings: np.ndarray) -> list[Interval]:
    """Test between the gains at which stability may change, and join the stretches that are stable."""
    cuts = np.unique(crossings[np.abs(crossings) < FARTHEST])
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > SAME_GAIN * np.abs(cuts)]
    if not len(cuts):
        return [(-math.inf, math.inf)] if spectral_radius(multipliers(0)) < 1 - ON_CIRCLE else []
    reach = 1 + np.abs(cuts).max()
    tests = [-2 * reach, *((cuts[1:] + cuts[:-1]) / 2), 2 * reach]

    def excess(k: float) -> float:
        return spectral_radius(multipliers(k)) - (1 - ON_CIRCLE)

    inside = [excess(k) < 0 for k in tests]
    ends = [-math.inf] * inside[0]
    for i, cut in enumerate(cuts):
        if inside[i] != inside[i + 1]:
            exact = abs(spectral_radius(multipliers(cut)) - 1) <= 10 * ON_CIRCLE
            ends.append(cut if exact else find_root(excess, tests[i], tests[i + 1], 1e-15))
    ends += [math.inf] * inside[-1]
    return [(float(low) + 0.0, float(high) + 0.0) for low, high in zip(ends[::2], ends[1::2], strict=True)]
