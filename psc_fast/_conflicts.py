"""Which rows stand in the way of a feasible point, and how far their bounds must move."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from psc_fast._inputs import Vector

Side = Literal["lower", "upper"]
# By default a row with a small norm is held to less than atol, so atol alone could hide a conflict.
_NEGLIGIBLE = 1e-3  # of the worst violation


@dataclass(frozen=True)
class Conflict:
    """A violated row. Adding `shift` to its bound on this `side` makes `result.x` meet it."""

    row: int
    name: str | None
    side: Side
    shift: float


@dataclass(frozen=True)
class ConflictGroup:
    """The `count` violated rows with one name and side. `shift` is the largest of theirs."""

    name: str
    side: Side
    count: int
    shift: float


@dataclass(frozen=True)
class Conflicts:
    """The worst `rows` of the `violated` ones, largest shift first, out of `total` rows.

    `groups` is filled when violated rows share names. `proved` tells that the result has a
    certificate; without one, these rows may only need more iterations.
    """

    rows: tuple[Conflict, ...]
    groups: tuple[ConflictGroup, ...]
    violated: int
    total: int
    proved: bool
    _is_of_set: bool = field(default=False, kw_only=True, repr=False)

    def __str__(self) -> str:
        if not self.violated:
            return "No row is violated beyond the tolerance."
        count = f"{self.violated:,} of {self.total:,} rows"
        if self.proved:
            moved = "the set" if self._is_of_set else "all their bounds"
            lines = [f"Conflicts in {count}. Moving {moved} like this makes it feasible:"]
        else:
            moved = "the set in" if self._is_of_set else "the bounds of"
            lines = [f"No conflict is proved. To accept this x, move {moved} {count}:"]
        lines += table(
            ("row", "name", "bound", "move by"),
            [(str(c.row), c.name or "", c.side, f"{c.shift:+.6g}") for c in self.rows],
        )
        if (more := self.violated - len(self.rows)) and self.rows:
            lines.append(f"  and {more:,} more, by at most {abs(self.rows[-1].shift):.6g} each")
        if self.groups:
            lines.append("By name, with the largest move:")
            lines += table(
                ("rows", "name", "bound", "move by"),
                [(f"{g.count:,}", g.name, g.side, f"{g.shift:+.6g}") for g in self.groups],
            )
        return "\n".join(lines)


def find_conflicts(
    violation: Vector,
    atol: float,
    proved: bool,
    names: Sequence[str] | NDArray[Any] | None,
    top: int,
) -> Conflicts:
    """Report the `top` rows that a point violates most, by their `names` if there are any.

    Moving the bound of every violated row by its entry of `violation` is enough to make the
    problem feasible, since the point then meets all rows.
    """
    if operator.index(top) < 0:
        raise ValueError(f"top must not be negative, not {top}")
    labels = row_labels(names, violation.size)
    sizes = np.abs(violation)
    rows = np.flatnonzero(sizes > min(atol, _NEGLIGIBLE * sizes.max(initial=0)))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    worst = tuple(
        Conflict(row, None if labels is None else str(labels[row]), _side(shift), shift)
        for row, shift in zip(rows[:top].tolist(), violation[rows[:top]].tolist(), strict=True)
    )
    groups = () if labels is None else _groups(labels[rows].astype(str), violation[rows], top)
    return Conflicts(worst, groups, rows.size, violation.size, proved)


def row_labels(names: Sequence[str] | NDArray[Any] | None, rows: int) -> NDArray[Any] | None:
    """Return `names` as an array, after checking that there is one for each row."""
    if names is None:
        return None
    labels = names if isinstance(names, np.ndarray) else np.array(names, dtype=object)
    if labels.shape != (rows,):
        raise ValueError(f"names must have one name for each of {rows} rows, not {labels.shape}")
    return labels


def _side(shift: float) -> Side:
    return "upper" if shift > 0 else "lower"


def _groups(names: NDArray[Any], shifts: NDArray[Any], top: int) -> tuple[ConflictGroup, ...]:
    """Group rows that come sorted by the size of their shift, so that the first is the largest."""
    distinct, codes = np.unique(names, return_inverse=True)
    if distinct.size == names.size:
        return ()
    _, first, counts = np.unique(2 * codes + (shifts > 0), return_index=True, return_counts=True)
    return tuple(
        ConflictGroup(str(names[at]), _side(shifts[at]), count, float(shifts[at]))
        for at, count in sorted(zip(first.tolist(), counts.tolist(), strict=True))[:top]
    )


def table(header: tuple[str, ...], body: Sequence[tuple[str, ...]]) -> list[str]:
    """Align numbers right and words left, and leave out a column with nothing in it."""
    shown = [c for c in range(len(header)) if any(row[c] for row in body)]
    widths = {c: max(len(row[c]) for row in (header, *body)) for c in shown}
    return [
        "".join(f"  {row[c]:{'><<>'[c]}{widths[c]}}" for c in shown)
        for row in ((header, *body) if body else ())
    ]
