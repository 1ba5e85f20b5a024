"""Passes of `auto` against `cq` when the box gives way to a ball or a simplex."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytest

import psc_fast as psc
from benchmarks import ours
from benchmarks.harness import Bench
from benchmarks.problem import Vector
from benchmarks.timing import Run, summarise

CQ_BUDGET = 10  # times the iterations of auto
ROUNDING = 1e-9


def inside(shape: str, size: float, x: Vector) -> bool:
    if shape == "ball":
        return bool(np.linalg.norm(x) <= size * (1 + ROUNDING))
    return bool(x.min() >= 0 and abs(x.sum() - size) <= size * ROUNDING)


@pytest.mark.parametrize("shape", ["ball", "simplex"])
@pytest.mark.parametrize("workload", ["ct_128", "imrt_feasible"])
def test_domain(bench: Bench, workload: str, shape: str) -> None:
    """The new domain passes through an answer to the workload, so it stays feasible."""
    point = ours.solve(bench.problem(workload), threads=bench.threads).x
    size = float(np.linalg.norm(point) if shape == "ball" else point.sum())
    problem = replace(bench.problem(workload), x_lower=-np.inf, x_upper=np.inf)
    domain = psc.Ball(size) if shape == "ball" else psc.Simplex(size)

    def attempt(method: str, limit: int) -> Run:
        def solve() -> psc.Result:
            limits = {"max_iter": limit, "time_limit": bench.cap, "threads": bench.threads}
            result = ours.solve(problem, domain=domain, method=method, **limits)
            assert inside(shape, size, result.x), f"{method} left the {shape}"
            return result

        return ours.timed(problem, solve)

    auto = attempt("auto", 100_000)
    assert not auto.miss, f"auto: {auto.miss}"
    cq = attempt("cq", CQ_BUDGET * auto.facts["iterations"])
    bench.record({"auto": summarise([auto]), "cq": summarise([cq])}, "auto")
