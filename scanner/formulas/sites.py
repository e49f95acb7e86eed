"""Indices of sites: f[i-1], x_{i+1,j} and x_n(i-1), told apart from those of steps that stand beside them."""

import re
import unicodedata
from collections import deque
from collections.abc import Sequence

from lark import Token

from scanner.errors import InputError
from scanner.formulas.diagnostics import Ambiguities, error_at
from scanner.formulas.lexer import Lexeme, text_inside
from scanner.formulas.names import NAME, plain_name, resolve
from scanner.formulas.symbol_table import CUSTOMARY_INDICES, INDEX_PATTERN, SymbolTable

Offset = dict[str, int]
"""The distance along each index that is written."""

_SITE = re.compile(rf"(?P<name>{NAME})(?P<shift>[-+][0-9]{{1,9}})?")
_SUBSCRIPT = re.compile(r"(?P<stem>.+?)_(?:\{(?P<braced>[^{}]+)\}|\((?P<round>[^()]+)\)|(?P<bare>[^\W_]+))")
_INDEX_IN_KEY = re.compile(r"(?:_\{|_?\(|\[)(?P<inside>[^{}()\[\]]+)[})\]]|_(?P<bare>[^\W_]+)")
_LOWERED = re.compile("(?P<stem>.+?)(?P<index>[ₐ-ₜᵢⱼ][ₐ-ₜᵢⱼ₀-₉₊₋]*)")


def split_index(text: str, sites: Sequence[str]) -> tuple[Offset, list[str]]:
    """Split an index such as i+1,j,n-1 into the offset of its site and its other parts."""
    offset: Offset = {}
    others = []
    for part in list(text) if text == "".join(sites) and len(text) == len(sites) else text.split(","):
        found = _SITE.fullmatch(part)
        if found and (name := resolve(found["name"], sites)):
            if any(sites.index(earlier) >= sites.index(name) for earlier in offset):
                raise InputError(f"give each index once, in the order {', '.join(sites)}.")
            offset[name] = int(found["shift"] or 0)
        else:
            others.append(part)
    return offset, others


def split_subscript(word: str, sites: Sequence[str]) -> tuple[str, Offset]:
    """Take the site out of a word's subscript: x_{i+1,n} gives x_{n}, and the offset 1 along i."""
    if lowered := _LOWERED.fullmatch(word):
        word = f"{lowered['stem']}_{{{unicodedata.normalize('NFKC', lowered['index']).replace('−', '-')}}}"
    found = _SUBSCRIPT.fullmatch("".join(word.split()))
    if found is None:
        return word, {}
    offset, others = split_index(found["braced"] or found["round"] or found["bare"], sites)
    return found["stem"] + (f"_{{{','.join(others)}}}" if others else ""), offset


def without_site(key: str, sites: Sequence[str]) -> str:
    """Take the site out of a left-hand side that has no spaces: x_{i,j}^{t+1} gives x(t+1)."""

    def remainder(found: re.Match[str]) -> str:
        offset, others = split_index(found["inside"] or found["bare"], sites)
        if any(offset.values()):
            raise InputError(f"this must be the site's own value, with no shift of {' or '.join(offset)}.")
        return found[0].replace(found["inside"] or found["bare"], ",".join(others)) if others else ""

    key = re.sub("[ᵢⱼ]+", lambda found: f"_{unicodedata.normalize('NFKC', found[0])}", key)
    plain = _INDEX_IN_KEY.sub(remainder, key)
    return plain if plain == key else re.sub(r"\^[{(]*([^{}()]+)[)}]*$", r"(\1)", plain)


class SiteIndices:
    """The indices of sites in one formula. Each is taken out, and what is left is read as without a space."""

    def __init__(self, text: str, symbols: SymbolTable, ambiguities: Ambiguities) -> None:
        self._text, self._symbols, self._ambiguities = text, symbols, ambiguities
        self._notation, self._sites = symbols.notation, symbols.notation.sites

    def in_subscript(self, word: Lexeme, rest: deque[Lexeme]) -> tuple[Lexeme, Offset]:
        """The word without the site in its subscript, and that site. A declared name stays whole."""
        if not self._sites or self._symbols.declared(word.text):
            return word, {}
        try:
            stem, offset = split_subscript(word.text, self._sites)
        except InputError as error:
            raise error_at(self._text, word.start, str(error)) from None
        if not offset:
            self._refuse_formula_in_subscript(word)
            return word, {}
        if word.text[-1].isascii() and word.text[-1].isalpha() and len(rest) > 1:
            sign, number = rest[0], rest[1]
            is_glued = (sign.start, number.start) == (word.end, sign.end)
            if is_glued and sign.kind in ("PLUS", "MINUS") and number.text.isdigit():
                other = f"{stem}[{[*offset][-1]}{sign.text}{number.text}] for the value at that site"
                spaced = f"{word.text} {sign.text} {number.text} with spaces"
                self._ambiguities.add(sign.start, f"this has two readings. Write {other}, or {spaced}.")
        # A file that declares x_i calls the same value at the next site x_{i+1}.
        declared = self._symbols.declared(stem) or self._symbols.declared(f"{stem}_{''.join(self._sites)}")
        return word._replace(text=declared or stem), offset

    def in_brackets(self, name: str, offset: Offset, rest: deque[Lexeme]) -> Offset:
        """Add the site in the brackets after a name to `offset`. Any step stays in `rest`."""
        if not self._sites or name in self._sites:
            return offset
        steps: list[Lexeme] = []
        while rest and rest[0].kind == "GROUP" and rest[0].text in "([":
            group = rest[0]
            found, others = self._split(group)
            if len(others) + len(steps) > 1 or not all(map(self._is_step, others)):
                self._refuse_false_index(name, group, is_first=not (offset or steps))
                break
            if not (found or others) or (found and not self._is_index_after(name, group, found)):
                break
            if not set(found).isdisjoint(offset):
                raise error_at(self._text, group.start, f"the site of {name} is given twice.")
            offset = offset | found
            rest.popleft()
            steps += [_step(other, group) if found else group for other in others]
        if offset and not steps:
            steps = self._raised_step(name, rest)
        rest.extendleft(steps)
        return offset

    def after_value(self, group: Lexeme) -> Offset:
        """The site in square brackets that follow a bracket or a call, as in (x*y)[i+1]."""
        offset, others = self._split(group) if self._sites and group.text == "[" else ({}, [])
        return {} if others else offset

    def tokens(self, offset: Offset, position: int) -> tuple[Token, ...]:
        """The token that moves the value before it to another site. The site itself needs none."""
        if not any(offset.values()):
            return ()
        if self._notation.on_graph:
            cause = "the sites of a graph have no order. Reach the linked ones with laplacian or neighbours."
            raise error_at(self._text, position, cause)
        parts = (f"{name}{offset[name]:+}" if offset.get(name) else name for name in self._sites)
        return (Token("SITE", f"[{', '.join(parts)}]", position),)

    def _split(self, group: Lexeme) -> tuple[Offset, list[str]]:
        try:
            return split_index(text_inside(group), self._sites)
        except InputError as error:
            raise error_at(self._text, group.start, str(error)) from None

    def _is_step(self, text: str) -> bool:
        """Whether the text is an index such as n-1, by the file's own letter or a customary one."""
        found = re.fullmatch(INDEX_PATTERN, text)
        return found is not None and (
            self._symbols.is_index(found["letter"])
            or (found["letter"] in CUSTOMARY_INDICES and not self._symbols.declared(found["letter"]))
        )

    def _is_index_after(self, name: str, group: Lexeme, offset: Offset) -> bool:
        """Whether the bracket is an index. Round ones after a value that is no variable may be a factor."""
        notation = self._notation
        if group.text == "[" or len(offset) > 1 or name in (*notation.variables, *notation.noise):
            return True
        if name in notation.defined and not any(offset.values()):
            return True
        inside = text_inside(group)
        both = f"{name}[{inside}] for the value at that site, or {name}*({inside}) for a product"
        self._ambiguities.add(group.start, f"this has two readings. Write {both}.")
        return True

    def _raised_step(self, name: str, rest: deque[Lexeme]) -> list[Lexeme]:
        """Take the step of x_i^{n-1} from `rest`."""
        if len(rest) < 2 or rest[0].kind != "POWER" or name not in self._notation.changing:
            return []
        raised = rest[1]
        text = text_inside(raised).strip("(]") if raised.kind == "GROUP" else raised.text
        if not self._is_step(text):
            return []
        if text[0] == self._notation.time:
            both = f"{name}[…]({text}) for the value at that step, or pow(…, {text}) for a power"
            self._ambiguities.add(raised.start, f"this has two readings. Write {both}.")
        rest.popleft()
        return [_step(text, rest.popleft())]

    def _refuse_false_index(self, name: str, group: Lexeme, is_first: bool) -> None:
        """Refuse a bracket that looks like an index or an argument, and would be taken for a factor."""
        inside = text_inside(group)
        is_variable, example = name in self._notation.variables, f"{name}[{self._sites[0]}-1]"
        counts_sites = any(each.text in self._sites for each in group.inner)
        is_sum = re.fullmatch(r"\w+([-+,]\w+)+", inside)
        if counts_sites and (group.text == "[" or (is_variable and is_sum)):
            cause = f"an index takes a whole number, as in {example}. For a product, write {name}*(…)."
            raise error_at(self._text, group.start, cause)
        if is_first and not is_variable and group.inner and self._is_indexed_value(group.inner):
            typed = self._text[group.start + 1 : group.end - 1].strip()
            both = f"{name} with that index, as in {example}, if it is a function, or {name}*{typed}"
            self._ambiguities.add(group.start, f"this has two readings. Write {both} for a product.")

    def _is_indexed_value(self, lexemes: Sequence[Lexeme]) -> bool:
        """Whether these are one name with its indices, as the argument of f(x_{i-1}) is."""
        word, *groups = lexemes
        if word.kind not in ("WORD", "SYMBOL"):
            return False
        stem, offset = split_subscript(word.text, self._sites)
        factor = self._symbols.factor(stem, False, False)
        if factor is None or factor.name not in self._notation.changing:
            return False
        if [each.kind for each in groups[:1]] == ["POWER"] and offset:
            return len(groups) == 2 and self._is_step(text_inside(groups[1]) or groups[1].text)
        parts = [self._split(each) if each.kind == "GROUP" else ({}, [""]) for each in groups]
        has_site = bool(offset) or any(found for found, _ in parts)
        return has_site and all(self._is_step(other) for _, others in parts for other in others)

    def _refuse_formula_in_subscript(self, word: Lexeme) -> None:
        found = _SUBSCRIPT.fullmatch("".join(word.text.split()))
        if found and found["braced"] and not set(self._sites).isdisjoint(re.findall(NAME, found["braced"])):
            example = f"{plain_name(found['stem'])}_{{{self._sites[0]}-1}}"
            raise error_at(self._text, word.start, f"an index takes a whole number, as in {example}.")


def offsets_in(token: str) -> list[int]:
    """The distance along each axis, from the text of a token such as [i-1, j]."""
    return [int(found[0]) if (found := re.search("[-+][0-9]+", part)) else 0 for part in token.split(",")]


def _step(text: str, place: Lexeme) -> Lexeme:
    """An index of steps, in the round brackets that it would have had alone."""
    return Lexeme("GROUP", "(", place.start, place.end, (Lexeme("WORD", text, place.start, place.end),))
