"""Numbers in text, as people and programs save them. docs/files.md states the rules.

`_layout` applies the rules to a sample from the top of the file. `_body` then has NumPy read all
rows, and holds each to that layout. What is ambiguous is refused, and what is assumed is noted.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from psc_fast.io._checks import Array, check_size
from psc_fast.io._sparse import compressed
from psc_fast.io._table._body import Body, read_bare, read_body
from psc_fast.io._table._cells import is_number
from psc_fast.io._table._ends import notes_on_ends
from psc_fast.io._table._layout import Layout, find_layout
from psc_fast.io._table._lines import Lines
from psc_fast.io._table._separator import start_of
from psc_fast.io._text import Text, quoted

_TOTAL = re.compile(r"(?:grand )?(?:total|sum)\w{0,2}:?", re.IGNORECASE)
_ROW = re.compile(r"i|row(?:s|[_ ]?(?:ind|idx|index|id))?")
_COLUMN = re.compile(r"j|col(?:umn)?(?:s|[_ ]?(?:ind|idx|index|id))?")
_LONG_LINE = 1 << 15
_FEWEST_IN_A_PATTERN = 4  # fewer numbers count up, or look like indices, by chance


class Vector(NamedTuple):
    """Values and their `labels`, under `name`; the file holds `others` beside them."""

    values: Array
    labels: Sequence[str] | None = None
    name: str | None = None
    others: Sequence[str] = ()
    notes: Sequence[str] = ()


def read_matrix(text: Text, decimal: str | None) -> tuple[dict[str, Any], list[str]]:
    """Return the matrix `A` with the names of its rows and columns, if any, and notes."""
    lines = Lines(text)
    with lines.explaining():
        layout, body = _read_wide(lines, decimal) or _read(lines, decimal, None, None)
        _check_no_total(body)
    headings = layout.headings_of_numbers()
    notes = [*layout.notes, *body.notes, *text.notes_on(body.labels, headings)]
    if (order := _triplet_order(headings)) is not None:
        A, note = _from_triplets(*(body.values[:, column] for column in order))
        return {"A": A}, [*notes, note]
    notes += [*notes_on_ends(body, layout), *_doubts(body, layout)]
    names = {"row_names": body.labels, "column_names": headings}
    variables = {key: np.array(value, dtype=object) for key, value in names.items() if any(value)}
    return {"A": compressed(body.values, consume=True), **variables}, notes


def read_vector(
    text: Text, decimal: str | None, name: str | None, usual: str | None, *, mask: bool = False
) -> Vector:
    """Return the column `name`; without one, the column `usual` or the only row or column.

    A `mask` may spell 1 and 0 as true and false, or yes and no.
    """
    lines = Lines(text, mask=mask)
    with lines.explaining():
        wide = _read_wide(lines, decimal) if name is None else None
        layout, body = wide or _read(lines, decimal, name, usual)
        if 1 not in body.values.shape:
            raise ValueError(_not_a_vector(body.values.shape, layout))
        _check_no_total(body)
    headings = layout.headings_of_numbers()
    heading = headings[0] if len(headings) == 1 else None
    labels = body.labels if any(body.labels) and len(body.labels) == body.values.size else None
    others = [other for other in layout.headings if other != heading]
    notes = [*layout.notes, *body.notes, *notes_on_ends(body, layout)]
    return Vector(body.values.ravel(), labels, heading, others, notes)


def _read(
    lines: Lines, decimal: str | None, name: str | None, usual: str | None
) -> tuple[Layout, Body]:
    layout = find_layout(lines.sample(), decimal, name or usual)
    if name is not None and not layout.by_heading:
        found = ", ".join(filter(None, layout.headings))
        found = f"the header has {found}" if found else "there is no header"
        raise ValueError(f"no single column is named {name!r}: {found}")
    return layout, read_body(lines, layout, decimal)


def _read_wide(lines: Lines, decimal: str | None) -> tuple[Layout, Body] | None:
    """Very long lines of bare numbers need not be split here: their first cells say all."""
    top = lines.text.top[:_LONG_LINE]
    if len(top) == _LONG_LINE and "\n" not in top:
        with suppress(ValueError):
            layout = find_layout([(1, start_of(top))], decimal, None)
            if (values := read_bare(lines, layout, decimal)) is not None:
                return layout, Body(values)
    return None


def _not_a_vector(shape: tuple[int, ...], layout: Layout) -> str:
    message = f"there are {shape[0]} rows of {shape[1]} numbers, not one row or one column"
    if headings := layout.headings_of_numbers():
        return f"{message}; choose one of {', '.join(headings)} as FILE:NAME (in Python, name=)"
    if layout.separator == "," and is_number(first := ",".join(layout.first.cells)):
        return (
            f"{quoted(first)} on line {layout.first.line} may be two columns or a decimal comma; "
            "for the latter, use --decimal , (in Python, decimal=',')"
        )
    return message


def _check_no_total(body: Body) -> None:
    if len(body.values) > 2 and body.labels and _TOTAL.fullmatch(body.labels[-1]):
        with np.errstate(all="ignore"):
            above, last = body.values[:-1].sum(axis=0), body.values[-1]
        finite = np.isfinite(above)
        if finite.any() and np.allclose(above[finite], last[finite], rtol=1e-3, atol=0):
            raise ValueError(f"line {body.last_line} is the total of the lines above it; remove it")


def _triplet_order(headings: list[str]) -> list[int] | None:
    """Return the columns of the row, the column and the value, if the headings say so."""
    if len(headings) != 3:
        return None
    rows, columns = (
        [at for at, heading in enumerate(headings) if kind.fullmatch(heading.casefold())]
        for kind in (_ROW, _COLUMN)
    )
    if len(rows) != 1 or len(columns) != 1 or "k" in map(str.casefold, headings):
        return None
    return [*rows, *columns, 3 - rows[0] - columns[0]]


def _are_indices(values: Array) -> bool:
    return bool(np.all((values >= 0) & (values < 2**53) & (values == np.floor(values))))


def _from_triplets(rows: Array, columns: Array, values: Array) -> tuple[Any, str]:
    if not (_are_indices(rows) and _are_indices(columns)):
        raise ValueError(
            "the header announces the row and the column of each entry, but these are not all "
            "whole numbers from 0 or 1; for a dense matrix, choose other headings"
        )
    base = int(min(rows.min(), columns.min(), 1))
    shape = int(rows.max()) + 1 - base, int(columns.max()) + 1 - base
    check_size(*shape)
    index: Any = np.int32 if max(shape) < 2**31 - 1 else np.int64
    places = rows.astype(index) - base, columns.astype(index) - base
    note = (
        f"the lines are read as entries of a sparse matrix: its indices are taken to count from "
        f"{base}, and the largest to give its size, {shape[0]} x {shape[1]}"
    )
    return sp.coo_array((values, places), shape=shape), note


def _doubts(body: Body, layout: Layout) -> list[str]:
    """Name what is read as part of a dense matrix, but may be something else."""
    A = body.values
    fewest_in_row = 2 if layout.first_row_is_bare else _FEWEST_IN_A_PATTERN
    fewest_in_column = 2 if len(layout.headings) == A.shape[1] - 1 > 0 else _FEWEST_IN_A_PATTERN
    doubts = [
        f"the first {kind} counts {line[0]:g}, {line[1]:g}, ...; it is read as part of the matrix"
        for kind, line, fewest in (
            ("row", A[0], fewest_in_row),
            ("column", A[:, 0], fewest_in_column),
        )
        if line.size >= fewest and line[0] in (0, 1) and np.array_equal(line[:-1] + 1, line[1:])
    ]
    if _may_be_triplets(A):
        doubts.append(
            "the three columns are read as a dense matrix; if they list its entries, "
            "head them row, column and value"
        )
    if layout.fields > layout.width and not layout.headings and layout.separator in (",", ";"):
        doubts.append(f"the {layout.separator!r} that ends a row is not read as an empty column")
    if body.comma_assumed and 1 in A.shape:
        doubts.append(
            f"commas are read as decimal marks, which gives a {len(A)} x {A.shape[1]} matrix"
        )
    doubts += [
        f"the column {heading!r} is read as part of the matrix, not as bounds"
        for heading in layout.headings_of_numbers()
        if heading.casefold() in ("lower", "upper")
    ]
    return doubts


def _may_be_triplets(A: Array) -> bool:
    if A.shape[1] != 3 or len(A) < _FEWEST_IN_A_PATTERN:
        return False
    places = A[:1000, :2]
    return _are_indices(places) and len(np.unique(places, axis=0)) == len(places)
