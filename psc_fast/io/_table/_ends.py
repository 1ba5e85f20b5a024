"""A first or last line that has the form of a row, but may be a title, a header or a footer."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._table._body import Body
from psc_fast.io._table._cells import BLANKS
from psc_fast.io._table._layout import OVER_LABELS, Layout
from psc_fast.io._text import quoted

_CAPTION = re.compile(r"(?i)(?:tab(?:le|elle|leau|la)?|fig(?:ure)?|page|sheet|version)[.:]?")
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|mean|average|median|count):?")
_YEARS = 1900, 2100
_ROWS_COMPARED = 1000


def notes_on_ends(body: Body, layout: Layout) -> Iterator[str]:
    """Such a line is kept, since nothing shows for certain that it is no row."""
    if len(body.values) < 2:
        return
    if not layout.headings_of_numbers() and (other := _first_may_be(body, layout)):
        text = quoted(" ".join(layout.first.cells))
        yield f"line {layout.first.line}, {text}, is read as a row, not as {other}"
    if body.labels and _last_may_be_footer(body, layout):
        yield f"line {body.last_line}, {quoted(body.labels[-1])}, is read as a row, not as a footer"


def _first_may_be(body: Body, layout: Layout) -> str | None:
    first, below = body.values[0], body.values[1:_ROWS_COMPARED]
    whole = all(map(str.isdigit, (layout.first.cells[at] for at in layout.numbers)))
    label, *labels = body.labels[:_ROWS_COMPARED] or [""]
    if (layout.first_row_is_apart and (whole or label)) or _is_only(_CAPTION, label, labels):
        return "a title"
    if not whole:
        return None
    if label.casefold() in OVER_LABELS or (_are_years(first).all() and not _are_years(below).any()):
        return "a header"
    fractions = bool((below != np.floor(below)).any(axis=1).all()) and len(below) > 1
    if not labels:
        size = [len(body.values) - 1, first.size]
        return "the table's size" if fractions and first.tolist() == size[: first.size] else None
    # "Patient 12" is a word and a number, as the rows are.
    unlike = fractions or (label.istitle() and not any(map(str.istitle, labels)))
    return "a title" if layout.separator == BLANKS and first.size == 1 and unlike else None


def _last_may_be_footer(body: Body, layout: Layout) -> bool:
    *labels, label = body.labels[-_ROWS_COMPARED:]
    spaced = body.last_line - layout.first.line >= 2 * (len(body.values) - 1)
    apart = body.last_row_is_apart and not spaced
    return apart or _is_only(_CAPTION, label, labels) or _is_only(_SUMMARY, label, labels)


def _is_only(kind: re.Pattern[str], label: str, others: list[str]) -> bool:
    return bool(kind.fullmatch(label)) and not any(map(kind.fullmatch, others))


def _are_years(values: Array) -> Array:
    return np.logical_and(values >= _YEARS[0], values <= _YEARS[1])
