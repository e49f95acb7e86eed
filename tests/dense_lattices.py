"""Lattices with every site typed out: matrices made link by link, and Jacobians by the complex step.

A local map here takes `s`, which is either `COUPLED`, for the scanner, or a `Dense` space, for NumPy.
"""

import inspect
import itertools
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np

import scanner
from scanner.description.validation import describe
from scanner.models.tracing import trace

COUPLED = SimpleNamespace(
    xp=jnp,
    laplacian=scanner.laplacian,
    neighbours=scanner.neighbours,
    mean=scanner.site_mean,
    shifted=scanner.shifted,
)
STEP = 1e-30


class Dense:
    """The operators of a table [space], on arrays with a row for each site."""

    xp = np

    def __init__(self, sites=None, boundary="periodic", radius=1, edges=None):
        self.shape = tuple(np.atleast_1d(sites or 1 + int(np.max([link[:2] for link in edges]))))
        self.periodic, self.places = boundary == "periodic", list(np.ndindex(*self.shape))
        self.links = np.zeros((len(self.places),) * 2)
        for a, b, *weight in edges or ():
            self.links[a, b] = self.links[b, a] = weight[0] if weight else 1
        steps = [step for step in range(-radius, radius + 1) if step and not edges]
        for place, axis, step in itertools.product(self.places, range(len(self.shape)), steps):
            if self.periodic or 0 <= place[axis] + step < self.shape[axis]:
                other = self.beside(place, step * np.eye(len(self.shape), dtype=int)[axis])
                self.links[self.places.index(place), other] += 1

    def beside(self, place, offset):
        moved = [k + step for k, step in zip(place, offset, strict=True)]
        if not self.periodic:
            moved = [
                -1 - k if k < 0 else min(k, 2 * n - 1 - k) for k, n in zip(moved, self.shape, strict=True)
            ]
        return np.ravel_multi_index(moved, self.shape, mode="wrap")

    def laplacian(self, f):
        return self.links @ f - self.links.sum(axis=1)[:, None] * f

    def neighbours(self, f):
        degrees = self.links.sum(axis=1)[:, None]
        return np.where(degrees > 0, self.links @ f / np.where(degrees > 0, degrees, 1), f)

    def mean(self, f):
        return f.mean(axis=0) + 0 * f

    def shifted(self, f, *offset):
        return f[[self.beside(place, offset) for place in self.places]]

    def jacobian(self, local, state, parameters, steps=1, time=None):
        """Of so many steps from the uniform state, with the sites of the first variable first."""
        size = len(state) * len(self.places)
        x = np.reshape(state, (-1, 1, 1)) + STEP * 1j * np.eye(size).reshape(len(state), -1, size)
        for n in range(steps):
            x = local(self, *x, **parameters | ({time: n} if time else {}))
        return np.reshape(x, (size, size)).imag / STEP

    def multipliers(self, local, record, time=None):
        """Of the uniform cycle of an analysis' record."""
        state, values = list(record["state"].values()), local.__kwdefaults__ | record.get("parameters", {})
        return np.linalg.eigvals(self.jacobian(local, state, values, record.get("period", 1), time))


def coupled(local, **options):
    """The model of a local map."""
    signature = inspect.signature(local)

    def function(*state, **parameters):
        return local(COUPLED, *state, **parameters)

    function.__name__ = local.__name__
    function.__signature__ = signature.replace(parameters=list(signature.parameters.values())[1:])
    return scanner.model(function, **options)


def system_of(local, **settings):
    """The kernels' form of a local map. The settings are those of a table [space] and of a model."""
    space = {key: settings.pop(key) for key in ("sites", "boundary", "radius", "edges") if key in settings}
    model = coupled(local, **settings)
    return trace(describe(model, start=[1.0] * len(model.variables), space=space).model)


def nodes(path):
    """Each node of a branch or a curve, as the record of a point."""
    for k in range(len(next(iter(path["state"].values())))):
        at = {
            part: {name: values[k] for name, values in path[part].items()} for part in ("state", "parameters")
        }
        yield (
            at | {key: path[key][k] for key in ("type", "stable") if key in path} | {"period": path["period"]}
        )
