"""A plan, and its printed tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from psc_fast import Result
from psc_fast._inputs import Vector
from psc_fast.therapy import _pictures
from psc_fast.therapy._goals import Goal, Outcome
from psc_fast.therapy._structures import Grid, Rows, check_name, checked_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUMMARIES = {
    "met": "All goals are met.",
    "impossible": "The goals conflict: it is proved that no plan meets them all.",
    "missed": "Not all goals are met. That proves nothing: another plan may meet them.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Beam `intensities`, the `dose` of every row of A, and each goal's outcome.

    `proof` is the solver's result that shows limits and mean doses to conflict, or None. Its rows
    follow the goals: one for each voxel of a MinDose or MaxDose, in the order of
    `structures[name]`, and one for any other goal. Each goal has those for each scenario in turn.
    """

    intensities: Vector
    dose: Vector
    structures: Mapping[str, Rows]
    outcomes: tuple[Outcome, ...]
    proof: Result | None = None
    scenario_doses: tuple[Vector, ...] = ()
    voxel_cc: float | None = None
    beamlets: Rows | None = None
    grid: Grid | None = None

    @property
    def status(self) -> Literal["met", "impossible", "missed"]:
        """Only the first two are verdicts."""
        if all(outcome.met for outcome in self.outcomes):
            return "met"
        is_proved = self.proof is not None or any(outcome.proved for outcome in self.outcomes)
        return "impossible" if is_proved else "missed"

    @property
    def conflicts(self) -> dict[Goal, tuple[Goal, ...]]:
        """For each missed goal, the goals in its way. Its outcome says whether that is proved."""
        return {outcome.goal: outcome.in_the_way for outcome in self.outcomes if not outcome.met}

    def histogram(self, structure: str) -> tuple[Vector, Vector]:
        """Each dose in the structure, ascending, and the percentage that gets at least that."""
        check_name(structure, self.structures)
        return _pictures.histogram(self.dose[self.structures[structure]])

    def plot(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the histograms on `ax` or a new figure, with a marker for each goal.

        `style` goes to the curves. Their colours follow the structures, so plans can share axes.
        """
        return _pictures.draw_histograms(self, _pictures.axes(ax), style)

    def plot_dose(
        self,
        grid: ArrayLike | None = None,
        *,
        axis: int = 0,
        index: int | None = None,
        ct: ArrayLike | None = None,
        aspect: float = 1.0,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the dose on one slice, with the structures' contours.

        `grid` is as for `find_plan`, and by default the one given there. The slice is number
        `index` along `axis`, by default the one with the most target. `ct` has the grid's shape
        and goes behind the dose. `aspect` is a drawn voxel's height over its width.
        """
        known = self.grid if grid is None else checked_grid(grid, len(self.dose))
        if known is None:
            raise ValueError("the plan does not know where its voxels are: pass grid, their shape")
        view = _pictures.Slice(self, known, axis, index, ct, aspect)
        return view.draw(_pictures.axes(ax))

    def plot_intensities(self, *, ax: Axes | None = None) -> Axes:
        """Draw each beam's map, all on one scale; without `beamlets`, one line over the columns."""
        return _pictures.draw_intensities(self, _pictures.axes(ax))

    def plot_all(
        self, grid: ArrayLike | None = None, *, figure: Figure | None = None, **view: Any
    ) -> Figure:
        """The slice, the intensities and the histograms side by side. `view` is for `plot_dose`."""
        figure = _pictures.new_figure(figsize=(14, 4.4)) if figure is None else figure
        left, middle, right = figure.subplots(1, 3, width_ratios=(1, 1, 1.3))
        self.plot_dose(grid, ax=left, **view)
        self.plot_intensities(ax=middle)
        self.plot(ax=right).legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        return figure

    def __repr__(self) -> str:
        met = sum(outcome.met for outcome in self.outcomes)
        return f"<Plan {self.status}: {met} of {len(self.outcomes)} goals>"

    def __str__(self) -> str:
        goals, structures = _goal_table(self), _structure_table(self)
        return "\n".join([_SUMMARIES[self.status], *goals, *_conflict_lines(self), "", *structures])


def _goal_table(plan: Plan) -> Iterator[str]:
    width = max(len(str(outcome.goal)) for outcome in plan.outcomes)
    is_ranked = len({outcome.goal.priority for outcome in plan.outcomes}) > 1
    yield f"  {'goal':<{width}}{'  priority' * is_ranked}   reached  beyond"
    for row in plan.outcomes:
        rank = f"{row.goal.priority:>10}" * is_ranked
        figures = f"{row.reached:>#9.5g} {row.beyond:6.1f}%"
        verdict = "met" if row.met else "MISSED"
        where = f", worst in scenario {row.scenario}" * bool(plan.scenario_doses)
        yield f"  {row.goal!s:<{width}}{rank} {figures}  {verdict}{where}"


def _conflict_lines(plan: Plan) -> Iterator[str]:
    for row in plan.outcomes:
        certainty = "proved" if row.proved else "not proved"
        if row.in_the_way:
            yield f"In the way of {row.goal} ({certainty}): {'; '.join(map(str, row.in_the_way))}"
        elif row.proved:
            yield f"The beamlets cannot give {row.goal}, whatever the other goals (proved)."


def _structure_table(plan: Plan) -> Iterator[str]:
    """The last line is for all rows of A, so no hot spot can hide between the structures."""
    doses = [(name, plan.dose[rows]) for name, rows in plan.structures.items()]
    doses.append(("(all voxels)", plan.dose))
    width = max(len(name) for name, _ in doses)
    size = "voxels" if plan.voxel_cc is None else "cc"
    yield f"  {'structure':<{width}} {size:>9} {'coldest':>9} {'mean':>9} {'hottest':>9}"
    for name, dose in doses:
        volume = f"{len(dose):,}" if plan.voxel_cc is None else f"{len(dose) * plan.voxel_cc:,.1f}"
        figures = (dose.min(), dose.mean(), dose.max()) if len(dose) else ()
        yield f"  {name:<{width}} {volume:>9}" + "".join(f" {value:>#9.4g}" for value in figures)
