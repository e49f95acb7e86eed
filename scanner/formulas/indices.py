"""Indices: which step x(n-2) means, and whether a bracket after a name is an index at all."""

import re

from lark import Token

from scanner.errors import listing
from scanner.formulas.diagnostics import FOR_SITES, Ambiguities, error_at, warn_at
from scanner.formulas.implicit_products import bracketed
from scanner.formulas.lexer import Lexeme, text_inside
from scanner.formulas.names import delayed_name, next_name
from scanner.formulas.symbol_table import (
    CUSTOMARY_INDICES,
    INDEX_PATTERN,
    WHOLE_INDEX,
    Factor,
    SymbolTable,
    subscripted,
)
from scanner.limits import MAX_DIMENSION

_SITE_INDICES = ("i", "j")
"""The letters by which papers number the sites of a lattice."""


class Indices:
    """The indices of one formula."""

    def __init__(self, text: str, symbols: SymbolTable, ambiguities: Ambiguities) -> None:
        self._text, self._symbols, self._ambiguities = text, symbols, ambiguities
        self._notation = symbols.notation

    def tokens(self, name: str, shift: int | None, position: int) -> tuple[Token, ...]:
        """The tokens for a name at the step n + shift, or with no index."""
        notation = self._notation
        n, present = notation.letter or "n", notation.lead - 1
        if name == notation.time and present:
            offset = Token("MINUS", "-", position) if present > 0 else Token("PLUS", "+", position)
            return bracketed(
                [Token("NAME", name, position), offset, Token("NUMBER", str(abs(present)), position)],
                position,
                position + 1,
            )
        if name not in notation.variables:
            if shift:
                cause = f"only a variable has values at other steps. Give {name} a variable that keeps it."
                raise error_at(self._text, position, cause)
        elif shift is None:
            if present and notation.in_equations:
                both = f"{name}({n}{present:+}) or {name}({n}{notation.lead:+})".replace("+0", "")
                self._ambiguities.add(
                    position, f"the other indices leave open which step this is. Write {both}."
                )
        elif shift != present:
            name = self._at_other_step(name, present - shift, position)
        return (Token("NAME", name, position),)

    def shift_in(self, name: str, group: Lexeme) -> int | None:
        """The shift, if the bracket after `name` is an index of steps. Otherwise the two are a product."""
        inside, symbols, notation = text_inside(group), self._symbols, self._notation
        index = re.fullmatch(INDEX_PATTERN, inside)
        letter = index["letter"] if index else ""
        is_value = letter != notation.time and symbols.factor(letter, False, False) is not None
        if name in (*notation.variables, *notation.noise):
            if index and (not is_value or (symbols.is_index(letter) and not index["shift"])):
                if letter not in CUSTOMARY_INDICES and not symbols.is_index(letter):
                    cause = f"'{letter}' has no value, so it is read as the index of the step."
                    cause += f" {FOR_SITES}" * (letter in _SITE_INDICES)
                    warn_at(self._text, group.start, cause)
                return int(index["shift"] or 0)
            if symbols.is_index(letter) or (letter in CUSTOMARY_INDICES and not notation.letter):
                self._index_or_product(
                    group, f"{name}_{{{inside}}} for the value at that step", f"{name}*({inside})"
                )
                return None
            sum_with = re.fullmatch(r"([^\W\d_])[-+].+|[0-9]+[-+]([^\W\d_])", inside)
            if sum_with and self._counts_steps(sum_with[1] or sum_with[2]):
                cause = f"{WHOLE_INDEX.format(name)} For a product, write {name}*(…)."
                raise error_at(self._text, group.start, cause)
        if index and name in notation.defined and symbols.is_index(letter) and not index["shift"]:
            return 0
        if index and letter == notation.time and index["shift"]:
            self._index_or_product(group, f"the formula of {name} at that step", f"{name}*({inside})")
        elif len(group.inner) == 1 and symbols.factor(inside, False, False):
            self._index_or_product(group, f"{name} alone if it is a function of {inside}", f"{name}*{inside}")
        elif any(lexeme.kind == "COMMA" for lexeme in group.inner) and not re.search(r"\d,\d", inside):
            raise error_at(
                self._text, group.start, f"{name} is a value, and takes no arguments. Write {name} alone."
            )
        return None

    def check_unbraced_shift(self, factor: Factor, sign: Lexeme, number: Lexeme) -> None:
        """Refuse x_n-1 from an author who does not put indices in braces, and so may mean x_{n-1}."""
        braces = self._notation.braces or (self._notation.braces is None and re.search(r"\\|_\{", self._text))
        is_glued = "_" not in factor.typed and factor.typed.isascii()
        signs = ("MINUS", "PLUS") if is_glued or self._notation.braces is False else ("MINUS",)
        if (braces and not is_glued) or not factor.typed[-1].isascii() or not factor.typed[-1].isalpha():
            return
        if sign.kind in signs and number.start == sign.end and number.text.isdigit():
            index = f"{factor.name}_{{{factor.typed[-1]}{sign.text}{number.text}}}"
            both = (
                f"{index} for the value at that step, or {factor.typed} {sign.text} {number.text} with spaces"
            )
            self._ambiguities.add(sign.start, f"this has two readings. Write {both}.")

    def warn_of_site(self, factor: Factor, position: int) -> None:
        """Warn of x_{i-1}, a neighbour in a lattice model, unless i is the time or x_{i+1} is given."""
        notation, parts = self._notation, subscripted(factor.typed) if factor.shift else None
        steps = (notation.time, None if notation.braces is None else notation.letter)
        if parts and parts[1] in _SITE_INDICES and parts[1] not in steps:
            cause = (
                f"this is read as {factor.name} at another step, not at another site. {FOR_SITES} "
                f"For a step, write {factor.name}_{{n{parts[2]:+}}}."
            )
            warn_at(self._text, position, cause)

    def component(self, stem: str, group: Lexeme) -> str | None:
        """The name that MATLAB's x(2) stands for, or None if the bracket holds no whole number."""
        number = text_inside(group).strip("[]")
        if not re.fullmatch("-?[0-9]+", number):
            return None
        name = self._symbols.declared(stem + number)
        # Python counts from 0 in square brackets, and MATLAB from 1 in round ones.
        counts_alike = (self._symbols.declared(f"{stem}0") is not None) == (
            text_inside(group) == number and group.text == "["
        )
        if name and counts_alike and not self._symbols.declared(stem):
            return name
        if self._notation.sites and self._symbols.declared(stem):
            i = self._notation.sites[0]
            cause = (
                f"an index counts from the site itself, as in {stem}[{i}-1]. To pick one of N sites, write "
                f"N*site_mean(({i} == {number})*{stem})."
            )
            raise error_at(self._text, group.start, cause)
        order = f" The variables, in order, are {listing(self._notation.variables)}."
        typed = stem + self._text[group.start : group.end]
        cause = f"{typed} is an index, as in MATLAB. Write the name that it stands for."
        self._ambiguities.add(group.start, cause + order * bool(self._notation.variables))
        return stem

    def _at_other_step(self, name: str, lag: int, position: int) -> str:
        other = next_name(name) if lag == -1 else delayed_name(name, lag)
        if self._notation.continuous:
            cause = "a differential equation takes no delay or derivative on its right-hand side."
        elif lag < -1 or (lag == -1 and other not in self._symbols.names):
            cause = f"this value of {name} lies in the future."
        elif lag >= MAX_DIMENSION:
            cause = f"each step of delay adds a variable, and the limit is {MAX_DIMENSION} variables."
        elif lag > 0 and self._notation.in_equations and other in self._symbols.names:
            cause = f"this delayed value is called {other}, a name that the file has taken. Rename that."
        elif other not in self._symbols.names and not self._notation.in_equations:
            cause = f"the equations keep no value of {name} from that step."
        else:
            return other
        raise error_at(self._text, position, cause)

    def _counts_steps(self, letter: str) -> bool:
        return self._symbols.is_index(letter) or (
            letter in CUSTOMARY_INDICES and not self._symbols.declared(letter)
        )

    def _index_or_product(self, group: Lexeme, other: str, product: str) -> None:
        self._ambiguities.add(
            group.start, f"this has two readings. Write {other}, or {product} for a product."
        )
