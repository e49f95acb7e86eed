"""Maps over space that several test files share, so that each is compiled once, and plain loops for them."""

import jax.numpy as jnp
import numpy as np

import scanner
from scanner import laplacian


@scanner.model
def quadratic(x, *, a=1.5, e=0.2):
    f = 1 - a * x * x
    return f + e / 2 * laplacian(f)


@scanner.model(nonnegative=("u", "v"))
def activator(u, v, *, d=3.625, k=0.04):
    """Gierer and Meinhardt's. On a ring of 6 its uniform state (1, 1) is stable up to d = 3.470285346."""
    u, v = u + 0.006 * laplacian(u), v + 0.02 * d * laplacian(v)
    return u + 0.02 * (u * u / v - u), v + k * (u * u - v)


@scanner.model(nonnegative=("x", "y"))
def host(x, y, *, r=1.5, c=2.0, d=0.05):
    f, g = x * jnp.exp(r * (1 - x) - c * y), x * (1 - jnp.exp(-c * y))
    return f + d * laplacian(f), g + d * laplacian(g)


def spread(sites, middle=0.1, width=0.5):
    """A start that differs from site to site."""
    return middle + width * np.random.default_rng(1).uniform(-1, 1, sites)


def ring_laplacian(sites):
    return np.roll(np.eye(sites), 1, 0) + np.roll(np.eye(sites), -1, 0) - 2 * np.eye(sites)


def quadratic_orbit(x, a, e, steps):
    """The states from x on, by a plain loop."""
    states = [np.asarray(x, float)]
    for _ in range(steps):
        f = 1 - a * states[-1] ** 2
        states.append(f + e / 2 * (np.roll(f, 1) + np.roll(f, -1) - 2 * f))
    return np.array(states)


def quadratic_jacobian(x, a, e):
    return (np.eye(len(x)) + e / 2 * ring_laplacian(len(x))) * (-2 * a * x)


def labels(result):
    """Each cell's regime or, if it is undecided, its doubt."""
    regimes, doubts = (result[name].flag_meanings.split() for name in ("regime", "doubt"))
    pairs = zip(result.regime.values.flat, result.doubt.values.flat, strict=True)
    return [doubts[doubt] if doubt else regimes[regime] for regime, doubt in pairs]
