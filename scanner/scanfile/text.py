"""From the bytes of a scan file, however an editor saved them, to TOML tables."""

import codecs
import difflib
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from scanner.errors import InputError
from scanner.limits import MAX_FILE_BYTES
from scanner.scanfile.diagnostics import explain_syntax_error, refuse_ambiguous_numbers, split_comment

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HDF5_SIGNATURE = b"\x89HDF"
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
_UNDECODED = re.compile("[\udc80-\udcff]")
# The TOML parser's time grows with the square of the number of parts in a key such as a.b.c.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t"']*+[\w-]++[ \t"']*+){32}""")


def read_text(path: Path) -> str:
    """Return the file's text with plain spaces and line ends."""
    text = _decode(_read_bytes(path), path)
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", re.sub("\r?\r\n|\r", "\n", text)))
    if not _UNDECODED.search(text):
        return text
    # A code page cannot be told from its bytes. In a comment that does not matter; anywhere else it does.
    lines = [split_comment(line)[0] for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if found := _UNDECODED.search(line):
            raise InputError(
                f"{path}, line {number}: the byte 0x{ord(found[0]) - 0xDC00:02X} is not UTF-8, and its "
                "meaning depends on a code page. Save the file as UTF-8."
            )
    return "\n".join(lines)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Return the tables of a scan file's text."""
    if any(_ENDLESS_KEY.search(split_comment(line)[0]) for line in text.split("\n") if "." in line):
        raise InputError(f"{path}: tables are nested too deeply.")
    try:
        tables = _loaded(_with_quoted_keys(text))
    except tomllib.TOMLDecodeError as error:
        raise explain_syntax_error(str(error), text, path) from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply.") from None
    except ValueError:
        raise InputError(f"{path}: a number has too many digits.") from None
    refuse_ambiguous_numbers(text, path)
    return tables


def line_of(text: str, table: str, key: str) -> int | None:
    """The number of the line that sets `key` in `table`, if it is written in the usual way."""
    header = re.compile(r"\s*\[\s*([\w.]+)\s*\]")
    entry = re.compile(rf"""\s*["']?{re.escape(key)}["']?\s*[=.]""")
    loose = re.compile(entry.pattern, re.IGNORECASE)
    current, in_other_case = "", None
    for number, line in enumerate(text.split("\n"), 1):
        if found := header.match(line):
            current = found[1].casefold()
            if current == f"{table}.{key}".casefold():
                return number
        elif current == table and entry.match(line):
            return number
        elif current == table and loose.match(line):
            in_other_case = number
    return in_other_case


def nearest_file(path: Path, suffix: str) -> str:
    """Suggest a file beside `path`. Only the stems are compared, since all share the suffix."""
    files = {other.name.partition(".")[0]: other.name for other in path.parent.glob(f"*{suffix}*")}
    nearest = difflib.get_close_matches(path.name.partition(".")[0], files, n=1)
    return f" Did you mean '{files[nearest[0]]}'?" if nearest else ""


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no scan file {path}.{nearest_file(path, '.toml')}") from None
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read the scan file {path}: {cause}.") from None
    if data.startswith(_HDF5_SIGNATURE):
        raise InputError(f"{path} is a result, not a scan file. 'scanner info' and 'scanner plot' read it.")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit for a scan file, {MAX_FILE_BYTES // 2**20} MiB.")
    return data


def _decode(data: bytes, path: Path) -> str:
    """Decode by the byte order mark, or as UTF-16 if the zeros show that, or else as UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # UTF-16 without a mark: ASCII characters leave a zero in every other byte.
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
        if 4 * data.count(0) < len(data):
            raise InputError(f"{path} is not a text file. A scan file is plain text, in TOML.")
    try:
        return data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file. A scan file is plain text, in TOML.") from None


_STRING_COMMENT_OR_KEY = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'|#.*'''
    r"|(?<!\w)(?P<key>\w++)(?= *[=.\]])"
)


def _with_quoted_keys(text: str) -> str:
    """Put the quotes that TOML wants round a key such as β, which nobody who copies from a paper types."""
    if text.isascii():
        return text
    return _STRING_COMMENT_OR_KEY.sub(
        lambda found: f'"{found[0]}"' if found["key"] and not found[0].isascii() else found[0], text
    )


_STRING_COMMENT_OR_SIDE = re.compile(
    r"""(?m:^)[ \t]*+(?P<side>(?:[^\W\d]|[\\^∆∇]|\{\}|"\w+"(?=[(\[/]))[^="#.\n]{0,80}?)(?=[ \t]*=)"""
    r"|(?P<basic>\"\"\"[\s\S]*?\"\"\"|\"(?:[^\"\\\n]|\\.)*+\"?)|\'\'\'[\s\S]*?\'\'\'|'[^'\n]*'|#.*"
)
_BACKSLASH = re.compile(r"""(\\(?:[btnfr"\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[ \t]*\n))|\\""")


def _loaded(text: str) -> dict[str, Any]:
    """Read TOML, or else text that is TOML once keys such as x(n+1) and LaTeX's backslashes are quoted."""

    def quoted(found: re.Match[str]) -> str:
        if found["side"] and re.search(r"['′’(\[{/\\₊+^ᵅᵝᵞᵛᶹᵠ]", found["side"]):
            return json.dumps(found["side"].replace('"', ""), ensure_ascii=False)
        # In a path, the \t of \tools would stay a tab.
        if found["basic"] and not re.search(r"\.(py|csv|tsv|txt)", found["basic"]):
            return _BACKSLASH.sub(lambda escape: escape[1] or r"\\", found["basic"])
        return found[0]

    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_STRING_COMMENT_OR_SIDE.sub(quoted, text))
