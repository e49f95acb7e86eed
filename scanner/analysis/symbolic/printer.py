"""Printing expressions as the formulas of a scan file."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from scanner.analysis.symbolic.time_limit import NoFormulaError

LONGEST = 3000
"""Characters. Nobody reads a longer formula."""
_NAMES = {"ceiling": "ceil", "loggamma": "lgamma"} | {
    x: x.lower() for x in ("Abs", "Cbrt", "Mod", "Min", "Max")
}


def formula_of(expression: sp.Basic, as_written: bool = False) -> str:
    """Print an expression as text that a scan file accepts, if it has the functions.

    >>> x, r = sp.symbols("x r")
    >>> formula_of(sp.Piecewise((1 - r * x**2, x < 0), (sp.Abs(x), True)))
    'where(x < 0, 1 - r*x^2, abs(x))'
    """
    if expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise NoFormulaError("it is undefined")
    text = str(_Printer({"order": "none"} if as_written else {}).doprint(expression)).replace("**", "^")
    if len(text) > LONGEST:
        raise NoFormulaError("it is too long to print")
    return text


class _Printer(StrPrinter):
    def _as_ordered_terms(self, terms: sp.Add, order: Any = None) -> list[sp.Expr]:
        """1 - x, and not -x + 1."""
        if self.order == "none":
            return list(terms.args)
        ordered = terms.as_ordered_terms()
        plain = all(term.is_Atom and not term.could_extract_minus_sign() for term in ordered)
        return sorted(
            ordered,
            key=lambda t: (t.could_extract_minus_sign(), bool(t.is_number) == bool(plain or t.is_negative)),
        )

    def _print_Function(self, call: sp.Function) -> str:
        name = type(call).__name__
        if name.startswith("["):  # The value at another site.
            return f"({self._print(call.args[0])}){name}"
        return f"{_NAMES.get(name, name)}({self.stringify(call.args, ', ')})"

    _print_Mod = _print_Min = _print_Max = _print_Function

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        text = self._print(cases.args[-1].expr)
        for value, condition in reversed(cases.args[:-1]):
            text = f"where({self._print(sp.to_nnf(condition))}, {self._print(value)}, {text})"
        return str(text)

    def _print_Relational(self, test: sp.Rel) -> str:
        return f"{self._print(test.lhs)} {test.rel_op} {self._print(test.rhs)}"

    def _print_And(self, tests: sp.And) -> str:
        return " and ".join(f"({self._print(test)})" for test in tests.args)

    def _print_Or(self, tests: sp.Or) -> str:
        return " or ".join(f"({self._print(test)})" for test in tests.args)


def formulas_of(expressions: Iterable[sp.Basic], as_written: bool = False) -> list[str]:
    return [formula_of(expression, as_written) for expression in expressions]
