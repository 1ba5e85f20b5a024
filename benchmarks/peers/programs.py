"""HiGHS, PDLP, OSQP and Clarabel on a linear program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.isolation import StartClock, isolated
from benchmarks.peers import highs, pdlp
from benchmarks.peers.separate import GRACE_SECONDS
from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.requirements import require
from benchmarks.timing import Run, Stopwatch, over

ACCURACY = 1e-3  # of the objective, and of the rows as a share of the largest bound


@dataclass(frozen=True)
class LinearProgram:
    problem: Problem
    costs: Vector
    least: float

    def solved_by(self, x: Vector) -> bool:
        p = self.problem
        x = x.clip(p.x_lower, p.x_upper)
        bounds = np.concatenate([p.lower, p.upper])
        allowed = ACCURACY * np.abs(bounds[np.isfinite(bounds)]).max()
        is_met = np.abs(p.violation_of(p.A @ x)).max() <= allowed
        return bool(is_met and abs(self.costs @ x - self.least) <= ACCURACY * abs(self.least))


def with_box(problem: Problem) -> tuple[Matrix, Vector, Vector]:
    """The rows, then a row for each variable."""
    n = problem.A.shape[1]
    return (
        sp.vstack([problem.A, sp.identity(n, format="csr")], format="csr"),
        np.append(problem.lower, np.full(n, problem.x_lower)),
        np.append(problem.upper, np.full(n, problem.x_upper)),
    )


def by_highs(lp: LinearProgram, tolerance: float, cap: float, threads: int, solver: str) -> Vector:
    model = highs.linear_program(
        lp.problem, threads=threads, presolve="off", solver=solver, time_limit=cap
    )
    model.changeColsCost(len(lp.costs), np.arange(len(lp.costs), dtype=np.int32), lp.costs)
    model.setOptionValue("run_crossover", "off")
    for option in ("kkt_tolerance", "ipm_optimality_tolerance"):
        model.setOptionValue(option, tolerance)
    model.run()
    return np.array(model.getSolution().col_value)


def by_pdlp(lp: LinearProgram, tolerance: float, cap: float, threads: int) -> Vector:
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python.pdlp import primal_dual_hybrid_gradient

    qp = pdlp.program(lp.problem)
    qp.objective_vector = lp.costs
    params = solvers_pb2.PrimalDualHybridGradientParams(num_threads=threads)
    rule = params.termination_criteria.simple_optimality_criteria
    rule.eps_optimal_relative, rule.eps_optimal_absolute = tolerance, 0
    params.termination_criteria.time_sec_limit = cap
    return np.asarray(primal_dual_hybrid_gradient(qp, params).primal_solution)


def by_osqp(lp: LinearProgram, tolerance: float, cap: float, threads: int) -> Vector:
    import osqp

    A, lower, upper = with_box(lp.problem)
    solver, no_squares = osqp.OSQP(), sp.csc_matrix((len(lp.costs), len(lp.costs)))
    settings = {"eps_abs": 0, "eps_rel": tolerance, "time_limit": cap, "max_iter": 10**9}
    solver.setup(no_squares, lp.costs, sp.csc_matrix(A), lower, upper, verbose=False, **settings)
    return np.asarray(solver.solve(raise_error=False).x)


def by_clarabel(lp: LinearProgram, tolerance: float, cap: float, threads: int) -> Vector:
    import clarabel

    A, lower, upper = with_box(lp.problem)
    below, above = np.isfinite(lower), np.isfinite(upper)
    sides = np.append(-lower[below], upper[above])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, cap, threads
    settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.direct_solve_method = "faer"
    rows: Any = sp.vstack([-A[below], A[above]])
    no_squares = sp.csc_matrix((len(lp.costs), len(lp.costs)))
    cones = [clarabel.NonnegativeConeT(len(sides))]
    solver = clarabel.DefaultSolver(
        no_squares, lp.costs, sp.csc_matrix(rows), sides, cones, settings
    )
    return np.array(solver.solve().x)


@dataclass(frozen=True)
class Peer:
    module: str
    solve: Callable[..., Vector]
    choices: tuple[str, ...] = ()


PEERS = {
    "HiGHS, first order": Peer("highspy", by_highs, ("pdlp",)),
    "HiGHS, interior point": Peer("highspy", by_highs, ("ipm",)),
    "HiGHS, simplex": Peer("highspy", by_highs, ("simplex",)),
    "PDLP": Peer("ortools.pdlp.python.pdlp", by_pdlp),
    "OSQP": Peer("osqp", by_osqp),
    "Clarabel": Peer("clarabel", by_clarabel),
}


def _attempts(
    start_clock: StartClock, peer: Peer, lp: LinearProgram, cap: float, threads: int
) -> Run:
    """Its own tolerance is tightened until its answer passes. Only that attempt counts."""
    import_module(peer.module)
    for tolerance in (ACCURACY, ACCURACY / 5, ACCURACY / 25, ACCURACY / 1000):
        start_clock()
        watch = Stopwatch()
        x = peer.solve(lp, tolerance, cap, threads, *peer.choices)
        seconds = watch.seconds
        if x.size and lp.solved_by(x):
            return Run(seconds)
        if seconds >= cap:
            return over(cap)
    return Run(seconds, miss="stopped short")


def run(peer: Peer, lp: LinearProgram, cap: float, threads: int) -> Run:
    require(peer.module.partition(".")[0])
    try:
        return isolated(_attempts, peer, lp, cap, threads, limit=cap + GRACE_SECONDS)
    except TimeoutError:
        return over(cap)
