"""What a scan over a space may ask for."""

import warnings

import numpy as np

from scanner.description.scan import Scan
from scanner.errors import InputError
from scanner.limits import MAX_FRAME_VALUES, MAX_TANGENTS
from scanner.models.space import IndexedSpace
from scanner.models.tracing import trace
from scanner_kernels.lattice.operators import COUPLINGS


def check_lattice(scan: Scan) -> None:
    """Refuse what has no meaning over a space, and warn of sites that are not coupled or have no start."""
    if scan.space is None:
        return
    if scan.attractors.basins:
        raise InputError(
            "[attractors] basins cannot be labelled over a [space]: a pattern and its shifted copies would "
            'each count as an attractor.\nA measure such as "mean(site_std(x))" tells the outcomes apart.'
        )
    if scan.attractors.start_count:
        raise InputError(
            "[attractors] cannot be used with a [space]: its starts are the same at every site, so they "
            "could find no pattern.\nFor other starts, change seed under [space], or scan a parameter that "
            '[start] uses, as in x = "1 + a*random()".'
        )
    if scan.orbit.rotation:
        raise InputError(
            "[orbit] rotation: over a [space] each site turns on its own, so there is no one rotation number."
        )
    most = min(MAX_TANGENTS, MAX_FRAME_VALUES // scan.state_size)
    if (count := scan.orbit.exponent_count(scan.state_size)) > most:
        raise InputError(
            f"[orbit] spectrum: {count:,} exponents need as many tangents of {scan.state_size:,} numbers, "
            f"and the limit here is {most}. Ask for the leading ones, as in spectrum = {min(10, most)}."
        )
    if trace(scan.model, scan.orbit.precision).operations.keys().isdisjoint(COUPLINGS):
        warnings.warn(
            f"No equation of {scan.model.name} reaches another site, so each runs alone. To couple them, use "
            "laplacian, neighbours or site_mean.",
            stacklevel=1,
        )
    if scan.axes:  # A single orbit with no start is refused.
        _warn_of_undefined_start(scan, scan.space)


def _warn_of_undefined_start(scan: Scan, space: IndexedSpace) -> None:
    """A formula may be undefined in a few cells. If it is at both ends of the grid, the site is the cause."""
    undefined = ~np.isfinite(scan.inputs(np.array([0, scan.cells - 1]))[1]).any(axis=1)
    if undefined.any():
        *site, variable = np.unravel_index(undefined.argmax(), (*space.geometry.shape, len(scan.start)))
        place = ", ".join(f"{name} = {k}" for name, k in zip(space.index, site, strict=True))
        warnings.warn(
            f"[start] {scan.model.variables[variable]} is not a finite number at {place}, so orbits count "
            "as diverged. An index counts from 0.",
            stacklevel=1,
        )
