"""The sections of a report that describe the scan: equations, values, figures and the method."""

import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from scanner.analysis.symbolic.time_limit import start_child
from scanner.description.scan import Scan
from scanner.errors import listing
from scanner.formulas.names import next_name
from scanner.models.definition import Model
from scanner.models.printing import meanings, understood
from scanner.output.report.caputo import caputo_sums
from scanner.output.report.lattices import local_names
from scanner.output.report.mathml import inline, symbol, typeset
from scanner.storage.shares import counted

_CONFIRMED = (
    "One was accepted, and the orbit ended early, only if Newton's method confirmed that it is stable and "
    "attracts this orbit."
)
_CREEPING = (
    "Below order 1 an orbit nears its cycle only as a power of the time. So it was called periodic if it "
    "repeated at its end, but for that creep. Beside a bifurcation its limit may have another period."
)
_MEMORY = (
    "Every step, of the orbit and of its tangent, summed over the whole past, with the weights written as a "
    "sum of exponentials."
)


def equations_of(model: Model) -> list[tuple[Markup, Markup]]:
    """The definitions and equations as they were understood, or as SymPy reads them from a function."""
    letter = model.notation.letter or model.time or next((n for n in "ntk" if n not in model.names), "n")
    rates, sites, local = model.notation.continuous, _index_of(model), local_names(model)

    def named(text: str) -> str:
        name, bracket, site = text.partition("[")
        variable, lag = model.delays.get(name, (name.removesuffix("'"), -name.endswith("'")))
        site = bracket + site or f"[{','.join(sites)}]" * (variable in local)
        if model.fractional and lag <= 0:  # x' is then no state of the orbit
            return f"<msup>{symbol(variable)}<mo>′</mo></msup>" if lag else symbol(name)
        if rates or variable not in (*model.variables, *model.noise):
            return symbol(name + site)
        return symbol(variable + site, f"{letter}{-lag:+}".replace("-", "−") if lag else letter)

    def left_side(text: str) -> str:
        if not text.endswith("/dt"):
            return named(text)
        above, below = (f"<mrow><mi>d</mi>{x}</mrow>" for x in (named(text[1:-3]), symbol(model.time or "t")))
        return f'<mfrac displaystyle="true">{above}{below}</mfrac>'

    # A delayed value is shown where it is used, and needs no equation.
    return [
        (inline(left_side(left)), typeset(right, named, sites))
        for left, right in [*understood(model), *_from_code(model)]
        if left.removesuffix("'") not in model.delays
    ] + caputo_sums(model)


def _index_of(model: Model) -> tuple[str, ...]:
    return model.space.index if model.space else ()


def _from_code(model: Model) -> list[tuple[str, str]]:
    """Return the equations that SymPy reads from a Python function."""
    if model.recipe or (model.fractional and model.fractional.rates):
        return []
    start_child()
    from scanner.analysis.symbolic import typesetting

    return [(next_name(name), text) for name, text in (typesetting.equations_of(model) or {}).items()]


def settings_of(scan: Scan) -> Iterator[tuple[Markup, Markup, str]]:
    """Yield the name, the value and the meaning of every parameter, then of every variable's start."""
    model = scan.model
    told = {name: words for names, words in meanings(model).items() for name in names.split(", ")}
    for name in (*scan.parameters, *model.ties):
        yield inline(symbol(name)), _value(scan, name), told.get(name, "")
    for name in scan.start:
        variable, lag = model.delays.get(name, (name, 0))
        meaning = f"{told[name]}, at the start" if name in told else "start"
        yield inline(symbol(variable, f"−{lag}" if lag else "0")), _value(scan, name), meaning


def _value(scan: Scan, name: str) -> Markup:
    """Typeset the value, the formula or the axis of a parameter or a start."""
    for axis in (axis for axis in scan.axes if axis.name == name):
        if axis.range is None and len(axis.values) <= 12:
            return Markup(", ").join(map(_numeral, axis.values))
        spacing = ", on a log scale" if axis.range and axis.range.scale == "log" else ""
        ends = _numeral(axis.values[0]), _numeral(axis.values[-1])
        return Markup("{:,} values from {} to {}{}").format(len(axis.values), *ends, spacing)
    if name in scan.start_patterns:
        return Markup("given site by site")
    if formula := {**scan.model.ties, **scan.start_formulas}.get(name):
        model = scan.model
        plain = model.program().understood(formula)
        return typeset(plain, lambda x: symbol(x, "0" * (x in model.variables)), _index_of(model))
    return _numeral({**scan.parameters, **scan.start}[name])


def _numeral(value: float) -> Markup:
    return typeset(f"{value:.10g}")


def method_of(scan: Scan, attrs: Mapping[str, Any], analysed: bool) -> str:
    """Return the paragraph that says how the result was computed.

    `attrs` are the result's, and hold the versions and the device that really computed it.
    """
    made_with = json.loads(attrs["versions"])
    made_with |= {"matplotlib": importlib.metadata.version("matplotlib"), "Python": platform.python_version()}
    versions = listing(f"{name} {version}" for name, version in made_with.items())
    theory = (
        "Fixed points and cycles were solved for by Newton's method, and bifurcations were found by "
        "continuation. These are numerical findings, not proofs."
    )
    computed = f"The arithmetic was {scan.orbit.precision}, on {attrs['device']}, with {versions}."
    return " ".join([*_orbits(scan), *[theory] * analysed, computed])


def _orbits(scan: Scan) -> Iterator[str]:
    """Yield the sentences on how the orbits were followed and classified."""
    orbit, starts = scan.orbit, scan.attractors.start_count
    grid = " × ".join(f"{len(axis.values):,}" for axis in scan.axes)
    where = f"In each of {grid} cells the" if scan.axes else "The"
    yield (
        f"{where} map was iterated for a transient of {orbit.transient:,} steps, "
        f"and the orbit was then measured over {orbit.steps:,} steps."
    )
    if scan.replicates:
        yield (
            f"This was done under {counted(scan.replicates, 'independent sequence')} of noise, from seed "
            f"{scan.seed}, which were the same in every cell."
        )
    elif scan.model.noise:
        yield f"Every orbit saw the same noise, from seed {scan.seed}."
    elif scan.model.period or not scan.model.time:
        yield f"Cycles of up to {orbit.max_period:,} steps were looked for."
        yield _CREEPING if scan.model.fractional else _CONFIRMED
    if scan.model.fractional:
        yield _MEMORY
    if orbit.patience > 1:
        yield f"Undecided orbits went on for up to {orbit.patience} times this budget."
    exponents = "The Lyapunov exponents come" if orbit.spectrum else "The largest Lyapunov exponent comes"
    yield (
        f"{exponents} from the growth of tangent vectors, with derivatives by automatic differentiation. "
        "An orbit is called chaotic if the largest exponent is positive beyond its uncertainty."
    )
    if scan.sweep:
        yield f"{scan.sweep.axis} was swept up and down, each orbit starting where the one before it ended."
    elif starts:
        yield f"Each cell was also run from {starts:,} further start{'s' * (starts > 1)}."
    elif not set(scan.axis_names) & set(scan.start):
        yield "One start was used, so other attractors may coexist with those shown."
