"""Diagnostics: errors and warnings that point at a place in a formula, and hints for unknown names.

No hint may lead to another map than the one meant.
"""

import difflib
import re
import warnings
from collections.abc import Collection

from scanner.errors import InputError, did_you_mean, listing
from scanner.formulas.names import GREEK, spelled_out
from scanner.formulas.operations import FUNCTIONS, SITE_FUNCTIONS, SITE_SYNONYMS, SYNONYMS, function_named
from scanner.formulas.symbol_table import CUSTOMARY_INDICES, WHOLE_INDEX, SymbolTable, subscripted

_CONTEXT = 30
"""Characters shown on each side of a place."""
_MOST_LISTED = 20
"""Listed in one message."""

RIGHT_SIDE = "Give the right-hand side alone"
REMAINDER_HINT = "for a remainder, write mod(a, b). For an angle, leave it out, and give [domain] a wrap."
FOR_SITES = "For a lattice or a network, add a table [space], with a line such as sites = 100."
STRAY_SIGNS = {
    "∇": "for the Laplacian over a [space], write laplacian(x).",
    "∑": "write a sum out. Over the sites of a [space], use laplacian(x), neighbours(x) or site_mean(x).",
    "=": f"'=' has no place here. {RIGHT_SIDE}; to compare, write ==.",
    "%": "for a remainder, write mod(a, b). A comment goes after the closing quote, behind a #.",
    ".": "a stray '.'. Functions need no prefix: write exp(x), not np.exp(x).",
    ",": "a comma separates the arguments of a function only. For a decimal comma, write a point: 3.5.",
    ";": "remove the semicolon.",
    "?": "to choose between two values, write where(condition, a, b).",
    "'": f"a prime has no place here. {RIGHT_SIDE}.",
}
"""What to say of a sign that has no meaning where it stands."""


def error_at(text: str, position: int, cause: str) -> InputError:
    """Make an error that gives `cause`, and under it the formula with a mark at `position`."""
    return InputError(_with_excerpt(text, position, cause))


def warn_at(text: str, position: int, cause: str) -> None:
    """Warn of a reading that may not be the one meant."""
    warnings.warn(_with_excerpt(text, position, cause), stacklevel=1)


class Ambiguities:
    """The places in one formula that have two readings, gathered so that all are refused at once."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._causes: dict[int, str] = {}

    def add(self, position: int, cause: str) -> None:
        self._causes.setdefault(position, cause)
        if len(self._causes) == _MOST_LISTED:
            self.refuse()

    def refuse(self) -> None:
        """Raise one error for all that were found, if any were."""
        if self._causes:
            raise InputError(
                "\n".join(_with_excerpt(self._text, *ambiguity) for ambiguity in sorted(self._causes.items()))
            )


def _with_excerpt(text: str, position: int, cause: str) -> str:
    before, after = text[:position].lstrip(), text[position:]
    before = f"…{before[-_CONTEXT:]}" if len(before) > _CONTEXT else before
    after = f"{after[:_CONTEXT]}…" if len(after) > _CONTEXT else after
    return f"{cause}\n    at character {position + 1}: {' '.join(f'{before}▶{after}'.split())}"


_FOREIGN_FUNCTIONS = {
    "erfc": "1 - erf(x)",
    "exp2": "2^x",
    "expit sigmoid": "1/(1 + exp(-x))",
    "factorial": "Gamma(x + 1)",
    "heaviside unitstep heavisidetheta step": "where(x >= 0, 1, 0)",
    "lap del2 laplace": "laplacian(x), with a table [space]",
    "lg": "log10(x) or log2(x)",
    "logit": "log(x/(1 - x))",
    "piecewise which": "where(condition, a, b)",
    "rem fmod": "sign(a)*mod(abs(a), abs(b))",
    "sinc": "sin(x)/x, or sin(pi*x)/(pi*x) as MATLAB has it",
    "sqr": "x^2 or sqrt(x)",
}
"""Functions of other languages, several of which are one letter from another function of ours."""
FOR_NOISE = 'for a random value, use a name such as xi, and add a table [noise] with normal = ["xi"].'
ONCE_A_SITE = "With a [space], random() in [start] or [parameters] draws once for each site."
_RANDOM = re.compile(r"randn?|random\w*|rnorm|runif|normrnd|unifrnd")
_SIMILARITY = 0.75
"""How alike a word and a function must be, by difflib's ratio."""


def explain_unknown_name(word: str, applied: bool, symbols: SymbolTable) -> str:
    """Say why a word means nothing, and what may have been meant. It is `applied` before a bracket."""
    names = [name for name in symbols.names if name.isidentifier()]
    if word == "if":
        return STRAY_SIGNS["?"]
    if word in symbols.measures:
        return f"'{word}' is a function of the whole orbit: write {word}(…), with brackets."
    if word == "e":
        return "'e' is an ordinary name, and has no value. For the exponential, write exp(x)."
    if _RANDOM.fullmatch(word.lower()):
        return f"{FOR_NOISE} {ONCE_A_SITE}"
    if advice := _site_hint(word, symbols) or _index_hint(word, symbols) or _lost_sign_hint(word, symbols):
        return advice
    if applied and spelled_out(word) not in GREEK:
        over_sites = SITE_FUNCTIONS if symbols.notation.sites else ()
        advice = _function_hint(word, names, over_sites, symbols.measures)
        return f"there is no function '{word}', and no value of that name to multiply by.{advice}"
    if not names:
        return f"'{word}' is not a number. A formula here may use only numbers, functions and pi."
    return (
        f"'{word}' is neither a variable nor a parameter with a value.{_spelling_hint(word, [*names, 'pi'])}"
    )


def _site_hint(word: str, symbols: SymbolTable) -> str | None:
    """Advise on a word that belongs to a lattice."""
    if SITE_SYNONYMS.get(word.lower(), word.lower()) in SITE_FUNCTIONS:
        return f"{word} couples the sites of a space, and there is none. {FOR_SITES}"
    is_indexed = re.fullmatch(r"[ij]|.+_(\{?[ij]\b.*|\{?ij\}?)", word)
    if is_indexed and symbols.notation.variables and not symbols.notation.sites:
        return f"'{word}' is neither a variable nor a parameter with a value. {FOR_SITES}"
    return None


def _index_hint(word: str, symbols: SymbolTable) -> str | None:
    """Advise on a word that may be the time, or may carry an index."""
    notation = symbols.notation
    if word in ("t", "n") and symbols.names and not notation.time:
        return f"'{word}' has no value. If it is the time, add a table [time] with name = \"{word}\"."
    if (parts := subscripted(word)) and parts[1] in CUSTOMARY_INDICES and symbols.declared(parts[0]):
        return f"'{word}' has an index, but {parts[0]} is the same at every step. Write {parts[0]}."
    delayed = re.fullmatch(r"(.+)_\{\s*[ntk]\s*-.+\}", word)
    return WHOLE_INDEX.format(delayed[1]) if delayed and delayed[1] in notation.variables else None


def _lost_sign_hint(word: str, symbols: SymbolTable) -> str | None:
    """Advise on text that was copied from a PDF, which has no subscripts, powers or thin spaces."""
    unknown = f"'{word}' has no value."
    for name in symbols.notation.variables:
        before, found, after = word.rpartition(name)
        if found and not after and function_named(before) and not symbols.declared(before):
            return f"{unknown} For the function, write {before}({name})."
        if found and not before and after in ("2", "3") and not symbols.declared(f"{name}1"):
            return f"{unknown} Give it one, or write {name}^{after} if a power was lost in pasting."
        if found and after in ("n", "t") and (not before or symbols.segmentations(before, False, False)):
            return f"{unknown} Give it one, or write {name}_{after} if a subscript was lost in pasting."
    return None


def _function_hint(
    word: str, names: list[str], over_sites: Collection[str], measures: Collection[str]
) -> str:
    """Suggest a formula or a similar name for a function that there is not."""
    for known, formula in _FOREIGN_FUNCTIONS.items():
        if word.lower() in known.split():
            return f" Write {formula}."
    every = [*FUNCTIONS, *SYNONYMS, *names, *over_sites, *measures]
    alike = difflib.get_close_matches(word, every, cutoff=_SIMILARITY)
    of_sites = f" Those over the sites are {listing(over_sites)}." if over_sites else ""
    of_orbits = f" Those of a whole orbit are {listing(measures)}." if measures else ""
    return _spelling_hint(word, alike) or f" The functions are {listing(FUNCTIONS)}.{of_sites}{of_orbits}"


def _spelling_hint(word: str, known: Collection[str]) -> str:
    """Suggest a name that the word misspells. One with another subscript, or none, is another name."""

    def stem(name: str) -> str:
        return re.sub(r"[_\d].*", "", spelled_out(name))

    def may_be_meant(name: str) -> bool:
        is_other_greek = stem(name).lower() in GREEK and stem(word).lower() in GREEK
        is_misspelt = len(name) > 1 and stem(name) != stem(word) and not is_other_greek
        return is_misspelt or name.casefold().replace("_", "") == word.casefold().replace("_", "")

    return did_you_mean(word, list(filter(may_be_meant, known)))
