"""Linear algebra on one cell's matrix, of any size. It is square, unless a function says otherwise.

A matrix is an array of its columns: `m[k]` is the image of the k-th unit vector. Everything is done a column
at a time, and no index depends on a value, so the code stays short and cells can share every instruction.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.kernel import repeat
from scanner_kernels.norms import dot, generic_vector, split_binary
from scanner_kernels.tolerances import TOLERANCES


def part(array: Array, k: Array) -> Array:
    """`array[k]`."""
    return lax.dynamic_index_in_dim(array, k, keepdims=False, allow_negative_indices=False)


def with_part(array: Array, k: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, k, 0, allow_negative_indices=False)


def entry(matrix: Array, column: Array, row: Array) -> Array:
    return lax.dynamic_slice(matrix, (column, row), (1, 1), allow_negative_indices=False).reshape(())


def each_column(change: Callable[[Array, Array], Array], matrix: Array, first: Any = 0) -> Array:
    """Replace every column from `first` on by `change(k, column)`."""
    return repeat(len(matrix), lambda k, m: with_part(m, k, change(k, part(m, k))), matrix, first)


def _places(vector: Array) -> np.ndarray:
    return np.arange(len(vector), dtype=np.int32)


def identity(like: Array) -> Array:
    blank = lax.full((len(like), len(like)), 0, like.dtype)
    return each_column(lambda k, _: (k == _places(like)).astype(like.dtype), blank)


def times(matrix: Array, vector: Array, each: Callable[[Array], Array] = lambda column: column) -> Array:
    """M v, with `each` applied to M's columns."""
    zero = lax.full_like(vector, 0)
    return repeat(len(matrix), lambda k, total: total + each(part(matrix, k)) * part(vector, k), zero)


def trace(matrix: Array) -> Array:
    return repeat(len(matrix), lambda k, total: total + entry(matrix, k, k), matrix.dtype.type(0))


def rescaled(matrix: Array) -> tuple[Array, Array]:
    """M / 2^k at about unit size, and k."""
    size = repeat(len(matrix), lambda k, total: total + abs(part(matrix, k)).sum(), matrix.dtype.type(0))
    doublings, shrink = split_binary(size)
    return each_column(lambda _, column: column * shrink, matrix), doublings


def balanced(matrix: Array, unit: Array) -> Array:
    """The same linear map, with each variable measured in its own unit."""
    inverse = 1 / unit
    return each_column(lambda k, column: column * part(unit, k) * inverse, matrix)


def _householder(column: Array, j: Array) -> tuple[Array, Array]:
    """Householder's reflection that clears a column below its j-th entry, and the size left there."""
    tail = jnp.where(_places(column) >= j, column, 0)
    shrink = split_binary(abs(tail).sum())[1]  # so that the squares cannot underflow
    tail = tail * shrink
    size, lead = lax.sqrt(dot(tail, tail)), part(tail, j)
    normal = jnp.where(_places(column) == j, lead + jnp.where(lead < 0, -size, size), tail)
    return normal * jnp.where(size == 0, 0, lax.rsqrt(size * (size + abs(lead)))), size / shrink


def _reflected(vector: Array, normal: Array) -> Array:
    return vector - normal * dot(normal, vector)


def newton_step(matrix: Array, residual: Array, unit: Array) -> Array:
    """Solve (I − M) δ = residual. `unit` is each variable's scale."""
    if len(matrix) <= 2:
        return solved(np.eye(len(matrix), dtype=matrix.dtype) - matrix, residual)
    places = _places(residual)
    left = each_column(lambda k, column: (k == places).astype(column.dtype) - column, balanced(matrix, unit))
    return solved(left, residual / unit) * unit


def solved(matrix: Array, target: Array) -> Array:
    """The x for which M x = target."""
    n, places = len(matrix), _places(target)
    if n == 1:
        return target / matrix[0]
    if n == 2:
        (a, c), (b, d), (x, y) = *matrix, target
        return jnp.stack([d * x - b * y, a * y - c * x]) * (1 / (a * d - b * c))

    def clear(j: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        normal = _householder(part(system[0], j), j)[0]
        return each_column(lambda _, c: _reflected(c, normal), system[0], j), _reflected(system[1], normal)

    triangle, right = repeat(n - 1, clear, (matrix, target))

    def substitute(done: Array, x: Array) -> Array:
        k = n - 1 - done
        known = part(x, k) / entry(triangle, k, k)
        return jnp.where(places < k, x - part(triangle, k) * known, jnp.where(places == k, known, x))

    return repeat(n, substitute, right)


def least_squares(matrix: Array, target: Array, wanted: Any = True) -> Array:
    """The shortest x that brings M x nearest to `target`, by conjugate gradients on MᵀM x = Mᵀ target."""
    n, places, zero = len(matrix), _places(target), lax.full_like(target, 0)

    def downhill(rest: Array) -> Array:
        return repeat(n, lambda k, v: jnp.where(places == k, dot(part(matrix, k), rest), v), zero)

    def descend(now: Any) -> Any:
        count, x, rest, direction, steepness = now
        image = times(matrix, direction)
        length = steepness / dot(image, image)
        gradient = downhill(rest := rest - length * image)
        left = dot(gradient, gradient)
        return count + 1, x + length * direction, rest, gradient + left / steepness * direction, left

    first = downhill(target)
    level = dot(first, first) * TOLERANCES[str(matrix.dtype)].rounding ** 2
    start = np.int32(0), zero, target, first, dot(first, first)
    return lax.while_loop(lambda now: wanted & (now[0] < n) & (now[-1] > level), descend, start)[1]


def gram_schmidt(matrix: Array, negligible: Any) -> tuple[Array, Array]:
    """Q and the logs of R's diagonal, for M = QR, by the modified Gram-Schmidt method.

    M may have fewer columns than rows. A column of which no more than `negligible` is left becomes zero.
    """
    places = _places(matrix)

    def clear(j: Array, now: tuple[Array, Any]) -> tuple[Array, Any]:
        column = part(now[0], j)
        shrink = split_binary(abs(column).sum())[1]  # so that the squares cannot underflow
        column = column * shrink
        size = lax.sqrt(dot(column, column))
        gone = size / shrink <= negligible
        unit = column * jnp.where(gone, 0, 1 / size)
        rest = each_column(
            lambda _, later: later - unit * dot(unit, later), with_part(now[0], j, unit), j + 1
        )
        return rest, jnp.where(places == j, lax.log(jnp.where(gone, 0, size / shrink)), now[1])

    return repeat(len(matrix), clear, (matrix, jnp.zeros(len(matrix), matrix.dtype)))


def _planar_radius(a: Array, b: Array, c: Array, d: Array) -> Array:
    middle, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = lax.sqrt(jnp.where(discriminant >= 0, discriminant, middle**2 - discriminant))
    return jnp.where(discriminant >= 0, abs(middle) + root, root)


def log_spectral_radius(matrix: Array, unit: Array, wanted: Any = True) -> Array:
    """The log of the largest modulus of an eigenvalue. `unit` is each variable's scale.

    Above two variables, M is squared until its largest eigenvalue, or pair, stands so far above the rest that
    two steps of Arnoldi's method find it to rounding. If more share that modulus, ‖Mᵏ‖^(1/k) reaches it in
    the end.
    """
    n, real = len(matrix), matrix.dtype.type
    if n <= 2:
        return lax.log(abs(matrix.reshape(())) if n == 1 else _planar_radius(*matrix.reshape(4)))

    def square(now: Any) -> Any:
        power, share, log_size, vector, *_ = now

        def column(k: Array, _: Array) -> Any:
            return repeat(n, lambda i, total: total + part(power, i) * entry(power, k, i), np.zeros(n, real))

        squared, doublings = rescaled(each_column(column, lax.full((n, n), 0, real)))
        share = share / 2
        log_size = log_size + share * doublings * math.log(2)
        radius, found, vector = _dominant(squared, times(squared, vector))
        estimate = log_size + share * lax.log(jnp.where(found, radius, 1))
        return squared, share, log_size, vector, estimate, ~found & (share > np.finfo(real).eps)

    first, doublings = rescaled(balanced(matrix, unit))
    start = first, real(1), doublings * math.log(2), generic_vector(n).astype(real), real(np.nan), wanted
    return lax.while_loop(lambda now: now[-1], square, start)[-2]


def _dominant(matrix: Array, vector: Array) -> tuple[Array, Array, Array]:
    """The spectral radius in the plane of v and M v, whether that is invariant, and v at unit length."""
    rounding = TOLERANCES[str(matrix.dtype)].rounding

    def unit(v: Array) -> tuple[Array, Array]:
        size = lax.sqrt(dot(v, v))
        return v * jnp.where(size == 0, 0, 1 / size), size

    p = unit(vector)[0]
    image = times(matrix, p)
    a = dot(p, image)
    q, c = unit(image - a * p)
    image = times(matrix, q)
    b = dot(p, image)
    d = dot(q, image - b * p)
    unwrapped = ~(c > rounding * abs(a))
    radius = jnp.where(unwrapped, abs(a), _planar_radius(a, b, c, d))
    return radius, unwrapped | (unit(image - b * p - d * q)[1] <= rounding * radius), p
