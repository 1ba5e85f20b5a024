"""Numbers in text, as people and spreadsheets save them. What is ambiguous is refused."""

from __future__ import annotations

import csv
import io
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._source import quoted

_UNSIGNED = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|∞)"
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE | re.ASCII)
# A spoilt number or a missing one. It must be refused, not skipped as a header or a label.
_SPOILT = re.compile(
    r"[\W_]*\d(?!.*[^\W\d]{3}).*|[-+]?\d+\.[#\d]\S*"
    r"|[-+]?nan|#?n/?a|null|none|missing|true|false|#\S+[!?]|[-?.]",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"(?:^|[ \t])[ \t]*(?:#(?!N/A|\S+[!?])|//).*|^[ \t]*(?:%|```).*")
_ENDS_IN_FRACTION = re.compile(r"\S*\s*[-+]?\d*[.,]\d+")
_TOTAL = re.compile(r"(?:grand )?(?:total|sum)\w{0,2}:?", re.IGNORECASE)
# A lone "" is no blank line, but how a CSV writer marks an empty cell in a single column.
_BLANK = re.compile(r'(?!""$)[ \t,;|"]*')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[., '\u2019]\d{3})+(?:[.,]\d+)?")
_QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"(?:[^"]|"")*"(?=[,;\t]|$)')
_NOT_PLAIN = re.compile(r"[^-+.\deEinfINF \t\n]")


class Table(NamedTuple):
    """Numbers, and the words in front of each of their lines if all have some."""

    values: Array
    labels: Array | None = None


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_matrix(text: str, decimal: str | None) -> Table:
    """Return the table of numbers, without its title, header and leading label columns."""
    return _parse(text, decimal, None, None, vector=False)


def parse_vector(text: str, decimal: str | None, name: str | None, usual: str | None) -> Table:
    """Return the column `name`; without one, the column `usual` or the only row or column."""
    values, labels = _parse(text, decimal, name, usual, vector=True)
    return Table(values.ravel(), labels if len(values) == values.size else None)


def _parse(
    text: str, decimal: str | None, name: str | None, usual: str | None, *, vector: bool
) -> Table:
    plain = _plain(text) if name is None and decimal != "," else None
    if plain is not None and (not vector or 1 in plain.shape):
        return Table(plain)
    lines = _content_lines(text)
    delimiter = _delimiter(lines, decimal, name or usual)
    rows = _split(lines, delimiter)
    start = _first_data_row(rows, delimiter)
    header = rows[start - 1].cells if start else []
    rows = rows[start:]
    columns = _named_column(header, rows, delimiter, name or usual, required=name is not None)
    columns = columns or _number_columns(header, rows)
    if vector and len(columns) > 1 and len(rows) > 1:
        raise ValueError(_not_a_vector(header, rows, columns, delimiter))
    values = _numbers(rows, columns, delimiter, decimal)
    _check_no_total(rows[-1], values)
    labels = [row.cells[0] for row in rows]
    labelled = columns[0] > 0 and any(labels) and not all(map(_NUMBER.fullmatch, labels))
    return Table(values, np.array(labels) if labelled else None)


def _plain(text: str) -> Array | None:
    """Read bare numbers between blanks, the form that large files have, at NumPy's speed."""
    has_empty_cell = "\t" in text and re.search(r"(?m)(?:^|\t) *\t|\t *$", text)
    if text.strip() and not _NOT_PLAIN.search(text) and not has_empty_cell:
        with suppress(ValueError):
            return np.loadtxt(io.StringIO(text), ndmin=2)
    return None


def _content_lines(text: str) -> dict[int, str]:
    """Return the lines that hold something, by their number."""
    text = re.sub(r"\A(\s*)\[([^][]*)\][;\s]*\Z", r"\1\2", text)
    # A cell that a spreadsheet wrapped stays in its line. Decoding has left no other "\r".
    if '"' in text:
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    lines, number = {}, 1
    for line in text.split("\n"):
        if not _BLANK.fullmatch(bare := _COMMENT.sub("", line.replace("\r", " "))):
            lines[number] = bare
        number += 1 + line.count("\r")
    if not lines:
        raise ValueError("there are no numbers in it")
    return lines


def _delimiter(lines: dict[int, str], decimal: str | None, heading: str | None) -> str:
    """Return what separates cells: a character, " " for any blanks, or "" for a single column."""
    # Titles have punctuation of their own, so the last line speaks for the file.
    last = re.sub(r'"[^"]*"', '""', next(reversed(lines.values())))
    for delimiter in ";|\t":
        if delimiter in last.strip() and not (delimiter == "\t" and re.search(r",\s", last)):
            return delimiter
    if "," in last and (decimal != "," or re.search(r"\d\.\d\S*,|,\s*[-+]?\d+\.\d", last)):
        spaced = re.fullmatch(rf"(?i)\s*[-+]?{_UNSIGNED}(?: +[-+]?{_UNSIGNED})+\s*", last)
        if spaced and not re.search(r" ,|, ", last.strip()):
            return " "
        numbers = [bare for line in lines.values() if _NUMBER.fullmatch(bare := line.strip())]
        # "1,5" next to a bare "2", or under the one expected heading, is not two columns.
        top = next(iter(lines.values())).strip().casefold()
        single = top == (heading or "").casefold() or any("," not in n for n in numbers)
        return "" if single and last.strip() in numbers and decimal is None else ","
    return " " if len(last.split()) > 1 else ""


def _split(lines: dict[int, str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in lines.items():
        if not delimiter:
            cells = [line.strip().rstrip(";,").strip('"')]
        elif '"' in line:
            line = line.strip() if delimiter == " " else line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter.strip(" ") or None)
        cells = [cell.strip() for cell in cells] or [""]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells))
    return rows


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _SPOILT.fullmatch(cell))


def _first_data_row(rows: list[_Row], delimiter: str) -> int:
    """Return how many rows of title and header there are."""
    if _is_bare_data_frame(rows):
        return 1
    last = rows[-1].cells
    filled = ((i, row.cells) for i, row in enumerate(rows) if any(row.cells))
    start = next((i for i, cells in filled if _is_data(cells, last, delimiter)), None)
    if start is None:
        raise ValueError(
            "it is in no supported format, and has no numbers: "
            f"line {rows[-1].line} is {quoted(' '.join(last))}"
        )
    while start and not any(rows[start - 1].cells):  # an empty cell under the header is data
        start -= 1
    # "about 1.5" on top of a column is more likely a spoilt value than a heading.
    above = rows[start - 1].cells if start and not delimiter else []
    return start - 1 if above and _ENDS_IN_FRACTION.fullmatch(above[0]) else start


def _is_bare_data_frame(rows: list[_Row]) -> bool:
    """Tell whether rows and columns are numbered from 0, as pandas does when they have no names."""
    corner, *headings = rows[0].cells
    if corner or not headings or len(rows) < 2:
        return False
    index = [row.cells[0] for row in rows[1:]]
    return all(cell == str(i) for cells in (headings, index) for i, cell in enumerate(cells))


def _is_data(cells: list[str], last: list[str], delimiter: str) -> bool:
    """Tell data, sound or not, from a title or header, by comparing with the `last` row."""
    words = re.split(r"[\s;|]+", cells[0]) if not delimiter else cells
    if all(_is_value(word) for word in words if word):
        return True
    labels = next((i for i, cell in enumerate(last) if _is_value(cell)), 0)
    if len(cells) != len(last) or not any(map(_is_value, cells[labels:])):
        return False
    # Between blanks, "Table 1" has the shape of two columns.
    first = cells[labels]
    return delimiter != " " or _is_value(first) or not (first.isalpha() and len(first) > 2)


def _named_column(
    header: list[str], rows: list[_Row], delimiter: str, name: str | None, *, required: bool
) -> list[int]:
    titles = [title.casefold() for title in header]
    if name is None or titles.count(name.casefold()) != 1:
        if required:
            found = f"the header has {', '.join(header)}" if header else "there is no header"
            raise ValueError(f"no single column is named {name!r}: {found}")
        return []
    for line, cells in rows:
        # Between blanks, nothing shows which cell of a short line is the missing one.
        if len(cells) > len(header) or (delimiter == " " and len(cells) < len(header)):
            raise ValueError(f"line {line} has {len(cells)} cells under {len(header)} headings")
    return [titles.index(name.casefold())]


def _number_columns(header: list[str], rows: list[_Row]) -> list[int]:
    """Return all columns but leading labels, a data frame's index, and remarks under a heading."""
    width = max(len(row.cells) for row in rows)
    headed = len(header) >= width

    def is_text(column: int) -> bool:
        cells = [row.cells[column] for row in rows if column < len(row.cells)]
        if len(rows) == 1 and (not cells[0] or _ENDS_IN_FRACTION.fullmatch(cells[0])):
            return False
        return not any(map(_is_value, cells))

    first, stop = 0, width
    while first < stop - 1 and is_text(first):
        first += 1
    while headed and len(rows) > 1 and first < stop - 1 and is_text(stop - 1):
        stop -= 1
    if first == 0 and stop > 1 and headed and not header[0]:
        first = 1
    for line, cells in rows:
        if min(len(cells), stop) != (expected := min(len(rows[0].cells), stop)):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but line {rows[0].line} has {expected}"
            )
    return list(range(first, stop))


def _check_no_total(last: _Row, values: Array) -> None:
    suspect = len(values) > 2 and _TOTAL.fullmatch(last.cells[0]) and np.isfinite(values).all()
    if suspect and np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-3, atol=0):
        raise ValueError(f"line {last.line} is the total of the lines above it; remove it")


def _not_a_vector(header: list[str], rows: list[_Row], columns: list[int], delimiter: str) -> str:
    message = f"there are {len(rows)} rows of {len(columns)} numbers, not one row or one column"
    if len(header) > columns[-1]:
        return f"{message}; choose one of {', '.join(header[c] for c in columns)} as FILE:NAME"
    if delimiter == "," and all(_NUMBER.fullmatch(",".join(row.cells)) for row in rows):
        return (
            f"{quoted(','.join(rows[0].cells))} on line {rows[0].line} may be two columns or a "
            "decimal comma; for the latter, use --decimal , (in Python, decimal=',')"
        )
    return message


def _numbers(rows: list[_Row], columns: list[int], delimiter: str, decimal: str | None) -> Array:
    cells = [(line, row[c] if c < len(row) else "") for line, row in rows for c in columns]
    for line, cell in cells:
        if not cell:
            raise ValueError(f"line {line} has an empty cell; write 0, or inf or -inf for no bound")
        if not _NUMBER.fullmatch(cell):
            hint = "; remove the grouping of thousands" if _THOUSANDS.fullmatch(cell) else ""
            raise ValueError(f"line {line}: {quoted(cell)} is not a number{hint}")
    _check_decimal_mark(cells, "," if delimiter == ";" else ".", decimal)
    text = " ".join(cell for _, cell in cells).lower()
    words = text.replace(",", ".").replace("d", "e").replace("∞", "inf").split()
    return np.array(words, dtype=np.float64).reshape(len(rows), len(columns))


def _check_decimal_mark(cells: list[tuple[int, str]], expected: str, decimal: str | None) -> None:
    """Refuse two marks in a file, and an unexpected one that might as well group thousands.

    `decimal` only settles doubt, since one command may read files with either mark.
    """
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ".,"}
    expected = decimal or expected
    other = "," if expected == "." else "."
    if not marked[other]:
        return
    line, cell = marked[other][0]
    if marked[expected]:
        first_line, first = marked[expected][0]
        raise ValueError(
            f"{first!r} on line {first_line} and {cell!r} on line {line} use different decimal "
            "marks, or one groups thousands; use one mark and no grouping"
        )
    if all(_GROUPED.fullmatch(cell) for _, cell in marked[other]):
        if decimal:
            raise ValueError(f"line {line}: {cell!r} does not use the decimal mark {decimal!r}")
        raise ValueError(
            f"line {line}: the {other!r} in {cell!r} may be a decimal mark or group thousands; "
            "remove the grouping, or name the mark with --decimal (in Python, decimal=)"
        )
