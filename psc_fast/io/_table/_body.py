"""The rows of a table, read by `numpy.loadtxt`.

A file of bare numbers goes to it whole, and any other block by block. Only a block that it cannot
take as it stands is tidied here first, line by line, which is also what finds the line at fault.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._table._cells import (
    BLANKS,
    SINGLE_COLUMN,
    Row,
    is_blank,
    is_comment,
    is_number,
    may_be_labelled,
    split,
)
from psc_fast.io._table._layout import Layout
from psc_fast.io._table._lines import Line, Lines, numbered
from psc_fast.io._text import quoted

_COMMENT_MARK = re.compile(r"\n[ \t]*(?:[#%]|//)|[ \t](?:#|//)")
_NOT_IN_A_NUMBER = re.compile(r"[^-+.\deEinfINFtyTY;\n]", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[., '\u2019]\d{3})+(?:[.,]\d+)?")
_RESPELT = str.maketrans({",": ".", "d": "e", "D": "e", "∞": "inf"})
_MOST_NOTES = 3


@dataclass
class Body:
    """The numbers, with a label for each row or for none."""

    values: Array
    labels: list[str] = field(default_factory=list)
    last_line: int = 0
    last_row_is_apart: bool = False  # a blank line stands above it
    comma_assumed: bool = False
    notes: list[str] = field(default_factory=list)


def read_body(lines: Lines, layout: Layout, decimal: str | None) -> Body:
    """Read all rows from the layout's first on."""
    values = read_bare(lines, layout, decimal)
    if values is not None and values.shape[1] == layout.fields:
        return Body(values)
    marks = _DecimalMarks(layout.separator, decimal)
    reader = _Reader(layout, marks)
    for number, block in lines.blocks():
        reader.read(number, block)
    return reader.finish()


def _loadtxt(source: Any, separator: str, **options: Any) -> Array:
    delimiter = None if separator in (BLANKS, SINGLE_COLUMN) else separator
    return np.loadtxt(source, delimiter=delimiter, comments=None, **options)


def read_bare(lines: Lines, layout: Layout, decimal: str | None) -> Array | None:
    """Return the rows if they hold nothing but numbers with points, however many each has."""
    points = _DecimalMarks(layout.separator, decimal).expected == "."
    if not lines.as_in_file or not points or len(layout.numbers) != layout.fields:
        return None
    path, skipped = lines.text.path.absolute(), layout.first.line - 1
    with suppress(ValueError, OSError):  # NumPy takes a name that ends in .gz at its word
        with path.open(encoding="utf-8-sig") as file:
            above = "".join(islice(file, skipped))
        if lines.text.top.startswith(above) and above.count("\n") == skipped:
            values = _loadtxt(
                path, layout.separator, skiprows=skipped, encoding="utf-8-sig", ndmin=2
            )
            if not np.isnan(values.min()):
                return values
    return None


class _DecimalMarks:
    """Refuses two marks in a file, and an unexpected one that might as well group thousands.

    `decimal` only settles doubt, since one command may read files with either mark.
    """

    def __init__(self, separator: str, decimal: str | None) -> None:
        self.stated, self.expected = decimal, decimal or ("," if separator == ";" else ".")
        self._separator = separator
        self.seen: dict[str, str] = {}  # where each mark was first
        self._doubtful: tuple[int, str] | None = None
        self._settled = False

    def readings(self, block: str) -> list[str]:
        """Return the marks with which a block may be read unexamined; "" stands for none."""
        if self._separator == "," and "," not in self.seen and self.expected == ".":
            return ["."]
        if self.seen and self._settled:
            return list(self.seen)
        return ["", self.expected] if self.expected in block and not self.seen else [""]

    def accept(self, mark: str, line: int) -> None:
        """Record that a block from `line` on needed this one of its `readings`."""
        if mark and not self.seen and self._separator != ",":
            self.seen[mark], self._settled = f"the {mark!r} from line {line} on", True

    def examine(self, line: int, cells: list[str], joined: str) -> None:
        """Record the marks in the cells of one row."""
        for mark in ".,":
            if mark not in joined or (mark in self.seen and self._settled):
                continue
            marked = [cell for cell in cells if mark in cell]
            self.seen.setdefault(mark, f"{quoted(marked[0])} on line {line}")
            self._doubtful = self._doubtful or (line, marked[0])
            self._settled |= mark == self.expected or not all(map(_GROUPED.fullmatch, marked))

    def check(self, *, final: bool) -> None:
        """Raise if the marks so far conflict, or if in the end they leave a doubt."""
        if len(self.seen) > 1:
            raise ValueError(
                f"{' and '.join(self.seen.values())} use different decimal marks, or one groups "
                "thousands; use one mark and no grouping"
            )
        if not final or self._settled or self._doubtful is None:
            return
        line, cell = self._doubtful
        if self.stated:
            raise ValueError(f"line {line}: {cell!r} does not use the decimal mark {self.stated!r}")
        raise ValueError(
            f"line {line}: the {next(iter(self.seen))!r} in {cell!r} may be a decimal mark or "
            "group thousands; remove the grouping, or name the mark with --decimal "
            "(in Python, decimal=)"
        )


class _Reader:
    def __init__(self, layout: Layout, marks: _DecimalMarks) -> None:
        self._layout, self._marks = layout, marks
        self._values = array("d")  # it grows in place, where joining arrays would need them twice
        self._body = Body(np.empty(0))
        self._last_rows = 0, ""  # as a line's number, and the text from there to the last row
        self._after_blank = False
        self._footer: Row | None = None
        self._fields = _fields(layout)

    def read(self, number: int, block: str) -> None:
        """Take the rows of a block whose first line has this number."""
        while block and number < self._layout.first.line:
            lines = block.split("\n")[:-1]
            above = [pair for pair in numbered(number, lines) if pair[0] < self._layout.first.line]
            self._tidied(pair for pair in above if is_comment(pair[1]))
            number, block = self._layout.first.line, "\n".join([*lines[len(above) :], ""])
        if block and not self._as_it_stands(number, block):
            self._tidied(numbered(number, block.split("\n")[:-1]))

    def finish(self) -> Body:
        """Return all that was read."""
        self._marks.check(final=True)
        body = self._body
        body.values = np.frombuffer(self._values).reshape(-1, len(self._layout.numbers))
        number, rows = self._last_rows
        body.last_line = number + rows.rstrip("\n").count("\n") + rows.count("\r")
        body.comma_assumed = "," in self._marks.seen and self._marks.stated is None
        if len(body.notes) > _MOST_NOTES:
            body.notes[_MOST_NOTES:] = [
                f"the like holds for {len(body.notes) - _MOST_NOTES} more lines"
            ]
        if self._footer:
            text = quoted(" ".join(self._footer.cells))
            body.notes.append(
                f"from line {self._footer.line}, {text}, the text is read as a footer"
            )
        return body

    def _as_it_stands(self, number: int, block: str) -> bool:
        marked = any(mark in block for mark in "#%/") and _COMMENT_MARK.search("\n" + block)
        if self._footer or marked or block.isspace():
            return False
        for mark in self._marks.readings(block):
            with suppress(ValueError):
                self._load(block, mark)
                self._marks.accept(mark, number)
                above = ("\n" * self._after_blank + block).rstrip("\n").rpartition("\n")
                self._body.last_row_is_apart = bool(above[1]) and above[0][-1:] in ("", "\n")
                self._after_blank = block.endswith("\n\n")
                self._last_rows = number, block
                return True
        return False

    def _load(self, block: str, mark: str) -> None:
        """Append a block's rows, or raise ValueError. Its numbers may have only this mark."""
        layout = self._layout
        # A point that is not the mark changes places with a character that no number has.
        other = {"": "\0", ",": ",", ".": "."}[mark]
        if layout.separator == other == ",":
            raise ValueError
        lines = _swapped(block, other).split("\n")
        table = _loadtxt(lines, layout.separator, dtype=self._fields, quotechar='"', ndmin=1)
        kinds = {name: name.rstrip("0123456789") for name in self._fields.names or ()}
        values = np.hstack([table[name] for name in kinds if kinds[name] == "numbers"])
        surplus = any((table[name] != "").any() for name in kinds if kinds[name] == "empty")
        # A stray quote swallows lines.
        if surplus or np.isnan(values.min()) or len(table) != len(lines) - lines.count(""):
            raise ValueError
        self._values.frombytes(values.tobytes())
        if layout.label is not None:
            labels = "\n".join(table[f"label{layout.label}"].ravel()).replace("\r", " ")
            tidy = _unquoted if '"' in labels else str.strip
            self._body.labels += map(tidy, _swapped(labels, other).split("\n"))

    def _tidied(self, lines: Iterable[Line]) -> None:
        rows = []
        try:
            for number, line in lines:
                if (cells := self._cells(number, line)) is not None:
                    rows.append(self._numbers(Row(number, cells)))
        finally:  # an earlier line may be at fault too
            if rows:
                self._convert(rows)
        self._marks.check(final=False)

    def _cells(self, number: int, line: str) -> list[str] | None:
        """Return the cells of a row, or None for a line that is none."""
        shape, after_blank = self._layout.shape, self._after_blank
        self._after_blank = is_blank(line)
        if self._after_blank:
            return None
        cells = split(line, shape.separator)
        if is_comment(line):
            self._after_blank = after_blank
            is_row = may_be_labelled(line) and shape.fits(cells)
            if (
                is_row
                or shape.fits(cells)
                or (shape.separator == BLANKS and shape.nearly_fits(cells))
            ):
                kind = "row" if is_row else "comment"
                self._body.notes.append(f"line {number}, {quoted(line)}, is read as a {kind}")
            if not is_row:
                return None
        if self._footer or after_blank:
            if not shape.is_data(cells) and not shape.nearly_fits(cells):
                self._footer = self._footer or Row(number, cells)
                return None
            if self._footer:
                text = quoted(" ".join(self._footer.cells))
                raise ValueError(
                    f"line {self._footer.line}, {text}, stands between rows of numbers"
                )
        self._body.last_row_is_apart = after_blank
        return cells

    def _numbers(self, row: Row) -> Row:
        """Keep a row's label, and return the cells that should be numbers."""
        layout, (line, cells) = self._layout, row
        _check_width(row, layout)
        cells += [""] * (max(layout.width, len(layout.headings)) - len(cells))
        if layout.label is not None:
            self._body.labels.append(cells[layout.label])
        self._last_rows = line, ""
        return Row(line, [cells[at] for at in layout.numbers])

    def _convert(self, rows: list[Row]) -> None:
        texts = [";".join(row.cells) for row in rows]
        text = "\n".join(texts).translate(_RESPELT)
        values = None
        if all(texts) and not _NOT_IN_A_NUMBER.search(text):
            with suppress(ValueError):
                values = _loadtxt(text.split("\n"), ";", ndmin=2)
        if values is None or values.shape[1] != len(self._layout.numbers):
            raise next(
                _fault(r.line, cell) for r in rows for cell in r.cells if not is_number(cell)
            )
        for row, joined in zip(rows, texts, strict=True):
            self._marks.examine(row.line, row.cells, joined)
        self._values.frombytes(values.tobytes())


def _fields(layout: Layout) -> np.dtype[Any]:
    """Describe a line to NumPy, which then refuses any with another number of cells."""
    kinds = ["other"] * layout.width + ["empty"] * (layout.fields - layout.width)
    if layout.by_heading:  # only the header says how many cells there may be
        kinds = ["other"] * len(layout.headings) + ["empty"] * (
            layout.fields - len(layout.headings)
        )
    for at in layout.numbers:
        kinds[at] = "numbers"
    if layout.label is not None:
        kinds[layout.label] = "label"
    fields, start = [], 0
    for kind, run in groupby(kinds):
        count = len(list(run))
        fields.append((f"{kind}{start}", {"numbers": "f8", "label": "O"}.get(kind, "U1"), (count,)))
        start += count
    return np.dtype(fields)


def _swapped(text: str, other: str) -> str:
    """Exchange the point and another character."""
    if other == ".":
        return text
    return (
        text.encode()
        .translate(bytes.maketrans(f".{other}".encode(), f"{other}.".encode()))
        .decode()
    )


def _unquoted(label: str) -> str:
    """NumPy keeps quotes that follow a blank."""
    return label.strip().strip('"').strip() if label.startswith(' "') else label.strip()


def _check_width(row: Row, layout: Layout) -> None:
    found, headings = len(row.cells), len(layout.headings)
    if layout.by_heading:
        # Between blanks, nothing shows which cell of a short line is the missing one.
        if found > headings or (layout.separator == BLANKS and found < headings):
            raise ValueError(f"line {row.line} has {found} cells under {headings} headings")
        return
    first, stop = layout.first, layout.numbers[-1] + 1
    remarks = found <= headings and not any(map(is_number, row.cells[layout.width :]))
    if found == 1 < stop and layout.label is None and not is_number(row.cells[0]):
        raise _fault(row.line, row.cells[0])
    if min(found, stop) != min(len(first.cells), stop) or (found > layout.width and not remarks):
        raise ValueError(
            f"line {row.line} has {found} cells, but line {first.line} has {len(first.cells)}"
        )


def _fault(line: int, cell: str) -> ValueError:
    if not cell:
        return ValueError(f"line {line} has an empty cell; write 0, or inf or -inf for no bound")
    hint = "; remove the grouping of thousands" if _THOUSANDS.fullmatch(cell) else ""
    hint += "; remove a line of units, or write 0, inf or -inf" if cell == "-" else ""
    return ValueError(f"line {line}: {quoted(cell)} is not a number{hint}")
