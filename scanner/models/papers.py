"""Five discrete predator-prey maps from the literature. The defaults are each paper's first example."""

import jax.numpy as jnp
from jax import Array

from scanner.models.decorator import model


@model(start=(0.309, 0.466), nonnegative=True)
def holling_tanner_generalist(
    x: Array,
    y: Array,
    *,
    tau: float = 20 / 9,
    a: float = 1.05,
    c: float = 1.8,
    k1: float = 0.4,
    k2: float = 1 / 6,
) -> tuple[Array, Array]:
    """Holling-Tanner model with a generalist predator, by forward Euler.

    Source: Xu and Zhang, Bifurcation analysis and chaos of a modified Holling-Tanner model
    with discrete time, eq. 1.5.

    x, y: prey and predator densities
    tau: step size
    a: greatest rate of predation
    c: the predator's growth rate, relative to the prey's
    k1: half-saturation density of the prey
    k2: the predator's carrying capacity from other food
    """
    return x + tau * (x * (1 - x) - a * x * y / (x + k1)), y + tau * c * y * (1 - y / (x + k2))


@model(start=(0.9, 0.3), nonnegative=True)
def holling_tanner_beddington(
    u: Array,
    v: Array,
    *,
    delta: float = 1.0,
    r: float = 2.0,
    beta: float = 0.5,
    a: float = 0.2,
    m: float = 0.2,
    s: float = 0.6,
    h: float = 2.0,
) -> tuple[Array, Array]:
    """Holling-Tanner model with a Beddington-DeAngelis response, by forward Euler.

    Source: Zhao and Yan (2018), Stability and bifurcation analysis of a discrete predator-prey system
    with modified Holling-Tanner functional response, eq. 3.

    u, v: prey and predator densities
    delta: step size
    r: the prey's growth rate
    beta: consumption rate
    a: saturation constant
    m: interference between predators
    s: the predator's growth rate
    h: prey needed to support one predator
    """
    return u + delta * (r * u * (1 - u) - beta * u * v / (a + u + m * v)), v + delta * v * (s - h * v / u)


@model(start=(0.6, 0.2), nonnegative=True)
def slow_fast_ratio(
    x: Array, y: Array, *, a: float = 1.4, delta: float = 0.5, epsilon: float = 0.25
) -> tuple[Array, Array]:
    """Slow-fast model with a ratio-dependent response, by semi-discretisation.

    Source: Li and Dong (2023), Complicate dynamical properties of a discrete slow-fast predator-prey model
    with ratio-dependent functional response, Scientific Reports, eq. 7.

    x, y: prey and predator densities
    a: rate of predation
    delta: the predator's death rate, relative to its greatest growth rate
    epsilon: the predator's greatest growth rate, relative to the prey's
    """
    return x * jnp.exp(1 - x - a * y / (x + y)), y * jnp.exp(epsilon * (x / (x + y) - delta))


@model(start=(0.4, 0.5), nonnegative=True)
def herd_defense(
    x: Array, y: Array, *, gamma: float = 2.0, beta: float = 1.7, h: float = 0.2
) -> tuple[Array, Array]:
    """Prey that herd and defend as a group, by semi-discretisation.

    Source: Xia and Li (2023), Bifurcation analysis in a discrete predator-prey model with herd behaviour
    and group defense, Electronic Research Archive 31(8), doi:10.3934/era.2023229, eq. 1.7.

    x, y: prey and predator densities
    gamma: the prey's growth rate, relative to the predator's death rate
    beta: rate of predation
    h: prey density at which solitary behaviour gives way to herding
    """
    root = jnp.sqrt(x + h)
    return x * jnp.exp(gamma * (1 - x) - beta * y / root), y * jnp.exp(beta * x / root - 1)


@model(start=(1.0, 1.0), nonnegative=True)
def controlled_holling(
    N: Array,
    P: Array,
    *,
    r1: float = 2.3,
    r2: float = 0.8,
    K: float = 5.0,
    a: float = 0.1,
    h: float = 0.5,
    beta1: float = 0.8,
    beta2: float = 0.5,
    c: float = 0.6,
    k: float = 0.0,
) -> tuple[Array, Array]:
    """Holling type II model with a controlled predator, by forward Euler with a step of one.

    Source: Min, Han and Lei (2024), Dynamics of a controlled discrete prey-predator model
    with Holling type-II functional response, eq. 1.3.

    N, P: prey and predator densities
    r1, r2: growth rates of prey and predator
    K: the prey's carrying capacity
    a: half-saturation density of the prey
    h: how far the prey adds to the predator's carrying capacity
    beta1, beta2: greatest rates at which encounters reduce prey and predator
    c: the predator's carrying capacity without prey
    k: rate at which predators are added (positive) or removed (negative)
    """
    return (
        N + N * (r1 * (1 - N / K) - beta1 * P / (N + a)),
        P + P * (r2 * (1 - P / (h * N + c)) - beta2 * N / (N + a) + k),
    )
