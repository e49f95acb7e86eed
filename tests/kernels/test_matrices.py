"""The kernels' own linear algebra, compiled, against LAPACK."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

from on_cells import on_cells
from scanner_kernels import matrices


def awkward(n, random):
    """Ties in modulus, a Jordan block, a zero, and a wide spread of sizes."""
    turn = [[0.6, -0.7], [0.7, 0.6]]
    cores = [np.eye(n), -np.roll(np.eye(n), 1, 0), np.diag(np.resize([0.9, -0.9], n)), np.zeros((n, n))]
    cores += [
        block_diag(*[turn] * n)[:n, :n],
        np.diag(np.geomspace(1, 1e-30, n)),
        np.diag(1 - 1e-7 * np.arange(n)),
    ]
    basis = np.eye(n) + random.uniform(-0.3, 0.3, (n, n)) / n**0.5
    return [0.5 * np.eye(n) + np.eye(n, k=1), *(basis @ core @ np.linalg.inv(basis) for core in cores)]


@pytest.mark.parametrize("n", [1, 2, 3, 5, 13])
def test_solving_the_spectral_radius_and_qr_in_any_units(n):
    random = np.random.default_rng(n)
    plain = np.array([*random.normal(size=(40, n, n)), *awkward(n, random)])
    units, right = 10.0 ** random.uniform(-9, 9, (len(plain), n)), random.normal(size=(len(plain), n))

    def function(m, unit, right):
        columns = (m * unit[:, None] / unit).T
        step = matrices.newton_step(columns, right * unit, unit) / unit
        return step, jnp.exp(matrices.log_spectral_radius(columns, unit)), *matrices.gram_schmidt(m.T, 0)

    step, radius, q, logs = on_cells(function, plain, units, right)
    solved = np.linalg.solve(np.eye(n) - plain[:40], right[:40, :, None])[..., 0]
    np.testing.assert_allclose(step[:40], solved, rtol=1e-9)
    np.testing.assert_allclose(radius, abs(np.linalg.eigvals(plain)).max(axis=1), rtol=1e-10)
    expected, triangle = np.linalg.qr(plain)
    diagonal = np.diagonal(triangle, axis1=1, axis2=2)
    np.testing.assert_allclose(np.exp(logs), abs(diagonal), atol=1e-13)
    np.testing.assert_allclose(q[:40], (expected.mT * np.sign(diagonal)[..., None])[:40], atol=1e-11)
