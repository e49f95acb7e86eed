"""Loops over the elements of an array's rows, compiled for the processor and called on NumPy's arrays.

This is for work along one long series, such as counting, which NumPy would do in many passes over memory.
Such a function is written as the elementary functions are, with the nodes of a graph for its numbers. LLVM
vectorises its innermost loops. It may not reorder a sum of floating-point numbers, so no bit depends on the
processor.
"""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scanner_kernels.backends import code_cache
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.codegen import generate_procedure
from scanner_kernels.compiler.graph import Buffer, Graph, Node, Operand, for_range
from scanner_kernels.compiler.primitives import type_of

TALLIES = 4
"""A histogram is kept in so many copies, used in turn, so that no count waits for the one before."""


class Row:
    """One row of an array, inside a compiled function. No index is checked."""

    def __init__(self, buffer: Buffer, start: Node, size: Node) -> None:
        self._buffer, self._start, self.size = buffer, start, size

    def __getitem__(self, index: Operand) -> Node:
        return self.size.graph.statement("load", self._buffer.type, self._place(index), detail=self._buffer)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        node = value if isinstance(value, Node) else self.constant(value)
        self.size.graph.statement("store", self._buffer.type, self._place(index), node, detail=self._buffer)

    def constant(self, value: float) -> Node:
        """A number of the type of its elements."""
        return self.size.graph.constant(value, self._buffer.type)

    def assign(self, start: Operand, stop: Node, value: Callable[[Node], Operand]) -> None:
        """Set each element k, from `start` to below `stop`, to `value(k)`."""
        for_range(start, stop, lambda k: self.__setitem__(k, value(k)))

    def fill(self, value: float) -> None:
        self.assign(0, self.size, lambda _: value)

    def increment(self, index: Node) -> None:
        self[index] = self[index] + 1

    def _place(self, index: Operand) -> Node:
        return self._start + self.size.like(index).cast("zext", "i64")


def first_failing(holds: Callable[[Node], Node], start: Node, stop: Node) -> Node:
    """The first index from `start` at which a condition fails, or else `stop`, at which it is not tested."""

    def goes_on(k: Node) -> Node:
        return (k < stop) & holds(k.apply("llvm.smin", stop - 1))

    return start.graph.loop(goes_on(start), [start], lambda at: ([at[0] + 1], goes_on(at[0] + 1)))[0]


def only_if(condition: Node, body: Callable[[], None]) -> None:
    """Run the body, for its effect on memory, if the condition holds."""

    def once(_: list[Node]) -> tuple[list[Node], Node]:
        body()
        return [], condition.like(False)

    condition.graph.loop(condition, [], once)


class Rowwise:
    """Calls `function(*rows, **constants)` for each row of some arrays, which it reads and writes in place.

    The arrays are contiguous and do not overlap. Their first axis has the rows, and any others are flattened.
    An array with one axis is the same row for all: a table, or scratch space. The function is compiled once
    for each set of constants and of element types. It runs without Python's lock.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __call__(self, *arrays: np.ndarray, **constants: float) -> None:
        (rows,) = {len(array) for array in arrays if array.ndim > 1}
        assert all(array.flags.c_contiguous for array in arrays)
        with _lock:
            _, compiled = _loaded(self.function, kinds_of(arrays), tuple(constants.items()))
        lengths = [array.size if array.ndim == 1 else array[:1].size for array in arrays]
        sizes = np.array([*lengths, rows], np.int64)
        compiled(*(array.ctypes.data for array in (*arrays, sizes)))


Kinds = tuple[tuple[np.dtype, bool], ...]
"""For each array, the type of its elements, and whether all rows share it."""
Constants = tuple[tuple[str, float], ...]

_lock = threading.Lock()


def kinds_of(arrays: Sequence[np.ndarray]) -> Kinds:
    return tuple((array.dtype, array.ndim == 1) for array in arrays)


def module_text(
    function: Callable[..., None], kinds: Kinds, constants: Constants, target: targets.Target
) -> str:
    """The IR of `each_row`. It takes the arrays, and then their rows' lengths and the number of rows."""
    graph, count = Graph(), len(kinds)
    sizes = Row(Buffer("i64", (), count), graph.constant(0, "i64"), graph.constant(count + 1, "i64"))
    lengths = [sizes[k] for k in range(count)]

    def one_row(row: Node) -> None:
        rows = [
            Row(Buffer(type_of(dtype), (), k), lengths[k] * (0 if shared else row), lengths[k])
            for k, (dtype, shared) in enumerate(kinds)
        ]
        function(*rows, **dict(constants))

    for_range(0, sizes[count], one_row)
    generated = generate_procedure(graph, "each_row", count + 1)
    return target.module(sorted(generated.declarations), [generated.text])


@functools.cache
def _loaded(function: Callable[..., None], kinds: Kinds, constants: Constants) -> tuple[targets.Loaded, Any]:
    target = targets.this_processor()
    _, code = code_cache.cached(
        (function.__module__, function.__qualname__, kinds, constants, target),
        lambda: (
            {},
            targets.object_code(module_text(function, kinds, constants, target), target, level=2),
        ),
    )
    loaded = targets.Loaded(code, "each_row")
    return loaded, ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (len(kinds) + 1))(loaded.address)
