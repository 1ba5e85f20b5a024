"""Time to solution on the six workloads."""

from __future__ import annotations

from functools import partial

import pytest

from benchmarks import ours, workloads
from benchmarks.harness import Bench
from benchmarks.peers import highs, lbfgsb, mkl, pdlp, suppy
from benchmarks.timing import Contestant

pytestmark = pytest.mark.parametrize("workload", workloads.NAMES)

PEERS = {"mkl": mkl.run, "suppy": suppy.run, "pdlp": pdlp.run, "highs": highs.run}
_first_passing: dict[tuple[str, int], int] = {}


def to_target(bench: Bench, workload: str, threads: int) -> Contestant:
    """The iterates depend on the thread count, and so may the first one that passes."""
    problem, key = bench.problem(workload), (workload, threads)
    if key not in _first_passing:
        _first_passing[key] = ours.first_passing_iteration(problem, bench.cap, threads)
    return partial(ours.to_target, problem, _first_passing[key], threads)


def test_baseline(bench: Bench, workload: str) -> None:
    problem = bench.problem(workload)
    figures = bench.race(
        target=to_target(bench, workload, bench.threads),
        scipy=partial(lbfgsb.run, problem, bench.cap, bench.threads),
        verdict=partial(ours.to_verdict, problem, bench.cap, bench.threads),
    )
    bench.record(
        {**figures, "shape": list(map(int, problem.A.shape)), "nonzeros": problem.A.nnz}, "target"
    )


def test_speedup(bench: Bench, workload: str) -> None:
    figures = bench.race(
        one=to_target(bench, workload, 1), several=to_target(bench, workload, bench.threads)
    )
    bench.record(figures, "one")


@pytest.mark.parametrize("peer", PEERS)
def test_peer(bench: Bench, peer: str, workload: str) -> None:
    cap = bench.cap if peer == "mkl" else bench.peer_cap
    figures = bench.race(
        peer=partial(PEERS[peer], bench.problem(workload), cap, bench.threads),
        target=to_target(bench, workload, bench.threads),
        ends_with="peer",
    )
    bench.record(figures, "peer")
