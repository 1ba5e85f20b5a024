"""psc_fast as a contestant, through its public interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import psc_fast as psc
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, Stopwatch

ROUNDING = 1 + 1e-9


def box(problem: Problem) -> psc.Box | None:
    return None if problem.free else psc.Box(problem.x_lower, problem.x_upper)


def solve(problem: Problem, **options: Any) -> psc.Result:
    options = {"domain": box(problem), **options}
    return psc.solve(problem.A, lower=problem.lower, upper=problem.upper, **options)


def facts(result: psc.Result) -> dict[str, Any]:
    return {
        "status": result.status.value,
        "iterations": result.iterations,
        "evaluations": result.evaluations,
        "passes": result.passes,
    }


def stop_at_target(problem: Problem) -> Callable[[Any], bool]:
    """A callback that stops at the first iterate that passes the check outside the solver."""

    def reached(state: Any) -> bool:
        # The solver's own figures only spare us the checks that would clearly fail.
        close = problem.within_target(state.max_violation / ROUNDING, state.penalty / ROUNDING)
        return close and problem.solved_by(np.array(state.x))

    return reached


def timed(problem: Problem, call: Callable[[], psc.Result], to_verdict: bool = False) -> Run:
    """Time a call, then check its point and, if one is due, its verdict."""
    watch = Stopwatch()
    result = call()
    seconds = watch.seconds
    status, x = result.status.value, result.x
    expected = "feasible" if problem.feasible else "infeasible"
    return Run(seconds, miss(problem, x, status, expected if to_verdict else status), facts(result))


def miss(problem: Problem, x: Vector, status: str, expected: str) -> str:
    if status != expected:
        return f"ended {status}"
    return "" if problem.solved_by(x) else f"{status}, short of the target"


def to_verdict(problem: Problem, cap: float, threads: int) -> Run:
    return timed(problem, lambda: solve(problem, threads=threads, time_limit=cap), to_verdict=True)


def first_passing_iteration(problem: Problem, cap: float, threads: int) -> int:
    """Observing does not change the iterates, so a timed run can repeat this one unobserved."""
    callback = stop_at_target(problem)
    return solve(problem, threads=threads, time_limit=cap, callback=callback).iterations


def to_target(problem: Problem, iterations: int, threads: int) -> Run:
    return timed(problem, lambda: solve(problem, threads=threads, max_iter=iterations))
