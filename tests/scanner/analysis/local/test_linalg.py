import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanner.analysis.local import linalg
from scanner.analysis.local.multipliers import multiplier_distance

SIZES = st.integers(1, 9)


@given(SIZES, SIZES, SIZES, st.integers(0, 999))
def test_each_gives_what_numpy_does_at_any_shape_and_rank(rows, columns, rank, seed):
    random = np.random.default_rng(seed)
    matrix = (random.integers(-4, 5, (rows, rank)) @ random.integers(-4, 5, (rank, columns))).astype(float)
    before = matrix.copy()
    for target in random.normal(size=rows), random.normal(size=(rows, 2)):
        found = linalg.least_squares(matrix, target)
        np.testing.assert_allclose(found, np.linalg.lstsq(matrix, target)[0], atol=1e-9)
    left, right = linalg.singular_vectors(matrix)
    diagonal = np.diag(left.T @ matrix @ right.T)
    np.testing.assert_allclose(diagonal, np.linalg.svd(matrix, compute_uv=False), atol=1e-9)
    assert linalg.largest(matrix) == abs(matrix).max()
    np.testing.assert_array_equal(matrix, before)

    square = random.normal(size=(rows, rows))
    assert multiplier_distance(linalg.eigenvalues(square), np.linalg.eigvals(square)) < 1e-9
    assert multiplier_distance(linalg.eigenvalues(square), np.linalg.eigvals(square) + 0.5) > 1e-3


@settings(max_examples=300)
@given(st.integers(2, 3), st.integers(0, 18), st.integers(-100, 100), st.integers(0, 999))
def test_the_closed_forms_of_the_least_sizes_hold_up_to_a_singular_matrix(size, digits, power, seed):
    random = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(random.normal(size=(size, size)))
    matrix = 10.0**power * left * np.geomspace(1, 10.0**-digits, size) @ right
    target, rounding = matrix @ random.normal(size=size), 1e-11 * 10.0**power
    assert abs(matrix @ linalg.least_squares(matrix, target) - target).max() < rounding
    vector = linalg.null_vector(matrix[1:])
    assert (abs(matrix[1:] @ vector).max() < rounding, linalg.length(vector)) == (True, pytest.approx(1))
    for value in linalg.eigenvalues(matrix):
        assert np.linalg.svd(matrix - value * np.eye(size), compute_uv=False)[-1] < rounding


def test_a_triangular_matrix_has_exactly_its_diagonal():
    assert linalg.eigenvalues(np.array([[1e-30, 7.0], [0, -1]])).tolist() == [1e-30, -1]


@pytest.mark.parametrize("place", range(4))
def test_nan_is_passed_on_or_refused(place):
    matrix = np.where(np.arange(4) == place, np.nan, [3.0, 1, 7, 2]).reshape(2, 2)
    assert np.isnan(linalg.largest(matrix))
    with pytest.raises(np.linalg.LinAlgError):
        linalg.eigenvalues(matrix)
