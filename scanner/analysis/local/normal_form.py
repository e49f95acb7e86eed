"""Critical normal forms, by centre manifold reduction: the homological equation F(H(w)) = H(G(w)).

H maps one or two centre coordinates w into the state space, and G is the normal form (Kuznetsov, Elements of
Applied Bifurcation Theory). Degree by degree the equation is linear in the coefficients of both. The same
code solves every kind: a kind only says what the linear part of G is, and which terms cannot be removed.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from scanner.analysis.local.equations import null_vectors
from scanner.analysis.local.family import Cycle

Term: TypeAlias = tuple[int, int, int]
"""(i, j, k) stands for w₀^j w₁^k in the i-th component of G."""

RAYS = 6
"""A homogeneous polynomial in two variables, of degree five at most, is known by its values on six rays."""
CANCELLED = 1e-8
"""A coefficient this small beside the terms that were summed to give it is zero."""
FLAT = 1e-11
"""The same in the chart's units, for a map that has no such terms."""
NEGLIGIBLE = 1e-8
"""A component of a unit eigenvector this small is rounding, and cannot fix its sign."""


class CentreSubspace(NamedTuple):
    """The critical eigenspace, in the chart's units: A basis = basis linear."""

    basis: np.ndarray
    linear: np.ndarray
    lengths: np.ndarray
    """What each centre coordinate is multiplied by when eigenvectors have length 1 in the model's units."""


class NormalForm(NamedTuple):
    """A solution of the homological equation, up to some degree."""

    centre: CentreSubspace
    terms: dict[Term, complex]
    """The coefficients of G, in the chart's units."""
    embedding: dict[int, np.ndarray]
    """For each degree d, the coefficients of w₀^(d − k) w₁^k in H, as [k, variable]."""
    sizes: dict[int, float]
    """For each degree, the size of the terms that its coefficients were summed from."""

    def coefficient(self, term: Term) -> complex:
        """A coefficient of G for eigenvectors of length 1 in the model's units."""
        i, j, k = term
        lengths = self.centre.lengths
        return self.terms[term] * lengths[i] / (lengths[0] ** j * lengths[-1] ** k)

    def vanishes(self, value: complex, degree: int) -> bool:
        """Whether a coefficient of this degree, in the chart's units, is zero but for rounding."""
        return abs(value) < CANCELLED * self.sizes[degree] + FLAT


def eigenspace(cycle: Cycle, *multipliers: complex) -> CentreSubspace:
    """Find the centre subspace of simple real multipliers, or of one complex one and its conjugate."""
    vectors = [_eigenvector(cycle, value) for value in multipliers]
    if np.iscomplex(multipliers[0]):
        vectors, multipliers = [vectors[0], vectors[0].conj()], (multipliers[0], np.conj(multipliers[0]))
    basis = np.column_stack(vectors)
    return CentreSubspace(basis, np.diag(multipliers), np.linalg.norm(basis * cycle.unit[:, None], axis=0))


def jordan_chain(cycle: Cycle, value: int) -> CentreSubspace:
    """Find the centre subspace of a double multiplier: A q₀ = λ q₀ and A q₁ = λ q₁ + q₀."""
    first = _eigenvector(cycle, value)
    shifted = cycle.matrix - value * np.eye(len(first))
    second = np.linalg.lstsq(np.vstack([shifted, first]), np.append(first, 0))[0]
    lengths = np.full(2, np.linalg.norm(first * cycle.unit))
    return CentreSubspace(np.column_stack([first, second]), np.array([[value, 1], [0, value]]), lengths)


def _eigenvector(cycle: Cycle, value: complex) -> np.ndarray:
    vector = null_vectors(cycle.matrix - value * np.eye(len(cycle.z)))[1]
    # The first component that counts is made positive. The largest would depend on the units.
    leading = vector[np.argmax(np.abs(vector) > NEGLIGIBLE)]
    return vector * abs(leading) / leading


def normal_form(cycle: Cycle, centre: CentreSubspace, kept: Sequence[Term]) -> NormalForm:
    """Solve the homological equation for the normal form that has the `kept` terms and no others."""
    order = max(j + k for _, j, k in kept)
    rays = _rays(len(centre.linear), np.iscomplexobj(centre.linear))
    n, width = centre.basis.shape
    embedding, dynamics = {1: centre.basis.T}, {1: centre.linear.T}
    terms: dict[Term, complex] = {}
    sizes = {1: 0.0}
    for degree in range(2, order + 1):
        # Two lengths of series only, since each is compiled.
        curves = _series(embedding, rays, 4 if order <= 3 else 6)
        known = cycle.push_series(curves.real)[:, degree].astype(complex)
        if terms:
            known -= _composed(embedding, _series(dynamics, rays, degree + 1))[:, degree]
        fit = rays.fit(degree)
        forcing, substitution = fit @ known, fit @ _monomials(rays.values @ centre.linear.T, degree)
        # A coefficient of degree d has the unit length^(1 − d), and products of lower ones enter it.
        products = sizes[degree - 1] ** ((degree - 1) / max(degree - 2, 1))
        sizes[degree] = float(np.abs(forcing).max()) + products

        here = [term for term in kept if term[1] + term[2] == degree]
        identity = np.eye(len(forcing))
        operator = _kron(substitution, np.eye(n)) - _kron(identity, cycle.matrix)
        # The kept terms complete the operator's range, so the system has full row rank. What it leaves
        # free in H changes no coefficient that is reported.
        matrix = np.column_stack(
            [operator, *(np.outer(identity[k], centre.basis[:, i]).ravel() for i, _, k in here)]
        )
        solution = _least_norm(matrix, forcing.ravel())
        embedding[degree] = solution[: forcing.size].reshape(forcing.shape)
        dynamics[degree] = np.zeros((len(forcing), width), complex)
        for term, value in zip(here, solution[forcing.size :], strict=True):
            terms[term] = dynamics[degree][term[2], term[0]] = value
    return NormalForm(centre, terms, embedding, sizes)


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`np.kron` of square matrices, in a fifth of the time."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)


def _least_norm(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    if not np.isfinite(target).all():  # The map is not that many times differentiable here.
        return np.full(matrix.shape[1], np.nan, complex)
    size = np.maximum(1, np.abs(matrix).max(axis=1))
    return np.linalg.lstsq(matrix / size[:, None], target / size)[0]


class _Rays:
    """Values of w, as [ray, coordinate], at which H(w) is real, with what follows from them alone."""

    def __init__(self, width: int, conjugate: bool) -> None:
        angles = np.pi * np.arange(RAYS) / RAYS
        if width == 1:
            self.values = np.ones((RAYS, 1))
        elif conjugate:
            self.values = np.exp(1j * np.outer(angles, [1, -1]))
        else:
            self.values = np.column_stack([np.cos(angles), np.sin(angles)])
        self.monomials = cache(partial(_monomials, self.values))
        self.fit = cache(lambda degree: np.linalg.pinv(self.monomials(degree)))
        """From a homogeneous polynomial's values on the rays to its coefficients."""


_rays = cache(_Rays)


def _monomials(w: np.ndarray, degree: int) -> np.ndarray:
    k = np.arange(degree + 1 if w.shape[1] == 2 else 1)
    return w[:, :1] ** (degree - k) * w[:, -1:] ** k


def _series(polynomial: dict[int, np.ndarray], rays: _Rays, length: int) -> np.ndarray:
    """A polynomial along each ray s ↦ s w, as [ray, power of s, component]."""
    series = np.zeros((RAYS, length, polynomial[1].shape[1]), complex)
    for degree, coefficients in polynomial.items():
        series[:, degree] = rays.monomials(degree) @ coefficients
    return series


def _composed(polynomial: dict[int, np.ndarray], inner: np.ndarray) -> np.ndarray:
    """The series of polynomial(inner(s)), laid out and truncated as `inner` is."""
    length = inner.shape[1]
    outer = np.zeros((len(inner), length, polynomial[1].shape[1]), complex)
    for ray, curve in enumerate(inner):
        for degree, coefficients in polynomial.items():
            for k, coefficient in enumerate(coefficients):
                product = np.ones(1, complex)
                for factor in [curve[:, 0]] * (degree - k) + [curve[:, -1]] * k:
                    product = np.convolve(product, factor)[:length]
                outer[ray] += np.outer(product, coefficient)
    return outer
