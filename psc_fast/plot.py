"""Pictures of a result. They need matplotlib, from the `plot` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psc_fast._conflicts import conflicts
from psc_fast._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from psc_fast._result import Result

__all__ = ["convergence", "violations"]

_MOST_BARS = 1000
_MOST_MARKERS = 50
_MOST_NAMES = 3


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the penalty and the worst violation by iteration, on `ax` or a new figure."""
    ax = _axes(ax)
    history = result.history
    marker = "." if len(history.penalty) <= _MOST_MARKERS else ""
    ax.plot(history.penalty, marker=marker, color="tab:purple", label="penalty")
    ax.plot(history.max_violation, marker=marker, color="tab:orange", label="worst violation")
    if np.any(history.max_violation > 0):
        ax.set_yscale("log", nonpositive="clip")  # an exact zero runs off the bottom
    if result.status != "infeasible" and result.atol > 0:
        ax.axhline(result.atol, color="gray", linestyle=":", label="atol")
    ax.set(xlabel="iteration", title=f"{result.status.value} at iteration {result.iterations:,}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right")
    return ax


def violations(
    result: Result, *, names: Sequence[str] | NDArray[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each row's signed violation, on `ax` or a new figure. `names` label the worst rows.

    Past a thousand rows, a bar stands for a run of rows and shows the worst of them.
    """
    report = conflicts(result, names=names, top=_MOST_NAMES)
    ax = _axes(ax)
    rows = result.violation.size
    if rows:
        edges = np.linspace(0, rows, min(rows, _MOST_BARS) + 1).round().astype(np.intp)
        for worst, color, label in (
            (np.maximum, "tab:red", "above upper"),
            (np.minimum, "tab:blue", "below lower"),
        ):
            heights = worst(worst.reduceat(result.violation, edges[:-1]), 0)
            # The outline keeps a bar visible when it is narrower than a pixel.
            bars = ax.stairs(heights, edges - 0.5, fill=True, color=color, label=label)
            bars.set(linewidth=0.6, edgecolor=color)
            bars.sticky_edges.y.clear()
        ax.legend(loc="best", ncols=2)
    ax.axhline(0, color="black", linewidth=0.8)
    labelled = {c.name: c for c in reversed(report.rows) if c.name}
    for name, conflict in labelled.items():
        side = "bottom" if conflict.shift > 0 else "top"
        ax.text(conflict.row, conflict.shift, name, ha="center", va=side, parse_math=False)
    ax.margins(y=0.2)
    title = f"{report.violated:,} of {rows:,} rows violated beyond the tolerance"
    ax.set(xlabel="row", ylabel="violation", title=title)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require("matplotlib", "plotting")
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()
