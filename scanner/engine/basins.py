"""Labelling each start of a finished scan by the attractor that it reaches.

Cells are read in order, a few rows at a time, so the labels do not depend on how the scan was cut into tiles.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scanner.description.layout import REGIME_FLAGS
from scanner.description.scan import Scan
from scanner.engine import attractor_matching
from scanner.engine.basin_boundaries import ESCAPED, UNLABELLED, describe_boundaries
from scanner.engine.classification import Verdicts, classify
from scanner.engine.invariant_sets import logarithmic_launcher
from scanner.engine.launcher import Launcher
from scanner_kernels.indicators.samples import record
from scanner_kernels.maps.logarithmic import from_logarithms, logged, to_logarithms
from scanner_kernels.regimes import Regime, is_among

POINTS = 4096
"""Points kept of each attractor, to draw it."""

MOST_APERIODIC = 16
MOST_CYCLES = 256
"""More than these means a continuum of invariant sets, as in an area-preserving map, and not attractors."""

BLOCK_CELLS = 2**16
"""About how many cells are read at once."""

_READ = ("regime", "period", "mle", "final_state")


@dataclass
class _Attractor:
    probed: attractor_matching.ProbedAttractors
    regime: int
    period: int
    mle: float
    orbit: attractor_matching.Orbits
    cells: int = 0


def label_basins(launch: Launcher, scan: Scan, result: xr.Dataset) -> xr.Dataset:
    """Return `basin`, the `attractor_*` variables, largest basin first, and those on the boundaries."""
    parameters = np.array(list(scan.parameters.values()), float).reshape(-1, 1)
    [(system, _)] = launch.system.lasting(scan.orbit.longest).partition(parameters)
    launch = launch.of(system)
    extremes = dict(scan.start) | {axis.name: np.abs(axis.values).max() for axis in scan.axes}
    size = np.abs(list(extremes.values()))[:, None]
    parts: Iterable[Verdicts] = _replayed(launch, scan) if system.memory_size else _stored(scan, result)
    if underflows := "underflow" in result and bool(result["underflow"].any()):
        launch, size = logarithmic_launcher(launch, scan), np.where(logged(system)[:, None], 1, size)
        parts = (replace(part, state=to_logarithms(system, part.state)) for part in parts)
    catalogue = _Catalogue(launch, size)
    # This is the only array of the grid's size, so it is filled and changed in place.
    labels, done = np.empty(scan.cells, np.int16), 0
    for part in parts:
        escaped = is_among(part.regime, Regime.DIVERGED, Regime.INFEASIBLE)
        labels[done : done + len(escaped)] = np.where(escaped, ESCAPED, catalogue.label(part))
        done += len(escaped)

    kept = [k for k, found in enumerate(catalogue.attractors) if catalogue.is_kept(found.probed.kind)[0]]
    kept.sort(key=lambda k: -catalogue.attractors[k].cells)
    renumbered = np.full(len(catalogue.attractors) + 2, UNLABELLED, np.int16)
    renumbered[kept], renumbered[ESCAPED] = np.arange(len(kept)), ESCAPED
    for block in np.split(labels, range(BLOCK_CELLS, scan.cells, BLOCK_CELLS)):
        block[:] = renumbered[block]
    boundaries = describe_boundaries(labels.reshape(scan.shape), [axis.values for axis in scan.axes])
    np.maximum(labels, UNLABELLED, out=labels)
    attractors, real = [catalogue.attractors[k] for k in kept], system.dtype
    points = np.reshape([catalogue.points(found) for found in attractors], (-1, POINTS, len(size)))
    points = (from_logarithms(system, points[..., None])[..., 0] if underflows else points).astype(real)

    def each(values: list, dtype: str, long_name: str, **attrs: object) -> xr.Variable:
        return xr.Variable("attractor", np.array(values, dtype), {"long_name": long_name, **attrs})

    basin = {"long_name": "the attractor that the start reaches; -1 if none was identified"}
    return xr.Dataset(
        {
            "basin": (scan.axis_names, labels.reshape(scan.shape), basin),
            "attractor_share": each([a.cells / scan.cells for a in attractors], real, "share of the starts"),
            "attractor_regime": each(
                [a.regime for a in attractors], "uint8", "kind of attractor", **REGIME_FLAGS
            ),
            "attractor_period": each(
                [a.period for a in attractors], "int32", "minimal period; 0 unless periodic"
            ),
            "attractor_mle": each([a.mle for a in attractors], real, "largest Lyapunov exponent"),
            "attractor_points": (
                ("attractor", "point", "variable"),
                points,
                {"long_name": "points on the attractor, then NaN"},
            ),
        },
        coords={"attractor": np.arange(len(attractors)), "point": np.arange(POINTS)},
    ).assign(boundaries.data_vars)


class _Catalogue:
    """The attractors met so far."""

    def __init__(self, launch: Launcher, size: np.ndarray) -> None:
        self.attractors: list[_Attractor] = []
        self._launch, self._size = launch, size
        self._room = {True: MOST_APERIODIC, False: MOST_CYCLES}

    def is_kept(self, kind: np.ndarray) -> np.ndarray:
        """Whether attractors of this kind are still being told apart."""
        return (kind != attractor_matching.NO_ATTRACTOR) & np.where(
            kind == attractor_matching.NO_CYCLE, self._room[True] >= 0, self._room[False] >= 0
        )

    def label(self, part: Verdicts) -> np.ndarray:
        regime, period, mle = part.regime, part.period, part.mle
        kind, labels = attractor_matching.kind_of(regime, period), np.full(len(regime), UNLABELLED, np.int16)
        k = 0
        while len(waiting := np.flatnonzero(self.is_kept(kind))):
            if k == len(self.attractors):
                first = waiting[:1]
                orbit = part.orbits(first)
                found = attractor_matching.probe_attractors(self._launch, orbit, kind[first], self._size)
                kind[first] = attractor_matching.NO_ATTRACTOR
                leaves = (
                    found.kind[0] == attractor_matching.NO_CYCLE
                    and attractor_matching.is_transient(self._launch, orbit)[0]
                )
                if leaves or found.kind[0] == attractor_matching.NO_ATTRACTOR:
                    continue
                i = first[0]
                self._admit(_Attractor(found, regime[i], period[i], mle[i], orbit, cells=1))
                labels[first] = k
            attractor = self.attractors[k]
            cells = np.flatnonzero(kind == attractor.probed.kind)
            attractors = attractor.probed.pick(np.zeros(len(cells), int))
            cells = cells[attractor_matching.lies_on(self._launch, part.orbits(cells), attractors)]
            labels[cells], kind[cells] = k, attractor_matching.NO_ATTRACTOR
            attractor.cells += len(cells)
            k += 1
        return labels

    def points(self, attractor: _Attractor) -> np.ndarray:
        points = np.full((POINTS, len(self._size)), np.nan)
        if attractor.probed.kind[0] == attractor_matching.EXTINCT:
            points[0] = attractor.orbit["state"][: len(self._size), 0]
        else:
            count = min(attractor.period or POINTS, POINTS)
            points[:count] = record(self._launch, attractor.orbit, count)[..., 0]
        return points

    def _admit(self, attractor: _Attractor) -> None:
        self.attractors.append(attractor)
        aperiodic = bool(attractor.probed.kind[0] == attractor_matching.NO_CYCLE)
        self._room[aperiodic] -= 1
        if self._room[aperiodic] < 0:
            most, what = (MOST_APERIODIC, "curves and chaotic sets") if aperiodic else (MOST_CYCLES, "cycles")
            warnings.warn(
                f"The starts reach more than {most} {what}, so their basins are not labelled.", stacklevel=1
            )


def _stored(scan: Scan, result: xr.Dataset) -> Iterator[Verdicts]:
    """The verdicts that the result holds, for at most `BLOCK_CELLS` cells at a time."""
    parameters = np.array(list(scan.parameters.values()), float).reshape(-1, 1)
    rows = max(1, BLOCK_CELLS * scan.shape[0] // scan.cells)
    for first in range(0, scan.shape[0], rows):
        block = [result[name][first : first + rows].values for name in _READ]
        flat = [field.reshape(-1, *field.shape[len(scan.axes) :]).T for field in block]
        for start in range(0, len(flat[0]), BLOCK_CELLS):
            regime, period, mle, state = (field[..., start : start + BLOCK_CELLS] for field in flat)
            unread: dict[str, Any] = dict.fromkeys(("doubt", "mle_error", "lost", "underflow"))
            yield Verdicts(
                np.broadcast_to(parameters, (len(parameters), len(regime))),
                regime=regime,
                period=period,
                mle=mle,
                state=state,
                clock=np.full(len(regime), scan.orbit.transient + scan.orbit.steps),
                **unread,
            )


def _replayed(launch: Launcher, scan: Scan) -> Iterator[Verdicts]:
    """The same verdicts, computed again for the sake of each orbit's memory, which no result holds."""
    size = max(1, BLOCK_CELLS * launch.system.dimension // launch.system.state_size)
    for first in range(0, scan.cells, size):
        yield classify(launch, scan.orbit, *scan.inputs(np.arange(first, min(first + size, scan.cells))))
