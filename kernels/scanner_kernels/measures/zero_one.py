"""The 0-1 test for chaos (Gottwald and Melbourne, On the Implementation of the 0-1 Test for Chaos, 2009).

For a frequency c, the test sums x(j) e^(ijc) over every window of n steps. M(n), the mean square of that sum,
grows in proportion to n on a chaotic orbit, and stays bounded on a regular one.

Done as written, that takes N n operations for each c. But over all windows, including those that hang over an
end of the series, the squares add up to Σ (n − |k|) R(k) cos(kc) for |k| < n, where R is the autocorrelation.
One FFT gives R for every c. Taking away the windows that hang over, which are partial sums from either end,
leaves M(n) exactly, in a few operations for each n.
"""

import numpy as np

from scanner_kernels.backends.rowwise import Row, Rowwise
from scanner_kernels.compiler.graph import Node, fma, for_range
from scanner_kernels.measures.standardising import Standardised, of_varying

FREQUENCIES = np.pi * (1 + 3 * (np.arange(100) + 0.5) / 100) / 5
"""Spread evenly from π/5 to 4π/5, the paper's range, which avoids the resonances at 0 and π."""
WINDOW_DIVISOR = 10
"""The longest window is this many times shorter than the series, as in the paper."""

_TURNS = np.concatenate([np.cos(FREQUENCIES), np.sin(FREQUENCIES)])
_CARRIED = 8
"""The numbers that each frequency carries from one n to the next."""


def zero_one(series: np.ndarray) -> np.ndarray:
    """K: the median over the frequencies of the correlation of M(n) with n.

    The series' mean is subtracted first. That removes the oscillating term of M, which the mean causes.
    """
    return of_varying(series, _median_correlation)


def _median_correlation(part: Standardised) -> np.ndarray:
    from scipy.fft import next_fast_len  # which no other measure should wait for

    x = part.values - part.values.mean(axis=1, keepdims=True)
    longest = x.shape[1] // WINDOW_DIVISOR
    padded = next_fast_len(x.shape[1] + longest, real=True)
    transform = np.fft.rfft(x, padded)
    autocorrelation = np.fft.irfft(transform.real**2 + transform.imag**2, padded)[:, :longest].copy()

    sums = np.empty((len(x), 3, len(FREQUENCIES)))
    _sum_displacements(x, autocorrelation, _TURNS, np.empty(_CARRIED * len(FREQUENCIES)), sums)
    mean, square, product = sums.transpose(1, 0, 2) / longest
    covariance = product - mean * (longest + 1) / 2
    variances = (square - mean**2) * (longest**2 - 1) / 12
    correlations = covariance / np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.clip(np.median(correlations, axis=1), -1, 1)


@Rowwise
def _sum_displacements(x: Row, autocorrelation: Row, turns: Row, carried: Row, sums: Row) -> None:
    """For each frequency, add up M(n), M(n)² and n M(n)."""
    count = len(FREQUENCIES)

    def start(c: Node) -> None:
        carried[c], carried[c + 6 * count] = 1, -autocorrelation[0]

    def lengthen(k: Node) -> None:
        n, per_window = (k + 1).cast("sitofp", "double"), 1 / (x.size - k).cast("sitofp", "double")
        first, last, lagged = x[k], x[x.size - 1 - k], 2 * autocorrelation[k]

        def at_frequency(c: Node) -> None:
            def turned(z: list[Node]) -> list[Node]:
                cos, sin = turns[c], turns[c + count]
                return [fma(z[0], cos, -z[1] * sin), fma(z[0], sin, z[1] * cos)]

            old = [carried[c + j * count] for j in range(_CARRIED)]
            phase, head, tail, (slope, total) = old[:2], old[2:4], old[4:6], old[6:]
            slope = fma(lagged, phase[0], slope)
            total += slope
            for part in *head, *tail:
                total = fma(-part, part, total)
            head, tail = turned(head), turned(tail)
            new = *turned(phase), head[0] + first, head[1], tail[0] + last, tail[1], slope, total
            for j, value in enumerate(new):
                carried[c + j * count] = value
            displacement = total * per_window
            for j, factor in enumerate((n.like(1), displacement, n)):
                sums[c + j * count] = fma(displacement, factor, sums[c + j * count])

        for_range(0, k.like(count), at_frequency)

    carried.fill(0)
    sums.fill(0)
    for_range(0, x.size.like(count), start)
    for_range(0, autocorrelation.size, lengthen)
