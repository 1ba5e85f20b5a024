"""The pieces of the results page, and how numbers are written on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from benchmarks.records import Record

NOT_MEASURED = "Not measured."


@dataclass(frozen=True)
class Ratio:
    """A speed-up. It is only a lower bound when the other side never got there."""

    value: float
    bound: bool = False

    def __str__(self) -> str:
        digits = 0 if self.value >= 100 else 1 if self.value >= 10 else 2
        return f"{'> ' * self.bound}{self.value:.{digits}f}x"


def speedup(ours: Record, theirs: Record) -> Ratio:
    """A miss of our own counts as zero, never as a quick run."""
    if ours["miss"]:
        return Ratio(0.0)
    return Ratio(theirs["seconds"] / ours["seconds"], bound=bool(theirs["miss"]))


def geometric_mean(ratios: Sequence[Ratio]) -> Ratio:
    mean = math.prod(ratio.value for ratio in ratios) ** (1 / len(ratios))
    return Ratio(mean, bound=mean > 0 and any(ratio.bound for ratio in ratios))


@dataclass
class Section:
    """A heading, a few sentences on what was measured, and one table."""

    title: str
    text: str
    header: Sequence[str]
    rows: list[list[str]] = field(default_factory=list)

    def markdown(self) -> str:
        body = f"{self.text}\n\n{table(self.header, self.rows)}" if self.rows else NOT_MEASURED
        return f"## {self.title}\n\n{body}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def time_of(figures: Record) -> str:
    """With the count of the samples whose median it is."""
    return str(figures["miss"]) or f"{duration(figures['seconds'])} [{len(figures['samples'])}]"


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"


def measured(records: Iterable[Record], part: str) -> dict[str, Record]:
    """The figures of one part of the suite, by case."""
    return {r["case"]: r for r in records if r["part"] == part and "absent" not in r}
