"""What orbits really do: long plain iteration, with maps and Jacobians typed apart from the product.

The orbits of whole planes take most of a minute, so a file keeps them. Run this module to write it anew.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

KEPT = Path(__file__).with_suffix(".npz")
POINTS = 64
FLAT = 1e-4
"""Over 200,000 steps, the exponent of an invariant curve is smaller than this."""


def beddington(u, v, delta, r):
    crowd = 0.2 + u + 0.2 * v
    image = u + delta * (r * u * (1 - u) - 0.5 * u * v / crowd), v + delta * v * (0.6 - 2 * v / u)
    return image, (
        (
            1 + delta * (r * (1 - 2 * u) - 0.5 * v * (0.2 + 0.2 * v) / crowd**2),
            -delta * 0.5 * u * (0.2 + u) / crowd**2,
        ),
        (delta * 2 * (v / u) ** 2, 1 + delta * (0.6 - 4 * v / u)),
    )


def herd(x, y, gamma, beta):
    w = 1 / jnp.sqrt(x + 0.2)
    f, g = jnp.exp(gamma * (1 - x) - beta * y * w), jnp.exp(beta * x * w - 1)
    return (x * f, y * g), (
        (f * (1 + x * (beta * y * w**3 / 2 - gamma)), -f * x * beta * w),
        (g * y * beta * w * (1 - x * w**2 / 2), g),
    )


def henon(x, y, a, b):
    return (1 - a * x * x + y, b * x), ((-2 * a * x, 1.0), (b, 0.0))


PLANES = {
    "holling_tanner_beddington": (beddington, {"delta": (2.2, 3.0), "r": (0.6, 1.3)}, (0.9, 0.3)),
    "herd_defense": (herd, {"gamma": (0.5, 4.0), "beta": (1.0, 2.6)}, (0.4, 0.5)),
    "henon": (henon, {"a": (0.0, 2.0), "b": (-0.5, 0.5)}, (0.1, 0.1)),
}


def kept_run(name):
    """What `long_run` gave for the whole plane."""
    with np.load(KEPT) as kept:
        period, mle, bounded = kept[name]
    return period.astype(int), mle, bounded.astype(bool)


def long_run(name, cells=..., transient=200_000, steps=200_000, max_period=64):
    """Return each cell's period (0 if none), exponent, and whether it stayed in the domain."""
    step, axes, start = PLANES[name]
    grid = [
        g[cells] for g in np.meshgrid(*(np.linspace(*ends, POINTS) for ends in axes.values()), indexing="ij")
    ]

    @jax.jit
    def run(p, q):
        def plain(_, carry):
            state, lowest = carry
            x, y = step(*state, p, q)[0]
            return (x, y), jnp.fmin(lowest, jnp.fmin(x, y))

        def tangent(_, carry):
            orbit, (s, t) = carry
            (a, b), (c, d) = step(*orbit[0], p, q)[1]
            return plain(0, orbit), (a * s + b * t, c * s + d * t)

        def ten_steps(_, carry):
            orbit, (s, t) = lax.fori_loop(0, 10, tangent, carry[:2])
            size = jnp.hypot(s, t)
            return orbit, (s / size, t / size), carry[2] + jnp.log(size)

        one = jnp.ones_like(p)
        orbit = lax.fori_loop(0, transient, plain, ((start[0] * one, start[1] * one), one))
        orbit, _, growth = lax.fori_loop(0, steps // 10, ten_steps, (orbit, (one, one / 3), 0 * one))
        tail = lax.scan(lambda o, _: (plain(0, o), jnp.stack(o[0])), orbit, length=4 * max_period)[1]
        return tail, growth / steps, orbit[1]

    with jax.enable_x64(True):
        tail, mle, lowest = (np.asarray(result) for result in run(*map(np.ravel, grid)))
    bounded = np.isfinite(tail).all(axis=(0, 1)) & ((lowest >= 0) | (name == "henon"))
    period = np.zeros(len(mle), int)
    with np.errstate(invalid="ignore"):
        for lag in range(max_period, 0, -1):
            period[bounded & (np.abs(tail[lag:] - tail[:-lag]).max(axis=(0, 1)) < 1e-9)] = lag
    return [result.reshape(grid[0].shape) for result in (period, mle, bounded)]


if __name__ == "__main__":
    np.savez_compressed(KEPT, **{name: np.array(long_run(name), np.float32) for name in PLANES})
