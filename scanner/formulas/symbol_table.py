"""The symbol table: what a word of a formula stands for, by the names that the file declares."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from scanner.formulas.names import GREEK, Notation, plain_name, resolve, spelled_out
from scanner.formulas.operations import FUNCTIONS, SITE_FUNCTIONS, SITE_SYNONYMS, SYNONYMS, function_named

CUSTOMARY_INDICES = ("n", "t", "k")
INDEX_PATTERN = r"(?P<letter>[^\W\d_])(?P<shift>[-+][0-9]{1,9})?"
"""An index with no spaces, such as n-2."""

WHOLE_INDEX = "an index takes a whole number, as in {}(n-2): a delay cannot be a parameter."

_SUBSCRIPTED = re.compile(rf"(?P<stem>.+?)_[{{(]?(?:(?P<part>\w+),)?{INDEX_PATTERN}[}})]?")
_LOWERED = re.compile("[₀-₉]*([ₐ-ₜᵢⱼ][₀-₉₊₋]*)$")
_LONGEST_PRODUCT = 48
"""Characters of names that run together. The search is quadratic."""


class Factor(NamedTuple):
    """What a word, or one name in a word such as axy, stands for."""

    kind: str
    """NAME, PI, EULER or FUNCTION; or UNDECLARED for a Greek name or a function with nothing to apply to."""
    name: str
    shift: int | None = None
    """Of the index in a subscript: −2 for x_{n-2}."""
    typed: str = ""


def subscripted(word: str) -> tuple[str, str, int] | None:
    """The stem, the letter and the shift of a word such as x_n, xₙ₋₁ or x_{1,n+1}."""
    if lowered := _LOWERED.search(word):
        index = unicodedata.normalize("NFKC", lowered[1]).replace("−", "-")
        word = f"{word[: lowered.start(1)]}_{{{index}}}"
    found = _SUBSCRIPTED.fullmatch("".join(word.split()))
    if found is None:
        return None
    return (
        found["stem"] + (f"_{found['part']}" if found["part"] else ""),
        found["letter"],
        int(found["shift"] or 0),
    )


class SymbolTable:
    """The names that formulas may use."""

    def __init__(self, names: Iterable[str], notation: Notation, measures: Iterable[str] = ()) -> None:
        self.names, self.notation = dict.fromkeys([*names, *notation.sites]), notation
        self.measures = tuple(measures)
        """The functions of a whole orbit, such as mean, where a formula may call them."""
        self._alike: dict[str, list[str]] = {}
        for name in self.names:
            self._alike.setdefault(_normalised(name), []).append(name)

    def declared(self, word: str) -> str | None:
        """The name that the word spells: exactly, or with another way to write a subscript."""
        alike = self._alike.get(_normalised(word), [])
        if alike:
            return alike[0] if len(alike) == 1 else resolve(word, alike)
        return resolve(plain_name(word).replace("_", ""), self.names) if "_" in word else None

    def is_index(self, letter: str) -> bool:
        """Whether the file itself counts steps by this letter."""
        return letter in (self.notation.letter, self.notation.time)

    def site_function(self, word: str) -> str | None:
        """The function over the sites, or random, that the word names."""
        name = SITE_SYNONYMS.get(word.lower(), word.lower())
        is_known = self.notation.sites and name in (*SITE_FUNCTIONS, "random")
        return name if is_known and not self.declared(word) else None

    def factor(self, word: str, raised: bool, applied: bool) -> Factor | None:
        """The word as one value or function. It is `raised` before a power, `applied` before a bracket."""
        if word not in self.names and _LOWERED.fullmatch(word):
            return None
        if name := resolve(word, self._alike.get(_normalised(word), ())):
            return Factor("NAME", name, typed=word)
        if spelled_out(word) in ("pi", "Pi"):
            return Factor("PI", "pi", typed=word)
        if raised and spelled_out(word) in ("e", "E"):
            return Factor("EULER", "e", typed=word)
        if word.startswith("_") or word.endswith("_") or word.count("{") != word.count("}"):
            return None
        if (parts := subscripted(word)) and (name := self.declared(parts[0])):
            # A forgotten parameter such as x_c must not pass for x at step c.
            is_step = parts[2] != 0 or parts[1] in CUSTOMARY_INDICES or self.is_index(parts[1])
            if is_step and name in self.notation.changing:
                return Factor("NAME", name, parts[2], word)
        if name := self.declared(word):
            return Factor("NAME", name, typed=word)
        if applied and (name := function_in(word) or self.site_function(word)):
            return Factor("FUNCTION", name, typed=word)
        # Text that is copied from a PDF loses its subscripts.
        if word[-1:] == self.notation.letter and word[-1] not in self.names:
            name = self.declared(word[:-1])
            return Factor("NAME", name, 0, word) if name and name in self.notation.variables else None
        return None

    def segmentations(self, word: str, raised: bool, applied: bool) -> list[tuple[Factor, ...]]:
        """Up to two ways in which the word is names that run together, as a, x and y give axy."""
        ways: dict[int, list[tuple[Factor, ...]]] = {0: [()]}
        for end in range(1, len(word) + 1 if len(word) <= _LONGEST_PRODUCT else 0):
            last, found = end == len(word), []
            for begin, earlier in ways.items():
                part = word[begin:end]
                factor = self.factor(part, raised and last, applied and last)
                if factor is None and (part in GREEK or part in FUNCTIONS or part in SYNONYMS):
                    factor = Factor("UNDECLARED", part, typed=part)
                found += [(*way, factor) for way in earlier] if factor else []
            if found:
                ways[end] = sorted(found, key=_undeclared)[:2]
        whole = ways.get(len(word), [])
        return whole if whole and not _undeclared(whole[0]) else []


def function_in(word: str) -> str | None:
    """The function that a word names, also as Γ or log_{10}. A small γ is never the gamma function."""
    if spelled_out(word) == "Gamma":
        return "gamma"
    return function_named(re.sub(r"_(?=\d)", "", plain_name(word)))


def _normalised(name: str) -> str:
    """The name with no markup and no underscore before a digit, so that β₁, beta_1 and beta1 are equal."""
    return re.sub(r"_(?=\d)", "", spelled_out(plain_name(name)))


def _undeclared(way: tuple[Factor, ...]) -> int:
    return sum(factor.kind == "UNDECLARED" for factor in way)
