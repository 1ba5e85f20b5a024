"""One pass, beside SciPy, MKL and a plain read of the matrix."""

from __future__ import annotations

from contextlib import ExitStack, suppress

import pytest

from benchmarks import passes
from benchmarks.harness import Bench
from benchmarks.peers import mkl
from benchmarks.requirements import UnavailableError
from benchmarks.timing import Contestant, Run

MATRICES = {"ct": "ct_phantom", "random": "random_feasible"}
SHARES = {"all": 1.0, "tenth": 0.1}
REPEATS = 15


@pytest.mark.parametrize("violated", SHARES)
@pytest.mark.parametrize("matrix", MATRICES)
def test_kernel(bench: Bench, matrix: str, violated: str) -> None:
    A, threads = bench.problem(MATRICES[matrix]).A, bench.threads
    problem, x = passes.violated_at(A, SHARES[violated])
    in_place = passes.prepared(problem, x, threads=threads, low_memory=True)
    contestants: dict[str, Contestant] = {
        "read": lambda: passes.plain_read(A, threads, REPEATS),
        "low_memory": passes.ours(in_place, REPEATS),
        "scipy": lambda: passes.by_products(problem, x, (A.dot, A.T.dot), REPEATS // 3),
        "default": passes.ours(passes.prepared(problem, x, threads=threads), REPEATS),
    }

    def with_mkl() -> Run:
        run = passes.by_products(problem, x, products, REPEATS)
        mkl.let_threads_rest()
        return run

    with ExitStack() as stack:
        with suppress(UnavailableError):
            products = stack.enter_context(mkl.products(A, threads))
            contestants["mkl"] = with_mkl
        bench.record(bench.race(None, **contestants), "default")
