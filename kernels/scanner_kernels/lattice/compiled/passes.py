"""Cutting a local function at its couplings, into passes over the sites.

A coupling needs its operand at every site, so it belongs to the pass after that operand's. All else is done
in the earliest pass that can, and stored if a later one reads it. That cut is the same with and without a
tangent, so an orbit rounds alike in both.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from scanner_kernels.compiler import buffers
from scanner_kernels.compiler.graph import Node
from scanner_kernels.compiler.lowering import Lowering
from scanner_kernels.jaxpr.interpreter import Operation, Traced, argument_types, interpret
from scanner_kernels.lattice.operators import COUPLINGS, MEAN, OPERATORS, SITE_VALUES

CHEAP = {"add", "add_any", "sub", "mul", "neg", "reduce_precision", "convert_element_type"}
"""Operations that are quicker to do again than to store, if their operands are stored anyway."""


@dataclass(eq=False)
class Value:
    """An argument, a constant, or one result of an operation."""

    type: Any
    level: int = 0
    """The first pass that can compute it."""
    is_field: bool = False
    """Whether it may differ between sites."""
    operation: Operation | None = None
    operands: Sequence["Value"] = ()
    results: list["Value"] = field(default_factory=list)
    """All those of its operation."""
    constant: Any = None

    @property
    def name(self) -> str:
        return self.operation.name if self.operation else ""

    @property
    def params(self) -> dict[str, Any]:
        return self.operation.params if self.operation else {}


class Passes:
    """The passes of a flat jaxpr whose first `own` arguments are a site's. There are at least two."""

    def __init__(self, traced: Traced, own: int) -> None:
        self.arguments = [Value(type, is_field=k < own) for k, type in enumerate(argument_types(traced))]
        self._values = list(self.arguments)
        self.results = interpret(traced, self.arguments, self._add, self._constant)
        self.couplings = [value for value in self._values if value.name in COUPLINGS]
        self.last = max(1, *(value.level for value in self.results))
        self.stored: list[list[Value]] = [[] for _ in range(self.last + 1)]
        """What each pass stores."""
        self._needed: list[list[Value]] = [[] for _ in self.stored]
        self._cut(self.arguments[0].type.dtype)

    def evaluate(
        self,
        level: int,
        lowering: Lowering,
        arguments: Sequence[Node | None],
        load: Callable[[Value], np.ndarray],
        operator: Callable[[Value], Node],
    ) -> Mapping[Value, np.ndarray]:
        """Lower one pass at one site. Only the first has the site's own arguments."""
        known = {value: np.array(node) for value, node in zip(self.arguments, arguments, strict=True) if node}
        for value in self._needed[level]:
            if value in known:
                continue
            if self._is_loaded(value, level):
                known[value] = load(value)
            elif value.name in OPERATORS:
                known[value] = np.array(operator(value))
            elif value.operation is None:
                known[value] = lowering.constant(value.constant, value.type)
            else:
                results = lowering.apply(value.operation, [known[each] for each in value.operands])
                for each, result in zip(value.results, results, strict=True):
                    known.setdefault(each, buffers.elements(lowering.graph, result))
        return known

    def _constant(self, constant: Any, type: Any) -> Value:
        self._values.append(
            Value(type or jax.ShapeDtypeStruct(constant.shape, constant.dtype), constant=constant)
        )
        return self._values[-1]

    def _add(self, operation: Operation, operands: list[Value]) -> list[Value]:
        name, results = operation.name, list[Value]()
        level = max((each.level for each in operands), default=0) + (name in COUPLINGS)
        is_field = name != MEAN and (name in OPERATORS or any(each.is_field for each in operands))
        results += [
            Value(type, level, is_field, operation, operands, results) for type in operation.result_types
        ]
        self._values += results
        return results

    def _is_loaded(self, value: Value, level: int) -> bool:
        return value.level < level and value in self._kept

    def _cut(self, dtype: np.dtype) -> None:
        coupled = {each.operands[0] for each in self.couplings}
        at_hand = set(coupled)
        for value in self._values:
            is_cheap = value.name in CHEAP and at_hand.issuperset(value.operands)
            if is_cheap or not value.is_field or value.name in SITE_VALUES:
                at_hand.add(value)
        # Only real numbers are stored. A flag or an integer is found again from those that it came from.
        self._kept = coupled | {
            each for each in self._values if each not in at_hand and each.type.dtype == dtype
        }
        stored = set(coupled)
        for level in range(self.last, -1, -1):
            self.stored[level] = [each for each in self._values if each.level == level and each in stored]
            needed = {*self.stored[level], *(self.results if level == self.last else ())}
            for value in filter(needed.__contains__, reversed(self._values)):
                if self._is_loaded(value, level):
                    stored.add(value)
                elif value.name not in COUPLINGS:
                    needed.update(value.operands)
            self._needed[level] = [each for each in self._values if each in needed]
