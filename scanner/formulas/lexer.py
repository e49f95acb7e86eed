"""The lexer: it splits a formula, typed or pasted, into numbers, words, signs and bracketed groups."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from scanner.formulas.diagnostics import REMAINDER_HINT, STRAY_SIGNS, error_at, warn_at
from scanner.formulas.names import ESCAPES, GREEK, NAME, SUPERSCRIPTS, plain_name, resolve, spelled_out
from scanner.formulas.operations import function_named
from scanner.limits import MAX_EXPRESSION_DEPTH


class Lexeme(NamedTuple):
    """A stretch of the text with one meaning, or a bracket with the lexemes inside it."""

    kind: str
    """A key of `_PATTERNS`, or GROUP. A SYMBOL is a word that LaTeX marks as one name."""
    text: str
    """In plain signs. Of a group, its opening bracket."""
    start: int
    end: int
    inner: tuple["Lexeme", ...] = ()


NO_LEXEME = Lexeme("", "", 0, 0)
"""Stands before the first lexeme and after the last."""

# One character for one, so that positions in the plain text are positions in the typed text.
_PASTED = {
    "-": "−–—‐‑﹣－",
    "*": "×·⋅∙∗•",
    "/": "÷∕⁄",
    "^": "ˆ＾",
    "(": "（",
    ")": "）",
    "≤": "⩽",
    "≥": "⩾",
    "'": "′’",
}
PLAIN_SIGNS = str.maketrans({pasted: plain for plain, forms in _PASTED.items() for pasted in forms})

_SIGNS = {
    **dict.fromkeys(("cdot", "times", "ast"), ("TIMES", "*")),
    **dict.fromkeys(("le", "leq", "leqslant"), ("COMPARE", "<=")),
    **dict.fromkeys(("ge", "geq", "geqslant"), ("COMPARE", ">=")),
    **dict.fromkeys(("ne", "neq"), ("COMPARE", "!=")),
    **dict.fromkeys(("frac", "dfrac", "tfrac", "cfrac"), ("FRACTION", "")),
    "div": ("OVER", "/"),
    "sqrt": ("RADICAL", ""),
    "lvert": ("OPEN", "|"),
    "rvert": ("CLOSE", "|"),
    "lfloor": ("OPEN", "⌊"),
    "rfloor": ("CLOSE", "⌋"),
    "lceil": ("OPEN", "⌈"),
    "rceil": ("CLOSE", "⌉"),
}
"""LaTeX's commands that are no names."""
_NOT_READ = {
    "begin": f"of LaTeX's environments only cases is read. Paste one equation; {STRAY_SIGNS['?']}",
    "nabla": STRAY_SIGNS["∇"],
    "sum": f"LaTeX's \\sum is not read: {STRAY_SIGNS['∑']}",
    "over": "write \\frac{a}{b}.",
    **dict.fromkeys(("mod", "bmod", "pmod"), REMAINDER_HINT),
}
CASES = "begin{cases}"
_CLOSER = {"(": ")", "[": "]", "{": "}", "|": "|", "⌊": "⌋", "⌈": "⌉", CASES: "end{cases}"}

_BRACED = r"\{(?:[^{}]|\{[^{}]*+\})*+\}"
_SUBSCRIPT = rf"_(?:{_BRACED}|\\[a-zA-Z]+|[0-9]+|\w)"
_SIZES = r"left|right|[bB]igg?[lr]?"
_FONTS = "mathrm|mathit|mathbf|mathsf|text|textrm|textit|operatorname"
_ACCENTS = "tilde|bar|hat|widetilde|overline|widehat"
LATEX_FRAME = (
    r"\\(?:begin|end)\{(?:equation|align|aligned|split|gather|multline)\*?\}|\\(?:tag|label)\{[^{}]*\}"
    r"|\\no(?:number|tag)\b|\\[()\]]|\\\[(?![a-zA-Z]+\])"
)
"""What LaTeX puts round an equation."""
_PATTERNS = {
    "CASES": r"\\(?:begin|end)\{d?cases\}",
    "ROMAN": r"\{\\rm\s+\w+\s*\}",
    "ROW": r"\\\\(?:\[[0-9.]+[a-z]{2}\])?",
    "OPEN": r"\\left\s*\||\\?\{|[(\[⌊⌈]",
    "CLOSE": r"\\right\s*\||\\?\}|[)\]⌋⌉]",
    "SPACE": rf"\s+|\$|\\[,;:! ]|\\(?:{_SIZES}|q?quad|displaystyle|mathrm(?=\s+\w))(?![a-zA-Z])|{LATEX_FRAME}"
    r"|\.\.\.[ \t]*(?:%.*)?(?=\n)",
    "DOTS": r"\.\.\.",
    "OR": r"or\b",
    "AND": r"&&?|and\b",
    "BAR": r"\|",
    "COMPARE": r"[<>=!~]=|[<>≤≥≠]",
    "PLUS": r"\+",
    "MINUS": "-",
    "POWER": r"\.?(?:\^|\*\*)",
    "TIMES": r"\.?\*",
    "OVER": r"\.?/",
    "ROOT": "√",
    "COMMA": ",",
    "PRIME": "'",
    "LOWERED": rf"(?<=[}}0-9{SUPERSCRIPTS}]){_SUBSCRIPT}",
    "SUPERSCRIPT": f"[⁺⁻]?[{SUPERSCRIPTS}]+",
    "NUMBER": r"(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:(?:[eE]|\*\^)[-+]?[0-9]+)?",
    "WORD": rf"{NAME}(?:(?<=_)(?:{_BRACED}|\(\w\s*(?:[-+]\s*[0-9]+)?\)|\\[a-zA-Z]+)|[₊₋][₀-₉]+)?",
    "SYMBOL": rf"\\(?:(?:{_FONTS}|{_ACCENTS})\s*\{{\s*\\?\w+\s*\}}|(?:{_ACCENTS})\s+\w"
    rf"|\[[a-zA-Z]+\]|[a-zA-Z]+)(?:{_SUBSCRIPT})?",
    "STRAY": r"[\s\S]",
}
_LEXEME = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()))
_LABEL = r"\([0-9]+(?:\.[0-9]+)*[a-z]?\)"
_PUNCTUATION = re.compile(rf"(?:(?:\\q?quad|,)\s*{_LABEL}|{LATEX_FRAME}|\\q?quad|[\s,;.$\\])*+\Z")
"""What ends an equation in a sentence or a program, with its number."""
_STOP = re.compile(r"\.\s*(?=\\end\{d?cases\})")
_ABSOLUTE = re.compile(r"\|(?![\s|])[^|<>=≤≥≠]++\|")
"""Bars that cannot be two of 'or', because no comparison stands between them."""
ENDS_VALUE = frozenset({"NUMBER", "WORD", "SYMBOL", "GROUP", "SUPERSCRIPT", "PRIME"})

_ESCAPED = re.compile(rf"([{''.join(ESCAPES)}])(?=([a-zA-Z]+))(?=({NAME}))")
_ESCAPED_MARKUP = re.compile(rf"{_SIZES}|{_FONTS}|{_ACCENTS}|begin|bmod|tanh?|to|tag|nonumber|notag")


def restore_backslashes(text: str, names: Collection[str]) -> str:
    """Undo what double quotes do to LaTeX: \\tau then begins with a tab, and \\nu with a line end."""
    is_latex = bool(re.search(r"[\\\b\f]", text))

    def restored(found: re.Match[str]) -> str:
        command = ESCAPES[found[1]][1] + found[2]
        is_name = command in GREEK and any(spelled_out(name).startswith(command) for name in names)
        is_markup = (command in _SIGNS and command != "ne") or _ESCAPED_MARKUP.fullmatch(command)
        if not (is_name or is_markup or found[1] == "\b"):
            return found[0]
        if resolve(found[3], names) and not (is_name and is_latex):
            if is_name:
                cause = f"this is read as {found[3]}. For \\{command}, put the formula in single quotes."
                warn_at(text, found.start(), cause)
            return found[0]
        return f"\\{command[0]}"

    return _ESCAPED.sub(restored, text)


def lex(text: str) -> tuple[Lexeme, ...]:
    """Return the lexemes of a formula, with those between brackets inside their group."""
    plain = text.translate(PLAIN_SIGNS)
    opened: list[tuple[Lexeme, list[Lexeme]]] = []
    level: list[Lexeme] = []
    for lexeme in _scan(text, plain):
        if lexeme.kind == "BAR":
            if level and level[-1] == Lexeme("OR", "|", lexeme.start - 1, lexeme.start):
                continue
            lexeme = lexeme._replace(
                kind=_role_of_bar(lexeme, plain, level, opened[-1][0].text if opened else "")
            )
        if lexeme.kind == "OPEN":
            opened.append((lexeme, level))
            level = []
            if len(opened) > MAX_EXPRESSION_DEPTH:
                cause = f"brackets are nested beyond the limit of {MAX_EXPRESSION_DEPTH} levels."
                raise error_at(text, lexeme.start, cause)
        elif lexeme.kind == "CLOSE":
            if not opened:
                raise error_at(text, lexeme.start, f"this '{lexeme.text}' closes no bracket.")
            (bracket, outer), inner = opened.pop(), tuple(level)
            if lexeme.text != (wanted := _CLOSER[bracket.text]):
                raise error_at(text, lexeme.start, f"this '{lexeme.text}' should be '{wanted}'.")
            level = outer
            level.append(Lexeme("GROUP", bracket.text, bracket.start, lexeme.end, inner))
        else:
            level.append(lexeme)
    if opened:
        raise error_at(text, opened[-1][0].start, f"this '{opened[-1][0].text}' is never closed.")
    return tuple(level)


def text_inside(group: Lexeme) -> str:
    """What a bracket holds, with no spaces. Every inner bracket closes with ]."""
    return "".join(f"{p.text}{text_inside(p)}]" if p.kind == "GROUP" else p.text for p in group.inner)


def _role_of_bar(bar: Lexeme, plain: str, before: list[Lexeme], bracket: str) -> str:
    """Tell whether a | opens an absolute value, closes one, or means "or"."""
    if not before or before[-1].kind not in ENDS_VALUE:
        return "OPEN"
    if bracket == "|":
        return "CLOSE"
    return "OPEN" if _ABSOLUTE.match(plain, bar.start) else "OR"


def _scan(text: str, plain: str) -> Iterator[Lexeme]:
    """Yield the lexemes in order, with brackets not yet matched, up to any punctuation that ends the
    equation.
    """
    for found in _LEXEME.finditer(plain):
        kind, typed, (start, end) = str(found.lastgroup), found[0], found.span()
        if (kind in ("COMMA", "STRAY", "ROW") or "quad" in typed) and _PUNCTUATION.match(plain, start):
            return
        if kind == "CASES":
            yield Lexeme("OPEN" if "begin" in typed else "CLOSE", typed[1:].replace("{d", "{"), start, end)
        elif kind == "ROMAN":
            yield Lexeme("SYMBOL", plain_name(typed), start, end)
        elif kind == "NUMBER":
            yield Lexeme(kind, typed.replace("*^", "e"), start, end)
        elif kind == "DOTS":
            # MATLAB's continuation, on lines that were joined. Between two signs it means "and so on".
            before, after = plain[:start].rstrip()[-1:], plain[end:].lstrip()[:1]
            if not after or (before in "+-*," and after in "+-*,"):
                raise error_at(text, start, "write out the terms that the dots stand for.")
        elif kind == "STRAY":
            if not _STOP.match(plain, start):
                raise error_at(
                    text, start, STRAY_SIGNS.get(typed, f"{text[start]!r} cannot be used in a formula.")
                )
        elif kind == "SYMBOL":
            yield Lexeme(*_command(typed, text, start), start, end)
        elif kind != "SPACE":
            yield Lexeme(kind, typed[-1] if kind in ("OPEN", "CLOSE") else typed, start, end)


def _command(typed: str, text: str, start: int) -> tuple[str, str]:
    """The kind and the plain text of what begins with a backslash."""
    parts = re.fullmatch(r"\\\[?([a-zA-Z]+)\]?\s*(?:\{\s*\\?(\w+)\s*\}|(?<=\s)(\w))?(_.*)?", typed, re.DOTALL)
    assert parts is not None
    command, argument, subscript = parts[1], parts[2] or parts[3], parts[4] or ""
    if argument:
        accent = command.removeprefix("wide").replace("overline", "bar")
        return "SYMBOL", argument + (f"_{accent}" if re.fullmatch(_ACCENTS, command) else "") + subscript
    if typed[1] == "[":
        # Mathematica's \[Beta], \[CurlyEpsilon] and \[CapitalGamma].
        command = command.removeprefix("Curly")
        command = command.removeprefix("Capital") if command.startswith("Capital") else command.lower()
    if command in _SIGNS and not subscript:
        return _SIGNS[command]
    if command not in _NOT_READ:
        name = command.removeprefix("var")
        if name.lower() in GREEK or function_named(name):
            return "SYMBOL", name + subscript
    raise error_at(
        text, start, _NOT_READ.get(command, f"LaTeX's \\{command} is not read. Write it out plainly.")
    )


_WORDS_OF_CASES = ("if", "for", "when", "otherwise", "else")


def normalise_markup(lexemes: Iterable[Lexeme], text: str) -> list[Lexeme]:
    """Put what LaTeX and Mathematica write in a form of their own as it would have been typed.

    It takes the lexemes between one pair of brackets.
    """
    result: list[Lexeme] = []
    before = NO_LEXEME
    for lexeme in lexemes:
        if lexeme.kind == "ROW" or (lexeme.text == "&" and before.kind == "ROW"):
            pass
        elif before.kind == "FRACTION" and re.fullmatch("[0-9]{2}", lexeme.text):  # \frac12
            result += [Lexeme("NUMBER", text[i], i, i + 1) for i in range(lexeme.start, lexeme.end)]
        elif before.text == "Subscript" and lexeme.text == "[" and _is_subscript(lexeme):
            stem, _, *index = (each.text for each in lexeme.inner)
            result[-1] = Lexeme("WORD", f"{stem}_{{{''.join(index)}}}", before.start, lexeme.end)
        elif lexeme.kind == "LOWERED" and (i := _base_of_power(result)) is not None:  # x^2_n
            result[i] = result[i]._replace(text=result[i].text + lexeme.text)
        else:
            result.append(lexeme)
        before = lexeme
    return result


def cases_of(group: Lexeme, text: str) -> list[tuple[list[Lexeme], list[Lexeme]]]:
    """The value and the condition in each row of LaTeX's cases."""
    rows: list[list[Lexeme]] = [[]]
    for lexeme in group.inner:
        if lexeme.kind == "ROW":
            rows.append([])
        elif lexeme.text not in _WORDS_OF_CASES:
            rows[-1].append(lexeme)
    cases = []
    for row in filter(None, rows):
        marks = [i for i, lexeme in enumerate(row) if lexeme.text == "&"]
        if len(marks) != 1:
            cause = "each case is a value, an & and a condition, then \\\\. Put the formula in single quotes."
            raise error_at(text, row[0].start, cause)
        cases.append((_unpunctuated(row[: marks[0]]), _unpunctuated(row[marks[0] + 1 :])))
    if len(cases) < 2 or not all(condition for _, condition in cases[:-1]):
        raise error_at(text, group.start, "give two cases or more. Only the last may lack a condition.")
    return cases


def _unpunctuated(lexemes: list[Lexeme]) -> list[Lexeme]:
    return lexemes[:-1] if lexemes and lexemes[-1].kind == "COMMA" else lexemes


def _is_subscript(group: Lexeme) -> bool:
    kinds = [lexeme.kind for lexeme in group.inner]
    return len(kinds) > 2 and kinds[0] in ("WORD", "SYMBOL") and kinds[1] == "COMMA" and "GROUP" not in kinds


def _base_of_power(lexemes: list[Lexeme]) -> int | None:
    """The position of the name, if the lexemes end with a power of one."""
    kinds = [lexeme.kind for lexeme in lexemes[-3:]]
    i = -2 if kinds[-1:] == ["SUPERSCRIPT"] else -3 if kinds[-2:-1] == ["POWER"] else 0
    return i if i and len(kinds) >= -i and kinds[i] in ("WORD", "SYMBOL") else None
