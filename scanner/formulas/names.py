"""Matching the names in formulas with those of a model, so that β₁ finds beta1."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from scanner.errors import InputError

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
# Python counts superscript digits as letters.
NAME = rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*"

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
GREEK = frozenset(f"{_GREEK} phi chi psi omega".split())
"""The small Greek letters by name. Omicron is left out, as it is in TeX."""
TEX_GREEK = GREEK | {*"Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()}  # noqa: SIM905
"""Those, and the capitals that differ from Latin ones: each has a command of its name in TeX."""
ESCAPES = {"\b": r"\b", "\f": r"\f", "\n": r"\n", "\r": r"\r", "\t": r"\t"}


class DefinitionError(InputError):
    """A fault in a definition that a formula uses. Its message names the entry at fault."""


class Notation(NamedTuple):
    """What a formula needs to know of a model in order to read an index such as x(n-1)."""

    variables: tuple[str, ...] = ()
    time: str | None = None
    noise: tuple[str, ...] = ()
    defined: tuple[str, ...] = ()
    letter: str | None = None
    """The index that the equations use."""
    lead: int = 1
    """The step that they give, counted from that index: 1 for x(n+1) = …, and 0 for x(n) = …."""
    braces: bool | None = None
    """True if a left-hand side is x_{n+1}, and False if one is x_n+1 or xn+1."""
    continuous: bool = False
    in_equations: bool = False
    """Whether the formulas are the equations themselves, where any delay adds the variables that it needs."""
    sites: tuple[str, ...] = ()
    """The indices of a model's space, if it has one."""
    on_graph: bool = False

    @property
    def changing(self) -> tuple[str, ...]:
        """The names that may carry an index."""
        return (*self.variables, *self.noise, *self.defined)


def delayed_name(variable: str, lag: int) -> str:
    """The variable that holds the value of `lag` steps before."""
    return f"{variable}_lag{lag}" if lag else variable


def next_name(variable: str) -> str:
    """The name by which a formula knows a variable's next value."""
    return f"{variable}'"


def spelled_out(name: str) -> str:
    """Return the name with Greek letters as words, and subscripts and styled letters as plain ones."""
    if name.isascii():
        return name
    return "".join(_spelled_letter(letter) for letter in unicodedata.normalize("NFKC", name))


def unescaped(key: str) -> str:
    """The key with the backslashes that double quotes turn into control characters, as in "\\theta"."""
    return re.sub(r"\x08|\frac|\r(?=ho|ight)|\t(?=au|heta)|\nu\b", lambda c: ESCAPES[c[0][0]] + c[0][1:], key)


def plain_name(word: str) -> str:
    """The word without LaTeX's markup: K_{\\text{max}} gives K_max, and \\varepsilon gives epsilon."""
    return re.sub(r"\\(?:text\w*|math\w+|rm\b|var)|[\\{}\s]", "", word)


def resolve(name: str, known: Collection[str]) -> str | None:
    """Return the known name that `name` stands for: itself, or the only one that is spelled out alike."""
    if name in known:
        return name
    wanted = spelled_out(name)
    alike = [other for other in known if spelled_out(other) == wanted]
    return alike[0] if len(alike) == 1 else None


def as_product(name: str, known: Collection[str]) -> list[str] | None:
    """Return known names that run together to give `name`, as a, x and y give axy."""
    factors: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), _LONGEST_PRODUCT) + 1):
        begin = next((i for i in factors if resolve(name[i:end], known)), None)
        if begin is not None:
            factors[end] = [*factors[begin], name[begin:end]]
    return factors.get(len(name))


_LONGEST_PRODUCT = 32
"""Characters. The search is quadratic, and real products are short."""


def _spelled_letter(letter: str) -> str:
    match unicodedata.name(letter, "").split():
        case ["GREEK", case, "LETTER", word]:
            word = "LAMBDA" if word == "LAMDA" else word
            return word.lower() if case == "SMALL" else word.capitalize()
    return letter
