"""One line of a table: its cells, its comment, and what each cell is.

Every pattern here takes linear time, or is tried on short cells only.
"""

from __future__ import annotations

import csv
import re
from itertools import islice
from typing import NamedTuple

BLANKS, SINGLE_COLUMN = " ", ""  # as separators

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|∞)",
    re.IGNORECASE | re.ASCII,
)
_SPOILT = re.compile(
    r"(?i:[\W_]*\d(?!.*[^\W\d]{3}).*|[-+]?\d+\.[#\d]\S*|[-+]?nan|#?n/a|null|none|missing"
    r"|true|false|#\S+[!?]|[-?.])|NA|na"
)
# Labels that begin with a digit: dates, times of day, and "#2".
_DATE = r"\d{4}[-/]\d\d?(?:[-/]\d\d?)?|\d{4}\.\d\d?\.\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
_NO_VALUE = re.compile(rf"(?:{_DATE})(?:[T ].*)?|\d\d?:\d\d.*|#\d+")
_LONGEST_SPOILT = 100
_MOST_MARKS = 4  # that are tried as the start of a line's comment
_ENDS_IN_FRACTION = re.compile(r"\S*\s*[-+]?\d*[.,]\d+")
# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
_HASH = r"#(?!N/A|[A-Z/0]{3,8}[!?])"
_COMMENT_LINE = re.compile(rf"[ \t]*(?:{_HASH}|//|%|```|sep=.$)")
_MAY_BE_LABEL = re.compile(r"[ \t]*(?:%|#\d)")
_QUOTED_OR_COMMENT = re.compile(rf'"[^"]*"|(?<=[ \t])({_HASH}|//)')
# A lone "" is no blank line, but how a CSV writer marks an empty cell in a single column.
_BLANK = re.compile(r'(?!""$)[ \t,;|"]*|(?=.*---)(?=.*\|)[-:| ]*')


class Row(NamedTuple):
    """The cells of a line, up to the last that is not empty."""

    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell a number, sound or spoilt or missing, from words. It must never be skipped as those."""
    if is_number(cell):
        return True
    short = len(cell) <= _LONGEST_SPOILT
    return short and bool(_SPOILT.fullmatch(cell)) and not _NO_VALUE.fullmatch(cell)


def ends_in_fraction(cell: str) -> bool:
    """Tell whether a cell is like "about 1.5", which is more likely a value than a heading."""
    return len(cell) <= _LONGEST_SPOILT and bool(_ENDS_IN_FRACTION.fullmatch(cell))


def is_blank(line: str) -> bool:
    """Tell whether a line has only separators, or is the rule of a Markdown table."""
    return bool(_BLANK.fullmatch(line))


def is_comment(line: str) -> bool:
    """Tell whether a line begins as a comment does."""
    return bool(_COMMENT_LINE.match(line))


def may_be_labelled(comment: str) -> bool:
    """Tell whether a comment line begins as labels do too, such as "% fat" or "#2 boost"."""
    return bool(_MAY_BE_LABEL.match(comment))


def comment_text(comment: str) -> str:
    """Return a comment line without its mark."""
    return comment.lstrip(" \t").lstrip("#%/")


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without its comment and the empty cells at its end."""
    if "#" in line or "//" in line:
        line = _without_comment(line, separator)
    cells = all_cells(line, separator)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def all_cells(line: str, separator: str) -> list[str]:
    """Return what stands between the separators."""
    if separator in (BLANKS, SINGLE_COLUMN):
        line = line.strip().rstrip(";,").rstrip()
    if separator == SINGLE_COLUMN:
        cells = [line.strip('"')]
    elif '"' in line:
        line = line.replace("\t", " ") if separator == BLANKS else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == BLANKS else separator)
    return [cell.strip() for cell in cells] or [""]


def _without_comment(line: str, separator: str) -> str:
    """In "beam #2,3,4" the mark comes before the numbers, so it is part of a label."""
    marks = (match.start() for match in _QUOTED_OR_COMMENT.finditer(line) if match[1])
    starts = list(islice(marks, _MOST_MARKS))
    if starts and separator in (BLANKS, SINGLE_COLUMN):
        return line[: starts[0]]
    parts = [*(line[:start] for start in starts), line]
    return next((part for part in parts if _has_number(part, separator)), parts[0])


def _has_number(text: str, separator: str) -> bool:
    return any(map(is_number, all_cells(text, separator)))
