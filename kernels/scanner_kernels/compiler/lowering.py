"""Lowering: from a jaxpr, with its calls, loops and branches, to the graph that computes it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from scanner_kernels.compiler import arrays, buffers, complexes, indexing, primitives
from scanner_kernels.compiler.arrays import elementwise
from scanner_kernels.compiler.buffers import Value
from scanner_kernels.compiler.complexes import Complex
from scanner_kernels.compiler.graph import Buffer, Graph, Node, Unsupported
from scanner_kernels.compiler.primitives import Rule, convert, type_of
from scanner_kernels.jaxpr.interpreter import REDUCTIONS, Operation, Traced, interpret, operations

_IGNORED_PARAMS = {"weak_type", "precision", "accuracy", "preferred_element_type"}
"""Parameters that change no value here. A rule refuses any other that it does not know, unless it is None."""

UNROLLED = 4
"""The most passes of a loop that are written out. Then a small matrix is indexed by constants alone."""

_COUNTER = np.dtype(np.int32)

Body = Callable[[list[Value]], tuple[list[Value], Node]]


class Lowering:
    """Builds on one graph. With `outlined`, each elementary function is called, and not inlined."""

    def __init__(self, graph: Graph, outlined: bool = False) -> None:
        self.graph, self._outlined = graph, outlined
        self._live: list[dict[Any, Value]] = []
        """The values that are still to be read. A buffer that is not among them may be changed in place."""

    def run(self, traced: Traced, arguments: list[Value]) -> list[Value]:
        """Lower a jaxpr on these arguments, and return its results."""
        return interpret(traced, arguments, self.apply, self.constant, self._live)

    def apply(self, operation: Operation, operands: list[Value]) -> list[Value]:
        """Lower one operation."""
        results = self._apply(operation, operands)
        return results if operation.primitive.multiple_results else [results]

    def constant(self, value: Any, aval: Any = None) -> np.ndarray:
        dtype = (aval or value).dtype
        real, array = partial(self.graph.constant, type=type_of(dtype)), np.asarray(value, dtype)
        return elementwise(
            (lambda z: Complex(real(z.real), real(z.imag))) if array.dtype.kind == "c" else real, array
        )

    def _apply(self, operation: Operation, operands: list[Value]) -> Any:
        name, params = operation.name, operation.params
        if callee := operation.callee:
            return self.run(callee, operands)
        if name in ("while", "scan", "cond"):
            return getattr(self, f"_{name}")(operation, operands)
        if name in ("dynamic_slice", "dynamic_update_slice", "gather", *indexing.SCATTERS):
            return self._indexed(operation, operands)
        params = {
            key: value for key, value in params.items() if value is not None and key not in _IGNORED_PARAMS
        }
        if name in arrays.MOVES:
            return arrays.MOVES[name](*self._elements(operands), **params)
        return self._compute(name, operation, self._elements(operands), params)

    def _indexed(self, operation: Operation, operands: list[Value]) -> Value:
        """Lower an operation that reads or changes an array at indices that may be computed."""
        name, params, result = operation.name, operation.params, operation.result_types[0]
        x, others, types = operands[0], self._elements(operands[1:]), operation.operand_types
        if name == "dynamic_slice":
            return self._slice(x, [k.item() for k in others], params["slice_sizes"], types[-1].dtype)
        if name == "dynamic_update_slice":
            return self._update(x, others[0], [k.item() for k in others[1:]], result, types[-1].dtype)
        x = buffers.elements(self.graph, x)
        if name == "gather":
            fills = params["mode"] == GatherScatterMode.FILL_OR_DROP
            fill = self.constant(params["fill_value"], result) if fills else None
            return indexing.gather(x, others[0], types[1].dtype, params, fill)
        combining = indexing.SCATTERS[name]
        combine = self._rule(result.dtype, combining) if combining else None
        return indexing.scatter([x, *others], types[1].dtype, params, combine)

    def _compute(
        self, name: str, operation: Operation, operands: list[np.ndarray], params: dict[str, Any]
    ) -> Any:
        """Lower an operation that does arithmetic, by the rule for its operands' kind of number."""
        result, types = operation.result_types[0], [aval.dtype for aval in operation.operand_types]
        if result.size and any(not x.size for x in operands):
            raise Unsupported(f"the operation '{name}' on an empty array")
        if name == "iota":
            return self.constant(np.indices(result.shape)[params["dimension"]], result)
        if name in ("convert_element_type", "dot_general", "pow"):
            operands = [self._converted(x, old, result.dtype) for x, old in zip(operands, types, strict=True)]
            types = [result.dtype]
        rule, x = partial(self._rule, types[-1]), operands[0]
        if name == "convert_element_type":
            return x
        if name == "bitcast_convert_type" and types[0].itemsize == result.dtype.itemsize:
            return elementwise(lambda node: node.cast("bitcast", type_of(result.dtype)), x)
        if name == "complex":
            return elementwise(Complex, *operands)
        if name == "dot_general":
            return arrays.dot_general(
                x, operands[1], params["dimension_numbers"], rule("mul"), rule("add_any")
            )
        if name in ("argmax", "argmin"):
            better = rule("gt" if name == "argmax" else "lt")
            return arrays.arg_extremum(x, params["axes"][0], better, type_of(result.dtype))
        if name.startswith("reduce_") and name.removeprefix("reduce_") in REDUCTIONS:
            return arrays.reduced(rule(REDUCTIONS[name.removeprefix("reduce_")]), x, **params)
        if name.startswith("cum") and name[3:] in REDUCTIONS:
            return arrays.accumulated(rule(REDUCTIONS[name[3:]]), x, **params)
        return elementwise(partial(rule(name), **params), *operands)

    def _rule(self, dtype: Any, name: str) -> Rule:
        kind = getattr(dtype, "kind", "")
        rules = complexes.RULES if kind == "c" else primitives.RULES.get(kind, {})
        if name not in rules:
            raise Unsupported(f"the operation '{name}'" + f" on {dtype}" * (kind != "f"))
        if self._outlined and kind == "f" and name in primitives.FUNCTIONS:
            return lambda *x: self.graph.make("call", x[0].type, *x, detail=name)
        return rules[name]

    def _converted(self, x: np.ndarray, old: np.dtype, new: np.dtype) -> np.ndarray:
        if old == new:
            return x
        part_was, part_is = (np.finfo(each).dtype if each.kind == "c" else each for each in (old, new))

        def one(z: Any) -> Any:
            real = convert(z.real if old.kind == "c" else z, part_was, part_is)
            if new.kind != "c":
                return real
            return Complex(real, convert(z.imag, part_was, part_is) if old.kind == "c" else real.like(0))

        return elementwise(one, x)

    def _elements(self, values: Sequence[Value]) -> list[np.ndarray]:
        return [buffers.elements(self.graph, value) for value in values]

    def _slice(self, x: Value, starts: Sequence[Node], sizes: Sequence[int], dtype: np.dtype) -> np.ndarray:
        corner = _corner(starts, x.shape, sizes, dtype)
        if isinstance(x, np.ndarray) and buffers.is_long_vector(x) and corner[0].constant is None:
            x = self.graph.in_memory(x.tolist())
        if isinstance(x, Buffer):
            return buffers.load(self.graph, x, corner, sizes)
        return indexing.dynamic_slice(x, corner, sizes)

    def _update(
        self, x: Value, update: np.ndarray, starts: Sequence[Node], aval: Any, dtype: np.dtype
    ) -> Value:
        corner = _corner(starts, x.shape, update.shape, dtype)
        if not buffers.needs_buffer(aval):
            return indexing.dynamic_update_slice(buffers.elements(self.graph, x), update, corner)
        buffer = self._exclusive(x)
        buffers.store(self.graph, buffer, corner, update)
        return buffer

    def _exclusive(self, value: Value) -> Buffer:
        """A buffer with this value that nothing else will read. It is a copy if the value is live."""
        live = any(v is value for held in self._live for v in held.values())
        if isinstance(value, Buffer) and value.word is None and not live:
            return value
        return buffers.copied(self.graph, value)

    def _loop(
        self, enter: Node, first: list[Value], avals: Sequence[Any], fixed: list[Value], body: Body
    ) -> list[Value]:
        """A loop of the graph over whole arrays. Its body reads `fixed` on every pass."""
        held: dict[Any, Value] = dict(enumerate(fixed))
        self._live.append(held)
        in_memory: dict[int, Buffer] = {}
        for k, aval in enumerate(avals):
            if buffers.needs_buffer(aval):
                first[k] = held["carried", k] = in_memory[k] = self._exclusive(first[k])
        self._live[-1] = dict(enumerate(fixed))

        def scalars(values: list[Value]) -> list[Node]:
            items = (item for k, x in enumerate(values) if k not in in_memory for item in np.ravel(x))  # type: ignore[arg-type]
            return [
                part for item in items for part in (vars(item).values() if type(item) is Complex else [item])
            ]

        def whole(nodes: list[Node]) -> list[Value]:
            rest = iter(nodes)

            def item(model: Any) -> Any:
                return Complex(next(rest), next(rest)) if type(model) is Complex else next(rest)

            return [
                x if k in in_memory else elementwise(item, np.array(x, order="C"))
                for k, x in enumerate(first)
            ]

        def once(nodes: list[Node]) -> tuple[list[Node], Node]:
            following, again = body(whole(nodes))
            for k, buffer in in_memory.items():  # two buffers may have changed places
                if following[k] is not buffer and any(following[k] is other for other in in_memory.values()):
                    following[k] = buffers.copied(self.graph, following[k])
            for k, buffer in in_memory.items():
                buffers.fill(self.graph, buffer, following[k])
            return scalars(following), again

        results = whole(self.graph.loop(enter, scalars(first), once))
        self._live.pop()
        return results

    def _while(self, operation: Operation, operands: list[Value]) -> list[Value]:
        test, body = operation.params["cond_jaxpr"], operation.params["body_jaxpr"]
        a = operation.params["cond_nconsts"]
        b = a + operation.params["body_nconsts"]

        if test.out_avals[0].shape:
            raise Unsupported("a while_loop under vmap")

        def run(traced: Traced, arguments: list[Value], kept: list[Value]) -> list[Value]:
            self._live.append(dict(enumerate([*operands[:b], *kept])))
            results = self.run(traced, arguments)
            self._live.pop()
            return results

        def holds(values: list[Value]) -> Node:
            return self._elements(run(test, [*operands[:a], *values], values))[0].item()

        def once(values: list[Value]) -> tuple[list[Value], Node]:
            following = run(body, [*operands[a:b], *values], [])
            return following, holds(following)

        first = operands[b:]
        for _ in range(UNROLLED if self._should_unroll(test, [*operands[:a], *first]) else 0):
            if holds(first).constant:
                first = once(first)[0]
        if holds(first).constant == 0:
            return first
        return self._loop(holds(first), first, operation.result_types, operands[:b], once)

    def _should_unroll(self, test: Traced, operands: list[Any]) -> bool:
        """Whether a loop counts from one known number to another that is near."""
        if [operation.name for operation in operations(test)] != ["lt"] or getattr(test, "consts", None):
            return False
        ends: list[Any] = []

        def note(_: Operation, compared: list[Any]) -> list[None]:
            ends.extend(x.item().constant for x in compared)
            return [None]

        interpret(test, operands, note, self.constant)
        return all(end is not None for end in ends) and ends[1] - ends[0] <= UNROLLED

    def _scan(self, operation: Operation, operands: list[Value]) -> list[Value]:
        body, length = operation.params["jaxpr"], operation.params["length"]
        (fixed, carried), avals = operation.scan_roles(), operation.result_types
        consts, rows = operands[:fixed], operands[fixed + carried :]
        zero = self.constant(_COUNTER.type(0))

        def once(values: list[Value]) -> tuple[list[Value], Node]:
            [counter] = self._elements([values.pop()])
            k = counter.item()
            place = length - 1 - k if operation.params["reverse"] else k
            parts = [
                self._slice(x, [place] * len(x.shape), (1, *x.shape[1:]), _COUNTER)[0, ...] for x in rows
            ]
            results = self.run(body, [*consts, *values[:carried], *parts])
            stacks = [
                self._update(stack, row[None], [place] * len(stack.shape), aval, _COUNTER)
                for stack, row, aval in zip(
                    values[carried:], self._elements(results[carried:]), avals[carried:], strict=True
                )
            ]
            return [*results[:carried], *stacks, np.asarray(k + 1)], k + 1 < length

        first = [*operands[fixed : fixed + carried], *map(self._zeros, avals[carried:]), zero]
        return self._loop(zero.item() < length, first, avals, [*consts, *rows], once)[:-1]

    def _cond(self, operation: Operation, operands: list[Value]) -> list[Value]:
        """Lower each branch to a loop of one pass, which is skipped if no cell takes it."""
        if "branches_platforms" in operation.params:
            raise Unsupported("a choice by platform")
        which, avals = self._elements(operands[:1])[0].item(), operation.result_types
        results: list[Value] = [self._zeros(aval) for aval in avals]
        for number, branch in enumerate(operation.params["branches"]):

            def once(_: list[Value], branch: Any = branch) -> tuple[list[Value], Node]:
                return self.run(branch, operands[1:]), self.graph.constant(False, "i1")

            results = self._loop(which.equals(number), results, avals, operands[1:], once)
        return results

    def _zeros(self, aval: Any) -> np.ndarray:
        return np.broadcast_to(self.constant(0, aval), aval.shape)


def _corner(starts: Sequence[Node], whole: Sequence[int], part: Sequence[int], dtype: np.dtype) -> list[Node]:
    """Move a slice that would stick out until it fits, as JAX does."""
    return [indexing.clamped(k, a - b, dtype)[0] for k, a, b in zip(starts, whole, part, strict=True)]
