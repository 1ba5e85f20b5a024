"""OR-Tools PDLP: a linear program if the problem is feasible, else a diagonal quadratic one."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.isolation import StartClock
from benchmarks.peers.separate import judge, run_separately
from benchmarks.problem import Problem
from benchmarks.requirements import require
from benchmarks.timing import Run, Stopwatch

CHECK_EVERY = 8  # the default, 64, would carry it well past the target
BISECTIONS = 3


def program(problem: Problem) -> Any:
    """For an infeasible problem, minimise |s|^2 / 2 subject to lower <= A x - s <= upper."""
    from ortools.pdlp.python import pdlp

    m, n = problem.A.shape
    slacks = 0 if problem.feasible else m
    columns = sp.csc_matrix(problem.A)
    qp: Any = pdlp.QuadraticProgram()
    if slacks:
        columns = sp.hstack([columns, -sp.identity(m, format="csc")], format="csc")
    qp.constraint_matrix = columns
    qp.constraint_lower_bounds, qp.constraint_upper_bounds = problem.lower, problem.upper
    qp.variable_lower_bounds = np.repeat([problem.x_lower, -np.inf], [n, slacks])
    qp.variable_upper_bounds = np.repeat([problem.x_upper, np.inf], [n, slacks])
    qp.objective_vector = np.zeros(n + slacks)
    if slacks:
        qp.set_objective_matrix_diagonal(np.repeat([0.0, 1.0], [n, slacks]))
    return qp


def parameters(problem: Problem, threads: int) -> Any:
    from ortools.pdlp import solvers_pb2

    params = solvers_pb2.PrimalDualHybridGradientParams(
        num_threads=threads, termination_check_frequency=CHECK_EVERY
    )
    if problem.feasible:  # its rule can state the target exactly: the worst row and nothing else
        params.termination_criteria.optimality_norm = solvers_pb2.OPTIMALITY_NORM_L_INF
        rule = params.termination_criteria.detailed_optimality_criteria
        rule.eps_optimal_primal_residual_absolute = problem.tolerance
        rule.eps_optimal_primal_residual_relative = 0
        rule.eps_optimal_dual_residual_absolute = np.inf
        rule.eps_optimal_objective_gap_absolute = np.inf
    return params


def solve(start_clock: StartClock, problem: Problem, cap: float, threads: int) -> Run:
    from ortools.pdlp.python import pdlp

    params = parameters(problem, threads)

    def attempt() -> tuple[Run, int]:
        start_clock()
        watch = Stopwatch()
        qp = program(problem)
        params.termination_criteria.time_sec_limit = max(cap - watch.seconds, 0)
        result = pdlp.primal_dual_hybrid_gradient(qp, params)
        x = np.asarray(result.primal_solution[: problem.A.shape[1]])
        return judge(problem, x, watch.seconds, cap), result.solve_log.iteration_count

    best, enough = attempt()
    if problem.feasible or best.miss:
        return best
    # Its rule cannot state a target on the penalty, so look for the iterations that suffice.
    too_few = 0
    for _ in range(BISECTIONS):
        params.termination_criteria.iteration_limit = middle = (too_few + enough) // 2
        trial, _ = attempt()
        if trial.miss:
            too_few = middle
        else:
            best, enough = trial, middle
    return best


def run(problem: Problem, cap: float, threads: int) -> Run:
    require("ortools")
    return run_separately(solve, problem, cap, threads)
