"""An indicator from outside the package: `means = { NAME = 1 }` in [orbit] averages the second variable.

A scan's settings are fixed when they are first imported, so what needs them runs this file as a script, in a
folder that holds line.toml and plane.toml.
"""

from pathlib import Path

import numpy as np

import scanner
from scanner.indicators import INDICATORS
from scanner.indicators.declaration import Indicator, Plot, Quantity
from scanner_kernels.kernel import DONE, Stage, Transition, integer, orbit_kernel, real, repeat


def add_up(f, cell, steps, _):
    def advance(k, now):
        return f.step(now[0], cell.clock + k), now[1] + now[0]

    total = repeat(steps, advance, (cell.state, 0 * cell.state))[1]
    return cell._replace(transition=Transition(DONE, 0, steps), total=total)


def mean_kernel(system):
    found = {"total": real(system, system.dimension)}
    return orbit_kernel("mean", system, Stage(add_up), found=found, controls=integer())


def compute(launch, found, orbit):
    total = launch(mean_kernel, found.orbits(np.arange(len(found.regime))), orbit["steps"])["total"]
    mean = total / orbit["steps"]
    return {"centre": mean.astype("float32")} | {name: mean[index] for name, index in orbit["means"].items()}


def quantities(means):
    centre = Quantity("centre", "mean state", label="centre", dims={"variable": None}, dtype="float32")
    return [centre] + [
        Quantity(name, "time average", label=f"mean {name} in $", plot=Plot(name, f"The average {name}."))
        for name in means
    ]


MEANS = Indicator("means", quantities, compute, dict[str, int], default={})


def command(*arguments):
    from scanner.cli import main

    try:
        main(arguments)
    except SystemExit as stopped:
        return stopped.code


if __name__ == "__main__":
    import matplotlib  # noqa: F401  Figures are then drawn in this process. A child would lack the indicator.

    INDICATORS.append(MEANS)
    for name in ("line", "plane"):
        assert command("run", f"{name}.toml") == 0
    assert command("orbit", "line.toml", "--at", "a=0.5") == 0
    assert command("report", "line.toml") == 0
    np.save("in_memory.npy", scanner.run("line.toml")["catch"].values)
    Path("readout.txt").write_text(scanner.explore("plane.h5").figure.axes[0].format_coord(0.2, 0.3), "utf-8")
    Path("unasked.json").write_text(scanner.orbit("henon").attrs["scan"], "utf-8")
