"""What a benchmark test works with: the options, the workloads and a place for its figures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from pytest_benchmark.fixture import BenchmarkFixture

from benchmarks import records, timing, workloads
from benchmarks.problem import Problem


class ReplayClock:
    """pytest-benchmark's timer in this suite: it moves only by samples that were already taken.

    The plugin cannot alternate contestants, pause for our checks or time another process.
    """

    __name__ = "replay"

    def __init__(self) -> None:
        self.now = 0.0

    def __call__(self) -> float:
        return self.now

    def replay(self, benchmark: Any, samples: list[float]) -> None:
        remaining = iter(samples)

        def advance() -> None:
            self.now += next(remaining)

        benchmark.pedantic(advance, rounds=len(samples))


CLOCK = ReplayClock()
_load = lru_cache(maxsize=1)(workloads.load)


@dataclass(frozen=True)
class Bench:
    part: str
    case: str
    benchmark: BenchmarkFixture
    workloads: Path
    scan: Path | None
    results: Path
    threads: int
    rounds: int
    patience: float
    cap: float
    peer_cap: float
    largest: int
    seed: int
    size: float
    suite: Path | None
    netlib: Path | None
    release: Path | None

    def file(self, workload: str) -> Path:
        return workloads.cached_file(workload, self.workloads, self.scan)

    def problem(self, workload: str) -> Problem:
        return _load(self.file(workload))

    def race(self, **contestants: timing.Contestant) -> dict[str, Any]:
        return timing.race(contestants, self.rounds, self.patience)

    def record(self, figures: Mapping[str, Any], shown: str = "") -> None:
        """Keep all figures for the report, and give pytest-benchmark those of one contestant."""
        records.write(self.results, self.part, self.case, **{"threads": self.threads, **figures})
        self.benchmark.group = self.part
        self.benchmark.extra_info.update(figures)
        if shown and not figures[shown]["miss"]:
            CLOCK.replay(self.benchmark, figures[shown]["samples"])
