"""The graph of a map of one variable, for its cobweb.

A result holds no code. The map is rebuilt from its typed equations or its built-in's name, or is the one
that a fresh result still remembers.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from scanner.cuda import cpu_device
from scanner.errors import InputError
from scanner.output.plot.parts.data import chosen_values, tables_of

POINTS = 800
JUMP = 0.25
"""Of the panel's side. A step this high from one point to the next is a gap in the graph, and not drawn."""
MOST_GRAPHS = 12
"""A map that repeats after more steps than this would fill the panel with its graphs."""


class Graph(NamedTuple):
    """The points of a map's graph, and its entry in the legend."""

    x: np.ndarray
    image: np.ndarray
    """With NaN at each gap, and between the graphs of different steps."""
    label: str


def graph_of(dataset: xr.Dataset, low: float, high: float) -> Graph | None:
    """The graph from `low` to `high`, for each step of the forcing and without noise, if it is at hand."""
    tables = tables_of(dataset)
    if not (dataset.encoding.get("model") or {"map", "ode"} & set(tables) or tables.get("built_in")):
        return None
    import jax

    from scanner.models.catalog import attached_model
    from scanner.models.tracing import trace
    from scanner.scanfile import scan_from_tables

    try:
        model = attached_model(dataset) or scan_from_tables(tables, result=dataset).model
        system = trace(model)
    except InputError:
        return None
    steps = model.period if model.time else 1
    # With memory, the next state is no function of the last.
    if system.state_size != 1 or not steps or steps > MOST_GRAPHS:
        return None
    values = tables["parameters"] | chosen_values(dataset)

    def apply(x: jax.Array, step: jax.Array) -> jax.Array:
        driving = [step, *[0.0] * len(model.noise)] if model.drivers else []
        given = [*(values[name] for name in model.parameters), *driving]
        return system.function((x,), tuple(jax.numpy.asarray(value, float) for value in given))[0]

    x, step = (grid.ravel() for grid in np.meshgrid(np.linspace(low, high, POINTS), np.arange(steps)))
    with jax.enable_x64(True), jax.default_device(cpu_device()):
        image = np.array(jax.jit(jax.vmap(apply))(x, step))
    with np.errstate(invalid="ignore"):
        if circle := system.wrap[0]:
            image %= circle
        gaps = np.flatnonzero((np.abs(np.diff(image)) > JUMP * (high - low)) | (np.diff(step) > 0)) + 1
    label = ("the map" if steps == 1 else f"the {steps} maps") + " without noise" * bool(model.noise)
    return Graph(np.insert(x, gaps, np.nan), np.insert(image, gaps, np.nan), label)
