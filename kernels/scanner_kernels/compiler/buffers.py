"""Matrices that are too large for registers: they live in buffers, and loops go over their rows."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from scanner_kernels.compiler.arrays import elementwise
from scanner_kernels.compiler.graph import FORMATS, Buffer, Graph, Node, for_range

Value: TypeAlias = np.ndarray | Buffer

IN_REGISTERS = 24
"""The most elements of a matrix that is kept as separate scalars."""
MOST_SELECTED = 12
"""The most elements of a vector among which a computed index chooses by selection. More go through memory."""


def is_long_vector(x: np.ndarray) -> bool:
    """Whether it is a vector of computed numbers that is best indexed in a buffer."""
    computed = (isinstance(y, Node) and y.type in FORMATS and y.constant is None for y in x.flat)
    return x.ndim == 1 and len(x) > MOST_SELECTED and all(computed)


def needs_buffer(aval: Any) -> bool:
    """Whether an array of this type is kept in memory."""
    return len(aval.shape) > 1 and math.prod(aval.shape) > IN_REGISTERS and aval.dtype.kind in "fiu"


def _offsets(graph: Graph, buffer: Buffer, starts: Sequence[Node], sizes: Sequence[int]) -> list[Node]:
    strides = [math.prod(buffer.shape[axis + 1 :]) for axis in range(len(buffer.shape))]
    corner = sum(
        (start * stride for start, stride in zip(starts, strides, strict=False)), graph.constant(0, "i32")
    )
    return [corner + int(np.dot(index, strides)) for index in np.ndindex(*sizes)]


def load(graph: Graph, buffer: Buffer, starts: Sequence[Node], sizes: Sequence[int]) -> np.ndarray:
    places = _offsets(graph, buffer, starts, sizes)
    return np.array([_element(graph, buffer, k) for k in places]).reshape(sizes)


def _element(graph: Graph, buffer: Buffer, place: Node) -> Node:
    if buffer.word is None:
        return graph.statement("load", buffer.type, place, detail=buffer)
    return graph.statement("load", "double", place, detail=buffer).cast("fptrunc", buffer.type)


def store(graph: Graph, buffer: Buffer, starts: Sequence[Node], part: np.ndarray) -> None:
    for k, node in zip(_offsets(graph, buffer, starts, part.shape), part.flat, strict=True):
        graph.statement("store", buffer.type, k, node, detail=buffer)


def elements(graph: Graph, value: Value) -> np.ndarray:
    """The value as an array of scalars, loaded if it is in a buffer."""
    return load(graph, value, (), value.shape) if isinstance(value, Buffer) else value


def fill(
    graph: Graph, buffer: Buffer, value: Value, convert: Callable[[Node], Node] = lambda node: node
) -> None:
    """Make the buffer hold the value, with `convert` applied to each element."""
    if value is buffer:
        return
    if isinstance(value, np.ndarray) and len(set(value.flat)) > 1:
        store(graph, buffer, (), elementwise(convert, value))
        return

    def one(k: Node) -> None:
        node = _element(graph, value, k) if isinstance(value, Buffer) else value.flat[0]
        graph.statement("store", buffer.type, k, convert(node), detail=buffer)

    for_range(0, graph.constant(math.prod(buffer.shape), "i32"), one)


def copied(graph: Graph, value: Value) -> Buffer:
    buffer = Buffer(value.type if isinstance(value, Buffer) else value.flat[0].type, value.shape)
    fill(graph, buffer, value)
    return buffer
