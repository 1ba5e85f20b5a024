"""Time several contestants in turns, so that a drifting machine slows them alike."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Run:
    """One timed attempt. `miss` says why it does not count, if it does not."""

    seconds: float
    miss: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)


Contestant = Callable[[], Run]


def over(cap: float) -> Run:
    return Run(cap, miss=f"over {cap:g} s")


class Stopwatch:
    """Runs from its creation, except while the benchmark does its own checking."""

    def __init__(self) -> None:
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @contextmanager
    def paused(self) -> Iterator[None]:
        since = time.perf_counter()
        try:
            yield
        finally:
            self._start += time.perf_counter() - since


def mean_seconds(action: Callable[[], object], repeats: int) -> float:
    watch = Stopwatch()
    for _ in range(repeats):
        action()
    return watch.seconds / repeats


def race(
    contestants: Mapping[str, Contestant], rounds: int, patience: float
) -> dict[str, dict[str, Any]]:
    """Summarise up to `rounds` turns of each contestant.

    One retires after a miss, or once its turns have taken `patience` seconds.
    """
    runs: dict[str, list[Run]] = {name: [] for name in contestants}
    spent = dict.fromkeys(contestants, 0.0)
    active = list(contestants)
    for _ in range(rounds):
        for name in active:
            watch = Stopwatch()
            runs[name].append(contestants[name]())
            spent[name] += watch.seconds
        active = [name for name in active if spent[name] < patience and not runs[name][-1].miss]
    return {name: summarise(turns) for name, turns in runs.items()}


def summarise(runs: list[Run]) -> dict[str, Any]:
    """The median of the turns, or the miss if there was one: good turns must not hide it."""
    counted = [run for run in runs if run.miss] or runs
    samples = [run.seconds for run in counted]
    last = counted[-1]
    return {
        "seconds": statistics.median(samples),
        "samples": samples,
        "miss": last.miss,
        **last.facts,
    }
