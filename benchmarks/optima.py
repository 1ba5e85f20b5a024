"""Judge the least of a convex quadratic under an MPS file's constraints, against PIQP's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import scipy.sparse as sp

import psc_fast as psc
from benchmarks import mps
from benchmarks.peers import quadratic
from benchmarks.problem import Matrix, Vector

OUTCOMES = ("agrees", "undecided", "unchecked", "false")


def by_piqp(problem: Any, P: Matrix, c: Vector) -> Vector | None:
    """With its default settings. None unless it says that it has solved the problem."""
    rows, box = (problem.lower, problem.upper), mps.variable_bounds(problem)
    x, is_solved = quadratic.solve(quadratic.Program(P, c, sp.csr_array(problem.A), rows, box))
    return x if is_solved else None


def judge(
    problem: Any,
    result: psc.Result,
    reference: Vector | None,
    value: Callable[[Vector], float],
    accuracy: float,
) -> str:
    """One of OUTCOMES, for a problem that has a least value.

    A verified point that is better than PIQP's is not false, but does not count either.
    """
    if result.status != "optimal":
        return "false" if result.status in ("infeasible", "unbounded") else "undecided"
    if not mps.meets_constraints(problem, result.x):
        return "false"
    if reference is None:
        return "unchecked"
    excess, least = value(result.x) - value(reference), value(reference)
    if abs(excess) <= accuracy * abs(least) + mps.TOLERANCE**2:
        return "agrees"
    return "false" if excess > 0 else "unchecked"


def names_by_outcome(outcomes: Mapping[str, str]) -> dict[str, list[str]]:
    return {kind: [name for name in outcomes if outcomes[name] == kind] for kind in OUTCOMES}
