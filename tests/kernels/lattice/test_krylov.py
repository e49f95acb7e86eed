"""Arnoldi's method and GMRES, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanner_kernels.lattice.classify import krylov

EPS = np.finfo(float).eps


def product_with(matrices):
    return lambda rows, vectors: (matrices[rows] @ vectors[..., None])[..., 0]


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_the_spectral_radius_and_the_newton_step_are_those_of_the_matrix(seed, size):
    rng = np.random.default_rng(seed)
    matrices = np.linalg.matrix_power(rng.normal(size=(3, size, size)), 24)
    radii = abs(np.linalg.eigvals(matrices)).max(axis=1)
    matrices, vectors = 0.9 * matrices / radii[:, None, None], rng.normal(size=(3, size))
    with np.errstate(all="ignore"):
        logs, _ = krylov.spectral_radii(product_with(matrices), vectors, EPS, 1e-10)
        steps = krylov.newton_steps(product_with(matrices), vectors, EPS, *np.full((3, 2), [1e-9, np.inf]).T)
    np.testing.assert_allclose(logs, np.log(0.9), atol=1e-7)
    left = steps - (matrices @ steps[..., None])[..., 0] - vectors
    assert (np.linalg.norm(left, axis=1) <= 1.01 * krylov.SOLVED * np.linalg.norm(vectors, axis=1)).all()


def test_no_step_is_taken_along_a_neutral_direction():
    matrices = np.diag([1.0, 0.5, -0.3])[None]
    with np.errstate(all="ignore"):
        step = krylov.newton_steps(
            product_with(matrices), np.array([[0.01, 1, 1.3]]), EPS, np.full(1, 1e-6), np.full(1, 9)
        )
    np.testing.assert_allclose(step, [[0, 2, 1]], atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_moduli_are_those_of_lapack(size):
    matrices = np.random.default_rng(0).normal(size=(50, size, size))
    np.testing.assert_allclose(np.sort(krylov.moduli(matrices)), np.sort(abs(np.linalg.eigvals(matrices))))
