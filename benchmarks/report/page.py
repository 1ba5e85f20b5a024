"""Assemble the results page."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report import (
    best_point,
    checks,
    costs,
    machine,
    projectors,
    reading,
    scale,
    scans,
    solution,
    therapy,
)
from benchmarks.report.layout import measured, table

IMAGE = "images/benchmark.png"
INTRODUCTION = """# Benchmark results

`python -m benchmarks.report` writes this page; [benchmarks.md](benchmarks.md) gives the method and
the commands. Times are medians. A ratio with `>` is a lower bound: the other side was cut off."""
# Each turns the records into a layout.Section. The page has them in this order.
SECTIONS = (
    solution.headline,
    solution.peers,
    solution.work,
    machine.busy_cores,
    costs.one_pass,
    scale.wide_solve,
    scale.growth,
    scale.huge,
    scale.ranks,
    scale.allreduce,
    costs.small,
    costs.warm,
    costs.domains,
    scans.flaws,
    scans.few_views,
    scans.real_and_large,
    costs.imaging,
    therapy.plans,
    reading.files,
    projectors.pairs,
    best_point.mean_dose,
    best_point.decays,
    best_point.grid,
    checks.netlib,
    best_point.nearest,
    checks.least_squares,
)


def environment(records: list[Record]) -> str:
    """List every value seen, as the parts may come from different runs."""
    seen = {key: {r["environment"][key] for r in records} for key in records[0]["environment"]}
    seen["Threads"] = {str(r["threads"]) for r in records if "threads" in r}
    return "\n".join(f"- {key}: {'; '.join(sorted(found))}" for key, found in seen.items() if found)


def render(records: list[Record]) -> str:
    blocks = [INTRODUCTION, environment(records)]
    if measured(records, "solution"):
        blocks.append(f"![Time to solution of each solver on each workload]({IMAGE})")
    blocks += [build(records).markdown() for build in SECTIONS]
    if absent := [[r["part"], r["case"], r["absent"]] for r in records if "absent" in r]:
        blocks += ["## Skipped or failed", table(["part", "case", "reason"], absent)]
    return "\n\n".join(blocks) + "\n"
