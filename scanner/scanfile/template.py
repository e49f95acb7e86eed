"""The scan file that `scanner new` prints."""

from fractions import Fraction

from scanner.description.settings import OrbitSettings
from scanner.models.definition import Model
from scanner.models.printing import equations, meanings, title

# For each built-in, a line or plane that shows its range of behaviour at the other defaults.
_AXES: dict[str, dict[str, tuple[float, float]]] = {
    "circle": {"omega": (0.0, 1.0), "K": (0.0, 2.0)},
    "controlled_holling": {"r1": (2.0, 3.2), "h": (0.2, 5.0)},
    "delayed_logistic": {"r": (1.8, 2.27)},
    "henon": {"a": (0.0, 2.0), "b": (-0.5, 0.5)},
    "herd_defense": {"gamma": (0.5, 4.0), "beta": (1.0, 2.6)},
    "holling_tanner_beddington": {"delta": (2.2, 3.0), "r": (0.6, 1.3)},
    "holling_tanner_generalist": {"tau": (1.6, 2.6), "c": (0.6, 1.9)},
    "logistic": {"r": (2.8, 4.0)},
    "ricker": {"r": (1.5, 4.0)},
    "slow_fast_ratio": {"epsilon": (0.1, 0.6), "a": (1.2, 1.6)},
}
_POINTS = {1: 1000, 2: 256}
"""Along each axis, by the number of axes."""

_PATIENCE = 16
_ORBIT = {
    "transient": "steps thrown away",
    "steps": "steps measured after them",
    "max_period": "the longest cycle to look for",
    "patience": "an undecided cell goes on, for up to this many times as long",
    "spectrum": "true: all exponents and the Kaplan-Yorke dimension; 3: the largest three",
}

TYPED = f"""\
# A predator and its prey. Put your own equations, values and ranges in place of these.
# 'scanner models FILE' shows how they were read, and 'scanner run FILE --plot map.png' scans and draws them.
name = "predator and prey"

[definitions]     # optional: abbreviations for the equations
eaten = "x*y"

[map]             # each variable's next value; x(n-1) is x one step before
x = "a*x*(1 - x) - eaten"
y = "b*eaten"

[parameters]      # numbers, or formulas that tie one to the others, such as b = "2*a"
a = 3.0
b = 3.2

[start]           # numbers, or formulas of the parameters
x = 0.3
y = 0.4

[domain]          # optional: variables that may not go negative
nonnegative = ["x", "y"]

[axes]            # one axis for a bifurcation diagram, two for a map of regimes
a = {{ from = 2.0, to = 4.2, points = 256 }}
b = {{ from = 1.0, to = 4.2, points = 256 }}

[orbit]
transient = 5000  # {_ORBIT["transient"]}
steps = 5000      # {_ORBIT["steps"]}
patience = {_PATIENCE}     # {_ORBIT["patience"]}

# For further numbers and their figures, take the # off these lines:
# [measures]
# lowest = "min(y)"
# rare = "first(y < 0.01)"

# For seasons, use n in the equations, as in cos(2*pi*n/12), and take the # off these lines:
# [time]
# name = "n"
# period = 12

# For noise, use xi in the equations, and take the # off these:
# [noise]
# normal = ["xi"]

# For a ring of patches, add a term such as 0.05*laplacian(x), start from "0.3 + 0.01*random()", use fewer
# points, and take the # off these:
# [space]
# sites = 32"""
"""The scan file for equations of one's own."""


def template(model: Model) -> str:
    """Return a scan file for a built-in model that runs as it is."""
    axes, orbit = _AXES[model.name], OrbitSettings.read({"patience": _PATIENCE}, "[orbit]")
    notes = {names.partition(",")[0]: meaning for names, meaning in meanings(model).items()}
    notes |= {name: f"{notes[name]} (the axis below replaces this value)" for name in axes}
    ranges = [
        f"{name} = {{ from = {low}, to = {high}, points = {_POINTS[len(axes)]} }}"
        for name, (low, high) in axes.items()
    ]
    blocks = [
        [
            f"# {title(model)}",
            *(f"#   {name}' = {formula}" for name, formula in equations(model).items()),
            f'model = "{model.name}"',
        ],
        ["[parameters]", *(_line(name, value, notes) for name, value in model.parameters.items())],
        ["[start]", *(_line(name, value, notes) for name, value in model.start.items())],
        ["[axes]", *ranges],
        ["[orbit]", *(_line(name, getattr(orbit, name), _ORBIT) for name in _ORBIT)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks)


def _line(name: str, value: float | None, notes: dict[str, str]) -> str:
    text = str(value).lower()
    if isinstance(value, float) and float(f"{value:.12g}") != value:
        fraction = Fraction(value).limit_denominator(1000)
        text = f'"{fraction}"' if float(fraction) == value else text
    setting = f"{name} = {text}"
    return f"{setting:18}# {notes[name]}" if name in notes else setting
