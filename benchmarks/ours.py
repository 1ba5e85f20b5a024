"""psc_fast as a contestant, through its public interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import psc_fast as psc
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, Stopwatch


def box(problem: Problem) -> psc.Box | None:
    return None if problem.free else psc.Box(problem.x_lower, problem.x_upper)


def solve(problem: Problem, **options: Any) -> psc.Result:
    options = {"domain": box(problem), **options}
    return psc.solve(problem.A, lower=problem.lower, upper=problem.upper, **options)


def fit(problem: Problem, **options: Any) -> psc.Result:
    return psc.fit(
        problem.A, lower=problem.lower, upper=problem.upper, domain=box(problem), **options
    )


def facts(result: psc.Result) -> dict[str, Any]:
    return {
        "status": result.status.value,
        "iterations": result.iterations,
        "evaluations": result.evaluations,
        "passes": result.passes,
    }


def timed(problem: Problem, call: Callable[[], psc.Result], expected: str = "") -> Run:
    """Time a call, then check its verdict and its point."""
    watch = Stopwatch()
    result = call()
    seconds = watch.seconds
    return Run(seconds, miss(problem, result.x, result.status.value, expected), facts(result))


def miss(problem: Problem, x: Vector, status: str, expected: str = "") -> str:
    """By default the problem's verdict is expected."""
    if status != (expected or ("feasible" if problem.feasible else "infeasible")):
        return f"ended {status}"
    return "" if problem.solved_by(x) else f"{status}, but not accurate"


def to_verdict(problem: Problem, cap: float, threads: int | None) -> Run:
    return timed(problem, lambda: solve(problem, threads=threads, time_limit=cap))


def to_optimum(problem: Problem, cap: float, threads: int) -> Run:
    return timed(problem, lambda: fit(problem, threads=threads, time_limit=cap), "optimal")
