"""Linear algebra on one small real array. On a few numbers, Python's own arithmetic is faster than NumPy."""

import math
import operator

import numpy as np

FEW_ENTRIES = 16
"""Up to so many, a loop in Python takes less time than one reduction by NumPy."""
WELL_POSED = 1e-4
"""Cramer's rule, which takes a fifth of LAPACK's time, is used if the determinant has this share of the size
of its terms. It then loses at most four digits."""
SAFE_SQUARE = 1e150
"""No product of two numbers below this overflows."""


def largest(array: np.ndarray) -> float:
    """The greatest modulus in a vector or a matrix, or NaN if it holds one."""
    if array.size > FEW_ENTRIES:
        return float(np.abs(array).max())
    most = 0.0
    for value in array.ravel().tolist():
        if not -most <= value <= most:
            if value != value:
                return value
            most = abs(value)
    return most


def length(vector: np.ndarray) -> float:
    return math.hypot(*vector.tolist())


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) > 2 or not largest(matrix) < SAFE_SQUARE:
        return np.linalg.eigvals(matrix).astype(complex)
    if len(matrix) < 2:
        return matrix.diagonal().astype(complex)
    (a, b), (c, d) = matrix.tolist()
    if not b * c:
        return np.array([a, d], complex)
    half = (a - d) / 2
    root = math.sqrt(abs(discriminant := half * half + b * c))
    if discriminant <= 0:
        return np.array([complex(d + half, root), complex(d + half, -root)])
    # The root of the quadratic that has no cancellation, and the other from their product.
    shift = half + math.copysign(root, half)
    return np.array([d + shift, d - b * c / shift], complex)


def singular_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left singular vectors as columns and the right ones as rows, the least last."""
    left, _, right = np.linalg.svd(_finite(matrix))
    return left, right


def null_vector(matrix: np.ndarray) -> np.ndarray:
    """Return the right singular vector of the least singular value."""
    if matrix.shape == (1, 2) and (size := length(matrix[0])):
        return np.array([-matrix[0, 1] / size, matrix[0, 0] / size])
    if matrix.shape == (2, 3):
        normal = _cross(*matrix.tolist())
        if (size := math.hypot(*normal)) > WELL_POSED * _square(matrix):
            return np.array(normal) / size
    return singular_vectors(matrix)[1][-1]


def least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the least-squares solution of least norm. The target may be a matrix."""
    if matrix.shape == (2, 2):
        (a, b), (c, d) = matrix.tolist()
        if abs(determinant := a * d - b * c) > WELL_POSED * _square(matrix):
            return np.dot([[d, -b], [-c, a]], target) / determinant
    elif matrix.shape == (3, 3):
        u, v, w = matrix.T.tolist()
        adjugate = _cross(v, w), _cross(w, u), _cross(u, v)
        determinant, square = sum(map(operator.mul, u, adjugate[0])), _square(matrix)
        if abs(determinant) > WELL_POSED * square * math.sqrt(square):
            return np.dot(adjugate, target) / determinant
    return np.linalg.lstsq(_finite(matrix), target)[0]


def _cross(u: list[float], v: list[float]) -> list[float]:
    return [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]


def _square(matrix: np.ndarray) -> float:
    """The square of the Frobenius norm."""
    norm = math.hypot(*matrix.ravel().tolist())
    return norm * norm


def _finite(matrix: np.ndarray) -> np.ndarray:
    """Refuse what LAPACK would print a complaint about, or never return from."""
    if not largest(matrix) < math.inf:
        raise np.linalg.LinAlgError("A matrix is not finite.")
    return matrix
