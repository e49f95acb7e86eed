"""The types of an analysis: the whole of the JSON that `scanner analyze` prints and a result stores.

They are plain dictionaries and lists at run time. mypy checks the keys wherever they are written or read.
docs/bifurcations.md, manifolds.md, control.md and closed-forms.md give the conventions.
"""

import json
from collections.abc import Mapping
from typing import Literal, NotRequired, TypeAlias, TypeVar, cast, final

# Before Python 3.12, pydantic cannot validate data against the standard library's TypedDict.
from typing_extensions import TypedDict

Values: TypeAlias = dict[str, float]
"""A number for each variable, parameter or gain."""
Series: TypeAlias = dict[str, list[float]]
"""A list for each variable or parameter: along an orbit, a path or a line."""
Multipliers: TypeAlias = list[list[float]]
"""Each as [real, imaginary], the largest first."""
Coefficients: TypeAlias = dict[str, float | None]
"""None for one that does not exist."""
CycleType: TypeAlias = Literal["sink", "source", "saddle", "nonhyperbolic"]
Criticality: TypeAlias = Literal["supercritical", "subcritical", "degenerate"]
Side: TypeAlias = Literal["above", "below", "both"]
"""Of a parameter's critical value."""

GLOBAL_KINDS = ("homoclinic_tangency", "heteroclinic_tangency", "snap_back")
"""The bifurcations that change an attractor as a whole, though the cycle that they belong to is unstable."""


class ModeRecord(TypedDict):
    """A mode of a space, with its twins. None for what is not known."""

    eigenvalue: float | None
    multiplicity: int | None
    wavenumber: NotRequired[list[float]]
    """On a lattice: in radians for each site, along each axis."""


class ModeMultipliers(ModeRecord):
    multipliers: Multipliers


class Dispersion(TypedDict):
    """The largest modulus of a multiplier on each mode, the uniform one first."""

    eigenvalue: list[float | None]
    multiplicity: list[int | None]
    modulus: list[float | None]


class ModeSummary(TypedDict):
    """The formula whose eigenvalues name a space's modes, and how many distinct ones were found."""

    operator: str | None
    count: int
    complete: bool


class FixedPoint(TypedDict):
    """A fixed point, or a cycle, which also has its `period` and its `orbit`."""

    period: NotRequired[int]
    state: Values
    type: CycleType
    multipliers: Multipliers
    orbit: NotRequired[Series]
    free: NotRequired[list[str]]
    """If it stands for a continuum of fixed points: the variables that can have any value there."""
    eigenvalues: NotRequired[Multipliers]
    """At a fixed point of a fractional map: those of step^ν F′."""
    mode: NotRequired[ModeMultipliers]
    """Over a space: the least stable mode but the uniform one, whose `multipliers` are above."""
    dispersion: NotRequired[Dispersion]


class CycleRecord(TypedDict):
    """What every bifurcation point, saddle and repeller says of its cycle. A fixed point has no `orbit`."""

    period: int
    state: Values
    multipliers: Multipliers
    orbit: NotRequired[Series]


class BorderSide(TypedDict):
    """The cycle at a border collision, as one piece of the map has it."""

    multipliers: Multipliers
    type: CycleType
    exists: Side | None


class CentreManifold(TypedDict):
    """By monomial, the coefficients of the state and of the restricted map. A complex one is a pair."""

    state: dict[str, dict[str, float | list[float | None] | None]]
    map: NotRequired[Coefficients]


@final
class LocalPoint(CycleRecord):
    """A local bifurcation. Only on one axis does a smooth one have the last three keys."""

    kind: str
    parameters: Values
    coefficients: Coefficients
    criticality: Criticality | None
    stable: NotRequired[bool]
    """Over a space: whether no multiplier of any mode is outside the unit circle."""
    eigenvalue: NotRequired[float | None]
    """A Turing point has the keys of a `ModeRecord`, and the `multipliers` of that mode."""
    multiplicity: NotRequired[int | None]
    wavenumber: NotRequired[list[float]]
    sides: NotRequired[list[BorderSide]]
    rate: NotRequired[float | None]
    side: NotRequired[Side | None]
    centre_manifold: NotRequired[CentreManifold]


class Crossing(CycleRecord):
    """An orbit from a saddle to the `target` saddle, which is the same one if it is homoclinic."""

    kind: str
    target: CycleRecord
    connection: Series


@final
class GlobalPoint(Crossing):
    """A bifurcation of one of the `GLOBAL_KINDS`. The key `connection` tells it from a `LocalPoint`."""

    parameters: Values
    coefficients: Coefficients
    criticality: None
    side: Side
    limit: bool
    corner: bool


Point: TypeAlias = LocalPoint | GlobalPoint
P = TypeVar("P", bound=Point)

MOST_UNSTABLE_TURING_POINTS = 21
"""Tables and figures show at most so many Turing points of states that are already unstable."""


class CyclePath(TypedDict):
    """One point of a cycle, at each node of a path."""

    period: int
    state: Series


class PathRecord(CyclePath):
    """What branches and curves share. `ends` has the values of `continuation.End`."""

    parameters: Series
    ends: list[str]


@final
class Branch(PathRecord):
    """A cycle along one axis. `orbit` has all of its points, as [node][point] for each variable."""

    type: list[CycleType]
    orbit: NotRequired[dict[str, list[list[float]]]]
    free: NotRequired[list[str]]
    """As in `FixedPoint`. The `type` is then that across the continuum."""


@final
class Curve(PathRecord):
    """A bifurcation through a plane. Only those of the `GLOBAL_KINDS` have a `target`."""

    kind: str
    criticality: list[Criticality | None]
    stable: list[bool]
    throughout: NotRequired[str]
    target: NotRequired[CyclePath]
    eigenvalue: NotRequired[list[float | None]]
    """Along a Turing curve: of the critical mode."""
    multiplicity: NotRequired[list[int | None]]


class Resonance(TypedDict):
    """The root of an Arnold tongue: where a Neimark-Sacker curve's multipliers turn by p/q."""

    p: int
    q: int
    parameters: Values
    state: Values


class Coexistence(TypedDict):
    """The types of the coexistence points over a grid. `case[i][j]` is an index into `cases`."""

    parameters: Series
    cases: list[list[CycleType]]
    case: list[list[int]]


class SaddleManifolds(CycleRecord):
    """The lines of a saddle's unstable manifold, and of its stable set up to so many `preimages`."""

    unstable: list[Series]
    stable: list[Series]
    preimages: int


class CriticalCurve(TypedDict):
    """Where the Jacobian is singular (rank 0), or an image of that."""

    rank: int
    lines: list[Series]


class SnapBack(CycleRecord):
    """A repeller, and an orbit that leaves it and lands on it again."""

    parameters: Values
    connection: Series
    steps: int
    determinant: float


class GainLine(TypedDict):
    """The stable gains k lie where constant + coefficients · k > 0."""

    kind: str
    constant: float
    coefficients: Values


class GainRegion(TypedDict):
    lines: list[GainLine]
    vertices: list[Values]


class Control(TypedDict):
    """A control's target and its stable gains: [low, high] for one gain, with None for no limit."""

    method: str
    into: str | None
    gains: list[str]
    target: Values | None
    stable: list[float | None] | GainRegion | None
    deadbeat: Values | None


class Threshold(TypedDict):
    """The formula for the `value` of a parameter at which a fixed point bifurcates."""

    kind: str
    parameter: str
    certain: bool
    value: str


class LinearFormulas(TypedDict, total=False):
    """A Jacobian by rows, and its invariants."""

    jacobian: dict[str, list[str]] | None
    trace: str
    determinant: str


class PointFormulas(LinearFormulas):
    """A fixed point and its stability. Formulas that were not found are absent."""

    state: dict[str, str]
    multipliers: NotRequired[list[str]]
    conditions: NotRequired[dict[str, str]]
    stable: NotRequired[list[str]]
    thresholds: NotRequired[list[Threshold]]


class ExactPoint(PointFormulas):
    """A fixed point in closed form, with any `short` form. An implicit one has the last two keys."""

    exists: list[str]
    short: NotRequired[PointFormulas]
    free: NotRequired[list[str]]
    equation: NotRequired[str | None]


class ClosedForms(LinearFormulas):
    """The map's own Jacobian, its fixed points, and a sentence for each formula that is missing."""

    positive: list[str]
    fixed_points: list[ExactPoint]
    implicit_points: list[ExactPoint]
    unsolved: list[str]


class Analysis(TypedDict, total=False):
    """Everything that was asked for. `analyze` always gives the keys up to `notes`."""

    fixed_points: list[FixedPoint]
    cycles: list[FixedPoint]
    points: list[Point]
    branches: list[Branch]
    curves: list[Curve]
    resonances: list[Resonance]
    coexistence: Coexistence | None
    notes: list[str]
    connections: list[Crossing]
    snap_backs: list[SnapBack]
    window: Series
    manifolds: list[SaddleManifolds]
    critical_curves: list[CriticalCurve]
    symbolic: ClosedForms
    control: Control
    modes: ModeSummary


def empty_analysis() -> Analysis:
    """Make an analysis that has every key up to `notes`, and has found nothing yet."""
    analysis: Analysis = {"fixed_points": [], "cycles": [], "points": [], "branches": [], "curves": []}
    return analysis | {"resonances": [], "coexistence": None, "notes": []}


def shown_points(points: list[P]) -> list[P]:
    """All the points, unless those that change no stability are a crowd. A lattice has one for each mode."""
    kept = [point for point in points if "eigenvalue" not in point or point.get("stable")]
    return kept if len(points) - len(kept) > MOST_UNSTABLE_TURING_POINTS else points


def load_analysis(attrs: Mapping[str, str]) -> Analysis:
    """Read the analysis that a result stores among its attributes. It is empty if there is none."""
    return cast(Analysis, json.loads(attrs.get("bifurcations", "{}")))
