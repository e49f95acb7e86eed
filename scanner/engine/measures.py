"""Computing a scan's measures for classified cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scanner.description.scan import Scan
from scanner.engine.classification import Verdicts, is_among
from scanner.engine.invariant_sets import logarithmic_launcher
from scanner.engine.launcher import Launcher
from scanner.measures.functions import FUNCTIONS, Compute
from scanner.measures.reading import Measures, observables_of
from scanner.models.tracing import trace
from scanner_kernels.classify.plan import LAST_STEP
from scanner_kernels.maps.logarithmic import to_logarithms
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import TINY, Observables, underflowed
from scanner_kernels.measures.windows import MEASURED, Orbits

_SAME = 1e-9
"""Relative. A measure that changes no more with the size of an underflowed number does not hang on it."""


def measure(launch: Launcher, scan: Scan, found: Verdicts) -> dict[str, np.ndarray]:
    """Return each measure's values. An orbit whose verdict came from logarithms is measured in them too."""
    if not found.reviewed.any():
        return _values(scan, _orbits(launch, scan, found), launch.system, logarithms=False)
    plain, deep = np.flatnonzero(~found.reviewed), np.flatnonzero(found.reviewed)
    own = found.in_logarithms().take(deep)
    own.start = to_logarithms(launch.system, own.start)
    wide = _orbits(logarithmic_launcher(launch, scan), scan, own)
    parts = (
        _values(scan, _orbits(launch, scan, found.take(plain)), launch.system, logarithms=False),
        _values(scan, wide, trace(scan.model, "float64"), logarithms=True),
    )
    order = np.argsort(np.concatenate([plain, deep]))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def measure_lattice(stepper: Any, scan: Scan, found: Verdicts) -> dict[str, np.ndarray]:
    """Return each measure's values over a space. A stepper takes the place of the launcher."""
    from scanner_kernels.lattice.measures import LatticeOrbits

    exact = stepper.system if scan.orbit.precision == "float64" else trace(scan.model)
    orbits = LatticeOrbits(**vars(_orbits(stepper, scan, found)), transient=scan.orbit.transient, exact=exact)
    # The search for the step of an escape ends where the classifier saw it.
    clock = np.where(is_among(found.regime, *MEASURED), orbits.clock, found.clock)
    return _values(scan, replace(orbits, clock=clock), stepper.system, logarithms=False)


def _orbits(launch: Launcher, scan: Scan, found: Verdicts) -> Orbits:
    """Return the orbits as the measures' kernels take them."""
    orbit, retraced = scan.orbit, found.checkpoint is not None
    end = np.maximum(found.clock, np.int32(orbit.transient + orbit.steps))
    # An orbit may escape in any round, and in the search for a period that follows one.
    escaped_by = min((orbit.transient + orbit.steps + orbit.max_period) * orbit.patience, LAST_STEP)
    return Orbits(
        launch,
        orbit.steps,
        orbit.max_period,
        found.parameters,
        found.regime,
        found.period,
        found.start,
        found.checkpoint if retraced else found.start,
        found.checkpoint_clock if retraced else np.zeros_like(end),
        found.state,
        end,
        escaped_by,
    )


def _values(scan: Scan, orbits: Orbits, system: System, logarithms: bool) -> dict[str, np.ndarray]:
    """Return the measures of orbits of the map `system`, or of that map in logarithms."""
    measures, dtype = scan.measures, scan.orbit.precision
    assert measures is not None
    calls = _calls(measures, orbits, system, logarithms)
    parameters = dict(zip(scan.parameters, orbits.parameters, strict=False))
    values = {name: _formula(measures, name, parameters, calls) for name in measures.formulas}
    if logarithms:
        # What hangs on the size of a number that is too small for a float is not known.
        least, lower = (
            {key: np.where(underflowed(x), np.sign(x) * size, x) for key, x in calls.items()}
            for size in (TINY, TINY / 2**20)
        )
        for name in measures.formulas:
            one, other = (_formula(measures, name, parameters, each) for each in (least, lower))
            values[name] = np.where(np.isclose(one, other, _SAME, np.sqrt(TINY)), one, np.nan)
    values |= {name: each.compute(orbits, system, logarithms) for name, each in measures.functions.items()}
    if logarithms:
        # No number but 0 is to be rounded to 0.
        values = {name: np.sign(x) * np.maximum(abs(x), np.finfo(dtype).tiny) for name, x in values.items()}
    return {name: _stored(values[name], len(orbits.regime), dtype) for name in measures.stored}


def _calls(measures: Measures, orbits: Orbits, system: System, logarithms: bool) -> dict[int, np.ndarray]:
    """Return the value of every call. Those that one kernel or one recording can serve go together."""

    def observe(formulas: Sequence[int]) -> Observables:
        return observables_of(measures, tuple(formulas), system, logarithms)

    calls, together = measures.program.calls, defaultdict[tuple[Compute, bool], list[int]](list)
    for position, call in calls.items():
        # A formula that repeats takes one lap of a cycle, whatever the others take.
        repeats = measures.program.names_in(call.formulas).isdisjoint(measures.drifting)
        together[FUNCTIONS[call.function].compute, repeats].append(position)
    values: dict[int, np.ndarray] = {}
    for (compute, _), positions in together.items():
        values |= zip(positions, compute(orbits, [calls[each] for each in positions], observe), strict=True)
    return values


def _formula(
    measures: Measures, name: str, parameters: Mapping[str, np.ndarray], calls: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Return a formula's values. In it a step that never comes is infinite, and as a result it is NaN."""
    program, position = measures.program, measures.formulas[name]
    values = np.asarray(program.value(position, parameters, calls), float)
    for each in program.calls_in(position):
        if program.calls[each].function == "first":
            values = np.where(np.isinf(values) & np.isinf(calls[each]), np.nan, values)
    return values


def _stored(values: np.ndarray, cells: int, dtype: str) -> np.ndarray:
    """Return a value for each cell, in the scan's precision, with the same bits in every NaN."""
    stored = np.empty(cells, dtype)
    with np.errstate(over="ignore"):
        np.add(values, 0, out=stored, casting="unsafe")
    np.copyto(stored, np.nan, where=np.isnan(stored))
    return stored
