"""Files of links, as programs and people save them: a list of links, or an adjacency matrix."""

import codecs
import csv
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanner.description.links import Rows, graph_of, matrix_rows
from scanner.errors import InputError, did_you_mean, listing
from scanner.limits import MAX_LINK_FILE_BYTES

_COMMENT = re.compile(r"(?:^|(?<=\s))(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*|^sep=.$", re.MULTILINE)
"""A spreadsheet's error, such as #DIV/0!, is none."""
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""A number whose mark may be a decimal one, or may set off thousands."""
_ATTRIBUTES = re.compile(r"\{.*\}")
_WEIGHT_ATTRIBUTE = re.compile(r"""['"][wW]eight['"]: *(?:np\.\w+\()?([^,})]+)""")
_SEPARATORS = {";": ";", r"\|": "|", r",\s": ",", r'[\d"] +[-+.\d]|\d\t\t+\d': " ", "\t": "\t", ",": ","}
"""Each with the sign of it in a row. The comma is last, since it may be a decimal one."""
_SAMPLED_LINES = 100
"""The last so many show the separator."""

_ROW_NUMBERS = re.compile(r"|unnamed: \d+|index|id|row|no\.?|nr\.?|edge|link|(edge|link)[ _]?id")
_ENDS = re.compile("source|from|src"), re.compile("target|to|dst")
_WEIGHTS = re.compile("weights?|w|strength")
_NAME_THE_COLUMNS = "Put a header above the links, such as source,target,weight"


class _Table(NamedTuple):
    header: list[str] | None
    columns: list[tuple[str, ...]]
    lines: list[int]
    """The number of each row's line."""


def rows_in(path: Path) -> Rows:
    """Read the links of a file. What can be read in two ways is refused."""
    table = _table_of(_lines_of(path))
    if (matrix := _as_matrix(table)) is not None:
        return matrix
    if table.header and len(table.header) == len(table.columns):
        return _rows(table, _named_columns(table, path))
    return _unnamed(table)


def _lines_of(path: Path) -> dict[int, str]:
    """The lines that hold more than a comment, by their numbers."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_LINK_FILE_BYTES + 1)
    except FileNotFoundError:
        nearest = did_you_mean(path.name, [each.name for each in path.parent.glob(f"*{path.suffix}")])
        raise InputError(f"there is no such file.{nearest}") from None
    except OSError as error:
        raise InputError(
            f"it cannot be read: {'it is a folder' if path.is_dir() else error.strerror}."
        ) from None
    if len(data) > MAX_LINK_FILE_BYTES:
        raise InputError(f"it is larger than the limit, {MAX_LINK_FILE_BYTES // 2**20} MiB.")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    if "\0" in text:
        raise InputError("it is not plain text. Save the links as CSV, in UTF-8.")
    text = text.translate({0xA0: " ", 0x2212: "-", 0x1A: None})
    lines = _COMMENT.sub("", re.sub("\r?\r\n|\r", "\n", text)).split("\n")
    return {number: _with_plain_weight(line, number) for number, line in enumerate(lines, 1) if line.strip()}


def _with_plain_weight(line: str, number: int) -> str:
    """Put the weight in place of the attributes that NetworkX writes, as in 0 1 {'weight': 0.5}."""
    if not (attributes := _ATTRIBUTES.search(line)):
        return line
    weight = _WEIGHT_ATTRIBUTE.search(attributes[0])
    if not weight and attributes[0] != "{}":
        raise InputError(
            f"line {number}: none of {attributes[0]:.40} is called weight. Rename one, or write the links "
            "with data=False."
        )
    return line[: attributes.start()] + (weight[1] if weight else "")


def _table_of(lines: dict[int, str]) -> _Table:
    """Split the lines into cells. Above the first row of numbers are any titles, and then any header."""
    candidates = [line.strip() for line in [*lines.values()][-_SAMPLED_LINES:] if re.search(r"\d\D+\d", line)]
    typical = candidates[len(candidates) // 2] if candidates else ""
    separator = next((each for sign, each in _SEPARATORS.items() if re.search(sign, typical)), " ")
    rows = {number: row for number, line in lines.items() if any(row := _cells(line, separator))}
    while rows and not any(row[0] for row in rows.values()):
        rows = {number: row[1:] for number, row in rows.items()}
    first = next((n for n, row in rows.items() if row[0] and sum(map(_is_number, row)) > 1), None)
    if first is None:
        raise InputError(
            "no line has the numbers of two sites. If they have names, number them: in NetworkX, with "
            "convert_node_labels_to_integers."
        )
    body = {number: row for number, row in rows.items() if number >= first}
    header = None
    for number in [n for n in rows if n < first][-1:]:
        header = rows[number]
        labels = header[0] == "" and len(header) > 2 and _counts_rows(tuple(header[1:]))
        if any(map(_is_number, header)) and not labels:
            raise InputError(f"line {number} is neither a header nor a link: {lines[number].strip():.60}")
    width = max(map(len, [*body.values(), *filter(None, [header])]))
    columns = list(zip(*(row + [""] * (width - len(row)) for row in body.values()), strict=True))
    return _Table(header, columns, list(body))


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line, up to its last that is not empty."""
    parts = line.split(separator.strip(" ") or None)
    if '"' in line:
        plain = " ".join(parts) if separator == " " else line
        try:
            parts = next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError(f"this is no row of a table: {line:.40}…") from None
    cells = [part.strip().strip("'") for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return cell.isdecimal() or _NUMBER.fullmatch(cell) is not None


def _numbers(table: _Table, k: int, empty: float | None = None) -> np.ndarray:
    """The numbers of a column, with a decimal point or a decimal comma. `empty` stands for an empty cell."""
    cells = table.columns[k]
    for line, cell in zip(table.lines, cells, strict=True):
        if not (_is_number(cell) or (not cell and empty is not None)):
            found = f"'{cell:.40}' is not a number" if cell else "a link needs two sites"
            raise InputError(f"line {line}: {found}.")
    marked = {cell for cell in cells if "." in cell or "," in cell}
    grouped = [cell for cell in cells if cell in marked and _GROUPED.fullmatch(cell)]
    has_both = len({"." in cell for cell in marked}) > 1
    # A site has no decimals, and a weight's comma is a decimal one beyond doubt once another shows that.
    if grouped and (has_both or empty is None or ("," in grouped[0] and len(set(grouped)) == len(marked))):
        raise InputError(
            f"line {table.lines[cells.index(grouped[0])]}: the mark in {grouped[0]} may set off thousands or "
            "decimals. Write thousands plainly, and decimals with a point."
        )
    return np.array([float(cell.replace(",", ".")) if cell else empty for cell in cells])


def _rows(table: _Table, columns: list[int]) -> Rows:
    """The links whose two sites, and any weight, are in these columns."""
    ends = [_numbers(table, k) for k in columns[:2]]
    weights = _numbers(table, columns[2], 1.0) if len(columns) > 2 else np.ones(len(table.lines))
    return Rows(np.stack([*ends, weights], axis=1), lambda row: f"line {table.lines[row]}")


def _named_columns(table: _Table, path: Path) -> list[int]:
    """The columns of the sites and of any weight, by the header."""
    assert table.header is not None
    names = {k: name.lower() for k, name in enumerate(table.header) if name or any(table.columns[k])}
    if len(names) > 2:
        names = {k: name for k, name in names.items() if not _ROW_NUMBERS.fullmatch(name) or (k and not name)}
    weight = [k for k, name in names.items() if _WEIGHTS.fullmatch(name)][:1]
    ends = [k for end in _ENDS for k, name in names.items() if end.fullmatch(name)]
    if not (names_ends := len(ends) == 2):
        ends = [k for k in names if k not in weight][:2]
    others = [k for k in names if k not in (*ends, *weight)]
    numeric = [k for k in others if any(map(_is_number, table.columns[k]))]
    if len(ends) < 2 or (not weight and len(numeric) > 1):
        raise InputError(
            f"of its columns {listing(table.header)}, it cannot be told which are the sites and the weight. "
            "Call those source, target and weight."
        )
    if not weight and numeric and not names_ends:
        _refuse_if_rows_are_counted(
            table, "Call the columns source, target and weight, or id, source, target"
        )
    weight = weight or [k for k in numeric if k > max(ends)]
    if weight and (empty := table.columns[weight[0]].count("")):
        warnings.warn(f"{path}: {empty:,} of the links have no weight, which counts as 1.", stacklevel=1)
    if unused := [table.header[k] for k in others if k not in weight]:
        warnings.warn(f"{path}: the links take nothing from {listing(unused)}.", stacklevel=1)
    return [*ends, *weight]


def _require_first_link(table: _Table) -> None:
    """Refuse a first row of numbers that may be no link."""
    first_row = [column[0] for column in table.columns]
    if first_row == list(map(str, range(len(first_row)))) and len(table.lines) > 2:
        for column in table.columns:
            if all(re.search("[.,]", cell) for cell in column[1:]):
                raise InputError(
                    f"line {table.lines[0]} may be a link, or the header that pandas gives to columns with "
                    f"no names. {_NAME_THE_COLUMNS}, or in its place."
                )
    named_below = {cell for column in table.columns[:2] for cell in column[1:]}
    sizes = [str(len(named_below)), str(len(table.lines) - 1)]
    if [*filter(None, first_row)] == sizes and not named_below.issuperset(sizes):
        raise InputError(
            f"line {table.lines[0]} may be a link, or the numbers of sites and of links. Remove it, or put a "
            "header above it."
        )


def _unnamed(table: _Table) -> Rows:
    """The links of a table with no header, whose first column may count the rows, as that of pandas does."""
    width = len(table.columns)
    if not table.header:
        _require_first_link(table)
    # Whole numbers in a fourth column may instead be the decimals of a weight that has a comma.
    if (
        width == 4
        and _counts_rows(table.columns[0])
        and not (_is_whole(table, 3) and _is_graph(table, [0, 1]))
    ):
        return _rows(table, [1, 2, 3])
    if width > 3:
        line = next(line for line, cell in zip(table.lines, table.columns[-1], strict=True) if cell)
        raise InputError(
            f"line {line} has {width} values, but a link is two sites and any weight. With decimal commas, "
            "separate the values with semicolons. With further columns, name all in a header."
        )
    if _may_count_rows(table) and not _is_graph(table, [0, 1, 2]):
        return _rows(table, [1, 2])
    _refuse_if_rows_are_counted(table, f"{_NAME_THE_COLUMNS} or id,source,target")
    return _rows(table, list(range(width)))


def _refuse_if_rows_are_counted(table: _Table, advice: str) -> None:
    if _may_count_rows(table):
        raise InputError(f"its first column may be a site, or may count the rows. {advice}.")


def _may_count_rows(table: _Table) -> bool:
    """Whether three columns can be a row's number and two sites. Small whole weights stay weights."""
    return (
        len(table.columns) == 3
        and _counts_rows(table.columns[0])
        and _is_graph(table, [1, 2])
        and _numbers(table, 2).max() >= _numbers(table, 1).max() - 1
    )


def _counts_rows(column: tuple[str, ...]) -> bool:
    return any(all(cell == str(k) for k, cell in enumerate(column, first)) for first in (0, 1))


def _is_whole(table: _Table, k: int) -> bool:
    return all(cell.isdigit() for cell in table.columns[k] if cell)


def _is_graph(table: _Table, columns: list[int]) -> bool:
    with suppress(InputError):
        graph_of(_rows(table, columns), None)
        return True
    return False


def _as_matrix(table: _Table) -> Rows | None:
    """The links of an adjacency matrix, or None if the table is none."""
    size = len(table.lines)
    header = table.header or []
    labelled = len(table.columns) == size + 1 and (header[:1] == [""] or len(header) == size)
    names_sites = any(_ENDS[0].fullmatch(name.lower()) or _WEIGHTS.fullmatch(name.lower()) for name in header)
    cells = table.columns[labelled:]
    if (
        size < 3
        or names_sites
        or len(cells) != size
        or not all(_is_number(x) for each in cells for x in each)
    ):
        return None
    matrix = np.stack([_numbers(table, k + labelled, 0.0) for k in range(size)], axis=1)
    if size == 4 and not labelled and _counts_rows(cells[0]) and (matrix != matrix.T).any():
        return None
    return matrix_rows(matrix, lambda row: f"line {table.lines[row]}")
