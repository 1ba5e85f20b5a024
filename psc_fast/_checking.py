"""What the checks of certificates and of lower bounds share, in plain NumPy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from psc_fast._inputs import Fields, Vector

ROUNDING = 2.0**-53
_PROPAGATION_ROUNDS = 8


def stored(matrix: Fields) -> Any:
    """A float64 CSR array of its own, with sorted columns and without repeats or zeros."""
    values = matrix["values"].astype(np.float64)
    if "indices" not in matrix:
        return sp.csr_array(values.reshape(matrix["shape"]))
    arrays = values, matrix["indices"], matrix["row_starts"]
    A = sp.csr_array(arrays, shape=matrix["shape"], copy=True)
    A.check_format(full_check=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    return A


def sides(problem: Fields, prefix: str, length: int) -> tuple[Vector, Vector]:
    return (
        np.broadcast_to(problem.get(f"{prefix}lower", -math.inf), length),
        np.broadcast_to(problem.get(f"{prefix}upper", math.inf), length),
    )


def implied_box(
    A: Any, rows: tuple[Vector, Vector], box: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    """In a row a . x <= b, each variable has the room that the least values of the others leave."""
    limit = np.r_[rows[1], -rows[0]]
    entries = sp.vstack([A, -A], format="csr")[np.isfinite(limit)].tocoo()
    limit = limit[np.isfinite(limit)]
    row, column, a = entries.row, entries.col, entries.data
    lower, upper = (np.array(side) for side in box)

    def by_row(values: Any) -> Any:
        return np.bincount(row, values, minlength=len(limit))[row]

    for _ in range(_PROPAGATION_ROUNDS):
        least = a * np.where(a > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        magnitude = by_row(np.abs(least)) + np.abs(limit[row])
        doubt = 2 * ROUNDING * (by_row(np.ones(len(a))) + 4) * magnitude
        bound = (limit[row] - by_row(least) + least + doubt) / a
        usable = by_row(is_open) == is_open
        np.minimum.at(upper, column[usable & (a > 0)], bound[usable & (a > 0)])
        np.maximum.at(lower, column[usable & (a < 0)], bound[usable & (a < 0)])
    return lower, upper
