"""Computing cells: classifying their orbits, then adding all else that the scan asks for."""

import numpy as np

from scanner.description.layout import kept_steps, layout_of
from scanner.description.scan import Scan
from scanner.engine.classification import Verdicts, classify
from scanner.engine.coexistence import coexisting_attractors
from scanner.engine.invariant_sets import logarithmic_launcher, review
from scanner.engine.launcher import Launcher
from scanner_kernels.indicators.samples import record
from scanner_kernels.maps.logarithmic import from_logarithms, to_logarithms


def compute_cells(launch: Launcher, scan: Scan, cells: np.ndarray) -> dict[str, np.ndarray]:
    """Return the result's fields for the grid's cells with these numbers, with cells along the last axis."""
    parameters, start = scan.inputs(cells)
    values: dict[str, np.ndarray] = {}
    for system, share in launch.system.partition(parameters):
        own = launch.of(system)
        part = fields_of(own, scan, classify_inputs(own, scan, parameters[:, share], start[:, share]))
        if len(start[0, share]) == len(cells):
            return part
        for name, x in part.items():
            values.setdefault(name, np.empty((*x.shape[:-1], len(cells)), x.dtype))[..., share] = x
    return values


def classify_inputs(
    launch: Launcher, scan: Scan, parameters: np.ndarray, start: np.ndarray, visits: int = 1
) -> Verdicts:
    """Return the verdicts on the cells with these inputs. `visits` is that of `classify`."""
    orbit = scan.orbit
    found = classify(
        launch,
        orbit,
        parameters,
        start,
        visits=visits,
        nudge=scan.sweep.nudge if scan.sweep else 0,
        spectrum=True,
        keep_orbits=bool(orbit.indicators),
        retraceable=bool(scan.measures),
    )
    review(launch, scan, found, start, spectrum=True)
    return found


def fields_of(launch: Launcher, scan: Scan, found: Verdicts) -> dict[str, np.ndarray]:
    """Return the result's fields for classified cells. Each cell's follow from its own verdict alone."""
    orbit, parameters = scan.orbit, found.parameters
    values = {
        **{name: getattr(found, name).astype(np.uint8, copy=False) for name in ("regime", "doubt", "lost")},
        **{name: getattr(found, name) for name in ("period", "mle", "mle_error")},
        "final_state": found.state,
        "underflow": found.underflow.view(np.uint8),
    }
    values |= _indicators(launch, scan, found)
    if len(deep := np.flatnonzero(found.underflow)) and orbit.indicators:
        fields, wide = layout_of(scan).fields, logarithmic_launcher(launch, scan)
        for name, own in _indicators(wide, scan, found.in_logarithms().take(deep)).items():
            are_states = fields[name].dims[-1:] == ("variable",)
            values[name][..., deep] = from_logarithms(launch.system, own) if are_states else own
    if scan.measures:
        # Imported here, so that only a scan with measures waits for their functions.
        from scanner.engine.measures import measure

        values |= measure(launch, scan, found)
    if scan.attractors.start_count:
        values |= coexisting_attractors(launch, scan, parameters)
    if not scan.axes:
        values["trajectory"] = _trajectories(launch, scan, found)
    return values


def _trajectories(launch: Launcher, scan: Scan, found: Verdicts) -> np.ndarray:
    """The kept steps of a scan with no axes: of its one orbit, or of some of its replicates."""
    states = np.empty((len(kept_steps(scan)), *found.state.shape), found.state.dtype)
    for underflows in np.unique(found.underflow):
        cells = found.underflow == underflows
        states[..., cells] = _trajectory(launch, scan, found.parameters[:, cells], underflows)
    return states


def _trajectory(launch: Launcher, scan: Scan, parameters: np.ndarray, underflows: bool) -> np.ndarray:
    steps, system = kept_steps(scan), launch.system
    start = scan.inputs(np.zeros(parameters.shape[-1], int))[1]
    if underflows:
        launch, start = logarithmic_launcher(launch, scan), to_logarithms(system, start)
    state = launch.system.initial_state(start)
    orbits = {"parameters": parameters, "state": state, "clock": np.zeros(start.shape[-1])}
    states = record(launch, orbits, len(steps), skipped=int(steps[0]))
    return from_logarithms(system, states) if underflows else states


def _indicators(launch: Launcher, scan: Scan, found: Verdicts) -> dict[str, np.ndarray]:
    computed = (indicator.compute(launch, found, dict(scan.orbit)) for indicator in scan.orbit.indicators)
    return {name: values for each in computed for name, values in each.items()}
