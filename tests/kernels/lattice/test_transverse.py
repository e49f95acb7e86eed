"""The exponent across the synchronous state, against closed forms and the tangent of the whole lattice."""

import numpy as np
import pytest

from dense_lattices import Dense, system_of
from scanner_kernels.lattice.transverse import transverse_exponents


def ricker(s, x, *, r=3.0, e=0.5):
    f = x * s.xp.exp(r * (1 - x))
    return (f + e / 2 * s.laplacian(f),)


def forced(s, x, y, *, d=0.1, n=0):
    return 1 - (1.1 + 0.1 * s.xp.cos(2 * np.pi * n / 3)) * x**2 + y + d * (s.shifted(y, 1) - y), 0.3 * x


@pytest.mark.parametrize("sites", [17, 1000])
def test_on_a_ring_it_is_the_local_exponent_plus_that_of_the_least_damped_mode(sites):
    e, start = np.linspace(0.1, 1.3, 70), np.full((sites, 70), 0.3)
    parameters = np.stack([np.full(70, 1.5), e])
    found = transverse_exponents(system_of(ricker, sites=sites), parameters, start, 300, 100)
    damping = np.abs(1 - e * (1 - np.cos(2 * np.pi * np.arange(1, sites)[:, None] / sites)))
    assert found == pytest.approx(np.log(0.5) + np.log(damping.max(axis=0)), abs=1e-12)


def test_a_cell_s_exponent_does_not_depend_on_its_companions():
    system, random = system_of(ricker, sites=300), np.random.default_rng(0)
    parameters, start = random.uniform((2.7, 0), (3.5, 1.2), (9, 2)).T, random.uniform(0.5, 1, (300, 9))
    alone = [transverse_exponents(system, parameters[:, [k]], start[:, [k]], 50, 500)[0] for k in range(9)]
    assert transverse_exponents(system, parameters, start, 50, 500).tolist() == alone


def test_an_orbit_that_escapes_or_that_underflow_holds_has_none_and_a_superstable_one_has_minus_infinity():
    parameters = np.array([[3, 12, 1, -0.5], [0.5] * 4])
    start = np.tile([-1.0, 0.5, 1.0, 0.5], (17, 1))
    system = system_of(ricker, sites=17, nonnegative=True)
    escaped, held, superstable, extinct = transverse_exponents(system, parameters, start, 3000, 100)
    assert np.isnan([escaped, held]).all()
    assert superstable == -np.inf
    assert extinct == pytest.approx(-0.5 + np.log(0.5 + 0.5 * np.cos(2 * np.pi / 17)))


def test_with_two_variables_a_drift_and_forcing_it_is_the_growth_of_a_pattern_on_the_whole_ring():
    dense, state, pattern, growth = Dense(5), (0.1, 0.1), np.random.default_rng(0).normal(size=(2, 5)), []
    for n in range(1300):
        pattern = (dense.jacobian(forced, state, {"d": -0.6, "n": n}) @ pattern.ravel()).reshape(2, 5)
        pattern -= pattern.mean(axis=1, keepdims=True)
        growth.append(np.log(size := np.linalg.norm(pattern)))
        pattern, state = (
            pattern / size,
            np.array(forced(dense, *np.outer(state, np.ones(5))[..., None], n=n))[:, 0, 0],
        )
    system = system_of(forced, sites=5, time="n", period=3)
    [found] = transverse_exponents(system, np.array([[-0.6]]), np.full((10, 1), 0.1), 301, 999)
    assert found == pytest.approx(np.mean(growth[301:]), abs=0.02)
