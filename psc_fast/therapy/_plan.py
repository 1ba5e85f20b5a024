"""A plan, its table and its dose-volume histogram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from psc_fast import Result
from psc_fast._extras import require
from psc_fast.therapy._goals import MaxDose, Outcome, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000  # of a drawn curve
_SUMMARIES = {
    "met": "All goals are met.",
    "impossible": "The limits on whole structures conflict: it is proved that no plan meets them.",
    "missed": "Not all goals are met. That proves nothing: another plan may meet them.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Beam `intensities`, the `dose` of every row of A, and each goal's outcome.

    `proof` is the solver's result that shows the limits on whole structures to conflict, or None.
    It has one row for each voxel of each goal, in the order of the goals and of `structures[name]`.
    """

    intensities: Vector
    dose: Vector
    structures: Mapping[str, NDArray[np.intp]]
    outcomes: tuple[Outcome, ...]
    proof: Result | None = None

    @property
    def status(self) -> Literal["met", "impossible", "missed"]:
        """Only the first two are verdicts."""
        if all(outcome.met for outcome in self.outcomes):
            return "met"
        return "missed" if self.proof is None else "impossible"

    def histogram(self, structure: str) -> tuple[Vector, Vector]:
        """Each dose in the structure, ascending, and the percentage that gets at least that."""
        check_name(structure, self.structures)
        doses, counts = np.unique(self.dose[self.structures[structure]], return_counts=True)
        return doses, 100 * np.cumsum(counts[::-1])[::-1] / counts.sum()

    def plot(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the histograms on `ax` or a new figure, with a triangle for each goal.

        `style` goes to the curves. Their colours follow the structures, so plans can share axes.
        """
        if ax is None:
            require("matplotlib", "plotting")
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        colors = {name: f"C{place}" for place, name in enumerate(self.structures)}
        for name, color in colors.items():
            doses, percents = self.histogram(name)
            kept = np.linspace(0, len(doses) - 1, min(len(doses), _MOST_POINTS)).round().astype(int)
            curve = np.r_[min(0, doses[0]), doses[kept], doses[-1]], np.r_[100, percents[kept], 0]
            ax.plot(*curve, **{"color": color, "label": name, "drawstyle": "steps-pre"} | style)
        for goal in (outcome.goal for outcome in self.outcomes):
            marker = "<" if isinstance(goal, MaxDose) else ">"
            ax.plot(goal.dose, goal.percent, marker, color=colors[goal.structure], mec="black")
        ax.set(xlabel="dose", ylabel="volume (%)")
        ax.grid(visible=True, alpha=0.3)
        ax.legend(loc="best")
        return ax

    def __repr__(self) -> str:
        met = sum(outcome.met for outcome in self.outcomes)
        return f"<Plan {self.status}: {met} of {len(self.outcomes)} goals>"

    def __str__(self) -> str:
        width = max(len(str(outcome.goal)) for outcome in self.outcomes)
        lines = [_SUMMARIES[self.status], f"  {'goal':<{width}}   reached  beyond"]
        for row in self.outcomes:
            figures = f"{row.reached:>#9.5g} {row.beyond:6.1f}%"
            lines.append(f"  {row.goal!s:<{width}} {figures}  {'met' if row.met else 'MISSED'}")
        return "\n".join(lines)


def check_name(name: str, structures: Mapping[str, object]) -> None:
    if name not in structures:
        known = ", ".join(map(repr, structures)) or "none"
        raise ValueError(f"there is no structure {name!r}; the structures are {known}")
