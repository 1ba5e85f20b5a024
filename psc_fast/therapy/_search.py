"""`find_plan` and `tighten`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast.therapy._demands import Demand
from psc_fast.therapy._goals import Goal, Outcome, sign
from psc_fast.therapy._patient import Patient, Point
from psc_fast.therapy._plan import Plan
from psc_fast.therapy._proofs import Prover
from psc_fast.therapy._ranking import Miss, search
from psc_fast.therapy._rounds import Rounds
from psc_fast.therapy._steps import meet, polish

_TRIALS = 60  # of `tighten`: enough to halve any range down to rounding
_NO_DOSE = 2e-4  # of the highest goal's dose, where `tighten` ends


def find_plan(
    A: Any,
    structures: Mapping[str, ArrayLike | slice],
    goals: Iterable[Goal],
    *,
    voxel_cc: float | None = None,
    beamlets: ArrayLike | None = None,
    max_intensity: ArrayLike | None = None,
    scenarios: Sequence[Any] | None = None,
    grid: ArrayLike | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Plan:
    """Find non-negative intensities x whose dose `A @ x` meets the goals, highest priority first.

    Among such plans it seeks one with little dose outside the targets, no hot spot, and smooth
    intensities. A goal that is missed is brought near, and the plan names the goals in its way.

    Parameters
    ----------
    A
        The dose matrix, or an operator: a row for each voxel, a column for each beamlet.
    structures
        For each name, its voxels: row numbers, a slice, a boolean mask, or what `np.where` gives.
        They may overlap, and one that no goal uses may be empty.
    goals
        MinDose, MaxDose, MinMeanDose, MaxMeanDose, MinEUD and MaxEUD, in the unit of the dose.
    voxel_cc
        The volume of a voxel, for goals in cc.
    beamlets
        Three integers for each column: its beam, leaf pair and position. Neighbours then get
        similar intensities.
    max_intensity
        A bound on all beamlets, or on each. It goes before any goal.
    scenarios
        More matrices of A's shape, such as for a shifted patient, for which the goals must hold.
    grid
        The shape of the dose grid, or a mask of the voxels that A has rows for, in C order.
    start
        Intensities to start from. If they meet all goals, they are the plan.
    time_limit
        Seconds after which to return the plan so far. Goals at the edge of the possible take long.
    """
    goals = _checked_goals(goals)
    patient = Patient(
        A, structures, voxel_cc, beamlets, max_intensity, scenarios, grid, time_limit, threads
    )
    return _find(patient, patient.demands(goals), start)


def tighten(
    A: Any,
    structures: Mapping[str, ArrayLike | slice],
    goals: Iterable[Goal],
    goal: Goal,
    *,
    precision: float = 0.01,
    voxel_cc: float | None = None,
    beamlets: ArrayLike | None = None,
    max_intensity: ArrayLike | None = None,
    scenarios: Sequence[Any] | None = None,
    grid: ArrayLike | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Plan:
    """As `find_plan`, then make the dose of `goal` as strict as can be met along with the others.

    `goal` is one of `goals`. The bisection ends within the share `precision` of a dose that it
    missed, which does not prove that dose out of reach. If the goals cannot be met as they are,
    the result is that of `find_plan`.
    """
    goals, precision = _checked_goals(goals), _inputs.positive("precision", precision)
    if goal not in goals:
        raise ValueError(f"goal must be one of goals, and {goal} is not")
    if max_intensity is None and all(sign(other) < 0 for other in goals):
        raise ValueError(f"{goal} can rise for ever, since no goal is a ceiling such as MaxDose")
    patient = Patient(
        A, structures, voxel_cc, beamlets, max_intensity, scenarios, grid, time_limit, threads
    )
    demands = patient.demands(goals)
    plan = _find(patient, demands, start)
    if plan.status != "met" or patient.seconds_left == 0:
        return plan
    point = patient.point(plan.intensities)
    point, demands = _bisect(Rounds(patient, demands), point, demands, goals.index(goal), precision)
    return _plan(patient, polish(Rounds(patient, demands), point, demands), demands)


def _checked_goals(goals: Iterable[Goal]) -> list[Goal]:
    if not isinstance(goals, Iterable):
        raise TypeError(f"goals must be a list of goals, not {type(goals).__name__}")
    listed = list(goals)
    for place, goal in enumerate(listed):
        if not isinstance(goal, Goal):
            raise TypeError(f"goals[{place}] must be a goal, such as a MinDose, not {goal!r}")
    if not listed:
        raise ValueError("goals is empty")
    return listed


def _find(patient: Patient, demands: Sequence[Demand], start: ArrayLike | None) -> Plan:
    if start is None:
        nothing = np.zeros((len(patient.matrices), patient.voxels))
        point = Point(np.zeros(patient.columns), nothing)
    else:
        point = patient.checked_start(start)
    if patient.seconds_left == 0 or all(demand.miss(point.doses) <= 0 for demand in demands):
        return _plan(patient, point, demands)
    rounds = Rounds(patient, demands)
    point, misses = search(rounds, rounds.open_field() if start is None else point, demands)
    plan = _plan(patient, point, demands)
    if plan.status == "met":
        return plan
    prover = Prover(patient, demands, rounds.quality.dose)
    outcomes = tuple(
        outcome if outcome.met else _explained(outcome, demand, misses, prover)
        for demand, outcome in zip(demands, plan.outcomes, strict=True)
    )
    return replace(plan, outcomes=outcomes, proof=prover.certify(demands, point))


def _explained(outcome: Outcome, demand: Demand, misses: Sequence[Miss], prover: Prover) -> Outcome:
    for miss in misses:
        if miss.demand is demand:
            proved = prover.obstacles(demand, miss.rivals, miss.attempt.point)
            goals = tuple(d.goal for d in (miss.obstacles if proved is None else proved))
            return replace(outcome, in_the_way=goals, proved=proved is not None)
    return outcome


def _plan(patient: Patient, point: Point, demands: Sequence[Demand]) -> Plan:
    point = point if point.is_exact else patient.point(point.x)
    return Plan(
        point.x,
        point.doses[0],
        patient.structures,
        tuple(demand.outcome(point.doses) for demand in demands),
        scenario_doses=tuple(point.doses[1:]),
        voxel_cc=patient.voxel_cc,
        beamlets=patient.beamlets,
        grid=patient.grid,
    )


def _bisect(
    rounds: Rounds, point: Point, given: Sequence[Demand], place: int, precision: float
) -> tuple[Point, list[Demand]]:
    def asking(dose: float) -> list[Demand]:
        asked = replace(demand, goal=replace(demand.goal, dose=dose), dose=dose)
        return [asked if other is demand else other for other in given]

    demand, scale = given[place], max(other.dose for other in given)
    missed = 0.0 if demand.sign > 0 else math.inf
    for _ in range(_TRIALS):
        reached = demand.reached(point.doses)
        is_near = demand.sign * (reached - missed) <= precision * max(reached, _NO_DOSE * scale)
        if is_near or rounds.patient.seconds_left == 0:
            break
        dose = (reached + missed) / 2 if missed < math.inf else max(2 * reached, scale)
        attempt = meet(rounds, point, asking(dose), retries=True)
        point, missed = (attempt.point, missed) if attempt.is_met else (point, dose)
    # Polishing may use up any room between the goal and what was reached.
    reached = demand.reached(point.doses)
    dose = max(reached * (1 + demand.sign * min(precision / 4, 1e-3)), 0)
    return point, asking(dose) if demand.sign * (dose - demand.dose) < 0 else list(given)
