"""Passes of `auto` against `cq` when the box gives way to a ball or a simplex."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import psc_fast as psc
from benchmarks import ours
from benchmarks.harness import Bench
from benchmarks.peers import lbfgsb
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, summarise

CQ_BUDGET = 5.2  # times the passes of auto
ROUNDING = 1e-9
_points: dict[str, Vector] = {}


def feasible_point(bench: Bench, workload: str) -> Vector:
    """SciPy's answer to the workload. The new domain passes through it, so stays feasible."""
    if workload not in _points:
        run, x = lbfgsb.solve(bench.problem(workload), bench.cap)
        assert x is not None, f"L-BFGS-B found no feasible point: {run.miss}"
        _points[workload] = x
    return _points[workload]


def inside(shape: str, size: float, x: Vector) -> bool:
    if shape == "ball":
        return bool(np.linalg.norm(x) <= size * (1 + ROUNDING))
    return bool(x.min() >= 0 and abs(x.sum() - size) <= size * ROUNDING)


def attempt(
    bench: Bench, problem: Problem, shape: str, size: float, method: str, limit: int
) -> Run:
    def solve() -> psc.Result:
        result = ours.solve(
            problem,
            domain=psc.Ball(size) if shape == "ball" else psc.Simplex(size),
            method=method,
            max_iter=limit,
            time_limit=bench.cap,
            threads=bench.threads,
            callback=ours.stop_at_target(problem),
        )
        assert inside(shape, size, result.x), f"{method} left the {shape}"
        return result

    return ours.timed(problem, solve)


@pytest.mark.parametrize("shape", ["ball", "simplex"])
@pytest.mark.parametrize("workload", ["ct_phantom", "imrt_feasible"])
def test_domain(bench: Bench, workload: str, shape: str) -> None:
    point = feasible_point(bench, workload)
    size = float(np.linalg.norm(point) if shape == "ball" else point.sum())
    rows_only = replace(bench.problem(workload), x_lower=-np.inf, x_upper=np.inf)
    run = partial(attempt, bench, rows_only, shape, size)

    auto = run("auto", 100_000)
    assert not auto.miss, f"auto: {auto.miss}"
    budget = CQ_BUDGET * auto.facts["passes"]
    cq = run("cq", math.ceil(budget))
    # An iteration that skips rows is less than a pass, so cq may need more to use its budget.
    while cq.facts["status"] == "max_iter" and cq.facts["passes"] < budget:
        growth = max(2.0, 1.1 * budget / cq.facts["passes"])
        cq = run("cq", math.ceil(growth * cq.facts["iterations"]))
    bench.record({"auto": summarise([auto]), "cq": summarise([cq])}, "auto")
