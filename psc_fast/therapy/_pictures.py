"""A plan's histograms, its dose on a slice, and its beams' intensity maps."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import _inputs
from psc_fast._extras import require
from psc_fast._inputs import Vector
from psc_fast.therapy._demands import percent_of
from psc_fast.therapy._goals import MaxDose, MinDose, sign
from psc_fast.therapy._structures import Grid, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from psc_fast.therapy._plan import Plan

_MOST_POINTS = 2000  # of a drawn curve
_MOST_LABELS = 16  # of beams
_COLORS = 10  # in matplotlib's cycle; later structures repeat them in other line styles
_LINE_STYLES = ("solid", "dashed", "dotted", "dashdot")
_FAINTEST = 0.1  # of the hottest dose: less leaves the CT bare


def new_figure(**options: Any) -> Figure:
    require("matplotlib", "plotting")
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def axes(given: Axes | None) -> Axes:
    return new_figure().add_subplot() if given is None else given


def histogram(doses: Vector) -> tuple[Vector, Vector]:
    levels, counts = np.unique(doses, return_counts=True)
    return levels, 100 * np.cumsum(counts[::-1])[::-1] / max(len(doses), 1)


def _looks(plan: Plan) -> dict[str, tuple[str, str]]:
    """The colour and line style of each structure that has voxels."""
    return {
        name: (f"C{place}", _LINE_STYLES[place // _COLORS % len(_LINE_STYLES)])
        for place, (name, rows) in enumerate(plan.structures.items())
        if len(rows)
    }


def _curve(doses: Vector) -> tuple[Vector, Vector]:
    levels, percents = histogram(doses)
    kept = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_POINTS)).round().astype(int)
    return np.r_[min(0, levels[0]), levels[kept], levels[-1]], np.r_[100, percents[kept], 0]


def draw_histograms(plan: Plan, ax: Axes, style: dict[str, Any]) -> Axes:
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    looks = _looks(plan)
    for name, (color, line) in looks.items():
        rows = plan.structures[name]
        own: dict[str, Any] = {
            "color": color,
            "linestyle": line,
            "label": name,
            "drawstyle": "steps-pre",
        }
        own |= normalize_kwargs(style, Line2D)
        ax.plot(*_curve(plan.dose[rows]), **own)
        for dose in plan.scenario_doses:
            ax.plot(*_curve(dose[rows]), **own | {"label": None, "linewidth": 0.6, "alpha": 0.6})
    for goal in (outcome.goal for outcome in plan.outcomes):
        marker, color = "<" if sign(goal) > 0 else ">", looks[goal.structure][0]
        if isinstance(goal, MinDose | MaxDose):
            percent = percent_of(goal, len(plan.structures[goal.structure]), plan.voxel_cc)
            ax.plot(goal.dose, percent, marker, color=color, mec="black")
        else:  # a mean has no volume
            ax.plot(goal.dose, 50, marker, color=color, mfc="none")
    ax.set(xlabel="dose", ylabel="volume (%)")
    ax.grid(visible=True, alpha=0.3)
    ax.legend(loc="best")
    return ax


class Slice:
    """One plane of the grid, checked before anything is drawn."""

    def __init__(
        self,
        plan: Plan,
        grid: Grid,
        axis: int,
        index: int | None,
        ct: ArrayLike | None,
        aspect: float,
    ) -> None:
        if grid.ndim not in (2, 3):
            raise ValueError(f"grid must have 2 or 3 axes to be drawn, not {grid.ndim}")
        self._plan, self._aspect = plan, _inputs.positive("aspect", aspect)
        rows = np.full(grid.shape, -1)
        rows[grid] = np.arange(len(plan.dose))
        self._ct = None if ct is None else _inputs.real_array("ct", ct)
        if self._ct is not None and self._ct.shape != grid.shape:
            raise ValueError(f"ct has the shape {self._ct.shape}, but the grid has {grid.shape}")
        self._title = "dose"
        if grid.ndim == 3:
            axis = _inputs.count("axis", axis, -3, 2)
            planes = np.moveaxis(rows, axis, 0)
            if index is None:
                index = int(np.argmax(self._interest()[planes].sum(axis=(1, 2))))
            index = _inputs.count("index", index, -len(planes), len(planes) - 1)
            rows, self._title = planes[index], f"dose on slice {index}"
            self._ct = None if self._ct is None else self._ct.take(index, axis)
        self._rows = rows

    def _interest(self) -> Vector:
        """The dose in the targets, or else anywhere. A last entry stands for voxels with no row."""
        goals = [outcome.goal for outcome in self._plan.outcomes]
        targets = [self._plan.structures[goal.structure] for goal in goals if sign(goal) < 0]
        interest = np.zeros(len(self._plan.dose) + 1)
        for rows in targets or [np.arange(len(self._plan.dose))]:
            interest[rows] = self._plan.dose[rows]
        return interest

    def draw(self, ax: Axes) -> Axes:
        from matplotlib.patheffects import withStroke

        hottest = self._plan.dose.max() or 1
        dose = np.where(self._rows < 0, np.nan, self._plan.dose[self._rows])
        if self._ct is not None:
            low, high = np.percentile(self._ct, [1, 99.5])
            ax.imshow(self._ct, cmap="gray", vmin=low, vmax=high)
            dose[dose < _FAINTEST * hottest] = np.nan
        alpha = 1.0 if self._ct is None else 0.65
        image = ax.imshow(dose, "inferno", vmin=0, vmax=hottest, alpha=alpha, aspect=self._aspect)
        for name, (color, line) in _looks(self._plan).items():
            inside = np.pad(np.isin(self._rows, self._plan.structures[name]), 1)
            if inside.any():
                y, x = (np.arange(extent) - 1 for extent in inside.shape)
                order = 3 - inside.mean()  # where two share an edge, the smaller shows
                drawn = ax.contour(x, y, inside, [0.5], colors=color, linestyles=line, zorder=order)
                drawn.set(linewidth=1.3, path_effects=[withStroke(linewidth=2.4, foreground="w")])
        ax.figure.colorbar(image, ax=ax, shrink=0.8)
        ax.set(
            title=self._title, xticks=[], yticks=[], xlim=self._span(1), ylim=self._span(0)[::-1]
        )
        return ax

    def _span(self, axis: int) -> tuple[float, float]:
        """Of the voxels that have a dose, with a small border."""
        last = self._rows.shape[axis] - 1
        places = np.nonzero(self._rows >= 0)[axis] if self._rows.max() >= 0 else np.array([0, last])
        return max(places.min() - 3, 0) - 0.5, min(places.max() + 3, last) + 0.5


def draw_intensities(plan: Plan, ax: Axes) -> Axes:
    if plan.beamlets is None:
        ax.plot(plan.intensities, drawstyle="steps-mid", linewidth=0.7)
        ax.set(xlabel="column", ylabel="intensity")
        return ax
    mosaic, corners = _mosaic(plan.beamlets, plan.intensities)
    ax.figure.colorbar(ax.imshow(mosaic, vmin=0, interpolation="nearest"), ax=ax, shrink=0.8)
    for beam, (top, left) in corners.items() if len(corners) <= _MOST_LABELS else ():
        ax.text(left - 0.5, top - 0.7, f"beam {beam}", fontsize="small", va="bottom")
    ax.set_title("intensities")
    ax.set_axis_off()
    return ax


def _mosaic(beamlets: Rows, values: Vector) -> tuple[NDArray[np.float64], dict[int, Rows]]:
    """All beams' maps in one image, and each one's corner. Leaf pairs are its lines."""
    beams, beam_of = np.unique(beamlets[:, 0], return_inverse=True)
    places = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in beamlets.T[1:]])
    extent = places.max(axis=0) + 1
    gap = np.array([2 + extent[0] // 6, 1 + extent[1] // 12])
    tile = extent + gap
    across = min(len(beams), math.ceil(math.sqrt(len(beams) * tile[0] / tile[1])))
    corners = np.column_stack(np.divmod(np.arange(len(beams)), across)) * tile + (gap[0], 0)
    mosaic = np.full(corners.max(axis=0) + extent, np.nan)
    mosaic[tuple((corners[beam_of] + places).T)] = values
    return mosaic, dict(zip(beams.tolist(), corners, strict=True))
