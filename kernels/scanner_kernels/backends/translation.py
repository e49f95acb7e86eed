"""LLVM IR: one stage of a kernel, and the hand-written code that calls it."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from string import Template
from typing import Any

import jax
import numpy as np

from scanner_kernels.backends.program import ARGUMENT, KEY, CellLayout, stage_function
from scanner_kernels.backends.subnormals import flush_results, flushing
from scanner_kernels.compiler import buffers, primitives
from scanner_kernels.compiler.codegen import Batch, GeneratedFunction, generate, generate_routine
from scanner_kernels.compiler.graph import FORMATS, Buffer, Graph, Node, select
from scanner_kernels.compiler.lowering import Lowering
from scanner_kernels.compiler.targets import Target
from scanner_kernels.kernel import Kernel, Map

MOST_IN_PLACE = 32
"""A map that names more elementary functions than this calls them, so that its code stays in proportion."""

_MOVES = {
    "pack": "%value = load i64, ptr %place\nstore i64 %value, ptr %row",
    "unpack": "%value = load i64, ptr %row\nstore i64 %value, ptr %place",
    "give_each": "call void @give(ptr %cell, i64 %number, ptr %row)",
}
"""What each function of copying.ll does with one word."""


def hand_written(name: str, target: Target, **values: object) -> list[str]:
    """The LLVM IR of a file beside this one, with these values filled in, and the helpers that it calls."""
    declarations, flush, restore = flushing(target)
    body = _filled(name, flush_subnormals=flush, restore_subnormals=restore, **values)
    loops = [_filled("copying.ll", name=function, move=move) for function, move in _MOVES.items()]
    return [declarations, _filled("cell.ll"), *loops, body]


def _filled(file: str, **values: object) -> str:
    return Template(Path(__file__).with_name(file).read_text("utf-8")).substitute(values)


def constant_list(name: str, numbers: Iterable[int]) -> str:
    entries = [f"i64 {number}" for number in numbers]
    return f"@{name} = internal constant [{len(entries)} x i64] [{', '.join(entries)}]"


def lowering_for(system: Map, graph: Graph) -> Lowering:
    calls = sum(count for name, count in system.operations.items() if name in primitives.FUNCTIONS)
    return Lowering(graph, outlined=calls > MOST_IN_PLACE)


def translated(kernel: Kernel, stage: int, batch: Batch, flush: bool = False) -> GeneratedFunction:
    """The function `stage<number>`. It reads and writes only the words that it has to.

    With `flush` its own code makes subnormal results zero, for a target that has no such mode.
    """
    system, graph, found = kernel.system, Graph(), set(CellLayout(kernel).of(kernel.found).tolist())
    with jax.enable_x64(system.dtype == "float64"):
        traced = jax.make_jaxpr(stage_function(kernel, stage))(kernel.cell, kernel.controls, KEY)

    cell = [_field(graph, like, word) for like, word in _with_words(kernel.cell)]
    controls = [_scalars(graph, "control", *each) for each in _with_words((kernel.controls, KEY))]
    results = lowering_for(system, graph).run(traced, [*cell, *controls])

    for before, after, (like, first) in zip(cell, results, _with_words(kernel.cell), strict=True):
        as_word = partial(_as_word, dtype=like.dtype, is_found=first in found)
        if isinstance(before, Buffer):
            if after is not before:
                buffers.fill(graph, Buffer("double", like.shape, word=first), after, as_word)
            continue
        for old, new, word in zip(before.flat, buffers.elements(graph, after).flat, itertools.count(first)):
            if new is not old:
                graph.statement("write", "double", as_word(new), detail=word)
    if flush:
        flush_results(graph.root)
    return generate(graph, f"stage{stage}", batch)


def with_routines(stages: Iterable[GeneratedFunction], width: int, flush: bool = False) -> list[str]:
    """The lines of a module: the stages, the elementary functions that they call, and the declarations."""
    parts = list(stages)
    for name, type in sorted({call for part in parts for call in part.calls}):
        graph = Graph()
        arguments = [graph.make("argument", type, detail=k) for k in range(primitives.operand_count(name))]
        result = primitives.FUNCTIONS[name](*arguments)
        if flush:
            flush_results(graph.root)
        parts.append(generate_routine(graph, name, width, arguments, result))
    return [*sorted({line for part in parts for line in part.declarations}), *(part.text for part in parts)]


def _with_words(shapes: Any) -> Iterator[tuple[Any, int]]:
    """Each array's shape and type, with the number of its first word."""
    leaves = jax.tree.leaves(shapes)
    return zip(leaves, itertools.accumulate((like.size for like in leaves), initial=0), strict=False)


def _field(graph: Graph, like: Any, first: int) -> buffers.Value:
    """A field of the cell. A large matrix stays in the table, so that the code does not grow with it."""
    if buffers.needs_buffer(like) and like.dtype.kind == "f":
        return Buffer(primitives.type_of(like.dtype), like.shape, word=first)
    return _scalars(graph, "shared" if first == ARGUMENT else "read", like, first)


def _scalars(graph: Graph, op: str, like: Any, first: int) -> np.ndarray:
    words = (graph.make(op, "double", detail=word) for word in range(first, first + like.size))
    return np.array([_typed(word, like.dtype) for word in words], object).reshape(like.shape)


def _as_word(node: Node, dtype: np.dtype, is_found: bool) -> Node:
    value = primitives.convert(node, dtype, np.dtype(float))
    if is_found and node.type in FORMATS:  # processors differ in the NaN that they make
        return select(value.equals(value), value, math.nan)
    return value


def _typed(word: Node, dtype: np.dtype) -> Node:
    if dtype.kind in "iu":
        return word.cast("fptosi" if dtype.kind == "i" else "fptoui", primitives.type_of(dtype))
    return primitives.convert(word, np.dtype(float), dtype)
