"""The time of one pass: residual, weights and A^T w."""

from __future__ import annotations

from typing import Any

import numpy as np

import psc_fast as psc
from benchmarks.peers.lbfgsb import Product
from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.timing import Contestant, Run, Stopwatch, mean_seconds

WARM_UP = 16  # iterations, enough for the solver to settle on a layout
SHORT_RUN = 2


def violated_at(A: Matrix, share: float) -> tuple[Problem, Vector]:
    """Bands, and a point that misses a random `share` of them by a wide margin."""
    rng = np.random.default_rng(0)
    x = rng.random(A.shape[1])
    # A violated empty row would settle the problem at once.
    violated = (rng.random(A.shape[0]) < share) & (np.diff(A.indptr) > 0)
    centre = A @ x + 2.0 * violated * rng.choice([-1, 1], A.shape[0])
    return Problem(A, centre - 1, centre + 1), x


def prepared(problem: Problem, x: Vector, warm_up: int = WARM_UP, **options: Any) -> psc.Solver:
    """A solver whose iterations read every row and move x too little to change what is violated."""
    largest = max(problem.A.data.max(), -problem.A.data.min())
    step = 1e-3 / (problem.A.nnz * largest**2)
    options |= {"method": "cq", "step": step, "x0": x, "_screen": False}
    solver = psc.Solver(problem.A, lower=problem.lower, upper=problem.upper, **options)
    solver.solve(max_iter=warm_up)
    return solver


def ours(solver: psc.Solver, repeats: int) -> Contestant:
    """The difference of two runs leaves out what a call costs once."""

    def timed(iterations: int) -> tuple[float, float]:
        watch = Stopwatch()
        result = solver.solve(max_iter=iterations)
        return watch.seconds, result.passes

    def contestant() -> Run:
        (short, few), (long, many) = timed(SHORT_RUN), timed(SHORT_RUN + repeats)
        if abs(many - few - repeats) > 0.02 * repeats:
            raise RuntimeError(f"{repeats} more iterations made {many - few:g} more passes")
        return Run((long - short) / repeats, miss="" if long > short else "lost in noise")

    return contestant


def by_products(
    problem: Problem, x: Vector, products: tuple[Product, Product], repeats: int
) -> Run:
    forward, adjoint = products
    return Run(mean_seconds(lambda: adjoint(problem.violation_of(forward(x))), repeats))
