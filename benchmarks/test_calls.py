"""The cost of a call: a small problem, and a solve that starts from an earlier one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import ours
from benchmarks.harness import Bench
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, Stopwatch, mean_seconds

CALLS = 200
CHANGE = 1.01


def test_small(bench: Bench) -> None:
    """Both solvers get the same dense 100 x 20 array, and about half the bounds are active."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 20))
    b = A @ rng.uniform(-0.5, 1.5, 20) + rng.standard_normal(100)
    least = scipy.optimize.lsq_linear(A, b, (0, 1), method="bvls", tol=1e-14).cost
    problem = Problem(sp.csr_array(A), b, b, 0.0, 1.0, float(least))

    def timed(solve: Callable[[], Vector]) -> Run:
        miss = "" if problem.solved_by(solve().clip(0, 1)) else "not accurate"
        return Run(mean_seconds(solve, CALLS), miss)

    def with_scipy(method: Literal["trf", "bvls"]) -> Run:
        return timed(lambda: scipy.optimize.lsq_linear(A, b, (0, 1), method=method).x)

    figures = bench.race(
        trf=partial(with_scipy, "trf"),
        ours=lambda: timed(lambda: psc.solve(A, lower=b, upper=b, domain=psc.Box(0, 1)).x),
        bvls=partial(with_scipy, "bvls"),
    )
    bench.record(figures, "ours")


@pytest.mark.parametrize("workload", ["imrt_feasible", "imrt_conflicting"])
def test_warm(bench: Bench, workload: str) -> None:
    """These domains are cones, so scaling the bounds scales the least penalty by a known factor."""
    before = bench.problem(workload)
    after = replace(
        before,
        lower=CHANGE * before.lower,
        upper=CHANGE * before.upper,
        least_penalty=CHANGE**2 * before.least_penalty,
    )

    def prepare() -> psc.Solver:
        domain = ours.box(before)
        return psc.Solver(before.A, domain=domain, threads=bench.threads, time_limit=bench.cap)

    def set_up() -> Run:
        watch = Stopwatch()
        prepare()
        return Run(watch.seconds)

    def warm() -> Run:
        solver = prepare()
        first = solver.solve(lower=before.lower, upper=before.upper)
        again = partial(solver.solve, lower=after.lower, upper=after.upper, x0=first.x)
        return ours.timed(after, again)

    cold = partial(ours.to_verdict, after, bench.cap, bench.threads)
    bench.record(bench.race(set_up=set_up, cold=cold, warm=warm), "warm")
