"""The matrix Q of an MPS file's objective x . Q x / 2.

QMATRIX lists all of Q. QUADOBJ, and QSECTION with the objective's name, list one triangle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import scipy.sparse as sp

from psc_fast.io._checks import Array, Matrix
from psc_fast.io._programs._mps_text import Part, as_quadratic, numbers, places


def read_hessian(
    parts: Sequence[Part], columns: dict[str, int], objective: str | None, fixed: bool
) -> Matrix:
    """Return Q from the quadratic sections. `objective` is the name of the objective's row."""
    entries = [
        entry
        for part in _of_objective(parts, objective)
        for entry in _entries(part, columns, fixed)
    ]
    shape = len(columns), len(columns)
    if not entries:
        return sp.csr_array(shape)
    i, j, values = map(np.concatenate, zip(*entries, strict=True))
    names = list(columns)
    cells, counts = np.unique(np.ravel_multi_index((i, j), shape), return_counts=True)
    for cell in cells[counts > 1][:1]:
        first, second = (names[at] for at in divmod(cell, len(names)))
        raise ValueError(
            f"the quadratic objective has two values for {first} and {second}; only QMATRIX "
            "lists both triangles"
        )
    Q = sp.csr_array((values, (i, j)), shape=shape)
    for row, column in np.transpose((abs(Q - Q.T) > 0).nonzero())[:1]:
        raise ValueError(
            f"QMATRIX has {Q[row, column]} for {names[row]} and {names[column]}, but "
            f"{Q[column, row]} for {names[column]} and {names[row]}; QUADOBJ lists one triangle"
        )
    return Q


def _of_objective(parts: Sequence[Part], objective: str | None) -> Iterator[Part]:
    """Leave out the heading of each QSECTION, and the lines for other free rows."""
    row = objective
    for part in parts:
        if part.section == "QSECTION" and not part.fields[1][0]:
            row = part.fields[0][0]
        elif part.section != "QSECTION" or row == objective:
            yield part


def _entries(part: Part, columns: dict[str, int], fixed: bool) -> Iterator[tuple[Array, ...]]:
    """Yield rows, columns and values, with the mirror image of a triangle."""
    for lines in as_quadratic(part, fixed=fixed):
        firsts, *pairs = lines.fields
        rows = places(lines, firsts, columns)
        for seconds, written in (pairs[:2], pairs[2:]):
            i, j = rows[list(map(bool, seconds))], places(lines, seconds, columns)
            values = numbers(list(compress(written, seconds)))
            yield i, j, values
            if part.section != "QMATRIX":
                yield j[i != j], i[i != j], values[i != j]
