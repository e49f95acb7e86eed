"""Functions of one point of a map, called on arrays of points as NumPy's own functions are.

Theory makes thousands of calls on a few points each. For that, XLA takes longer both to compile and to call.
"""

import ctypes
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.backends import code_cache
from scanner_kernels.backends.translation import constant_list, hand_written, lowering_for, with_routines
from scanner_kernels.compiler import buffers, targets
from scanner_kernels.compiler.codegen import Batch, generate
from scanner_kernels.compiler.graph import Graph, Unsupported
from scanner_kernels.jaxpr.loop_limit import call_limited

Shape: TypeAlias = tuple[int, ...]

MOST_STACK_BYTES = 2**18
"""Half of the least stack that a system gives a thread."""
GENERAL_ROWS = 16, 1024
"""The rows in one call of XLA's code. Each size is compiled."""
QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
"""XLA's older code generator compiles several times faster, and its code is no slower at this size."""


class Pointwise:
    """`kernel(system, *arguments)`, whose arguments have these ranks and whose result is one array.

    Every number is a float64. Of the system, only its `operations`, its repr and any `most_passes` are read
    here. The result is NaN for a point at which some loop takes more passes than that.
    """

    def __init__(self, kernel: Callable[..., Array], ranks: Shape) -> None:
        self.kernel, self._ranks, self.__doc__ = kernel, ranks, kernel.__doc__

    def __call__(self, system: Any, points: Shape, *arguments: Any) -> np.ndarray:
        """The results for points of this shape, to which the arguments' leading axes broadcast."""
        shapes = tuple([x.shape[-k:] if k else () for x, k in zip(arguments, self._ranks, strict=False)])
        program = _program(self.kernel, system, shapes)
        table = np.empty((*points, program.words))
        for x, shape, columns in zip(arguments, shapes, program.columns, strict=True):
            table[..., columns] = (
                x if len(shape) < 2 else x.reshape(*x.shape[: -len(shape)], math.prod(shape))
            )
        return program.run(table) if table.size else np.empty((*points, *program.result))


def pointwise(*ranks: int) -> Callable[[Callable[..., Array]], Pointwise]:
    return functools.partial(Pointwise, ranks=ranks)


class _Program:
    """A kernel for one system, on the rows of a table: compiled if it can be, and else through XLA."""

    def __init__(self, kernel: Callable[..., Array], system: Any, shapes: tuple[Shape, ...]) -> None:
        self._function, self._system, self._shapes = functools.partial(kernel, system), system, shapes
        if passes := getattr(system, "most_passes", None):
            self._function = functools.partial(_unless_cut_off, self._function, passes)
        ends = [0, *itertools.accumulate(map(math.prod, shapes))]
        self.words = ends[-1]
        self.columns = [
            slice(*both) if shape else both[0]
            for both, shape in zip(itertools.pairwise(ends), shapes, strict=True)
        ]
        self._arguments = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        identity = kernel.__module__, kernel.__qualname__, system, shapes, targets.this_processor()
        self.run: Callable[[np.ndarray], np.ndarray]
        try:
            facts, code = code_cache.cached(identity, self._compiled)
        except Exception:  # The compiler lacks something. Any other fault, XLA meets too.
            with jax.enable_x64(True):
                self.result = jax.eval_shape(self._function, *self._arguments).shape
            self._general = jax.jit(jax.vmap(self._of_row), compiler_options=_xla_options())
            self.run = self._through_xla
        else:
            self.result, self._loaded = tuple(facts["result"]), targets.Loaded(code, "each_row")
            kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
            self._each_row, self.run = kind(self._loaded.address), self._directly

    def _directly(self, table: np.ndarray) -> np.ndarray:
        found = np.empty(table.shape[:-1] + self.result)
        self._each_row(_start_of(table), _start_of(found), table.size // self.words)
        return found

    def _through_xla(self, table: np.ndarray) -> np.ndarray:
        rows, (few, many) = table.reshape(-1, self.words), GENERAL_ROWS
        size = few if len(rows) <= 8 * few else many
        padded = rows.take(np.arange(len(rows) + -len(rows) % size), axis=0, mode="clip")
        with jax.enable_x64(True):
            found = np.concatenate(
                [np.asarray(self._general(part)) for part in padded.reshape(-1, size, self.words)]
            )
        return found[: len(rows)].reshape(table.shape[:-1] + self.result)

    def _of_row(self, row: Array) -> Array:
        return self._function(*(row[k].reshape(s) for k, s in zip(self.columns, self._shapes, strict=True)))

    def _compiled(self) -> code_cache.Entry:
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(self._function)(*self._arguments)
        graph, target = Graph(), targets.this_processor()
        row = np.array([graph.make("read", "double", detail=word) for word in range(self.words)])
        given = [np.reshape(row[k], shape) for k, shape in zip(self.columns, self._shapes, strict=True)]
        [result] = lowering_for(self._system, graph).run(traced, [*given])
        for word, node in enumerate(buffers.elements(graph, result).flat):
            graph.statement("write", "double", node, detail=word)

        lanes = target.lanes(8)
        batch = generate(graph, "one_batch", Batch(lanes))
        reads, writes = len(batch.reads), len(batch.writes)
        if not reads or batch.room + 8 * lanes * (reads + writes) > MOST_STACK_BYTES:
            raise Unsupported("room for so large an array")
        lists = constant_list("read_words", batch.reads), constant_list("written_words", batch.writes)
        rows = hand_written(
            "rows.ll",
            target,
            lanes=lanes,
            input_words=self.words,
            reads=reads,
            writes=writes,
            table_words=lanes * (reads + writes),
            room=batch.room,
        )
        text = target.module(lists, rows, with_routines([batch], lanes))
        return {"result": result.shape}, targets.object_code(text, target)


_program = functools.lru_cache(maxsize=512)(_Program)


def _unless_cut_off(function: Callable[..., Array], passes: int, *arguments: Array) -> Array:
    result, cut = call_limited(function, passes, *arguments)
    return jnp.where(cut, np.nan, result)


@functools.cache
def _xla_options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda x: x, compiler_options=QUICK).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # Newer versions have dropped that generator.
        return None
    return QUICK


def _start_of(array: np.ndarray) -> int:
    """The address of its first element, in a third of the time of `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
