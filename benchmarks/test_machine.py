"""A machine that has other work to do."""

from __future__ import annotations

import pytest

from benchmarks import busy
from benchmarks.harness import Bench
from benchmarks.isolation import isolated


@pytest.mark.parametrize("workload", ["ct_128", "imrt_feasible"])
def test_busy(bench: Bench, workload: str) -> None:
    figures = isolated(busy.measure, bench.file(workload), bench.cap, bench.threads, bench.rounds)
    bench.record({**figures, "shown": figures["one"]["default"]}, "shown")
