"""pyRadPlan's optimiser on the goals that `find_plan` gets."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize

from benchmarks import plans
from benchmarks.problem import Vector
from benchmarks.timing import Stopwatch
from psc_fast.therapy import Goal, MaxDose, MinDose

MARGIN = 1e-3
WEIGHTS = {1: 1000.0, 2: 1000.0, 3: 100.0, 4: 30.0, 5: 10.0}  # by priority


def aim(goal: Goal) -> float:
    """As far inside the goal as `find_plan` aims on a case of this size."""
    return goal.dose * (1 + MARGIN if isinstance(goal, MinDose) else 1 - MARGIN)


def objective(goal: Goal, case: Any) -> Any:
    from pyRadPlan.optimization.objectives import MaxDVH, MeanDose, MinDVH, SquaredOverdosing

    dose, weight = aim(goal), WEIGHTS[goal.priority]
    if isinstance(goal, MinDose):
        return MinDVH(d=dose, v_min=plans.percent(goal, case), priority=weight)
    if not isinstance(goal, MaxDose):
        return MeanDose(d_ref=dose, priority=weight)
    if percent := plans.percent(goal, case):
        return MaxDVH(d=dose, v_max=percent, priority=weight)
    return SquaredOverdosing(d_max=dose, priority=weight)


def iterates(setup: dict[str, Any], case: Any) -> list[tuple[float, Vector]]:
    """The seconds and intensities of each iteration, and last those of the whole call."""
    from pyRadPlan import fluence_optimization

    found: list[tuple[float, Vector]] = []

    def keep(x: Vector) -> None:
        found.append((watch.seconds, np.array(x, np.float64)))

    def watched_lbfgsb(fun: Any, x0: Vector, **given: Any) -> Any:
        """The call that pyRadPlan makes, whose own callback does not pass the iterate on."""
        same = {key: given[key] for key in ("jac", "bounds", "tol")}
        same |= {"method": "L-BFGS-B", "options": {"maxiter": given["maxiter"]}, "callback": keep}
        return scipy.optimize.minimize(fun, x0, **same)

    goals = plans.goals_of(case)
    for region in setup["cst"].vois:
        region.objectives = [objective(g, case) for g in goals if g.structure == region.name]
    # With its overlaps applied, it would cut the targets out of the organs.
    solver = {"name": "scipy", "method": watched_lbfgsb}
    setup["pln"].prop_opt = {"apply_overlap": False, "solver": solver}
    watch = Stopwatch()
    keep(fluence_optimization(**setup))
    return found
