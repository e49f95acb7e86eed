"""Which arrays a scan's result holds, and their shapes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from scanner.description.scan import Scan
from scanner.errors import InputError
from scanner.indicators.measures import measure_quantities
from scanner.models.space import IndexedSpace
from scanner_kernels.regimes import Doubt, Regime

DIRECTIONS = ("up", "down")
MAX_TRAJECTORY = 10**6
"""Steps kept of a single orbit. Of a longer one, the last are kept."""
MAX_REPLICATED_VALUES = 2**24
"""The most numbers of their orbits that all replicates together keep, unless `samples` asks for more."""
MAX_LATTICE_VALUES = 2**23
"""The same for all the cells of a scan over a space. It is 64 MiB."""

BASIN_NAMES = {
    *("basin", "attractor", "point", "basin_entropy", "boundary_basin_entropy"),
    *("uncertainty_exponent", "uncertain_share", "uncertainty_distance"),
    *(f"attractor_{part}" for part in ("share", "regime", "period", "mle", "points")),
}
"""The datasets and dimensions that labelling basins adds once every cell is done."""

RESERVED_NAMES = BASIN_NAMES | {
    *("underflow", "trajectory", "step", "variable", "direction", "replicate", "sample", "exponent"),
    *("attractor_count", "attractor_state", "attractor_samples", "escaped_share", "undecided_share"),
}
"""The datasets and dimensions that only some results have, apart from those of indicators."""

REGIME_FLAGS, DOUBT_FLAGS = (
    {"flag_values": np.array(list(codes), np.uint8), "flag_meanings": " ".join(code.label for code in codes)}
    for codes in (Regime, Doubt)
)


@dataclass(frozen=True)
class Field:
    """One dataset that has a value, or a small array, for each cell."""

    dtype: str
    long_name: str
    dims: tuple[str, ...] = ()
    """The dimensions that follow those of the grid."""
    attrs: Mapping[str, Any] = field(default_factory=dict)


class Constant(NamedTuple):
    """One dataset that is part of the scan itself, and is known before any cell."""

    values: np.ndarray
    long_name: str
    dims: tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """The dimensions and datasets of a result. Cells are numbered through the grid in C order."""

    grid: Mapping[str, np.ndarray]
    """The axes, then any `replicate`, then `direction` in a sweep."""
    inner: Mapping[str, np.ndarray]
    """The coordinates of the other dimensions."""
    fields: Mapping[str, Field]
    constants: Mapping[str, Constant] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.grid.values())

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def cell_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one cell's entry in a field."""
        return tuple(len(self.inner[dim]) for dim in self.fields[name].dims)

    def shape_of(self, name: str) -> tuple[int, ...]:
        return *self.shape, *self.cell_shape(name)

    @property
    def bytes_per_cell(self) -> int:
        return sum(np.dtype(f.dtype).itemsize * math.prod(self.cell_shape(n)) for n, f in self.fields.items())

    @property
    def how_to_shrink(self) -> str:
        """Say what takes the room, where that is each cell's states, and what would take less."""
        size = {name: math.prod(self.cell_shape(name)) for name in self.fields}
        if size.get("samples", 0) > size["final_state"] or size["final_state"] == size["lost"]:
            return "ask for fewer points" + " or samples" * ("samples" in size)
        return f"ask for fewer points or sites: each cell keeps a state of {size['final_state']:,} numbers"


def kept_steps(scan: Scan) -> np.ndarray:
    """The steps whose states a scan with no axes keeps. The start is step 0."""
    last = scan.orbit.transient + scan.orbit.steps
    return np.arange(last + 1 - affordable_states(scan, min(last, MAX_TRAJECTORY) + 1), last + 1)


def affordable_states(scan: Scan, wanted: int) -> int:
    """How many states of each orbit to keep: those wanted, or fewer for very many replicates or sites."""
    if not (scan.replicates or scan.space):
        return wanted
    most = MAX_LATTICE_VALUES if scan.space else MAX_REPLICATED_VALUES
    return min(wanted, max(1, most // (scan.cells * scan.state_size)))


def layout_of(scan: Scan) -> Layout:
    """List the datasets of the scan's result: the verdict, then the indicators, the largest first."""
    orbit, real = scan.orbit, scan.orbit.precision
    grid = {axis.name: axis.values for axis in scan.axes}
    if scan.replicates:
        grid["replicate"] = np.arange(scan.replicates)
    if scan.sweep:
        grid["direction"] = np.array(DIRECTIONS)
    fields = {
        "regime": Field("uint8", "long-run behaviour", attrs=REGIME_FLAGS),
        "doubt": Field("uint8", "why the cell is undecided; 0 in any other", attrs=DOUBT_FLAGS),
        "period": Field("int32", "minimal period; 0 unless periodic"),
        "mle": Field(real, "largest Lyapunov exponent, in nats per step"),
        "mle_error": Field(real, "half-width of the uncertainty of mle"),
        "final_state": Field(real, "state after the last step", ("variable",)),
        "lost": Field("uint8", "1 where a non-negative variable has died out", ("variable",)),
    }
    # No lattice is followed in logarithms. An axis of that name keeps it.
    if scan.model.nonnegative and not scan.space and "underflow" not in grid:
        fields["underflow"] = Field(
            "uint8", "1 where a population fell below the range of floats, and came back"
        )
    inner = {"variable": np.array(scan.model.variables)}
    if orbit.spectrum:
        inner["exponent"] = np.arange(orbit.exponent_count(scan.state_size))
    asked = [q for each in orbit.indicators for q in each.quantities(getattr(orbit, each.setting))]
    for quantity in sorted(asked, key=lambda each: -len(each.dims)):
        fields[quantity.name] = Field(quantity.dtype or real, quantity.long_name, tuple(quantity.dims))
        for dim, size in quantity.dims.items():
            inner.setdefault(dim, np.arange(scan.state_size if size is None else size))
    if scan.measures:
        for quantity in measure_quantities(scan.measures.as_table()):
            fields[quantity.name] = Field(real, quantity.long_name, attrs=scan.measures.attrs(quantity.name))
    if not scan.axes:
        inner["step"] = kept_steps(scan)
        fields["trajectory"] = Field(real, "the orbit, transient included", ("step", "variable"))
    if scan.attractors.start_count:
        fields |= _coexistence_fields(real, with_samples=orbit.samples > 0)
        inner["attractor"] = np.arange(min(scan.attractors.keep, scan.attractors.start_count))
    layout = Layout(grid, inner, fields)
    return _over_space(layout, scan, scan.space) if scan.space else layout


def _over_space(layout: Layout, scan: Scan, space: IndexedSpace) -> Layout:
    """Give each state the dimensions of the sites, and keep any links and starts that are arrays."""
    fields = {
        name: replace(each, dims=(*each.dims[:-1], *space.index, "variable"))
        if "variable" in each.dims and name != "lost"
        else each
        for name, each in layout.fields.items()
    }
    constants = {}
    inner = {name: np.arange(size) for name, size in zip(space.index, space.geometry.shape, strict=True)}
    if (links := space.geometry.edges) is not None:
        inner |= {"link": np.arange(len(links.weights), dtype=np.int32), "link_end": np.arange(2)}
        constants = {
            "link_sites": Constant(
                links.ends.astype(np.int32), "the two sites of a link", ("link", "link_end")
            ),
            "link_weight": Constant(links.weights, "weight of a link", ("link",)),
        }
    if scan.start_patterns:
        absent = np.full(space.geometry.shape, np.nan)
        starts = np.stack([scan.start_patterns.get(name, absent) for name in scan.start], axis=-1)
        meaning = "the starts that were given site by site; NaN for the others"
        constants["start_state"] = Constant(starts, meaning, (*space.index, "variable"))
    taken = {*RESERVED_NAMES, *layout.fields, *layout.inner, *constants, *list(inner)[len(space.index) :]}
    for name in taken.intersection(space.index):
        raise InputError(f"[space] index: results have a dataset or a dimension '{name}'. Choose another.")
    return Layout(layout.grid, {**layout.inner, **inner}, fields, constants)


def _coexistence_fields(real: str, with_samples: bool) -> dict[str, Field]:
    """List the datasets that further starts add."""
    each = ("attractor",)
    fields = {
        "attractor_count": Field("int32", "number of distinct attractors that the starts reach"),
        "attractor_share": Field(real, "share of the starts that reach the attractor", each),
        "attractor_regime": Field("uint8", "kind of attractor; 0 in an unused slot", each, REGIME_FLAGS),
        "attractor_period": Field("int32", "minimal period of the attractor; 0 unless periodic", each),
        "attractor_mle": Field(real, "largest Lyapunov exponent of the attractor", each),
        "attractor_state": Field(real, "a point on the attractor", (*each, "variable")),
        "escaped_share": Field(real, "share of the starts that are diverged or infeasible"),
        "undecided_share": Field(real, "share of the starts that are undecided"),
    }
    if with_samples:
        fields["attractor_samples"] = Field(real, "points on the attractor", (*each, "sample", "variable"))
    return fields
