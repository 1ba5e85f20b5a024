"""A goal applied to its structure's voxels: how it is measured, and how far a dose is from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from psc_fast._inputs import Vector
from psc_fast.therapy._goals import Goal, MaxDose, MaxEUD, MinDose, MinEUD, Outcome, sign
from psc_fast.therapy._structures import Rows


@dataclass(frozen=True, eq=False)
class Demand:
    """Either all voxels but `spare` must keep to `dose`, or their power mean of `exponent` must.

    `dose` starts as the goal's, and moves when the search settles for less or asks for more.
    """

    place: int  # in the list of goals
    goal: Goal
    rows: Rows
    dose: float
    spare: int = 0
    exponent: float | None = None
    leeway: int = 0  # the spare voxels if they were rounded for the goal, as a proof must

    @property
    def sign(self) -> int:
        return sign(self.goal)

    @property
    def is_curved(self) -> bool:
        return self.exponent not in (None, 1)

    @property
    def is_convex(self) -> bool:
        return self.spare == 0 if self.exponent is None else self.sign * (self.exponent - 1) >= 0

    def at(self, dose: float, room: float) -> Demand:
        """Asking only for `dose`, eased by the share `room` of it."""
        return replace(self, dose=dose + self.sign * room * abs(dose))

    def measure(self, doses: Vector) -> float:
        """Of the structure's own doses."""
        if self.exponent is not None:
            return power_mean(doses, self.exponent)
        rank = self.spare if self.sign < 0 else len(doses) - 1 - self.spare
        return float(np.partition(doses, rank)[rank])

    def reached(self, doses: Vector) -> float:
        """In the worst scenario. `doses` has a line for each, with all rows of A."""
        return self.sign * max(self.sign * self.measure(dose[self.rows]) for dose in doses)

    def miss(self, doses: Vector) -> float:
        """Positive if it is missed."""
        return self.sign * (self.reached(doses) - self.dose)

    def outcome(self, doses: Vector) -> Outcome:
        own = doses[:, self.rows]
        worst = int(np.argmax([self.sign * self.measure(dose) for dose in own]))
        reached, limit = self.measure(own[worst]), self.goal.dose
        beyond = 100 * float(np.mean(self.sign * (own[worst] - limit) > 0))
        return Outcome(self.goal, reached, beyond, self.sign * (reached - limit) <= 0, worst)


def demand_of(place: int, goal: Goal, rows: Rows, voxel_cc: float | None) -> Demand:
    if not len(rows):
        raise ValueError(f"structures[{goal.structure!r}] has no voxels, but has the goal {goal}")
    if not isinstance(goal, MinDose | MaxDose):
        exponent = goal.a if isinstance(goal, MinEUD | MaxEUD) else 1.0
        return Demand(place, goal, rows, goal.dose, exponent=exponent)
    percent = percent_of(goal, len(rows), voxel_cc)
    share = (percent if isinstance(goal, MaxDose) else 100 - percent) / 100
    # Rounded against the goal, so that it also holds by counting voxels and by interpolating.
    spare = round(share * (len(rows) - 1), 9)
    leeway = max(math.ceil(spare), math.floor(round(share * len(rows), 9)))
    return Demand(place, goal, rows, goal.dose, math.floor(spare), leeway=leeway)


def percent_of(goal: MinDose | MaxDose, voxels: int, voxel_cc: float | None) -> float:
    if goal.cc is None:
        return goal.percent
    if voxel_cc is None:
        raise ValueError(f"the goal {goal} needs voxel_cc, the volume of a voxel in cc")
    volume = voxels * voxel_cc
    if isinstance(goal, MinDose) and goal.cc > volume * (1 + 1e-9):
        raise ValueError(f"the goal {goal} asks for more than the structure's {volume:g} cc")
    return min(100.0, 100 * goal.cc / volume)


def power_mean(doses: Vector, exponent: float) -> float:
    """The generalised EUD. It is scaled by the voxel that dominates, so no power overflows."""
    if exponent == 1:
        return float(doses.mean())
    doses = doses.clip(0)
    unit = doses.max() if exponent > 0 else doses.min()
    if not 0 < unit < math.inf:
        return float(unit)
    return float(unit * np.mean((doses / unit) ** exponent) ** (1 / exponent))


def tangent(doses: Vector, exponent: float, least: float) -> tuple[float, Vector]:
    """The power mean and its gradient, whose product with the doses is that mean again.

    Below the dose `least`, where it may be infinitely steep, the mean goes on along its tangent.
    """
    raised = np.maximum(doses, least)
    slopes = (raised / power_mean(raised, exponent)) ** (exponent - 1) / len(doses)
    return float(slopes @ doses), slopes
