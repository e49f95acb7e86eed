"""Textbook maps."""

import jax.numpy as jnp
from jax import Array

from scanner.models.decorator import model


@model(start=0.2)
def logistic(x: Array, *, r: float = 3.2) -> Array:
    """The logistic map.

    Source: May (1976), Simple mathematical models with very complicated dynamics, Nature 261.

    x: population, as a share of its largest possible size
    r: growth factor
    """
    return r * x * (1 - x)


@model(start=0.2)
def ricker(x: Array, *, r: float = 2.2) -> Array:
    """The Ricker map.

    Source: Ricker (1954), Stock and recruitment, Journal of the Fisheries Research Board of Canada 11.

    x: population, in units of the carrying capacity
    r: intrinsic growth rate
    """
    return x * jnp.exp(r * (1 - x))


@model(start=(0.1, 0.1))
def henon(x: Array, y: Array, *, a: float = 1.4, b: float = 0.3) -> tuple[Array, Array]:
    """The Hénon map.

    Source: Hénon (1976), A two-dimensional mapping with a strange attractor,
    Communications in Mathematical Physics 50.

    x, y: position in the plane
    a: strength of the fold
    b: contraction; each step multiplies areas by |b|
    """
    return 1 - a * x**2 + y, b * x


@model(start=(0.3, 0.3))
def delayed_logistic(x: Array, y: Array, *, r: float = 2.1) -> tuple[Array, Array]:
    """The logistic map with crowding felt one generation late.

    Source: Maynard Smith (1968), Mathematical Ideas in Biology.

    x, y: population in this generation and in the one before
    r: growth factor
    """
    return r * x * (1 - y), x


@model(start=0.1, wrap={"theta": 1.0})
def circle(theta: Array, *, omega: float = 0.5, K: float = 0.5) -> Array:
    """The sine circle map.

    Source: Arnold (1961), Small denominators I: mappings of the circumference onto itself.

    theta: phase in turns, wrapped to [0, 1)
    omega: turns per step without coupling
    K: coupling strength; the map is invertible up to K = 1
    """
    return theta + omega - K * jnp.sin(2 * jnp.pi * theta) / (2 * jnp.pi)
