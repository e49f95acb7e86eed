"""The tangents that an orbit carries: one vector for the largest exponent, or in the plane an area too.

The method is that of Benettin, Galgani, Giorgilli and Strelcyn (1980).
"""

from typing import Any, NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array

from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.norms import generic_vector, length


class Units(NamedTuple):
    scale: Array
    weights: Array


class Frame(Protocol):
    @classmethod
    def first(cls, scale: Any) -> Self: ...

    def pushed(self, f: BoundMap, state: Array, t: Array, units: Units) -> tuple[Array, Self]:
        """The next state, and the frame there."""

    def sizes(self, units: Units) -> Array:
        """The sizes whose growth rates are measured."""

    def scaled(self, factors: Array) -> Self:
        """The frame with each of those sizes multiplied."""

    def leading(self, units: Units) -> Array:
        """The tangent that has grown fastest."""


class SingleTangent(NamedTuple):
    """One vector, which turns toward the direction of fastest growth."""

    vector: Array

    @classmethod
    def first(cls, scale: Any) -> "SingleTangent":
        return cls(scale * generic_vector(len(scale)).astype(scale.dtype))

    def pushed(self, f: BoundMap, state: Array, t: Array, units: Units) -> tuple[Array, "SingleTangent"]:
        state, vector = f.push(state, self.vector, t)
        return state, SingleTangent(vector)

    def sizes(self, units: Units) -> Array:
        return length(self.vector, units.weights).reshape(1)

    def scaled(self, factors: Array) -> "SingleTangent":
        return SingleTangent(self.vector * factors)

    def leading(self, units: Units) -> Array:
        return self.vector


class PlanarFrame(NamedTuple):
    """One vector and the product of determinants, whose growth rate is the sum of the two exponents."""

    vector: Array
    area: Array

    @classmethod
    def first(cls, scale: Any) -> "PlanarFrame":
        return cls(SingleTangent.first(scale).vector, scale.dtype.type(1))

    def pushed(self, f: BoundMap, state: Array, t: Array, units: Units) -> tuple[Array, "PlanarFrame"]:
        state, columns = f.columns(state, t)
        u, v = self.vector
        return state, PlanarFrame(columns[0] * u + columns[1] * v, self.area * determinant(columns))

    def sizes(self, units: Units) -> Array:
        return jnp.stack([length(self.vector, units.weights), abs(self.area)])

    def scaled(self, factors: Array) -> "PlanarFrame":
        return PlanarFrame(self.vector * factors[0], self.area * factors[1])

    def leading(self, units: Units) -> Array:
        return self.vector


def determinant(columns: list[Array]) -> Array:
    (a, c), (b, d) = columns
    return a * d - b * c
