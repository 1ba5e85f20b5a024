"""The default call, to its own verdict, against the peers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pytest

from benchmarks import ours, workloads
from benchmarks.harness import Bench
from benchmarks.peers import highs, lbfgsb, mkl, pdlp, suppy
from benchmarks.problem import Problem
from benchmarks.requirements import UnavailableError
from benchmarks.timing import Contestant, Run, race, summarise

Peer = Callable[[Problem, float, int], Run]

SLOWER_PEERS = {"scipy": lbfgsb.run, "suppy": suppy.run, "pdlp": pdlp.run, "highs": highs.run}
MORE_PATIENCE = 2  # for the headline


def compare(
    bench: Bench, problem: Problem, slower: Mapping[str, Peer], **calls: Contestant
) -> dict[str, Any]:
    """Our calls take turns with MKL. Each other peer gets one turn, long enough to beat MKL."""
    with suppress(UnavailableError):
        mkl.library()
        calls["mkl"] = partial(mkl.run, problem, bench.cap, bench.threads)
    figures: dict[str, Any] = race(calls, bench.rounds, MORE_PATIENCE * bench.patience)
    cap = round(max(bench.peer_cap, figures["mkl"]["seconds"]) if "mkl" in calls else bench.cap, 1)
    for name, run in slower.items():
        with suppress(UnavailableError):
            figures[name] = summarise([run(problem, cap, bench.threads)])
    return {**figures, "nonzeros": problem.A.nnz}


@pytest.mark.parametrize("workload", workloads.NAMES)
def test_solution(bench: Bench, workload: str) -> None:
    problem = bench.problem(workload)
    calls = {"solve": partial(ours.to_verdict, problem, bench.cap, bench.threads)}
    if not problem.feasible:
        calls["fit"] = partial(ours.to_optimum, problem, bench.cap, bench.threads)
    bench.record(compare(bench, problem, SLOWER_PEERS, **calls), "solve")


def test_wide_solve(bench: Bench) -> None:
    """Only the fastest peer runs: the others already lose to it on the smaller CT problems."""
    problem = bench.problem("ct_1024")
    solve = partial(ours.to_verdict, problem, bench.cap, bench.threads)
    bench.record(compare(bench, problem, {}, solve=solve), "solve")
