"""Diagnostics for scan files: which entry is at fault, and the cause of the usual mistakes in TOML.

Of those, the TOML parser would say only where it stopped.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scanner.errors import InputError
from scanner.formulas.names import DefinitionError


class EntryError(InputError):
    """A fault in one entry, whose line the reader can look up."""

    def __init__(self, table: str, key: str, message: str) -> None:
        super().__init__(message)
        self.table, self.key = table, key


@contextmanager
def entry(table: str, key: str) -> Iterator[None]:
    """Blame `[table] key` for any bad input met inside."""
    try:
        yield
    except EntryError:
        raise
    except DefinitionError as error:
        raise EntryError(*entry_named_in(str(error)), str(error)) from None
    except InputError as error:
        where = f"[{table}] {key}" if table else key
        raise EntryError(table, key, f"{where}: {error}") from error.__cause__


def entry_named_in(message: str) -> tuple[str, str]:
    """The table and the key of a message that begins "[table] key:" or "[table] key must"."""
    found = re.match(r"\[(\w+)\] (\w+(?=[.\w]* must )|[^:\n]+(?=:))", message)
    return (found[1], found[2]) if found else ("", "")


_STRING = re.compile(r""""(?:[^"\\]|\\.)*+"|'[^']*\'""")
_CODE = re.compile(rf"""(?:{_STRING.pattern}|[^#])*+""")
_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
_QUOTED_WIDTH = 100

# Tried in order on the line, with its strings emptied and its comment removed.
_COMMON_MISTAKES = [
    (r"[“”„‘’«»]", 'curly quotes are not TOML. Type straight ones: "..."'),
    (r"^\s*```", "this is Markdown's code fence. Remove it, and the one at the end"),
    (r"^\s*(%|//|;)", "a comment starts with #"),
    (r"[=\[,]\s*[−–—]\s*[\d.]", "the minus sign is a typographic one. Type a hyphen: -"),
    (
        r"=\s*[-+]?[1-9]\d{0,2}(,\d{3})+\s*($|[,}])",
        "a comma in a number is ambiguous. Write decimals with a point (1.5), and thousands plainly (1500)",
    ),
    (r"=\s*[-+]?[\d.]+,\d", "this looks like a decimal comma. Write a point, as in 3.5"),
    (r"=\s*\d{1,3}([ ']\d{3})+\b", "write a number without spaces, as in 10000 or 10_000"),
    (r"=\s*(True|TRUE|False|FALSE|(?i:yes|no|on|off))\s*($|[,}])", "write true or false, in lower case"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5 or 2.0"),
    (r"[=\[,]\s*[-+]?0\d+\s*($|[,}\]])", "write a number without leading zeros"),
    (r";\s*$", "remove the semicolon"),
    (r"=\s*\[.*;", "separate the values with commas, and write decimals with a point"),
    (
        r"=\s*(\[?[-\d. ]+:[-\d.]|(np\.)?(linspace|arange|range)\()",
        "write a range as { from = 0, to = 1, points = 100 }",
    ),
    (r"=\s*\[[^\]]*\d +[-.\d]", "separate the values with commas"),
    (r"^\s*\w+\s*:", "write name = value, with an equals sign"),
    (r"=\s*\{[^}]*$", "a table in { } must close on the line where it opens"),
    (r"=\s*\{.*:", "write name = value inside { }, with an equals sign"),
    (r"=\s*\(", 'a list goes in square brackets, and a formula in quotes: [1, 2] or "(1 + 2)/3"'),
    (r"=\s*$", "the value is missing"),
    (
        r"[=\[,]\s*(?!true|false)[-+]?([^\W\d]\w*+(?!\s*=)|[\d.]+\s*[*/^]|[\d.]+\s+[-+]|[\d.]+[^\W\d_eE])",
        'text and formulas go in quotes, as in "henon" or "20/9"',
    ),
]


def split_comment(line: str) -> tuple[str, str]:
    """Return what precedes a line's comment, and the comment."""
    found = _CODE.match(line)
    end = found.end() if found else len(line)
    return line[:end], line[end:]


def explain_syntax_error(message: str, text: str, path: Path) -> InputError:
    """Reword the TOML parser's `message` with the line and, where it can be told, the cause."""
    lines = text.rstrip("\n").split("\n")
    place = _PLACE.search(message)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[number - 1][: 10 * _QUOTED_WIDTH]
    reason = _PLACE.sub("", message)
    if reason.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        cause = "this is given twice. Keep one"
    elif reason.startswith(("Unescaped", "Invalid hex")):
        cause = "a backslash in double quotes starts an escape. In a path, write / or use single quotes"
    else:
        bare = _STRING.sub('""', split_comment(line)[0])
        known = (cause for pattern, cause in _COMMON_MISTAKES if re.search(pattern, bare))
        cause = next(known, f"this is not valid TOML ({reason[0].lower()}{reason[1:]})")
    return _at_line(path, number, line, cause)


_SPACED_LIST = re.compile(r"\[\s*-?\d++(,\d++)?(,\s+-?\d++(,\d++)?)++,?\s*\]")
_TIGHT_COMMA = re.compile(r"\d,\d")
_DOTTED_THOUSANDS = re.compile(
    r"""\b(?i:transient|steps|points|samples|max[_-]period|count)\s*=\s*["']?[1-9]\d{0,2}\.000\b"""
)


def refuse_ambiguous_numbers(text: str, path: Path) -> None:
    """Refuse valid TOML that its author probably meant otherwise: [1,5, 2,5], or 5.000 steps."""
    lines = text.split("\n")
    # As one text, because a list may run over several lines.
    code = "\n".join(split_comment(line)[0] for line in lines)
    commas = (_TIGHT_COMMA.search(code, *found.span()) for found in _SPACED_LIST.finditer(code))
    if found := next(filter(None, commas), None):
        cause = "these look like decimal commas. Write points, or put a space after every comma"
    elif found := _DOTTED_THOUSANDS.search(code):
        cause = "a point in a count is ambiguous. Write it plainly, as in 5000"
    else:
        return
    index = code.count("\n", 0, found.start())
    raise _at_line(path, index + 1, lines[index], cause)


def _at_line(path: Path, number: int, line: str, cause: str) -> InputError:
    shown = "".join(c if c.isprintable() else " " for c in line.strip()[:_QUOTED_WIDTH])
    return InputError(f"{path}, line {number}: {cause}.\n    {shown}")
