"""What the checks of certificates and of lower bounds share, in plain NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from psc_fast._inputs import Fields, Vector

ROUNDING = 2.0**-53
_PROPAGATION_ROUNDS = 8


def total(values: Any) -> float:
    """The sum, rounded once."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


def least_total(values: Any, roundings: Any) -> float:
    """The least sum of values that each carry so many roundings."""
    return total(values) - ROUNDING * float(np.sum((roundings + 2) * np.abs(values)))


def stored(matrix: Fields) -> Any:
    """A float64 CSR array of its own, with sorted columns and without repeats or zeros."""
    arrays = matrix["values"].astype(np.float64), matrix["indices"], matrix["row_starts"]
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


def terms_of(problem: Fields, *kinds: str) -> tuple[Fields, ...]:
    return tuple(term for term in problem.get("terms", []) if term["kind"] in kinds)


def box_of(problem: Fields, length: int) -> tuple[Vector, Vector]:
    """The sides of a Box, which an Entropy narrows to x >= 0."""
    lower, upper = sides(problem, "box_", length)
    return (np.maximum(lower, 0) if terms_of(problem, "entropy") else lower), upper


@dataclass(frozen=True)
class Simplices:
    """0 <= z <= caps, and each group of variables sums to its total."""

    groups: NDArray[np.int64]
    totals: Vector
    caps: Vector  # none is above its group's total

    @classmethod
    def of(cls, problem: Fields, length: int) -> Simplices:
        groups, upper = problem["simplex_groups"], problem["simplex_upper"]
        groups = np.zeros(length, np.int64) if groups is None else groups
        given = problem.get("simplex_totals", problem.get("simplex_total"))
        totals = np.full(groups.max(initial=0) + 1, given)
        return cls(groups, totals, np.minimum(totals[groups], math.inf if upper is None else upper))

    def loosened_totals(self, multipliers: Vector) -> Vector:
        """Totals for which multiplier (sum(z) - total) <= 0 in each group.

        Caps such as three thirds reach their total only up to rounding. Such a group counts as
        full, and not as an empty set, of which anything could be proved.
        """
        sizes, room = np.bincount(self.groups), np.bincount(self.groups, self.caps)
        reached = np.minimum(self.totals, room * (1 - (sizes - 1) * ROUNDING))
        return np.where(multipliers < 0, reached, self.totals)

    def least(self, costs: Vector) -> float:
        """The least costs . z, which fills each group's cheapest variables up to their caps.

        For any level, a group costs at least level total + sum min(cost - level, 0) cap. The best
        is the cost of the last variable filled, so rounding in that choice does no harm.
        """
        order, sizes = np.lexsort((costs, self.groups)), np.bincount(self.groups)
        ends = np.cumsum(sizes)
        filled = np.r_[0, np.cumsum((self.caps / self.totals[self.groups])[order])]
        last = np.minimum(np.searchsorted(filled, filled[ends - sizes] + 1), ends) - 1
        levels = costs[order[last]]
        savings = np.minimum(costs - levels[self.groups], 0) * self.caps
        return least_total(np.r_[levels * self.loosened_totals(-levels), savings], 1)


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
    # Where no point is left, the sides cross, and must not lead out of the box.
    return np.minimum(lower, box[1]), np.maximum(upper, box[0])
