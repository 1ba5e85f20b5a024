"""One pass, beside SciPy and MKL."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from itertools import product

import pytest

from benchmarks import passes
from benchmarks.harness import Bench
from benchmarks.peers import mkl
from benchmarks.requirements import UnavailableError
from benchmarks.timing import Contestant, Run

CASES = [
    *product(("ct_phantom", "random_feasible"), ("all", "tenth")),
    *product(("ct_1024", "random_wide"), ("all",)),
]
SHARES = {"all": 1.0, "tenth": 0.1}
NONZEROS_A_TURN = 160_000_000


@pytest.mark.parametrize(("matrix", "violated"), CASES)
def test_kernel(bench: Bench, matrix: str, violated: str) -> None:
    A, threads = bench.problem(matrix).A, bench.threads
    repeats = max(4, NONZEROS_A_TURN // A.nnz)
    problem, x = passes.violated_at(A, SHARES[violated])
    in_place = passes.prepared(problem, x, 1, threads=threads, low_memory=True)
    contestants: dict[str, Contestant] = {
        "low_memory": passes.ours(in_place, repeats),
        "scipy": lambda: passes.by_products(problem, x, (A.dot, A.T.dot), 1),
        "default": passes.ours(passes.prepared(problem, x, threads=threads), repeats),
    }

    def with_mkl() -> Run:
        run = passes.by_products(problem, x, products, repeats)
        mkl.let_threads_rest()
        return run

    with ExitStack() as stack:
        with suppress(UnavailableError):
            products = stack.enter_context(mkl.products(A, threads))
            contestants["mkl"] = with_mkl
        bench.record({**bench.race(**contestants), "columns": int(A.shape[1])}, "default")
