"""Arnoldi's method for many matrices side by side, each known only by its products with vectors.

It gives the largest eigenvalue, and Newton's step by GMRES. Saad describes both (Numerical Methods for Large
Eigenvalue Problems, and Iterative Methods for Sparse Linear Systems).
"""

from collections.abc import Callable

import numpy as np

CHECKS = 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32
"""The sizes of the Krylov space at which it is asked whether that will do. The last is the largest."""

ROUNDING = 64
"""In units of the last place. A product that leaves the space by less has not left it."""

SOLVED = 1e-4
"""The share of a residual that one Newton step may leave. The next step takes that away as cheaply."""

Product = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes some rows, and a vector for each. Returns each one's product with its matrix."""


def spectral_radii(
    product: Product, first: np.ndarray, precision: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each matrix's largest Ritz value, and by how much the last products changed that.

    Args:
        precision: The unit of the last place in a product.
        tolerance: A change that small ends the search, and is given as 0.
    """
    logs, change = np.full((2, len(first)), np.nan)

    def conclude(rows: np.ndarray, hessenberg: np.ndarray, _: np.ndarray, exact: np.ndarray) -> np.ndarray:
        now = np.log(moduli(hessenberg[:, :-1]).max(axis=1))
        moved = np.abs(now - logs[rows])
        logs[rows], change[rows] = now, np.where(exact | (moved <= tolerance), 0, moved)
        return change[rows] == 0

    _arnoldi(product, first, precision, conclude)
    return logs, change


def newton_steps(
    product: Product, residuals: np.ndarray, precision: float, cutoff: np.ndarray, longest: np.ndarray
) -> np.ndarray:
    """Solve (1 − M) s = r, with no step along a direction whose singular value is below `cutoff`.

    Those are neutral: the slide of a pattern, or a change in what the map conserves. A step that has grown
    beyond `longest` in any entry is returned as it is.
    """
    steps, norms = np.empty_like(residuals), np.linalg.norm(residuals, axis=1)

    def conclude(rows: np.ndarray, hessenberg: np.ndarray, basis: np.ndarray, _: np.ndarray) -> np.ndarray:
        finite = np.isfinite(hessenberg).all(axis=(1, 2))
        matrices = np.eye(*hessenberg.shape[1:]) - np.where(finite[:, None, None], hessenberg, 0)
        left, values, right = np.linalg.svd(matrices)
        along = np.where(values > cutoff[rows, None], left[:, 0, :-1] / values, 0)
        steps[rows] = (along[:, None] @ right @ basis)[:, 0] * np.where(finite, norms[rows], np.nan)[:, None]
        solved = np.abs(left[:, 0, -1]) <= np.maximum(SOLVED, ROUNDING * precision / norms[rows])
        return solved | (np.abs(steps[rows]).max(axis=1) > longest[rows])

    _arnoldi(product, residuals, precision, conclude)
    return steps


def moduli(matrices: np.ndarray) -> np.ndarray:
    """The moduli of each matrix's eigenvalues, in no order. They are NaN if it is not finite."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0])
    if matrices.shape[-1] == 2:  # LAPACK takes a hundred times as long
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        return np.abs(np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1))
    finite = np.isfinite(matrices).all(axis=(-2, -1))[..., None]
    return np.where(finite, np.abs(np.linalg.eigvals(np.where(finite[..., None], matrices, 0))), np.nan)


def _arnoldi(
    product: Product, first: np.ndarray, precision: float, conclude: Callable[..., np.ndarray]
) -> None:
    """Widen each Krylov space until `conclude` is content, or the space is invariant or full.

    That takes the rows, their Hessenberg matrices, their bases, and whether each space is invariant.
    """
    rows, hessenberg = np.arange(len(first)), np.zeros((len(first), CHECKS[-1] + 1, 0))
    basis = (first / np.linalg.norm(first, axis=1, keepdims=True))[:, None]
    for size in range(1, CHECKS[-1] + 1):
        rest, column = product(rows, basis[:, -1])[:, None], np.zeros((len(rows), CHECKS[-1] + 1, 1))
        whole = np.linalg.norm(rest[:, 0], axis=1)
        for _ in range(2):  # Gram-Schmidt in the classical order needs a second pass.
            along = basis @ rest.mT
            rest = rest - along.mT @ basis
            column[:, :size] += along
        column[:, size, 0] = left = np.linalg.norm(rest[:, 0], axis=1)
        hessenberg = np.concatenate([hessenberg, column], axis=2)
        ended = ~(left > ROUNDING * precision * whole)
        if len(asked := np.flatnonzero(ended | (size in CHECKS))):
            ended[asked] |= conclude(rows[asked], hessenberg[asked, : size + 1], basis[asked], ended[asked])
        basis = np.concatenate([basis, rest / left[:, None, None]], axis=1)
        if ended.all():
            return
        if ended.any():
            rows, basis, hessenberg = rows[~ended], basis[~ended], hessenberg[~ended]
