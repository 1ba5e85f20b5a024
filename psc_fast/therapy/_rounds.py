"""One call of the solver on the rows that matter now. The search is made of such rounds.

Each chooses anew which voxels a dose-volume goal spares, and the rest is then convex.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from psc_fast import Box, Distance, Linear, Solver
from psc_fast._inputs import Vector
from psc_fast.therapy._blocks import Block, by_row, options_of, split, stacked
from psc_fast.therapy._demands import Demand
from psc_fast.therapy._patient import Patient, Point
from psc_fast.therapy._quality import Quality
from psc_fast.therapy._watch import MeanWatch, Watch, watches

Function: TypeAlias = Callable[[Vector], tuple[float, Vector]]

# A round aims this share of the dose inside each goal, so that the goal holds with no tolerance.
# Improving a large plan leaves more error than repairing it.
_MARGIN, _LARGE_MARGIN = 2e-4, 1e-3
# A round on a small matrix may read this many entries, since setting it up costs more than that.
_ENTRIES, _ITERATIONS, _SOFT_ITERATIONS, _MOST_ITERATIONS = 1.5e7, 50, 30, 300
_SLACK_GAIN = 0.05  # dose for a unit of slack, against that for a unit of all beamlets
_BEND = 0.05  # of the prescription: an EUD this far from its tangent doubles its multiplier


@dataclass(frozen=True, eq=False)
class _Part:
    """A demand in one scenario, as this round sees it."""

    demand: Demand
    watch: Watch
    block: Block
    aim: float

    def weighted(self, weight: float) -> _Part:
        return replace(self, block=replace(self.block, weights=weight))


@dataclass(frozen=True, eq=False)
class Repair:
    """Where a round with no regard to quality ended, and how hard each demand pushed there."""

    point: Point
    first_penalty: float
    penalty: float
    is_solved: bool  # the rows that it saw are met
    pressures: dict[int, float]  # by place


class Rounds:
    def __init__(self, patient: Patient, demands: Sequence[Demand]) -> None:
        self.patient, self.quality = patient, Quality(patient, demands)
        self.is_large = patient.matrices[0].is_large
        self.margin = _LARGE_MARGIN if self.is_large else _MARGIN
        self._watches = [watches(patient, demand, self.quality.dose) for demand in demands]

    def fork(self) -> Rounds:
        """For a trial, whose multipliers would be a poor start for later rounds."""
        other = copy.copy(self)
        other._watches = [list(map(copy.copy, each)) for each in self._watches]
        return other

    def adopt(self, trial: Rounds) -> None:
        self._watches = trial._watches

    def pressures(self, demands: Iterable[Demand]) -> dict[int, float]:
        """By place, how hard each demand pushed in the last round that improved a plan."""
        return {
            demand.place: sum(np.abs(w.multipliers).sum() for w in self._watches[demand.place])
            for demand in demands
        }

    def open_field(self) -> Point:
        x = np.minimum(self.quality.intensity, self.patient.max_intensity)
        return self.patient.point(x, is_exact=False)

    def scale(self, demand: Demand) -> float:
        """The dose against which a miss counts."""
        return max(demand.dose, 1e-3 * self.quality.dose)

    def worst_miss(self, point: Point, demands: Iterable[Demand]) -> float:
        return max((d.miss(point.doses) / self.scale(d) for d in demands), default=0.0)

    def improve(
        self,
        point: Point,
        prices: Mapping[Demand, float],
        weights: Mapping[Demand, float],
        share: float = 1,
        *,
        may_guess: bool = False,
    ) -> tuple[Point, float]:
        """Lower the sum of the quality's terms, misses times `prices`, and squares times `weights`.

        The rows of a demand with a price are hard, and share a variable that moves their bound.
        So the rows never conflict, and a demand gives way only where holding costs over its price.
        """
        hard = [part.weighted(1) for part in self._parts(point, prices, self.margin, share)]
        soft = [
            p.weighted(weights[p.demand]) for p in self._parts(point, weights, self.margin, share)
        ]
        blocks = [part.block for part in hard + soft] + self.quality.blocks(point)
        rows, columns, slacks = sum(map(len, blocks)), self.patient.columns, len(prices)
        functions = _eud_penalties(soft) + self._eud_curvatures(hard, prices)
        slack = _Slack(hard, prices, rows, _SLACK_GAIN * self.quality.gain) if hard else None
        costs = [self.quality.dose * _SLACK_GAIN * self.quality.gain * p for p in prices.values()]
        result = self._solver(stacked(blocks, slack and slack.columns)).fit(
            **options_of(blocks),
            **({"x0": point.x} if slack is None else slack.options(point.x)),
            domain=Box(0, np.r_[self.patient.max_intensity, np.full(slacks, np.inf)]),
            objective=[
                Distance(weight=np.r_[np.full(columns, self.quality.curvature), np.zeros(slacks)]),
                Linear(np.r_[self.quality.cost, costs]),
                *(partial(_of_beamlets, function, columns) for function in functions),
            ],
            max_iter=self._iterations(_ITERATIONS if hard else _SOFT_ITERATIONS, functions),
            objective_rtol=1e-3,
            atol=self.margin / 4 * min(map(self.scale, [*prices, *weights])),
        )
        assert result.multipliers is not None and result.objective is not None
        for part, multipliers in zip(hard + soft, split(blocks, result.multipliers), strict=False):
            part.watch.remember(multipliers)
        x = result.x[:columns]
        found = self.patient.guess(x, point) if may_guess else self.patient.point(x, is_exact=False)
        return found, result.objective

    def repair(
        self,
        point: Point,
        demands: Sequence[Demand],
        upper: Vector,
        share: float,
        is_exact: bool,
        is_long: bool = False,
    ) -> Repair:
        """Lower the squared misses alone, with intensities up to `upper`."""
        parts = self._parts(point, demands, _MARGIN, share, is_exact)
        blocks = [part.block for part in parts]
        solver, functions = self._solver(stacked(blocks)), _eud_penalties(parts)
        options = options_of(blocks)
        result = (solver.fit if functions else solver.solve)(
            **options,
            domain=Box(0, upper),
            objective=functions or None,
            x0=point.x,
            atol=0,
            rtol=_MARGIN / 2,
            max_iter=_MOST_ITERATIONS if is_long else self._iterations(_ITERATIONS, functions),
            penalty_rtol=0.01,
        )
        pushes = split(blocks, np.abs(options["weights"] * result.violation))
        pressures = dict.fromkeys((demand.place for demand in demands), 0.0)
        for part, push in zip(parts, pushes, strict=True):
            pressures[part.demand.place] += float(push.sum())
        first, last = (
            penalty + sum(function(x)[0] for function in functions)
            for penalty, x in ((result.history.penalty[0], point.x), (result.penalty, result.x))
        )
        found = self.patient.point(result.x)
        return Repair(found, first, last, result.status == "feasible", pressures)

    def _parts(
        self,
        point: Point,
        demands: Iterable[Demand],
        margin: float,
        share: float,
        is_exact: bool = False,
    ) -> list[_Part]:
        parts = []
        for demand in demands:
            aim = demand.dose - demand.sign * margin * self.scale(demand)
            for watch, dose in zip(self._watches[demand.place], point.doses, strict=True):
                block = watch.block(demand, dose, aim, share, None if is_exact else point.x)
                parts.append(_Part(demand, watch, block, aim))
        return parts

    def _solver(self, matrix: Any) -> Solver:
        return Solver(matrix, threads=self.patient.threads, time_limit=self.patient.seconds_left)

    def _iterations(self, least: int, functions: Sequence[Function]) -> int:
        matrix = self.patient.matrices[0]
        if functions or not matrix.is_stored:  # each iteration calls Python
            return least
        return int(np.clip(_ENTRIES / max(matrix.entries, 1), least, _MOST_ITERATIONS))

    def _eud_curvatures(
        self, parts: Sequence[_Part], prices: Mapping[Demand, float]
    ) -> list[Function]:
        """A tangent's last multiplier times what it overlooks makes the rounds Newton-like steps.

        The square of that keeps a step short where the multiplier is not yet known.
        """

        def curvature(watch: MeanWatch, price: float, x: Vector) -> tuple[float, Vector]:
            gap, gradient = watch.bend(x)
            multiplier = abs(watch.multipliers[0])
            slope = multiplier + max(multiplier, price * self.quality.dose) * gap / bend
            return (multiplier + slope) / 2 * gap, slope * gradient

        bend = _BEND * self.quality.dose
        return [
            partial(curvature, watch, prices[part.demand]) for part, watch in _convex_euds(parts)
        ]


class _Slack:
    """One more column for each demand with a price, whose hard rows come first."""

    def __init__(
        self, parts: Sequence[_Part], demands: Iterable[Demand], rows: int, gain: float
    ) -> None:
        self._parts, self._gain = parts, gain
        self._column_of = {demand: column for column, demand in enumerate(demands)}
        blocks = [part.block for part in parts]
        owners = by_row(blocks, [np.int32(self._column_of[part.demand]) for part in parts])
        entries = by_row(blocks, [-part.demand.sign * gain for part in parts])
        starts = np.minimum(np.arange(rows + 1, dtype=np.int32), len(owners))
        self.columns = sp.csr_array((entries, owners, starts), shape=(rows, len(self._column_of)))

    def options(self, x: Vector) -> dict[str, Any]:
        """A start that meets the hard rows, with the multipliers of the round before."""
        slacks = np.zeros(len(self._column_of))
        for part in self._parts:
            dose, column = part.block.matrix @ x, self._column_of[part.demand]
            excess = np.maximum(dose - part.block.upper, part.block.lower - dose)
            slacks[column] = excess.max(initial=slacks[column])
        known, rows = (
            np.concatenate([p.watch.multipliers for p in self._parts]),
            self.columns.shape[0],
        )
        return {
            "x0": np.r_[x, slacks / self._gain],
            "hard": np.arange(rows) < len(known),
            "multipliers": np.pad(known, (0, rows - len(known))),
        }


def _convex_euds(parts: Sequence[_Part]) -> list[tuple[_Part, MeanWatch]]:
    """The tangent of any other EUD errs on the safe side, and needs nothing added."""
    return [
        (part, part.watch)
        for part in parts
        if isinstance(part.watch, MeanWatch) and part.demand.is_curved and part.demand.is_convex
    ]


def _eud_penalties(parts: Sequence[_Part]) -> list[Function]:
    def penalty(part: _Part, watch: MeanWatch, x: Vector) -> tuple[float, Vector]:
        excess, gradient = watch.excess(x, part.aim)
        pull = float(part.block.weights) * max(excess, 0)
        return pull * excess / 2, pull * gradient

    return [partial(penalty, *pair) for pair in _convex_euds(parts)]


def _of_beamlets(function: Function, columns: int, x: Vector) -> tuple[float, Vector]:
    value, gradient = function(x[:columns])
    return value, np.concatenate([gradient, np.zeros(len(x) - columns)])
