"""The dispersion relation of one cell: of the uniform state that matters there, on and between its modes."""

from typing import NamedTuple

import numpy as np

from scanner.analysis.lattice import records
from scanner.analysis.lattice.family import LatticeFamily
from scanner.analysis.local.analysis import LINE_SEEDS, LONG_CYCLE
from scanner.analysis.local.family import Cycle, numerics
from scanner.analysis.local.records import cycle_record
from scanner.analysis.local.search import attracting_cycles, search
from scanner.analysis.results import FixedPoint
from scanner.description.scan import Scan


class Relation(NamedTuple):
    """A uniform cycle with its `dispersion`, and the formula whose eigenvalues name its modes."""

    cycle: FixedPoint
    operator: str | None
    curve: np.ndarray | None = None
    """A row of closely spaced eigenvalues and one of moduli, if the modes lie on a curve."""


def dispersion_relation(scan: Scan) -> Relation | None:
    """Find the relation of a scan that has no axis. None if no uniform fixed point or cycle is found."""
    with numerics():
        family = LatticeFamily(scan)
        if (cycle := _state_shown(family)) is None:
            return None
        found = Relation(records.with_dispersion(family, cycle_record(cycle)), family.modes.operator)
        if family.modes.curve is None:
            return found
        eigenvalues, symbols = family.modes.curve
        [moduli] = family.radius(family.matrices(cycle.x[None], cycle.p[None], cycle.period, symbols))
        return found._replace(curve=np.stack([eigenvalues, moduli]))


def _state_shown(family: LatticeFamily) -> Cycle | None:
    """The short cycle that a uniform start settles on or, failing that, the fixed point nearest the start.

    One that lacks fewer species goes first.
    """
    nowhere, start = np.empty(0), family.chart.from_state(family.start)
    cycles = attracting_cycles(family, nowhere, range(1, LONG_CYCLE + 1))
    cycles = cycles or search(family, 1, nowhere[None], LINE_SEEDS * min(family.dimension, 8))[0]
    return min(cycles, key=lambda each: ((each.z == 0).sum(), each.distance(start)), default=None)
