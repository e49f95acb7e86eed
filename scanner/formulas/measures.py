"""Formulas that call functions of a whole orbit, such as max(x)/min(x).

Their arguments are worked out at every step, with JAX. What stands outside them is worked out once for each
cell, with NumPy, from the functions' values.
"""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from lark import Token, Tree

from scanner.errors import InputError
from scanner.formulas.diagnostics import error_at
from scanner.formulas.lexer import restore_backslashes
from scanner.formulas.names import Notation, resolve
from scanner.formulas.operations import CONDITIONS, COUPLINGS, OPERATIONS, SITE_VALUES
from scanner.formulas.parser import parse, position
from scanner.formulas.program import Definition, Instruction, Program
from scanner.formulas.symbol_table import SymbolTable

STEP, SEASON = "the step", "the step within the period"
"""The names under which a formula is given the number of the step. No declared name has a space."""

_COUNTER = "n"
"""In a measure of a map that has no time, the number of the step, unless the name is taken."""


class Argument(NamedTuple):
    """What a function of an orbit is given."""

    position: int
    """Among the program's instructions, with a comparison as 1 or 0."""
    constant: float | None
    is_condition: bool


class MeasureProgram(Program):
    """The measures of one map. Each is known, as is each call and argument, by its position."""

    def __init__(
        self,
        scope: tuple[list[str], Mapping[str, Definition], Notation],
        functions: Collection[str],
        read_call: Callable[[str, list[Argument]], Any],
        step: str | float | None = None,
        seasonal: Collection[str] = (),
    ) -> None:
        """
        Args:
            scope: The arguments of `Program`.
            read_call: Checks the arguments of one of the `functions`, and returns what `calls` will hold.
            step: The time that one step takes, if that is not 1.
            seasonal: The definitions that periodic equations use, and to which they give the time within
                the period.
        """
        names, definitions, notation = scope
        super().__init__(names, definitions, notation)
        self._read_call, self._step = read_call, step if notation.time else None
        self._seasonal = {restore_backslashes(str(definitions[name].formula), names) for name in seasonal}
        self._time = notation.time or (None if resolve(_COUNTER, self._symbols.names) else _COUNTER)
        self._changing = {STEP, SEASON, *notation.variables, *notation.noise}
        # A measure is of the present state, whichever step the equations give.
        self._measure_symbols = SymbolTable(
            [*self._symbols.names, *filter(None, [self._time])],
            notation._replace(time=self._time, lead=1),
            [name for name in functions if name not in ("min", "max")],
        )
        self.calls: dict[int, Any] = {}

    def add_measure(self, formula: str) -> int:
        """Append a measure, or refuse it with a message that points at the fault."""
        text = restore_backslashes(formula, self._measure_symbols.names)
        tree = parse(text, self._measure_symbols)
        self._define(self._mentioned(tree))
        result = self._as_number(self._build(text, tree))
        if token := next((name for name in _names_outside_calls(tree) if self._name_changes(name)), None):
            raise error_at(
                text,
                position(token),
                f"{token} changes from step to step, so it must stand inside a function such as "
                f"mean({token}) or max({token}). Outside stand only parameters and numbers.",
            )
        if not self.operations_in([result]).isdisjoint((*COUPLINGS, *SITE_VALUES)):
            raise InputError(
                "the index, a parameter that differs from site to site, and a function over the sites must "
                "stand inside a function of the orbit, as in mean(site_mean(x))."
            )
        return result

    def calls_in(self, measure: int) -> list[int]:
        """The calls on which a measure depends."""
        return [each for each in self._needed([measure]) if each in self.calls]

    def names_in(self, positions: Sequence[int]) -> set[str]:
        """The names whose values these positions need, apart from those inside calls."""
        needed = (self._instructions[each] for each in self._needed(positions))
        return {each.value for each in needed if each.operation == "name"}

    def operations_in(self, positions: Sequence[int]) -> set[str]:
        """The operations that these positions need, apart from those inside calls."""
        return {self._instructions[each].operation for each in self._needed(positions)}

    def differs_by_site(self, position: int) -> bool:
        """Whether an argument's value may differ from site to site of a space."""
        differing: set[int] = set()
        for each in self._needed([position]):
            operation, operands, value = self._instructions[each]
            is_own = operation == "name" and value in self._changing - {STEP, SEASON}
            is_inherited = operation not in ("site_mean", "site_std") and not differing.isdisjoint(operands)
            if is_own or is_inherited or operation in SITE_VALUES:
                differing.add(each)
        return position in differing

    def listing(self, positions: Sequence[int]) -> str:
        """The instructions that these positions need, as text."""
        return repr({each: self._instructions[each] for each in self._needed(positions)})

    def arguments(self, positions: Sequence[int], values: Mapping[str, Any], xp: Any) -> list[Any]:
        """Return the values of these arguments at one step."""
        return self._evaluated(positions, values, {}, lambda name, *given: OPERATIONS[name].apply(xp, *given))

    def value(self, measure: int, parameters: Mapping[str, Any], calls: Mapping[int, np.ndarray]) -> Any:
        """Return a measure's value from those of its calls. What depends on one that is NaN is NaN too."""
        with np.errstate(all="ignore"):
            return self._evaluated([measure], parameters, calls, _three_valued)[0]

    def _evaluated(
        self, positions: Sequence[int], names: Mapping[str, Any], calls: Mapping[int, Any], apply: Any
    ) -> list[Any]:
        known = dict(calls)
        for each in self._needed(positions):
            operation, operands, value = self._instructions[each]
            if operation == "name":
                known[each] = names[value]
            elif each not in calls:
                known[each] = apply(operation, *(known[i] for i in operands)) if operands else value
        return [known[each] for each in positions]

    def _needed(self, positions: Sequence[int]) -> list[int]:
        """These positions and those of their operands, in order. The arguments of a call are no operands."""
        needed, waiting = set(), list(positions)
        while waiting:
            if (each := waiting.pop()) not in needed:
                needed.add(each)
                waiting += self._instructions[each].operands
        return sorted(needed)

    def _changes(self, position: int) -> bool:
        return not self._changing.isdisjoint(self.names_in([position]))

    def _name_changes(self, name: str) -> bool:
        return (
            self._changes(self._defined[name])
            if name in self._defined
            else name in (*self._changing, self._time)
        )

    def _translate(self, rule: str, tokens: list[Token], operands: list[int], text: str) -> int:
        token = tokens[0]
        if rule == "name" and token == self._time:
            counted = self._intern(Instruction("name", value=SEASON if text in self._seasonal else STEP))
            return self._apply("*", counted, self._step_size()) if self._step else counted
        if rule == "call" and _is_of_orbit(token, len(operands)):
            return self._call_of_orbit(str(token), operands)
        return super()._translate(rule, tokens, operands, text)

    def _step_size(self) -> int:
        assert self._step is not None
        text, tree = self._parsed(self._step)
        self._define(self._mentioned(tree))
        return self._build(text, tree)

    def _call_of_orbit(self, name: str, operands: list[int]) -> int:
        is_declared = name in self._symbols.names
        as_product = f" For a product with the value {name}, write {name}*(…)." * is_declared
        if any(each in self.calls for each in self._needed(operands)):
            raise InputError(
                f"a function of the whole orbit cannot stand inside {name}(…). Use it outside, as in "
                "mean(x^2) - mean(x)^2. For a product with a value of that name, write * before the bracket."
            )
        if is_declared and not any(map(self._changes, operands)):
            raise InputError(f"{name} is a value here, and a function of the orbit too.{as_product}")
        given = [Argument(self._as_number(i), self._constant(i), self._is_condition(i)) for i in operands]
        call = self._read_call(name, given)
        self.calls[result := self._intern(Instruction("call", value=call))] = call
        return result


def _is_of_orbit(function: Token, arguments: int) -> bool:
    return function.type == "MEASURE" or (function in ("min", "max") and arguments == 1)


def _names_outside_calls(tree: Tree[Token]) -> list[Token]:
    """The names that no function of the orbit encloses, from left to right."""
    names, waiting = [], [tree]
    while waiting:
        node = waiting.pop()
        operands = [child for child in node.children if isinstance(child, Tree)]
        token = next(child for child in node.children if isinstance(child, Token))
        names += [token] * (node.data == "name")
        if not (node.data == "call" and _is_of_orbit(token, len(operands))):
            waiting += operands
    return sorted(names, key=position)


def _three_valued(operation: str, *operands: Any) -> Any:
    """Apply an operation in Kleene's logic, where a condition is 1, 0, or NaN for unknown."""
    value = OPERATIONS[operation].apply(np, *operands)
    if operation == "where":
        return np.where(np.isnan(operands[0]), np.nan, value)
    if operation not in CONDITIONS:
        return value
    unknown = functools.reduce(np.logical_or, map(np.isnan, operands))
    if (decisive := {"and": 0, "or": 1}.get(operation)) is not None:
        unknown &= (operands[0] != decisive) & (operands[1] != decisive)
    return np.where(unknown, np.nan, value)
