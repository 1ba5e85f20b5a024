"""The readers of files."""

from __future__ import annotations

from pathlib import Path

import pytest

from benchmarks import memory, reading
from benchmarks.harness import Bench
from benchmarks.isolation import isolated
from benchmarks.requirements import require


@pytest.mark.parametrize("case", reading.CASES)
def test_reading(bench: Bench, case: str, tmp_path: Path) -> None:
    memory.require_linux()
    if case == "mps":
        require("highspy")
    bench.record(isolated(reading.measure, case, tmp_path, bench.rounds), "ours")
