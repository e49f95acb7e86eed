"""What every back end takes and gives, and the layout of a cell in memory.

Each scalar of a cell is one word: a float64, which holds every type exactly.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from scanner_kernels.kernel import Kernel, Transition

STAGE, ARGUMENT, COST, VISIT = range(4)
"""The first words of every cell."""

KEY = jax.ShapeDtypeStruct((2,), np.uint32)
"""The noise's key, which follows a kernel's own controls."""


Fields: TypeAlias = dict[str, np.ndarray]
"""Some fields of many cells, which run along the last axis."""


class Work(NamedTuple):
    """One call of a kernel. Job j's visit v is column v × jobs + j.

    Each back end has a program, whose `run(work, monitor)` returns the wanted fields and the steps that were
    taken. Any number of threads may call that at once.
    """

    inputs: Sequence[np.ndarray]
    """A row for each of `CellLayout.given`. With a column only for each job, all its visits get the same."""
    controls: np.ndarray
    jobs: int
    visits: int
    wanted: tuple[str, ...]
    """Those of the kernel's `found` fields that are to be returned."""


class Monitor(NamedTuple):
    """The caller's hooks, for stopping a back end and for showing that it is compiling."""

    check_stop: Callable[[], None] = lambda: None
    """Called several times a second. It may raise."""
    compiling: Callable[[], AbstractContextManager[Any]] = nullcontext


class CellLayout:
    """Where a kernel's fields are among the words of its cell."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        sizes = [sum(leaf.size for leaf in jax.tree.leaves(field)) for field in kernel.cell]
        ends = np.cumsum(sizes).tolist()
        self._places = dict(zip(kernel.cell._fields, map(range, [0, *ends], ends), strict=True))
        self.count = sum(sizes)
        self.given = np.array([ARGUMENT, *self.of(kernel.given)])

    def of(self, names: Sequence[str]) -> np.ndarray:
        """The numbers of these fields' words."""
        return np.array([word for name in names for word in self._places[name]], np.int64)

    def inputs(self, given: Mapping[str, Any], argument: Any, columns: int) -> list[np.ndarray]:
        """The rows of fields that have cells along their last axis, or one value for all. None is copied."""
        rows = [np.broadcast_to(argument, columns)]
        for name in self._kernel.given:
            field, shape = given[name], (*getattr(self._kernel.cell, name).shape, columns)
            parts = [field if np.shape(field) == shape else np.broadcast_to(field, shape)]
            for _ in shape[1:]:
                parts = [row for part in parts for row in part]
            rows += parts
        return rows

    def outputs(self, names: Sequence[str], table: np.ndarray) -> Fields:
        """The fields, in their own types, from a table with a row for each of their words."""
        shapes = [getattr(self._kernel.cell, name) for name in names]
        return dict(zip(names, unflattened(shapes, table), strict=True))


def unflattened(shapes: Any, table: np.ndarray) -> Any:
    """The arrays of these shapes and types that the table's rows hold."""
    leaves, structure = jax.tree.flatten(shapes)
    ends = itertools.pairwise(itertools.accumulate((like.size for like in leaves), initial=0))
    arrays = [
        table[first:last].reshape(like.shape + table.shape[1:]).astype(like.dtype, copy=False)
        for (first, last), like in zip(ends, leaves, strict=True)
    ]
    return jax.tree.unflatten(structure, arrays)


def flattened(controls: Any, key: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves((controls, key))], dtype=float)


def stage_function(kernel: Kernel, stage: int) -> Callable[[Any, Any, Any], Any]:
    """The stage as a function of the cell, the controls and the key. Its result has the cell's types."""

    def conform(value: Any, like: Any) -> Any:
        if isinstance(value, jax.Array):
            same = (value.shape, value.dtype) == (like.shape, like.dtype)
            return value if same else jax.numpy.broadcast_to(value.astype(like.dtype), like.shape)
        return np.broadcast_to(np.asarray(value, like.dtype), like.shape)

    def function(cell: Any, controls: Any, key: Any) -> Any:
        f = kernel.system.bind(cell.parameters, key)
        after = kernel.stages[stage].run(f, cell, controls, cell.transition.argument)
        assert isinstance(after.transition, Transition)
        return jax.tree.map(conform, after, kernel.cell)

    return function
