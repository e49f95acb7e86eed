"""The tables of settings of a scan: [orbit], [attractors], [noise], [sweep] and [analysis]."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, create_model

from scanner.description.section import Count, Names, Number, Section, Switch, SwitchOrCount
from scanner.errors import InputError, listing
from scanner.indicators import INDICATORS
from scanner.indicators.declaration import Indicator
from scanner.indicators.spectrum import exponent_count
from scanner.limits import (
    MAX_LIMIT_CYCLE,
    MAX_PATIENCE,
    MAX_PERIOD,
    MAX_REPLICATES,
    MAX_SEED,
    MAX_STARTS,
    MAX_STEPS,
)
from scanner.models.definition import Model

MIN_STEPS = 16
"""The exponent's uncertainty compares this many stretches of the orbit."""


class _Budget(Section):
    """The keys of [orbit] that say how long each orbit is followed."""

    transient: Count = Field(5000, ge=0, le=MAX_STEPS)
    steps: Count = Field(5000, ge=MIN_STEPS, le=MAX_STEPS)
    max_period: Count = Field(64, ge=1, le=MAX_PERIOD)
    patience: Count = Field(1, ge=1, le=MAX_PATIENCE)
    """An undecided cell goes on, for up to this many times the budget and `max_period`."""


def _field_of(indicator: Indicator) -> Any:
    """Return the type and the field of an indicator's setting, for `create_model`."""
    strict = {bool: Switch, int: Count, float: Number, bool | int: SwitchOrCount}
    return strict.get(indicator.type, indicator.type), Field(indicator.default, **indicator.bounds)


if TYPE_CHECKING:

    class _WithIndicators(_Budget):
        """mypy cannot follow `create_model`, so it is told of the keys that other code reads by name."""

        samples: int
        rotation: bool
        spectrum: bool | int

else:
    _WithIndicators = create_model(
        "_WithIndicators", __base__=_Budget, **{each.setting: _field_of(each) for each in INDICATORS}
    )


class OrbitSettings(_WithIndicators):
    """[orbit]: the budget of each orbit, a key for each indicator, and the precision."""

    omitted_at_default = ("patience", *(each.setting for each in INDICATORS if not each.always_stored))

    precision: Literal["float64", "float32"] = "float64"

    @property
    def indicators(self) -> list[Indicator]:
        """Those that are asked for."""
        return [each for each in INDICATORS if getattr(self, each.setting, each.default) != each.default]

    @property
    def longest(self) -> int:
        """About the most steps that an orbit takes. A diagram's few samples do not change it."""
        budget = (self.transient + self.steps) * self.patience
        return budget + max(budget // 4, self.samples)

    def exponent_count(self, dimension: int) -> int:
        """How many exponents `spectrum` asks for, of a system that has so many: 0 if it is false."""
        return exponent_count(self.spectrum, dimension)


class AttractorSettings(Section):
    """[attractors]: further starts for each cell, and whether to label basins."""

    starts: list[Any] = Field(default_factory=list, max_length=MAX_STARTS)
    box: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    count: Count = Field(16, ge=1, le=MAX_STARTS)
    seed: Count = Field(0, ge=0)
    keep: Count = Field(4, ge=1, le=MAX_STARTS)
    basins: Switch = False

    @property
    def start_count(self) -> int:
        return len(self.starts) + (self.count if self.box else 0)


class NoiseSettings(Section):
    """[noise]: the names that take a new random value at every step."""

    normal: Names = Field(default_factory=list)
    uniform: Names = Field(default_factory=list)
    seed: Count = Field(0, ge=0, le=MAX_SEED)
    replicates: Count | None = Field(None, ge=1, le=MAX_REPLICATES)
    """How many sequences of noise each cell is run under."""


class SweepSettings(Section):
    """[sweep]: follow the attractor up and down one axis."""

    axis: str
    nudge: Number = Field(1e-6, ge=0, le=0.1)


MAX_DOUBLINGS = 8
MAX_CYCLE_PERIOD = 2**MAX_DOUBLINGS
"""Cycles are solved for as fixed points of the iterated map, which loses its digits for longer ones."""
TIME_LIMIT = 100.0
"""In seconds. It leaves time to start up and to write the result within two minutes."""
NOT_FRACTIONAL = {
    "manifolds": "its future depends on its whole past, so a set of states is no invariant manifold.",
    "tangencies": "its future depends on its whole past, so states form no manifolds or snap-back orbits.",
    "symbolic": "the closed forms give the stability conditions of a map without memory.\n"
    "The fixed points are the same at every order, so leave out [fractional] to get their formulas.",
}
"""The parts of an analysis that are refused for a map with memory, and why."""


class AnalysisSettings(Section):
    """[analysis]: what to find beside the scan."""

    omitted_at_default: ClassVar[tuple[str, ...]] = ("manifolds", "tangencies", "symbolic", "time_limit")

    bifurcations: Switch = False
    periods: tuple[Annotated[Count, Field(ge=1)], ...] = ()
    """Cycles to analyse as well as the fixed points."""
    doublings: Count = Field(3, ge=0, le=MAX_DOUBLINGS)
    """Along one axis, how many flips in a row to follow onto the doubled cycle."""
    region: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    """The lowest and highest value to search, for those variables that should not have the default."""
    outside_domain: Switch = False
    """Whether to keep states in which a non-negative variable is negative."""
    manifolds: Switch = False
    """With no parameter axis: the stable and unstable manifolds of the saddles of a planar map."""
    tangencies: Switch = False
    """On one axis or two: where those manifolds first cross, and where snap-back repellers appear."""
    symbolic: Switch = False
    """The Jacobian, the fixed points and their stability conditions as formulas."""
    time_limit: Number = Field(TIME_LIMIT, gt=0)
    """The seconds after which the analysis returns what it has, with a note."""

    @property
    def wanted(self) -> bool:
        """Whether a scan is to store an analysis beside its cells."""
        return self.bifurcations or self.manifolds or self.tangencies or self.symbolic

    def cycle_periods(self, model: Model) -> list[int]:
        """The longer of `periods`, counted in periods of the map's forcing if it has any."""
        stride = model.period or 1
        for period in set(self.periods) - {1}:
            if period % stride:
                raise InputError(
                    f"{model.name} has no cycle of period {period}: periods count steps, "
                    f"and so are multiples of its forcing's, {stride}."
                )
            if period > MAX_CYCLE_PERIOD * stride:
                raise InputError(f"[analysis] periods go up to {MAX_CYCLE_PERIOD * stride}; found {period}.")
        if (
            model.fractional
            and (steps := max([stride, *self.periods])) * len(model.variables) > MAX_LIMIT_CYCLE
        ):
            raise InputError(
                f"All the states of a fractional map's cycle are solved for at once, up to {MAX_LIMIT_CYCLE} "
                f"numbers. For {model.name} that is {MAX_LIMIT_CYCLE // len(model.variables)} steps, but "
                f"{'[time] period' if steps == stride else '[analysis] periods'} has {steps}."
            )
        return sorted({period // stride for period in self.periods} - {0, 1})

    def require_meaning(self, model: Model) -> None:
        """Refuse what would be answered as if a map had no memory, or no space."""
        for name in ("manifolds", "tangencies"):
            if model.space and getattr(self, name):
                raise InputError(
                    f"[analysis] {name} is not for a map with a [space]: its manifolds have as many "
                    "dimensions as it has sites.\nAnalyse the map of one site, without the coupling."
                )
        for name, reason in NOT_FRACTIONAL.items():
            if model.fractional and getattr(self, name):
                raise InputError(f"[analysis] {name} is not for a fractional map: {reason}")

    def check(self, model: Model, axes: list[str]) -> None:
        """Refuse settings that do not suit this model or these axes."""
        model.require_variables(self.region, "[analysis] region")
        for name, (low, high) in self.region.items():
            where = f"[analysis] region gives {name} the range [{low}, {high}]"
            if name in model.wrap:
                raise InputError(f"{where}, but {name} is wrapped: its whole circle is always searched.")
            if low >= high:
                raise InputError(f"{where}; the first bound must be below the second.")
            if high <= 0 and name in model.nonnegative and not self.outside_domain:
                raise InputError(f"{where}, but {name} is non-negative. Set outside_domain to search there.")
        self.require_meaning(model)
        count = len(model.variables)
        has = f"{model.name} has {count}: {listing(model.variables)}."
        if self.manifolds and count != 2:
            raise InputError(f"[analysis] manifolds needs a map of two variables; {has}")
        if self.tangencies and count > 2:
            raise InputError(f"[analysis] tangencies needs a map of one or two variables; {has}")
        if self.wanted or self.periods:
            self.cycle_periods(model)
        if self.wanted and not (self.manifolds and set(axes) <= set(model.variables)):
            require_parameter_axes(model, axes)


def require_parameter_axes(model: Model, axes: list[str]) -> None:
    """Refuse axes along which bifurcations cannot be traced."""
    if starts := [name for name in axes if name in model.variables]:
        raise InputError(
            f"Bifurcations do not depend on the start, but [axes] scans the start of {listing(starts)}.\n"
            "Bifurcation analysis needs axes that are parameters."
        )
    if len(axes) > 2:
        raise InputError(f"Bifurcation analysis takes at most two axes; [axes] has {listing(axes)}.")
