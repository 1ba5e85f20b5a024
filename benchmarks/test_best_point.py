"""Problems with a best point: the least dose, a small non-negative fit, and a membrane."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import ours
from benchmarks.harness import Bench
from benchmarks.peers import programs
from benchmarks.problem import Problem, Vector
from benchmarks.timing import Run, Stopwatch, mean_seconds, summarise

PEER_CAP = 11  # times our own time
PEERS_SECONDS = 120.0  # for all of them, unless --peer-cap allows more
CALLS = 50


def lower_bound(problem: Problem, costs: Vector, y: Vector) -> float:
    """On the least of costs . x for x >= 0, by duality and with SciPy's products.

    All entries are non-negative, so the rows' upper bounds cap each variable. That prices what is
    left of a negative reduced cost.
    """
    entries = problem.A.tocoo()
    caps = np.full(len(costs), np.inf)
    np.minimum.at(caps, entries.col, problem.upper[entries.row] / entries.data)
    reduced = costs + problem.A.T @ y
    support = y[y > 0] @ problem.upper[y > 0] + y[y < 0] @ problem.lower[y < 0]
    return float(reduced[reduced < 0] @ caps[reduced < 0] - support)


def test_mean_dose(bench: Bench) -> None:
    """The least value comes from a long run of ours, whose multipliers must confirm it."""
    problem = bench.problem("imrt_feasible")
    costs = problem.A.T @ np.full(problem.A.shape[0], 1 / problem.A.shape[0])
    solve = partial(
        ours.solve,
        problem,
        objective=psc.Linear(costs),
        threads=bench.threads,
        time_limit=bench.cap,
    )
    long_run = solve(objective_rtol=1e-6, time_limit=bench.cap / 3)
    assert long_run.multipliers is not None
    least, bound = float(costs @ long_run.x), lower_bound(problem, costs, long_run.multipliers)
    lp = programs.LinearProgram(problem, costs, least)

    def timed() -> Run:
        watch = Stopwatch()
        result = solve(objective_rtol=programs.ACCURACY)
        seconds = watch.seconds
        is_right = result.status == "optimal" and lp.solved_by(result.x)
        return Run(seconds, "" if is_right else "not accurate", ours.facts(result))

    figures = bench.race(ours=timed)
    cap = min(PEER_CAP * figures["ours"]["seconds"], PEERS_SECONDS / len(programs.PEERS))
    cap = max(cap, bench.peer_cap)
    peers = {
        name: summarise([programs.run(peer, lp, cap, bench.threads)])
        for name, peer in programs.PEERS.items()
    }
    bench.record({**figures, "peers": peers, "least": least, "bound": bound}, "ours")


def test_decays(bench: Bench) -> None:
    """100 decaying exponentials fitted to 200 samples, from the same dense array."""
    A = np.exp(-np.outer(np.linspace(0, 5, 200), np.logspace(-1, 1.5, 100)))
    b = A[:, [20, 50, 80]] @ [1, 2, 1.5] + np.random.default_rng(0).normal(0, 0.01, 200)
    expected = scipy.optimize.nnls(A, b)[0]

    def timed(call: Callable[[], Vector]) -> Run:
        miss = "" if np.array_equal(call() == 0, expected == 0) else "other zeros"
        return Run(mean_seconds(call, CALLS), miss)

    figures = bench.race(
        solve=partial(timed, lambda: psc.solve(A, lower=b, upper=b, domain=psc.Box(0, None)).x),
        nnls=partial(timed, lambda: scipy.optimize.nnls(A, b)[0]),
        fit=partial(timed, lambda: psc.fit(A, lower=b, upper=b, domain=psc.Box(0, None)).x),
    )
    bench.record(figures, "fit")


def membrane(side: int, top: float) -> tuple[Problem, psc.Box]:
    """The five-point Laplacian of a loaded grid. Its rim may rise to 10, and the rest to `top`."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(side - 1, side + 1))
    inner = sp.eye_array(side - 1, side + 1, k=1)
    A = sp.csr_array(sp.kron(line, inner) + sp.kron(inner, line))
    A = A[:, np.unique(A.indices)]
    load = np.full(A.shape[0], 20 / side**2)
    is_inner = A.max(axis=0).toarray().ravel() > 0
    return Problem(A, load, load), psc.Box(0, np.where(is_inner, top, 10.0))


@pytest.mark.parametrize("question", ["feasible", "infeasible", "optimal"])
def test_grid(bench: Bench, question: str) -> None:
    problem, box = membrane(200, 1.0 if question == "infeasible" else 3.5)
    objective = psc.Distance(5.0) if question == "optimal" else None
    options = {"objective": objective, "threads": bench.threads, "time_limit": bench.cap}

    def timed() -> Run:
        watch = Stopwatch()
        result = ours.solve(problem, domain=box, **options)
        seconds = watch.seconds
        if question == "infeasible":
            is_right = psc.check_certificate(
                problem.A, result, lower=problem.lower, upper=problem.upper, domain=box
            )
        else:
            is_right = np.allclose(problem.A @ result.x, problem.upper, rtol=2e-6, atol=0)
        miss = "" if is_right and result.status == question else f"ended {result.status.value}"
        return Run(seconds, miss, ours.facts(result))

    bench.record(bench.race(ours=timed), "ours")
