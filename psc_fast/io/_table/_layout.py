"""Where a table's rows begin, and which of its columns hold the numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from psc_fast.io._table._cells import (
    BLANKS,
    SINGLE_COLUMN,
    Row,
    all_cells,
    comment_text,
    ends_in_fraction,
    is_comment,
    is_number,
    is_value,
    may_be_labelled,
    split,
)
from psc_fast.io._table._lines import Line
from psc_fast.io._table._separator import find_separator, weight
from psc_fast.io._text import quoted

OVER_LABELS = ("name", "names", "label", "labels", "row_names")
_OVER_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_OVER_INDEX = ("", "unnamed: 0")
_MADE_UP_BY_R = re.compile(r"[VX]\d+")
_HAS_NUMBER = re.compile(r"(?<![\w.])\d")
_WIDEST_CLASSIFIED = 1000  # cells of a line; labels and remarks stand at its ends


class Shape(NamedTuple):
    """The table's typical row: how it is split, its `width`, and where it has `values`."""

    separator: str
    width: int
    values: tuple[int, ...]

    @property
    def labelled(self) -> bool:
        """Whether words come before the first value."""
        return self.values[0] > 0

    def is_data(self, cells: list[str]) -> bool:
        """Tell a row of this table, sound or not, from a title, a header or a footer."""
        if all(is_value(cell) for cell in _ends(cells) if cell):
            return True
        if len(cells) <= self.values[-1]:
            return False
        placed = [cells[at] for at in self.values]
        if self.separator == BLANKS:
            # "Table 1" has the shape of two columns.
            title = placed[0].isalpha() and len(placed[0]) > 2 and not is_value(placed[0])
            if title or len(cells) != self.width:
                return False
        return all(map(is_value, placed)) or (
            len(cells) <= self.width and any(map(is_number, placed))
        )

    def fits(self, cells: list[str]) -> bool:
        """Tell whether a line has a label, and a number wherever the table has a value."""
        if not self.labelled or len(cells) <= self.values[-1] or len(cells[0]) < 2:
            return False
        aligned = self.separator != BLANKS or len(cells) == self.width
        return aligned and all(is_number(cells[at]) for at in self.values)

    def nearly_fits(self, cells: list[str]) -> bool:
        """Tell whether a line may be a labelled row with a cell too many or too few."""
        if not self.labelled or len(cells) < 2 or cells[0].endswith(":"):
            return False
        if self.separator == BLANKS:
            return all(map(is_number, cells[-len(self.values) :]))
        return any(map(is_number, cells[1:]))


@dataclass(frozen=True)
class Layout:
    """What every row from `first` on must follow."""

    shape: Shape
    first: Row
    width: int  # of the widest row in the sample
    fields: int  # in the first row, empty ones at its end included
    headings: list[str]
    numbers: list[int]  # the columns to read
    label: int | None
    by_heading: bool  # one column was chosen, so the others may hold anything
    first_row_is_bare: bool  # whole numbers from 0 above fractions, like made-up headings
    first_row_is_apart: bool  # a blank line follows it, but not the second
    notes: list[str]

    @property
    def separator(self) -> str:
        """A character, BLANKS or SINGLE_COLUMN."""
        return self.shape.separator

    def headings_of_numbers(self) -> list[str]:
        """Return the heading of each column to read, or none unless the header fits the table."""
        fitting = len(self.headings) >= self.width
        aligned = self.separator != BLANKS or len(self.headings) == self.width
        return [self.headings[at] for at in self.numbers] if fitting and aligned else []


def find_layout(sample: list[Line], decimal: str | None, heading: str | None) -> Layout:
    """Return the layout for reading the column under `heading`, or else all that hold numbers."""
    shape = _shape(sample, decimal, heading)
    texts = dict(sample)
    above, body = _above_and_body(sample, shape)
    width = max(len(row.cells) for row in body)
    header = _header(above, body, sample, shape, heading)
    headings = header.cells if header else []
    if header and len(headings) == width - 1 and _header_omits_labels(header, body, texts, shape):
        headings = ["", *headings]
    titles = [title.casefold() for title in headings]
    indexed = len(titles) >= width > 1 and titles[0] in _OVER_INDEX
    indexed &= all(r.cells[0].casefold() in _OVER_INDEX for r in above if len(r.cells) == width)
    separated = shape.separator not in (BLANKS, SINGLE_COLUMN)
    numbers, label, notes = _columns(body, width, titles, indexed=indexed, separated=separated)
    if by_heading := heading is not None and titles.count(heading.casefold()) == 1:
        numbers, notes = [titles.index((heading or "").casefold())], []
    notes += _notes_on_top(above, header, width)
    if header and not by_heading:
        notes += _notes_on_short_header(header, body[0], texts, shape, indexed=indexed)
    fields = len(all_cells(texts[body[0].line], shape.separator))
    bare = not header and _first_row_is_bare(body)
    label = None if by_heading and label in numbers else label
    apart = len(body) > 2 and body[0].line + 1 not in texts and body[1].line + 1 == body[2].line
    return Layout(
        shape, body[0], width, fields, headings, numbers, label, by_heading, bare, apart, notes
    )


def _ends(cells: list[str]) -> list[str]:
    half = _WIDEST_CLASSIFIED // 2
    return cells if len(cells) <= _WIDEST_CLASSIFIED else cells[:half] + cells[-half:]


def _outer_columns(width: int) -> list[int]:
    half = _WIDEST_CLASSIFIED // 2
    return [*range(min(half, width)), *range(max(half, width - half), width)]


def _shape(sample: list[Line], decimal: str | None, heading: str | None) -> Shape:
    """Comments have a say only if nothing else has values, as when all labels are like "#2"."""
    plain = [line for _, line in sample if not is_comment(line)]
    marked = [line for _, line in sample if is_comment(line) and may_be_labelled(line)]
    for lines in filter(None, (plain, marked)):
        separator = find_separator(lines, decimal, heading)
        weights: defaultdict[Shape, float] = defaultdict(float)
        for line in reversed(lines):
            cells = split(line, separator)
            if values := tuple(at for at in _outer_columns(len(cells)) if is_value(cells[at])):
                weights[Shape(separator, len(cells), values)] += weight(len(values), _ends(cells))
        if weights and (lines is plain or separator != BLANKS):
            shape = max(weights, key=weights.__getitem__)
            single = separator == BLANKS and shape.width == 1
            return shape._replace(separator=SINGLE_COLUMN) if single else shape
    raise _no_numbers(sample)


def _no_numbers(sample: list[Line]) -> ValueError:
    lines = [(number, line) for number, line in sample if not is_comment(line)]
    if not lines:
        return ValueError("there are no numbers in it")
    return ValueError(
        "it is in no supported format, and has no numbers: "
        f"line {lines[-1][0]} is {quoted(lines[-1][1])}"
    )


def _above_and_body(sample: list[Line], shape: Shape) -> tuple[list[Row], list[Row]]:
    """Return the lines of title and header, and the rows. Anything doubtful counts as a row."""
    rows = []
    for number, line in sample:
        cells = split(line, shape.separator)
        if not is_comment(line) or (may_be_labelled(line) and shape.fits(cells)):
            rows.append(Row(number, cells))
    start = next((at for at, r in enumerate(rows) if any(r.cells) and shape.is_data(r.cells)), None)
    if start is None:
        raise _no_numbers(sample)
    while start and _is_spoilt_row(rows[start - 1], rows[start], rows[: start - 1], shape):
        start -= 1
    body = [rows[start], *(row for row in rows[start + 1 :] if shape.is_data(row.cells))]
    headed = start > 0 and len(rows[start - 1].cells) >= shape.width > 1
    if not headed and _is_header_of_numbers(body):
        return rows[: start + 1], body[1:]
    return rows[:start], body


def _is_spoilt_row(row: Row, below: Row, above: list[Row], shape: Shape) -> bool:
    if not any(row.cells):
        return True
    if shape.separator == SINGLE_COLUMN:
        return ends_in_fraction(row.cells[0])
    under_header = bool(above) and len(above[-1].cells) >= shape.width
    only_a_label = shape.labelled and under_header and len(row.cells) <= shape.values[0]
    remarked = under_header and len(above[-1].cells) >= len(row.cells) > shape.values[-1]
    remarked = remarked and all(is_number(row.cells[at]) for at in shape.values)
    return remarked or (
        row.line + 1 == below.line and (only_a_label or shape.nearly_fits(row.cells))
    )


def _counts(cells: list[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def _is_header_of_numbers(body: list[Row]) -> bool:
    """A data frame's header has an empty cell above the labels, whatever its headings are."""
    corner, *headings = body[0].cells
    labels = [row.cells[0] for row in body[1:]]
    if corner or not headings or not labels or not all(labels):
        return False
    return _counts(headings, 0) or not any(map(is_value, labels))


def _header(
    above: list[Row], body: list[Row], sample: list[Line], shape: Shape, heading: str | None
) -> Row | None:
    """Return the last line above the rows, unless another has the heading or alone fits them."""
    candidates = [*reversed(above), *_header_in_comment(body, sample, shape)]
    wanted = (heading or "").casefold()
    named = (row for row in candidates if wanted and wanted in map(str.casefold, row.cells))
    fitting = (row for row in candidates if len(row.cells) >= shape.width)
    return next(named, None) or next(fitting, None) or next(iter(candidates), None)


def _header_in_comment(body: list[Row], sample: list[Line], shape: Shape) -> list[Row]:
    """`numpy.savetxt` writes the header as a comment, and splits it as the caller did."""
    before = [(number, line) for number, line in sample if number < body[0].line]
    if not before or not is_comment(before[-1][1]) or before[-1][1].startswith(("```", "sep=")):
        return []
    number, line = before[-1]
    for separator in (shape.separator, ",", BLANKS)[: 1 if shape.width == 1 else None]:
        cells = split(comment_text(line).lstrip(" "), separator)
        # Above a single row, "# upper bounds" is a title.
        prose = len(body) == 1 and separator == BLANKS and not {"lower", "upper"} <= set(cells)
        if len(cells) == shape.width and not any(map(is_value, cells)) and not prose:
            return [Row(number, cells)]
    return []


def _header_omits_labels(header: Row, body: list[Row], texts: dict[int, str], shape: Shape) -> bool:
    """Tell R's header, which is one cell short, from a title that happens to be."""
    first = texts[body[0].line].lstrip()
    if first.startswith('"') and texts[header.line].lstrip().startswith('"'):
        return shape.labelled or not first.rstrip().endswith('"')
    labels = [row.cells[0] for row in body]
    if all(map(_MADE_UP_BY_R.fullmatch, header.cells)):
        return shape.labelled or _counts(labels, 1)
    if shape.separator == BLANKS:  # a printed data frame indents its header
        counted = len(body) > 2 and _counts(labels, 0)
        return texts[header.line].startswith(" ") and (shape.labelled or counted)
    return len(header.cells) > 1 and (shape.labelled or (len(body) > 1 and _counts(labels, 1)))


def _columns(
    body: list[Row], width: int, titles: list[str], *, indexed: bool, separated: bool
) -> tuple[list[int], int | None, list[str]]:
    """Return the columns of numbers, the column of labels, and notes on numbers that are left."""
    headed = len(titles) >= width
    columns = {
        at: [row.cells[at] for row in body if at < len(row.cells) and row.cells[at]]
        for at in _outer_columns(width)
    }
    words = {at for at, cells in columns.items() if _are_words(cells, len(body))}
    called = [at for at in columns if headed and titles[at] in OVER_LABELS]
    wordy = [*called, *(at for at in columns if headed and titles[at] in _OVER_REMARKS)]
    words |= {at for at in wordy if not all(map(is_number, columns[at]))}
    first = next((at for at in range(int(indexed), width) if at not in words), width - 1)
    # Only a heading shows that words among or after the numbers are meant.
    skipped = {at for at in words if headed and columns[at] and (len(body) > 1 or at in wordy)}
    numbers = [at for at in range(first, width) if at not in skipped] or [first]
    left = [at for at in columns if columns[at] and not numbers[0] <= at <= numbers[-1]]
    left = sorted({*left, *skipped} - {numbers[0]})
    index = bool(left) and any(_counts(columns[left[0]], start) for start in (0, 1))
    labels = [at for at in left[int(index) :] if at < first or at in called]
    notes = [
        f"column {at + 1} is read as {'labels' if at in labels[:1] else 'remarks'}, "
        "although it has numbers"
        for at in left[int(index) :]
        if at not in wordy and any(map(is_number, columns[at]))
    ]
    notes += [
        f"the column {title!r} is empty, and is left out"
        for at, title in enumerate(titles if headed and separated else [])
        if (at >= width or columns.get(at) == [])
        and title not in ("", *OVER_LABELS, *_OVER_REMARKS)
    ]
    return numbers, next(iter(labels), None), notes


def _are_words(cells: list[str], rows: int) -> bool:
    if rows == 1:
        return bool(cells) and not is_value(cells[0]) and not ends_in_fraction(cells[0])
    numbers, values = sum(map(is_number, cells)), sum(map(is_value, cells))
    return not cells or len(cells) - values > numbers


def _first_row_is_bare(body: list[Row]) -> bool:
    below = body[1].cells if len(body) > 1 else []
    return _counts(body[0].cells, 0) and any("." in cell for cell in _ends(below))


def _notes_on_short_header(
    header: Row, first: Row, texts: dict[int, str], shape: Shape, *, indexed: bool
) -> list[str]:
    if len(header.cells) != shape.width - 1 or shape.labelled or '"' in texts[first.line]:
        return []
    if indexed:
        return ["the header is one cell short, so the first column is read as row numbers"]
    if is_number(line := texts[first.line].strip()):
        return [
            f"line {first.line}, {quoted(line)}, is read as two numbers, not as a decimal comma"
        ]
    return []


def _notes_on_top(above: list[Row], header: Row | None, width: int) -> list[str]:
    """Words above the header are a title. Any other line that is skipped may have been a row."""
    notes = []
    for at, row in enumerate(above):
        numbered = any(_HAS_NUMBER.search(cell) for cell in _ends(row.cells))
        if row == header and len(row.cells) == width > 1:
            doubtful = all(map(is_number, row.cells[1:])) and not _counts(row.cells[1:], 0)
        else:
            doubtful = numbered
        previous = above[at - 1] if at else None
        if previous and previous.line + 1 == row.line and len(previous.cells) >= width:
            doubtful |= row is above[-1] and (width > 1 or previous == header)
        if doubtful:
            notes.append(f"line {row.line}, {quoted(' '.join(row.cells))}, is read as a heading")
    return notes if len(notes) < 4 else [f"the lines up to {above[-1].line} are read as headings"]
