"""Full spectra and the Kaplan-Yorke dimension."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scanner
from plain_orbits import beddington
from scanner_kernels.indicators.spectrum import kaplan_yorke
from scanner_kernels.regimes import Doubt, Regime


def test_henon_has_the_values_that_sprott_gives():
    result = scanner.scan("henon", {"a": [1.4]}, parameters={"b": 0.3}, steps=10**6, spectrum=True, samples=0)
    np.testing.assert_allclose(result.lyapunov[0], [0.41922, -1.62319], atol=0.003)
    assert result.dimension.item() == pytest.approx(1.25827, abs=0.003)


def test_exponents_sum_to_a_constant_log_determinant_in_every_regime():
    result = scanner.scan("henon", {"a": (0, 1.4, 30), "b": [-0.3, 1e-200, 0.3]}, spectrum=True)
    bounded = result.regime != Regime.DIVERGED
    assert {Regime.PERIODIC, Regime.CHAOTIC} <= set(result.regime.values.flat)
    error = result.lyapunov.sum("exponent", skipna=False) - np.log(abs(result.b))
    np.testing.assert_allclose(error.values[bounded], 0, atol=1e-9)


def test_a_singular_jacobian_gives_minus_infinity():
    result = scanner.scan("henon", {"a": [0.5, 1.9], "b": [0.0]}, start=(0.1, 0), spectrum=True)
    assert np.isfinite(result.lyapunov[..., 0]).all()
    assert np.isneginf(result.lyapunov[..., 1]).all()
    assert result.dimension.values.ravel().tolist() == [0, 1]


def test_a_singular_jacobian_in_three_variables_gives_no_nan():
    def delayed(x, y, z, *, a, b):
        return 1 - a * x * x + b * y, x, y

    result = scanner.scan(delayed, {"a": [0.2, 1, 1.4], "b": [0.3]}, start=[0, 0, 0], spectrum=True)
    np.testing.assert_allclose(result.lyapunov[..., :2].sum("exponent"), math.log(0.3), atol=1e-3)
    assert (result.lyapunov[..., 2] < -30).all()


def test_hyperchaos_has_two_positive_exponents_that_sum_to_the_mean_log_determinant():
    result = scanner.orbit(
        "holling_tanner_beddington", parameters={"r": 1, "delta": 2.95}, steps=100_000, spectrum=True
    )
    np.testing.assert_allclose(result.lyapunov, [0.172, 0.093], atol=0.005)
    assert result.dimension == 2
    (a, b), (c, d) = beddington(*result.trajectory.values[5000:].T, 2.95, 1)[1]
    assert result.lyapunov.sum() == pytest.approx(np.log(abs(a * d - b * c)).mean(), abs=0.005)


def test_an_invariant_curve_has_dimension_one():
    result = scanner.scan("holling_tanner_beddington", {"delta": [2.6], "r": [1.0]}, spectrum=True)
    assert (result.regime.item(), result.dimension.item()) == (Regime.QUASIPERIODIC, 1)


@given(st.lists(st.floats(-5, 5).filter(lambda x: abs(x) > 1e-3), min_size=1, max_size=7))
def test_the_dimension_is_where_the_running_sum_crosses_zero(exponents):
    exponents = np.sort(exponents)[::-1]
    dimension, n = kaplan_yorke(exponents[:, None]).item(), len(exponents)
    sums = np.append(0, np.cumsum(exponents))
    assert np.interp(dimension, np.arange(n + 1), sums) == pytest.approx(max(sums[-1], 0), abs=1e-9)
    assert (dimension > 0) == (exponents[0] > 0)


def test_the_dimension_agrees_with_the_regime():
    def food_chain(x, y, z, *, g):
        return 2.1 * x * (1 - x - y - z), 3.36 * y * (x - z), g * y * z

    axes = {"g": [5.675793, 6.226711, 7.828047, *np.linspace(5.6, 8.5, 60)]}
    result = scanner.scan(food_chain, axes, start=(0.1, 0.02, 0.03), spectrum=True, samples=0)
    regime, dimension = result.regime.values, result.dimension.values
    assert regime[0] == Regime.QUASIPERIODIC
    assert np.mean(dimension[regime == Regime.QUASIPERIODIC] == 1) > 0.9
    assert set(np.nan_to_num(dimension[regime == Regime.QUASIPERIODIC], nan=1)) == {1}
    assert np.isnan(dimension[regime == Regime.UNDECIDED]).all()
    assert (dimension[regime == Regime.CHAOTIC] >= 1).all()
    assert Doubt.GROWING not in result.doubt  # the third is bounded, and returns within 2e-4 after 389 steps


def test_the_cycles_of_lyness_have_dimension_zero_and_its_curves_one():
    def lyness(x, y, *, a):
        return y, (a + y) / x

    result = scanner.scan(lyness, {"a": [1.0, 2.0], "x": [0.3, 0.7, 4.1]}, start=(1, 1.3), spectrum=True)
    assert result.period.values.tolist() == [[5] * 3, [0] * 3]
    assert result.dimension.values.tolist() == [[0] * 3, [1] * 3]


def test_each_reset_gives_an_exponent_of_minus_infinity():
    """The spectrum of two uncoupled neurons is that of each, which the planar method gives."""

    def neuron(x, y, *, sigma):
        spike = jnp.where(x < 5 + y, 5 + y, -1.0)
        return jnp.where(x <= 0, 5 / (1 - jnp.minimum(x, 0)) + y, spike), y - 0.1 * (x + 1 - sigma)

    def pair(x, y, u, v, *, sigma):
        return *neuron(x, y, sigma=sigma), *neuron(u, v, sigma=sigma)

    axes, options = {"sigma": [0.1, 0.2, 0.3, 0.5]}, {"spectrum": True, "samples": 0}
    alone = scanner.scan(neuron, axes, start=(-1, -3), **options).lyapunov.values
    assert np.isneginf(alone[:, 1]).all()
    for start in (-1, -3), (-0.5, -3.3):
        both = scanner.scan(pair, axes, start=(-1, -3, *start), **options).lyapunov.values
        np.testing.assert_allclose(both, np.repeat(alone, 2, axis=1), atol=0.02)


@pytest.mark.parametrize("setting", [0, -1, 2.5, "all"])
def test_a_number_of_exponents_must_be_whole_and_positive(setting):
    with pytest.raises(scanner.InputError, match=r"\[orbit\] spectrum: must be true, false or a whole"):
        scanner.orbit("henon", spectrum=setting)


def test_a_result_of_every_exponent_is_not_taken_for_one_of_the_largest_alone(tmp_path):
    assert scanner.scan("henon", {"a": [1.4]}, spectrum=True, output=tmp_path / "a.h5").sizes["exponent"] == 2
    with pytest.raises(scanner.InputError, match="spectrum is true, not 1"):
        scanner.scan("henon", {"a": [1.4]}, spectrum=1, output=tmp_path / "a.h5")


def test_a_number_gives_the_leading_exponents_and_the_dimension_only_where_they_decide_it():
    axes = {"a": [0.5, 1.4]}
    one, many = (scanner.scan("henon", axes, spectrum=count, samples=0) for count in (1, 10))
    np.testing.assert_allclose(one.lyapunov, many.lyapunov[:, :1], atol=1e-9)
    np.testing.assert_allclose(many.lyapunov.sum("exponent"), math.log(0.3))
    np.testing.assert_allclose([one.dimension, many.dimension], [[0, np.nan], [0, 1.26]], atol=0.02)


def with_followers(u, v, w, p, q, x, *, a, c):
    """A quadratic map drives five variables that contract at known rates, and feed nothing back."""
    return c * u + x, 0.9 * v + x, 0.3 * p - 0.4 * w + x, -0.4 * p - 0.3 * w, 0.1 * q + u, 1 - a * x * x


def test_exponents_are_right_however_far_apart_they_lie():
    """The values of c need QR at several intervals. At a = 1.40116 the verdict takes further rounds."""
    axes = {"a": [0.5, 1.1, 1.40116, 1.9], "c": [0.7, 0.05, 1e-3]}
    result = scanner.scan(with_followers, axes, start=[0.1] * 6, spectrum=True, patience=16, samples=0)
    own = result.mle.values.copy()
    own[:2] = np.log([[3**0.5 - 1], [0.4**0.5]])  # of the fixed point, and of the 2-cycle
    assert (own[2:] > 0).all()
    known = np.log([[c, 0.9, 0.5, 0.5, 0.1] for c in axes["c"]])
    expected = np.dstack([own, np.broadcast_to(known, (4, 3, 5))])
    np.testing.assert_allclose(result.lyapunov, -np.sort(-expected), atol=2e-4)


def test_the_leading_exponents_of_a_ring_are_those_of_a_plain_loop_on_the_same_orbit():
    def ring(x0, x1, x2, x3, x4, x5, x6, *, a):
        f = 1 - a * jnp.stack([x0, x1, x2, x3, x4, x5, x6]) ** 2
        return tuple(0.9 * f + 0.05 * (jnp.roll(f, 1) + jnp.roll(f, -1)))

    start = np.sin(np.arange(7) + 1).tolist()
    options = {"transient": 100, "steps": 3200, "precision": "float32"}
    result = scanner.orbit(ring, parameters={"a": 1.95}, start=start, spectrum=4, **options)
    mixing = 0.9 * np.eye(7) + 0.05 * (np.roll(np.eye(7), 1, 0) + np.roll(np.eye(7), -1, 0))
    frame, logs = np.eye(7), []
    for x in result.trajectory.values[100:3300]:
        frame, triangle = np.linalg.qr(mixing * (-3.9 * x) @ frame)
        logs.append(np.log(abs(triangle.diagonal())))
    growth = np.cumsum(logs, axis=0)
    expected = (growth[-200:].mean(axis=0) - growth[:200].mean(axis=0)) / 3000
    np.testing.assert_allclose(result.lyapunov, np.sort(expected)[:2:-1], atol=5e-3)  # as first frames differ
    assert result.regime == Regime.CHAOTIC
    assert np.isnan(result.dimension)
