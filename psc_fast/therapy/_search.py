"""The search for a plan: choose the voxels that each goal spares, solve for the rest, repeat.

Both steps lower the same penalty, the weighted squares by which the voxels that are not spared
miss their goals. That penalty is not convex, so the search can end in a local minimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psc_fast.therapy._goals import Goal, MaxDose, Vector, amount, is_limit, sign, worst_voxels
from psc_fast.therapy._patient import Patient, checked_goals
from psc_fast.therapy._plan import Plan

_MARGIN = 2e-4  # aim this share of the dose inside a goal, so that it holds with no tolerance
_ROUNDS = 100
_ROUND_ITERATIONS = 200
_GRADUAL_SHARES = (0, 0.25, 0.5, 0.75)
_LEAST_GAIN = 0.01  # of the penalty in a round
_PROOF_ITERATIONS = 5000
_TRIALS = 60  # of `tighten`: enough to halve any range down to rounding


def find_plan(
    A: Any,
    structures: Mapping[str, ArrayLike | slice],
    goals: Iterable[Goal],
    *,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Plan:
    """Find non-negative intensities x whose dose `A @ x` meets the goals, or else a compromise.

    Parameters
    ----------
    A
        The dose matrix, or an operator: a row for each voxel, a column for each beamlet.
    structures
        For each name, its rows: as numbers, a slice or a boolean mask. They may overlap.
    goals
        MinDose and MaxDose goals, in the unit of the dose.
    start
        Intensities to start from, such as those of an earlier plan.
    time_limit
        Seconds after which to return the plan so far. Goals at the edge of the possible take long.
    """
    goals = checked_goals(goals)
    return _find(Patient(A, structures, goals, time_limit, threads), goals, start)


def tighten(
    A: Any,
    structures: Mapping[str, ArrayLike | slice],
    goals: Iterable[Goal],
    goal: Goal,
    *,
    precision: float = 0.01,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Plan:
    """As `find_plan`, then make the dose of `goal` as strict as can be met along with the others.

    `goal` is one of `goals`. The bisection ends within the share `precision` of a dose that it
    missed, which does not prove that dose out of reach. If the goals cannot be met as they are,
    the result is that of `find_plan`.
    """
    goals, precision = checked_goals(goals), amount("precision", precision)
    if goal not in goals:
        raise ValueError(f"goal must be one of goals, and {goal} is not")
    if not any(isinstance(other, MaxDose) for other in goals):
        raise ValueError(f"{goal} can rise for ever, since no goal is a MaxDose")
    patient = Patient(A, structures, goals, time_limit, threads)
    plan = _find(patient, goals, start)
    return _bisect(patient, plan, goals.index(goal), precision) if plan.status == "met" else plan


def _bisect(patient: Patient, best: Plan, place: int, precision: float) -> Plan:
    goals = [outcome.goal for outcome in best.outcomes]
    scale = max(goal.dose for goal in goals)
    missed = 0.0 if isinstance(goals[place], MaxDose) else math.inf
    for _ in range(_TRIALS):
        reached = best.outcomes[place].reached
        if sign(goals[place]) * (reached - missed) <= precision * max(reached, _MARGIN * scale):
            break
        if patient.seconds_left == 0:
            break
        dose = (reached + missed) / 2 if missed < math.inf else max(2 * reached, scale)
        goals[place] = replace(goals[place], dose=dose)
        plan = _search(patient, goals, best)
        if plan.status == "met":
            best = plan
        else:
            missed = dose
    return best


def _find(patient: Patient, goals: Sequence[Goal], start: ArrayLike | None) -> Plan:
    first = None if start is None else patient.plan(goals, _checked_start(patient, start))
    plan = _search(patient, goals, first)
    return plan if plan.status == "met" else _judge_limits(patient, goals, plan)


def _checked_start(patient: Patient, start: ArrayLike) -> Vector:
    try:
        return patient.solver.solve(lower=0, x0=start, max_iter=0).x
    except (TypeError, ValueError) as error:
        raise type(error)(f"start: {error}") from None


def _search(patient: Patient, goals: Sequence[Goal], start: Plan | None) -> Plan:
    """Spared voxels take ever worse doses and so stay spared. A second try commits more slowly."""
    plan, penalty = _alternate(patient, goals, start)
    if plan.status == "met" or all(map(is_limit, goals)) or patient.seconds_left == 0:
        return plan
    fresh = None
    for share in _GRADUAL_SHARES:
        fresh, _ = _round(patient, goals, fresh, share)
    second, second_penalty = _alternate(patient, goals, fresh)
    return second if second.status == "met" or second_penalty < penalty else plan


def _alternate(patient: Patient, goals: Sequence[Goal], start: Plan | None) -> tuple[Plan, float]:
    plan, penalty = _round(patient, goals, start)
    last_penalty = math.inf
    for _ in range(_ROUNDS):
        if plan.status == "met" or penalty >= (1 - _LEAST_GAIN) * last_penalty:
            break
        last_penalty = penalty
        plan, penalty = _round(patient, goals, plan)
    return plan, penalty


def _round(
    patient: Patient, goals: Sequence[Goal], plan: Plan | None, share: float = 1
) -> tuple[Plan, float]:
    """Spare `share` of the voxels that each goal can, going by `plan`; without one, none."""
    result = patient.solve(
        **_rows(patient, goals, [_aim(goal, plan, share) for goal in goals]),
        x0=None if plan is None else plan.intensities,
        atol=0,
        rtol=_MARGIN / 2,
        max_iter=_ROUND_ITERATIONS,
        penalty_rtol=_LEAST_GAIN,
    )
    return patient.plan(goals, result.x), result.penalty


def _aim(goal: Goal, plan: Plan | None, share: float) -> float | Vector:
    """The bound on each voxel of the goal: none on those that are furthest from it."""
    bound = goal.dose * (1 - sign(goal) * _MARGIN)
    if plan is None:
        return bound
    doses = plan.dose[plan.structures[goal.structure]]
    bounds = np.full(len(doses), bound)
    bounds[worst_voxels(goal, doses, share)[:-1]] = sign(goal) * math.inf
    return bounds


def _rows(
    patient: Patient, goals: Sequence[Goal], bounds: Sequence[float | Vector]
) -> dict[str, Any]:
    values = np.concatenate(list(map(np.broadcast_to, bounds, patient.sizes)))
    is_upper = np.repeat([isinstance(goal, MaxDose) for goal in goals], patient.sizes)
    weights = [goal.weight for goal in goals]
    return {
        "lower": np.where(is_upper, -np.inf, values),
        "upper": np.where(is_upper, values, np.inf),
        "weights": np.repeat(weights, patient.sizes) if len(set(weights)) > 1 else None,
    }


def _judge_limits(patient: Patient, goals: Sequence[Goal], plan: Plan) -> Plan:
    """A proof may rest only on the convex goals, and on their own doses without the margin."""
    bounds = [goal.dose if is_limit(goal) else sign(goal) * math.inf for goal in goals]
    result = patient.solve(
        **_rows(patient, goals, bounds),
        x0=plan.intensities,
        max_iter=_PROOF_ITERATIONS,
        penalty_rtol=_LEAST_GAIN,
    )
    is_proved = result.certificate is not None and result.certificate.radius == math.inf
    best = result.x if all(map(is_limit, goals)) else plan.intensities
    return patient.plan(goals, best, result if is_proved else None)
