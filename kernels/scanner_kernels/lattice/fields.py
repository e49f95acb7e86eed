"""A local function as a JAX function of whole fields, which are arrays over the sites."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.jaxpr.interpreter import Operation, Traced, operations
from scanner_kernels.lattice import operators
from scanner_kernels.lattice.operators import LAPLACIAN, MEAN, NEIGHBOURS, OPERATORS, SHIFT, SITE_VALUES
from scanner_kernels.lattice.space import Space

Tables: TypeAlias = dict[str, Any]
"""The arrays that each operator needs on one space."""


class _Field(NamedTuple):
    """A value that differs between the sites, which are along its first axis."""

    values: Array


class _Links(NamedTuple):
    """The links of sites that have about equally many, as full tables. A GPU would add the terms of a
    scatter in any order, and those of a row in one.
    """

    neighbours: list[Any]
    weights: list[Any]
    bases: list[Any]
    """For each row, the site from which its differences are taken. The padding leads there too."""
    rows: Any
    """Which of all the tables' rows each site has."""


def tables_for(space: Space, dtype: str, functions: Iterable[Traced]) -> Tables:
    used = {_key(each): each for traced in functions for each in operations(traced) if each.name in OPERATORS}
    return {key: _table(space, dtype, operation) for key, operation in used.items()}


def over_sites(
    space: Space, tables: Tables, traced: Traced, own: Sequence[Array], setting: Sequence[Array]
) -> Array:
    """Evaluate a flat local function at every site. Its results are the rows."""

    def spread(x: Any) -> Array:
        return x.values if isinstance(x, _Field) else jnp.full(space.sites, x, own[0].dtype)

    def operator(operation: Operation, operands: list[Any]) -> Any:
        table = tables[_key(operation)]
        if operation.name == MEAN:
            return mean(spread(*operands))
        return _Field(_coupled(space, operation, table, spread(*operands)) if operands else table)

    def other(operation: Operation, operands: list[Any]) -> Sequence[Any]:
        axes = [0 if isinstance(x, _Field) else None for x in operands]
        if 0 not in axes:
            return operation.bind(*operands)
        plain = [x.values if isinstance(x, _Field) else x for x in operands]
        return list(map(_Field, jax.vmap(operation.bind, axes)(*plain)))

    results = operators.evaluate_with(traced, [*map(_Field, own), *setting], operator, other)
    return jnp.stack(list(map(spread, results)))


def mean(f: Array) -> Array:
    """The mean, which for equal numbers is that number exactly."""
    reference = jnp.where(jnp.isfinite(f[0]), f[0], 0)
    return reference + (f - reference).mean()


def _key(operation: Operation) -> str:
    return f"{operation.name} {operation.params}"


def _table(space: Space, dtype: str, operation: Operation) -> Any:
    if operation.name in SITE_VALUES:
        return operators.site_values(space, operation).astype(dtype)
    if operation.name == SHIFT:
        return None if space.periodic else space.shifted(operation.params["offset"]).astype(np.int32)
    if operation.name == MEAN or (space.periodic and space.has_stencil):
        return None
    site, neighbour, weight = space.adjacency
    bases = np.arange(space.sites)
    if operation.name == NEIGHBOURS:  # from one of the neighbours, so that the mean stays within their range
        bases, weight = space.first_neighbours, weight / np.where(space.degrees == 0, 1, space.degrees)[site]
    begin, end = np.searchsorted(site, np.add([[0], [1]], np.arange(space.sites)))
    classes = np.frexp(end - begin)[1]  # Counts within a factor of two share a table.
    links = _Links([], [], [], np.argsort(np.argsort(classes, kind="stable")).astype(np.int32))
    for each in np.unique(classes):
        rows = np.flatnonzero(classes == each)
        places = begin[rows, None] + np.arange((end - begin)[rows].max())
        listed, places = places < end[rows, None], np.minimum(places, len(site) - 1)
        links.neighbours.append(np.where(listed, neighbour[places], bases[rows, None]).astype(np.int32))
        links.weights.append(weight[places].astype(dtype))
        links.bases.append(bases[rows, None].astype(np.int32))
    return links


def _coupled(space: Space, operation: Operation, table: Any, f: Array) -> Array:
    def rolled(offset: Sequence[int]) -> Array:
        return jnp.roll(f.reshape(space.shape), np.negative(offset), range(len(offset))).ravel()

    def at(sites: Array) -> Array:
        return f.at[sites].get(mode="promise_in_bounds", wrap_negative_indices=False)

    if operation.name == SHIFT:
        return rolled(operation.params["offset"]) if table is None else at(table)
    if table is None:
        around = list(map(rolled, space.unit_offsets))
        total = sum(map(jnp.add, around[2::2], around[3::2]), around[0] + around[1])
        return total - len(around) * f if operation.name == LAPLACIAN else total / len(around)
    sums = [
        (weights * (at(neighbours) - at(bases))).sum(axis=1)
        + (0 if operation.name == LAPLACIAN else at(bases)[:, 0])
        for neighbours, weights, bases in zip(*table[:3], strict=True)
    ]
    return jnp.concatenate(sums)[table.rows]
