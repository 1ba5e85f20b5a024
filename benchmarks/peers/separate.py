"""Run a peer that keeps to its own stopping rule, and often to no time limit, in a process."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.isolation import StartClock, isolated
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, over

GRACE_SECONDS = 1.0


def judge(problem: Problem, x: Vector, seconds: float, cap: float) -> Run:
    """Rounding errors at the faces of the box are forgiven."""
    if problem.solved_by(x.clip(problem.x_lower, problem.x_upper)):
        return Run(seconds)
    return over(cap) if seconds >= cap else Run(seconds, miss="stopped short")


def run_separately(
    solve: Callable[[StartClock, Problem, float, int], Run],
    problem: Problem,
    cap: float,
    threads: int,
) -> Run:
    try:
        return isolated(solve, problem, cap, threads, limit=cap + GRACE_SECONDS)
    except TimeoutError:
        return over(cap)
