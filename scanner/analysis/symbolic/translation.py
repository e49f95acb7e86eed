"""Translating a jaxpr into SymPy expressions. Typed maps, built-ins and Python functions all trace alike."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from scanner.analysis.symbolic.operations import EVALUATED, Instruction, constant, evaluate
from scanner.analysis.symbolic.time_limit import FAILED, STEP_SECONDS, NoFormulaError, within
from scanner.cuda import cpu_device
from scanner.formulas.program import Program
from scanner.models.definition import Model
from scanner.models.forcing import driving_values
from scanner.models.tracing import jaxpr_of
from scanner_kernels.compiler.arrays import MOVES, dot_general
from scanner_kernels.jaxpr.fingerprint import fingerprint_of
from scanner_kernels.jaxpr.interpreter import REDUCTIONS, Operation, Traced, interpret
from scanner_kernels.jaxpr.term_graph import reachable

MOST_WORK = 300_000
"""Instructions that may be made or looked up for one map. SymPy would not get through more in its time."""
_WHOLE_FUNCTIONS: dict[str, Any] = {"remainder": jnp.remainder, "hypot": jnp.hypot}
"""Library functions whose own operations are mostly guards against overflow and signs."""
_UNCHANGED = frozenset(["copy", "copy_p", "stop_gradient", "optimization_barrier", "reduce_precision"])
_INDEXING = {"gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2, "scatter": 3}
"""Operations that rearrange by constant indices, and how many operands come before those."""


def symbols_of(model: Model, positive: Sequence[str] = ()) -> dict[str, sp.Symbol]:
    """A real symbol for each variable, parameter, time and noise."""
    names = [*model.variables, *model.parameters, *model.drivers]
    return {x: sp.Symbol(x, positive=True) if x in positive else sp.Symbol(x, real=True) for x in names}


def images_of(model: Model, symbols: Mapping[str, sp.Symbol], as_written: bool = False) -> list[sp.Expr]:
    """The right-hand side of each variable's equation."""
    arguments = [symbols[name] for name in (*model.variables, *model.parameters)]
    arguments += driving_values(model, symbols, constant)
    # Operators over the sites can be printed, but not solved for.
    index = model.space.index if model.space and as_written else ()
    return _translated(jaxpr_of(model), arguments, as_written, index)


def expression_of(program: Program, symbols: Mapping[str, sp.Symbol], as_written: bool = False) -> sp.Expr:
    """The first of a program's formulas."""
    used = sorted(program.used)

    def evaluate(*values: Any) -> tuple[Any, ...]:
        return program.evaluate(dict(zip(used, values, strict=True)), jnp)

    with jax.enable_x64(True):
        traced = jax.make_jaxpr(evaluate)(*[0.0] * len(used))
    return _translated(traced, [symbols[name] for name in used], as_written)[0]


def _translated(
    traced: Traced, arguments: Sequence[sp.Expr], as_written: bool, index: Sequence[str] = ()
) -> list[sp.Expr]:
    """The results of a jaxpr whose arguments and results are single numbers."""
    scalariser = _Scalariser(as_written, index)
    try:
        results = scalariser.run(traced, [scalariser.each("argument", params=(x,)) for x in arguments])
    except (TypeError, ValueError, IndexError) as error:  # as for a random key, which is no number
        raise NoFormulaError(FAILED) from error
    return scalariser.expressions([int(x) for x in results])


class _Scalariser:
    """Lowers a jaxpr to a straight-line program on single numbers, which SymPy can run without JAX.

    Every value is a NumPy array that holds the numbers of instructions.
    """

    def __init__(self, as_written: bool, index: Sequence[str]) -> None:
        self._as_written, self._index, self._work = as_written, index, 0
        self._program: list[Instruction] = []

    def run(self, traced: Traced, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        self._spend()
        return interpret(traced, arguments, self._apply, lambda value, _: self._constant(value))

    def each(self, name: str, *operands: np.ndarray, params: tuple[Any, ...] = ()) -> np.ndarray:
        """Append an instruction for each element of the operands."""
        if not operands:
            return np.asarray(self._append(name, params))
        return np.vectorize(functools.partial(self._append, name, params), [int])(*operands)

    def expressions(self, results: Sequence[int]) -> list[sp.Expr]:
        """Have SymPy run the instructions that these results need."""
        needed = {k: self._program[k] for k in reachable(results, lambda k: self._program[k].operands)}
        self._spend(len(needed))
        return within(STEP_SECONDS, evaluate, needed, results, self._as_written)

    def _spend(self, work: int = 1) -> None:
        self._work += work
        if self._work > MOST_WORK:
            raise NoFormulaError("the map has too many operations")

    def _append(self, name: str, params: tuple[Any, ...], *operands: int) -> int:
        self._spend()
        self._program.append(Instruction(name, tuple(map(int, operands)), params))
        return len(self._program) - 1

    def _constant(self, value: Any) -> np.ndarray:
        numbers = [self._append("constant", (x,)) for x in np.ravel(np.asarray(value)).tolist()]
        return np.array(numbers, int).reshape(np.shape(value))

    def _apply(self, operation: Operation, operands: list[np.ndarray]) -> list[np.ndarray]:
        name, params = operation.name, operation.params
        kind = np.dtype(getattr(operation.result_types[0], "dtype", float)).kind
        if name in _UNCHANGED:
            return operands
        if name in MOVES or name in _INDEXING:
            return self._rearranged(operation, operands)
        if combining := name.startswith("reduce_") and REDUCTIONS.get(name.removeprefix("reduce_")):
            return [self._reduced(combining, operands[0], params["axes"])]
        match name:
            case "div" if kind in "iu":
                return [self.each("convert", self.each("div", *operands), params=(kind,))]
            case "convert_element_type":
                return [self.each("convert", *operands, params=(kind,))]
            case "integer_pow":
                return [self.each(name, *operands, params=(params["y"],))]
            case _ if name in EVALUATED:
                return [self.each(name, *operands)]
            case "site_index" if self._index:
                return [self.each("argument", params=(sp.Symbol(self._index[params["axis"]]),))]
            case "site_shift" if self._index:
                site = (f"{i}{n:+}" if n else i for i, n in zip(self._index, params["offset"], strict=True))
                return [self.each("coupling", *operands, params=(f"[{', '.join(site)}]",))]
            case "laplacian" | "neighbours" | "site_mean" if self._index:
                return [self.each("coupling", *operands, params=(name,))]
            case "iota":
                return [self._constant(np.indices(params["shape"])[params["dimension"]])]
            case "dot_general":
                times, plus = (functools.partial(self._append, each, ()) for each in ("dot", "add_any"))
                return [dot_general(operands[0], operands[1], params["dimension_numbers"], times, plus)]
            case "cond":
                cases = zip(*(self.run(branch, operands[1:]) for branch in params["branches"]), strict=True)
                return [self.each("select_n", operands[0], *case) for case in cases]
            case "scan" if not params["reverse"]:
                return self._unrolled(operation, operands)
            case _ if callee := operation.callee:
                whole = _library_function(callee, *operation.operand_types) if len(operands) == 2 else None
                return [self.each(whole, *operands)] if whole else self.run(callee, operands)
        raise NoFormulaError(f"the map uses the operation {name}, which has no formula")

    def _reduced(self, name: str, x: np.ndarray, axes: Iterable[int]) -> np.ndarray:
        for axis in sorted(axes, reverse=True):
            x = np.asarray(functools.reduce(functools.partial(self.each, name), np.moveaxis(x, axis, 0)))
        return x

    def _unrolled(self, scan: Operation, operands: list[np.ndarray]) -> list[np.ndarray]:
        """A loop of a fixed length, written out."""
        first, carried = scan.scan_roles()
        carry, outputs = operands[first : first + carried], []
        for k in range(scan.params["length"]):
            rows = [x[k, ...] for x in operands[first + carried :]]
            results = self.run(scan.params["jaxpr"], [*operands[:first], *carry, *rows])
            carry = results[:carried]
            outputs.append(results[carried:])
        return [*carry, *map(np.stack, zip(*outputs, strict=True))]

    def _rearranged(self, operation: Operation, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Let JAX move the instructions' numbers about. Any indices must be constants."""
        given = []
        for k, operand in enumerate(operands):
            if k >= _INDEXING.get(operation.name, len(operands)) or (operation.name, k) == ("scatter", 1):
                indices = self.expressions(operand.ravel().tolist())
                if not all(index.is_Integer for index in indices):
                    raise NoFormulaError("the map looks values up in a table")
                operand = np.reshape(indices, operand.shape)
            given.append(operand.astype(np.int32))
        outside = {"fill_value": int(given[0].flat[0])} if operation.name == "gather" else {}
        with jax.default_device(cpu_device()):
            return [np.asarray(x) for x in operation.bind(*given, **outside)]


@functools.lru_cache(maxsize=256)
def _library_function(callee: Traced, *types: Any) -> str | None:
    """Which of `_WHOLE_FUNCTIONS` a call performs, if any. It is recognised by its operations."""
    with jax.enable_x64(True):
        for name, function in _WHOLE_FUNCTIONS.items():
            with suppress(TypeError, ValueError):  # It does not take such operands.
                if fingerprint_of(jax.make_jaxpr(function)(*types)) == fingerprint_of(callee):
                    return name
    return None
