"""Pictures of a result. They need matplotlib, from the `plot` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psc_fast._conflicts import Conflict, find_conflicts
from psc_fast._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from psc_fast._result import Result

__all__ = ["convergence", "multipliers", "violations"]

_MOST_BARS = 1000
_MOST_MARKERS = 50
_MOST_NAMES = 3
_LONGEST_NAME = 30
_NAME_LINE = 0.075  # of the height of the axes


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the penalty and the worst violation by iteration, on `ax` or a new figure."""
    ax = _axes(ax)
    history = result.history
    marker = "." if len(history.penalty) <= _MOST_MARKERS else ""
    ax.plot(history.penalty, marker=marker, color="tab:purple", label="penalty")
    ax.plot(history.max_violation, marker=marker, color="tab:orange", label="worst violation")
    if np.any(history.max_violation > 0):
        ax.set_yscale("log", nonpositive="clip")  # an exact zero runs off the bottom
    if result.status != "infeasible" and result.atol > 0 and not _has_soft_rows(result):
        ax.axhline(result.atol, color="gray", linestyle=":", label="atol")
    title = f"{result.status.value} at iteration {result.iterations:,}"
    if result.objective is not None and result.status != "infeasible":
        title += f", objective {result.objective:.6g}"
    ax.set(xlabel="iteration", title=title)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    ax.grid(alpha=0.3)
    ax.legend(loc="best")
    return ax


def violations(
    result: Result, *, names: Sequence[str] | NDArray[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each row's signed violation, on `ax` or a new figure. `names` label the worst rows.

    Past a thousand rows, a bar stands for a run of rows and shows the worst of them.
    """
    report = result.conflicts(names, _MOST_NAMES)  # type: ignore[arg-type]
    sides = ("the set", "the set") if result._is_of_set else ("upper", "lower")
    ax = _bars(ax, result.violation, (f"above {sides[0]}", f"below {sides[1]}"), report.rows)
    rows = "hard rows" if result._only_hard_rows_conflict() else "rows"
    total = report.total if rows == "rows" or result._hard is None else int(result._hard.sum())
    ax.set(ylabel="violation", title=f"{report.violated:,} of {total:,} {rows} violated")
    if not _has_soft_rows(result):
        ax.set_title(f"{ax.get_title()} beyond the tolerance")
    return ax


def multipliers(
    result: Result, *, names: Sequence[str] | NDArray[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each row's multiplier in a fit, as `violations` draws its violation."""
    if result.multipliers is None:
        raise ValueError("result has no multipliers; only a fit or an objective gives them")
    largest = find_conflicts(result.multipliers, 0.0, False, names, _MOST_NAMES)
    ax = _bars(ax, result.multipliers, ("upper bound", "lower bound"), largest.rows)
    ax.set(ylabel="multiplier", title="what each bound costs")
    return ax


def _has_soft_rows(result: Result) -> bool:
    return result.objective is not None and (result._hard is None or not result._hard.all())


def _bars(
    ax: Axes | None, values: NDArray[Any], sides: tuple[str, str], named: Sequence[Conflict]
) -> Axes:
    ax = _axes(ax)
    if rows := values.size:
        edges = np.linspace(0, rows, min(rows, _MOST_BARS) + 1).round().astype(np.intp)
        for worst, color, label in (
            (np.maximum, "tab:red", sides[0]),
            (np.minimum, "tab:blue", sides[1]),
        ):
            heights = worst(worst.reduceat(values, edges[:-1]), 0)
            # The outline keeps a bar visible when it is narrower than a pixel.
            bars = ax.stairs(heights, edges - 0.5, fill=True, color=color, label=label)
            bars.set(linewidth=0.6, edgecolor=color)
            bars.sticky_edges.y.clear()
        ax.legend(loc="lower center", ncols=2, frameon=False, borderaxespad=0)
    ax.axhline(0, color="black", linewidth=0.8)
    _label(ax, values, named)
    ax.set_xlabel("row")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    return ax


def _label(ax: Axes, values: NDArray[Any], named: Sequence[Conflict]) -> None:
    """Give each name a line of its own beyond the bars, so that none can cover another."""
    worst = {conflict.name: conflict for conflict in reversed(named) if conflict.name}
    lines = {True: 0, False: 1}  # above and below; the legend has the lowest
    for name, conflict in reversed(worst.items()):
        above, across = conflict.shift > 0, (conflict.row + 0.5) / values.size
        lines[above] += 1
        from_edge = _NAME_LINE * (lines[above] - 0.3)
        ax.annotate(
            name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…",
            (conflict.row, conflict.shift),
            (conflict.row, 1 - from_edge if above else from_edge),
            textcoords=("data", "axes fraction"),
            ha="left" if across < 0.5 else "right",
            va="center",
            parse_math=False,
            bbox={"color": "white", "pad": 1},
            zorder=3 + lines[above],
            arrowprops={"arrowstyle": "-", "color": "gray", "relpos": (across >= 0.5, 0.5)},
        )
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    if 0 < high - low < np.inf:
        top, bottom = (_NAME_LINE * (lines[side] + 0.6) for side in (True, False))
        span = (high - low) / (1 - top - bottom)
        ax.set_ylim(low - bottom * span, high + top * span)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require("matplotlib", "plotting")
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()
