import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.errors import InputError
from scanner.models.catalog import BUILT_IN
from scanner.models.continuous import discretize
from scanner.models.decorator import model
from scanner.models.tracing import trace
from scanner.scanfile import scan_from_tables


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


# The differential equations as the papers print them, with the method and step that each paper uses.
PAPERS = {
    "holling_tanner_generalist": ("euler", "tau", "x*(1 - x) - a*x*y/(x + k1)", "c*y*(1 - y/(x + k2))"),
    "holling_tanner_beddington": ("euler", "delta", "r*u*(1-u) - beta*u*v/(a + u + m*v)", "v*(s - h*v/u)"),
    "slow_fast_ratio": ("semi", 1, "x - x^2 - a*x*y/(x + y)", "epsilon*(x*y/(x + y) - delta*y)"),
    "herd_defense": ("semi", 1, "x*(gamma*(1 - x) - beta*y/sqrt(x + h))", "y*(beta*x/sqrt(x + h) - 1)"),
    "controlled_holling": (
        "euler",
        1,
        "r1*N*(1 - N/K) - beta1*N*P/(N + a)",
        "r2*P*(1 - P/(h*N + c)) - beta2*N*P/(N + a) + k*P",
    ),
}


def jet(map_, points, parameters):
    """The image and the first two derivatives at each point."""
    system = trace(map_)
    p = np.array([parameters[name] for name in map_.parameters], float)
    first = jax.jacfwd(system.point)
    at = jax.vmap(lambda x: (system.point(x, p), first(x, p), jax.jacfwd(first)(x, p)))
    return jax.device_get(jax.jit(at)(np.array(points, float)))


@pytest.mark.parametrize("name", PAPERS)
def test_each_papers_map_comes_out_of_its_differential_equations(name):
    method, step, *rates = PAPERS[name]
    built_in = BUILT_IN[name]
    random = np.random.default_rng(1)
    parameters = {key: value + random.uniform(0.1, 0.3) for key, value in built_in.parameters.items()}
    tables = {
        "ode": dict(zip(built_in.variables, rates, strict=True)),
        "discretize": {"method": method, "step": step},
        "parameters": parameters,
        "start": built_in.start,
    }
    points = [*random.uniform(0.1, 2, (20, 2)), (0.7, 0), (0, 0.7), (0.7, 1e-200)]
    derived = jet(scan_from_tables(tables).model, points, parameters)
    for found, expected in zip(derived, jet(built_in, points, parameters), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_on_a_linear_equation_a_method_gives_the_exponential_series_to_its_order(method, order):
    rotation = discretize(lambda x, y, *, w=3.0: (-w * y, w * x), method, step="h")
    expected = sum((0.6j) ** k / math.factorial(k) for k in range(order + 1))
    assert complex(*rotation(1.0, 0.0, h=0.2)) == pytest.approx(expected, rel=1e-14)


def test_heun_is_the_trapezoid_and_not_the_midpoint_rule():
    assert discretize(lambda x: x * x, "heun", step=0.5)(1.0) == 1 + 0.25 * (1 + 1.5**2)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("semi", 1), ("heun", 2), ("rk4", 4)])
def test_the_error_on_logistic_growth_falls_with_the_methods_order(method, order):
    growth = discretize(lambda x: x * (1 - x), method, step="h")
    errors = [abs(growth(0.2, h=h) - 1 / (1 + 4 * math.exp(-h))) for h in (0.02, 0.01)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.05)


def _ivlev(x):
    """(1 − exp(−2x)) / x by its series, which has no 0/0."""
    return sum(2 * (-2 * x) ** k / math.gamma(k + 2) for k in range(24))


@pytest.mark.parametrize(
    ("rate", "per_capita"),
    [
        (lambda x: x - 3 * (1 - jnp.exp(-2 * x)), lambda x: 1 - 3 * _ivlev(x)),
        (lambda x: 1 - 1 / (1 + x), lambda x: 1 / (1 + x)),
        (lambda x: -(x**2) / (1 + x**2), lambda x: -x / (1 + x**2)),
        (lambda x: jnp.where(x < 0.5, 2 * x, -x), lambda x: jnp.where(x < 0.5, 2.0, -1.0)),
        (lambda x: jnp.sqrt(1 + x) - 1, lambda x: 1 / (jnp.sqrt(1 + x) + 1)),
        (lambda x: jnp.square(1 + x) - 1, lambda x: 2 + x),
    ],
)
def test_the_semi_discretisation_is_exact_on_and_near_the_axis(rate, per_capita):
    points = [[0], [1e-300], [1e-30], [1e-9], [3e-4], [1e-3], [0.1], [0.9]]
    expected = jet(model(lambda x: x * jnp.exp(per_capita(x) / 2)), points, {})
    derived = jet(discretize(rate, "semi", step=0.5), points, {})
    for found, exact, tolerance in zip(derived, expected, (1e-12, 1e-11, 1e-8), strict=True):
        np.testing.assert_allclose(found, exact, rtol=tolerance)


def test_rates_written_with_arrays_get_their_limit_on_the_axis():
    def competition(x, y):
        state = jnp.stack([x, y])
        return state * (1 - jnp.array([[1.0, 0.5], [0.25, 1.0]]) @ state)

    exact = model(lambda x, y: (x * jnp.exp(1 - x - y / 2), y * jnp.exp(1 - x / 4 - y)))
    points = [(0, 0), (1, 0), (1e-200, 1), (0.3, 0.4)]
    derived = jet(discretize(competition, "semi"), points, {})
    for found, expected in zip(derived, jet(exact, points, {}), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def test_a_root_beside_the_factor_leaves_the_axis_invariant():
    assert discretize(lambda x: x - jnp.sqrt(x) * x, "semi")(0.0) == 0


def test_a_rate_that_does_not_vanish_on_the_axis_is_undefined_there():
    immigration = discretize(lambda x: 1 - x, "semi")
    assert immigration(0.5) == pytest.approx(0.5 * math.e)
    assert math.isnan(immigration(0.0))


def test_the_step_becomes_a_parameter_and_the_start_and_domain_are_kept():
    flow = model(lambda x, *, r=2.0: r * x, start=0.5, nonnegative=True)
    map_ = discretize(flow, "euler", step={"tau": 0.25})
    assert (map_.parameters, map_.start, map_.nonnegative) == ({"tau": 0.25, "r": 2.0}, {"x": 0.5}, ("x",))
    assert (map_(1.0), map_(1.0, tau=1.0)) == (1.5, 3.0)


@pytest.mark.parametrize(
    ("rates", "method", "step", "message"),
    [
        (lambda x: x, "rk45", 1, "Did you mean 'rk4'"),
        (lambda x, *, h=1: h * x, "euler", "h", "already use 'h'"),
        (lambda x: x, "euler", 0, "must be positive"),
        (lambda x: x, "euler", "a b", "a number or a name"),
        (lambda x, y: x, "rk4", 1, "returns 1 value"),
        (lambda x: np.exp(x), "semi", 1, "jnp.exp"),
        ("henon", "euler", 1, "a map already"),
    ],
)
def test_bad_input_is_refused(rates, method, step, message):
    with pytest.raises(InputError, match=message):
        trace(discretize(rates, method, step=step))
