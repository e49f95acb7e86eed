"""Formulas as a straight-line program, with constant folding and common subexpression elimination."""

import functools
import graphlib
import hashlib
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from lark import Token, Tree

from scanner.errors import InputError
from scanner.formulas.diagnostics import FOR_NOISE, error_at
from scanner.formulas.lexer import restore_backslashes
from scanner.formulas.names import DefinitionError, Notation, spelled_out
from scanner.formulas.operations import (
    COMMUTATIVE,
    COMPARISON_SPELLINGS,
    CONDITIONS,
    COUPLINGS,
    OPERATIONS,
    PLATEAUS,
)
from scanner.formulas.parser import fold, parse, position, unparse
from scanner.formulas.sites import offsets_in
from scanner.formulas.symbol_table import SymbolTable

_MULTIPLIED_OUT = 64
"""The largest exponent computed by products. Their rounding error grows with it; that of pow does not."""

_INFIX = {"TIMES": "*", "OVER": "/", "POWER": "pow", "AND": "and", "OR": "or"}
_DECIMAL_COMMA = " A comma separates arguments; a decimal takes a point."
_TWO_ARGUMENTS = {
    "atan": " The angle of the point (x, y) is atan2(y, x), with y first.",
    "log": " The logarithm of x to the base b is log(x)/log(b).",
}


class Instruction(NamedTuple):
    operation: str
    """A key of `OPERATIONS`, or "name", "number" or "truth" for one that holds its `value`."""
    operands: tuple[int, ...] = ()
    """Positions of earlier instructions."""
    value: Any = None


class Definition(NamedTuple):
    """A formula that other formulas use by its name."""

    formula: str | float
    where: str
    """Its entry in the scan file, such as "[definitions] f"."""
    wrap: float | None = None
    """The length of the circle, if its value is an angle."""


@contextmanager
def _located_in(definition: Definition) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise DefinitionError(f"{definition.where}: {error}") from None


class Program:
    """Formulas over the same names. Add each, then evaluate them together.

    >>> program = Program(["x", "a"])
    >>> program.add("1 − a·x²")
    >>> program.evaluate({"x": 3.0, "a": 2.0})
    (-17.0,)
    """

    def __init__(
        self,
        names: Iterable[str],
        definitions: Mapping[str, Definition] | None = None,
        notation: Notation | None = None,
    ) -> None:
        self._definitions = dict(definitions or {})
        self._symbols = SymbolTable([*names, *self._definitions], notation or Notation())
        self._trees: dict[str | float, tuple[str, Tree[Token]]] = {}
        self._defined: dict[str, int] = {}
        self._instructions: list[Instruction] = []
        self._positions: dict[Instruction, int] = {}
        self._plateaus: set[int] = set()
        self._results: list[int] = []

    @property
    def used(self) -> set[str]:
        """The names that the formulas need values for, also through definitions."""
        return {instruction.value for instruction in self._instructions if instruction.operation == "name"}

    @property
    def delayed(self) -> set[str]:
        """Those of `used` that an index such as x(n-1) has added."""
        return self.used.difference(self._symbols.names)

    @property
    def defined(self) -> set[str]:
        """The definitions that the formulas use."""
        return set(self._defined)

    @property
    def operations(self) -> set[str]:
        return {instruction.operation for instruction in self._instructions}

    def add(self, formula: str | float, where: str = "") -> None:
        """Append a formula, or refuse it with a message that points at the fault.

        `where` is its entry, such as "[start] x". It decides whether random() may be called, and its draws.
        """
        text, tree = self._parsed(formula)
        self._define(self._mentioned(tree))
        self._results.append(self._as_number(self._build(text, tree, where)))

    def add_definition(self, name: str) -> None:
        """Append the value of a definition."""
        self._define([name])
        self._results.append(self._as_number(self._defined[name]))

    def understood(self, formula: str | float) -> str:
        """Return the formula in plain signs and declared names."""
        return unparse(self._parsed(formula)[1])

    def evaluate(
        self,
        values: Mapping[str, Any],
        xp: Any = np,
        operators: Mapping[str, Callable[..., Any]] | None = None,
    ) -> tuple[Any, ...]:
        """Return the value of each formula, computed with NumPy or jax.numpy.

        NumPy needs `operators` for the operations over a space. JAX leaves them to the kernels.
        """
        computed: list[Any] = []
        for operation, operands, value in self._instructions:
            if operators and operation in operators:
                computed.append(operators[operation](*(computed[i] for i in operands)))
            elif operands:
                computed.append(OPERATIONS[operation].apply(xp, *(computed[i] for i in operands)))
            else:
                computed.append(values[value] if operation == "name" else value)
        return tuple(computed[i] for i in self._results)

    def _parsed(self, formula: str | float) -> tuple[str, Tree[Token]]:
        if isinstance(formula, bool) or not isinstance(formula, str | int | float):
            raise InputError(f'expected a formula in quotes, such as "a*x^2"; found {formula!r:.60}.')
        if formula not in self._trees:
            text = restore_backslashes(str(formula), self._symbols.names)
            self._trees[formula] = text, parse(text, self._symbols)
        return self._trees[formula]

    def _mentioned(self, tree: Tree[Token]) -> list[str]:
        """The definitions in a formula that are not built yet."""
        names = dict.fromkeys(str(node.children[0]) for node in tree.find_data("name"))
        return [name for name in names if name in self._definitions and name not in self._defined]

    def _define(self, names: list[str]) -> None:
        """Build these definitions, each after those that it uses."""
        parsed, needs, waiting = {}, {}, [name for name in names if name not in self._defined]
        while waiting:
            if (name := waiting.pop()) not in parsed:
                with _located_in(self._definitions[name]):
                    parsed[name] = self._parsed(self._definitions[name].formula)
                needs[name] = self._mentioned(parsed[name][1])
                waiting += needs[name]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            first = min(circle, key=list(self._definitions).index)
            circle = [*circle[circle.index(first) : -1], *circle[: circle.index(first) + 1]]
            where = self._definitions[first].where
            raise DefinitionError(f"{where}: this goes round in a circle: {' → '.join(circle)}.") from None
        for name in order:
            with _located_in(self._definitions[name]):
                self._defined[name] = self._build(*parsed[name], self._definitions[name].where)
            if length := self._definitions[name].wrap:
                self._defined[name] = self._apply("mod", self._defined[name], self._number(length))

    def _build(self, text: str, tree: Tree[Token], where: str = "") -> int:
        def translate(rule: str, tokens: list[Token], operands: list[int]) -> int:
            try:
                if rule == "call" and tokens[0] == "random":
                    draws = sorted(map(position, tree.scan_values(lambda token: token == "random")))
                    return self._random(where, draws.index(position(tokens[0])), operands)
                return self._translate(rule, tokens, operands, text)
            except InputError as error:
                raise error_at(text, position(tokens[0]), str(error)) from None

        return fold(tree, translate)

    def _translate(self, rule: str, tokens: list[Token], operands: list[int], text: str) -> int:
        token = tokens[0]
        match rule, token.type:
            case "number", _:
                return self._number(float(token))
            case "name", _ if token in self._defined:
                return self._defined[token]
            case "name", _ if token in (sites := self._symbols.notation.sites):
                return self._intern(Instruction("site_index", (self._number(sites.index(token)),)))
            case "shifted", _:
                return self._apply("shifted", *operands, *map(self._number, offsets_in(token)))
            case "name", _:
                return self._intern(Instruction("name", value=str(token)))
            case "pi", _:
                return self._number(math.pi)
            case "exponential", _:
                return self._apply("exp", *operands)
            case "call", _:
                return self._call(str(token), operands, bool(re.search(r"\d,\d", text)))
            case "comparison", _:
                signs = [COMPARISON_SPELLINGS.get(sign, str(sign)) for sign in tokens]
                return self._chain("and", list(map(self._apply, signs, operands, operands[1:])))
            case "raised", _:
                exponent = float(unicodedata.normalize("NFKC", token).replace("−", "-"))
                return self._apply("pow", operands[0], self._number(exponent))
            case "prefix", "PLUS":
                return operands[0]
            case "prefix", _:
                return self._apply("negate" if token.type == "MINUS" else "sqrt", *operands)
        return self._apply(_INFIX.get(token.type, str(token)), *operands)

    def _random(self, where: str, earlier: int, operands: list[int]) -> int:
        """One draw for each site. Its stream depends on its entry and its rank there alone."""
        if not where.startswith(("[start]", "[parameters]")):
            raise InputError(
                'random() draws once for each site. Name it under [parameters], as in q = "random()", and '
                f"use that here. At every step, {FOR_NOISE}"
            )
        if operands:
            raise InputError("random() takes no argument, and lies between -1 and 1. Write a + b*random().")
        digest = hashlib.sha256(f"{spelled_out(where)} {earlier}".encode()).digest()
        stream = int.from_bytes(digest[:6], "big")  # Six bytes are exact in a float.
        return self._intern(Instruction("site_random", (self._number(stream),)))

    def _call(self, name: str, operands: list[int], digits_round_a_comma: bool) -> int:
        wanted = OPERATIONS[name].operands
        if name in ("min", "max") and len(operands) > wanted:
            # Nobody means max(x, 0,5) as three values.
            constants = [self._constant(operand) is not None for operand in operands]
            if digits_round_a_comma and any(a and b for a, b in itertools.pairwise(constants)):
                raise InputError(f"{name} is given two numbers in a row.{_DECIMAL_COMMA}")
            return self._chain(name, operands)
        if len(operands) != wanted:
            advice = _DECIMAL_COMMA if digits_round_a_comma and len(operands) > wanted else ""
            advice += _TWO_ARGUMENTS.get(name, "") if len(operands) == 2 and not advice else ""
            raise InputError(
                f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(operands)}.{advice}"
            )
        return self._apply(name, *operands)

    def _chain(self, operation: str, operands: list[int]) -> int:
        return functools.reduce(functools.partial(self._apply, operation), operands)

    def _apply(self, operation: str, *given: int) -> int:
        """Return the position of the operation's result, in the cheapest form that gives it."""
        conditions = {"where": 1, "and": 2, "or": 2}.get(operation, 0)
        if not all(self._is_condition(operand) for operand in given[:conditions]):
            example = "where(x < 1, a, b)" if operation == "where" else f"0 < x {operation} x < 1"
            raise InputError(f"'{operation}' needs a comparison, as in {example}.")
        operands = (*given[:conditions], *(self._as_number(operand) for operand in given[conditions:]))

        constants = [self._constant(operand) for operand in operands]
        if None not in constants and operation in COUPLINGS:
            return self._number(0.0) if operation in ("laplacian", "site_std") else operands[0]
        if None not in constants:
            with np.errstate(all="ignore"):
                value = OPERATIONS[operation].apply(np, *np.array(constants, dtype=float))
            if operation in CONDITIONS:
                return self._intern(Instruction("truth", value=bool(value)))
            return self._number(float(value))
        if operation == "pow":
            return self._power(*operands)
        result = self._intern(Instruction(operation, operands))
        if operation in ("sqrt", "cbrt") and operands[0] in self._plateaus:
            return self._zero_slope_at_zero(result, operands[0])
        return result

    def _power(self, base: int, exponent: int) -> int:
        """Raise to a power. Whole and half exponents become products and roots, as pow is slow (strength
        reduction).
        """
        n = self._constant(exponent)
        if n is None or abs(n) > _MULTIPLIED_OUT or not (2 * n).is_integer():
            result = self._intern(Instruction("pow", (base, exponent)))
            return self._zero_slope_at_zero(result, base) if base in self._plateaus else result
        if n.is_integer():
            return base if n == 1 else self._intern(Instruction("whole_power", (base, exponent)))
        result = self._power(self._apply("sqrt", base), self._number(2 * n))
        return self._zero_slope_at_zero(result, base) if n > 1 else result

    def _zero_slope_at_zero(self, power: int, base: int) -> int:
        """Give a root or power the slope 0 where it and its base are 0.

        The chain rule would give 0 × ∞ for x^1.5 at 0, and for sqrt(max(x, 0)) at every negative x.
        """
        zero = self._number(0.0)
        vanishes = self._apply("and", self._apply("==", base, zero), self._apply("==", power, zero))
        return self._apply("where", vanishes, zero, power)

    def _as_number(self, position: int) -> int:
        """Turn a comparison into 1 or 0 for arithmetic, as in (x > 0)*x."""
        if self._is_condition(position):
            return self._apply("where", position, self._number(1.0), self._number(0.0))
        return position

    def _is_condition(self, position: int) -> bool:
        operation = self._instructions[position].operation
        return operation == "truth" or operation in CONDITIONS

    def _constant(self, position: int) -> float | None:
        instruction = self._instructions[position]
        return instruction.value if instruction.operation in ("number", "truth") else None

    def _number(self, value: float) -> int:
        if not math.isfinite(value):
            raise InputError(f"this gives {value}, not a finite number.")
        # Adding zero turns −0 into 0, which it would otherwise equal only when 0 came first.
        return self._intern(Instruction("number", value=value + 0.0))

    def _intern(self, instruction: Instruction) -> int:
        """Return the position of the instruction, which is appended unless an equal one exists (value
        numbering).
        """
        key = instruction
        if instruction.operation in COMMUTATIVE:
            key = instruction._replace(operands=tuple(sorted(instruction.operands)))
        if key not in self._positions:
            if instruction.operation in PLATEAUS or not self._plateaus.isdisjoint(instruction.operands):
                self._plateaus.add(len(self._instructions))
            self._positions[key] = len(self._instructions)
            self._instructions.append(instruction)
        return self._positions[key]
