"""Assemble the results page."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report import checks, costs, scale, solution
from benchmarks.report.layout import measured, table

IMAGE = "images/benchmark.png"
INTRODUCTION = """# Benchmark results

`python -m benchmarks.report` writes this page; [benchmarks.md](benchmarks.md) gives the method and
the commands. Times are medians. A ratio with `>` is a lower bound: the other side was cut off."""
SECTIONS = (
    *(solution.baseline, solution.peers, solution.work, solution.threads),
    *(costs.one_pass, costs.small, costs.warm, costs.domains, costs.imaging),
    *(scale.growth, scale.huge, scale.ranks, scale.allreduce),
    *(checks.netlib, checks.least_squares),
)


def environment(records: list[Record]) -> str:
    """List every value seen, as the parts may come from different runs."""
    seen = {key: {r["environment"][key] for r in records} for key in records[0]["environment"]}
    seen["Threads"] = {str(r["threads"]) for r in records if "threads" in r}
    return "\n".join(f"- {key}: {'; '.join(sorted(found))}" for key, found in seen.items() if found)


def render(records: list[Record]) -> str:
    sections = [build(records) for build in SECTIONS]
    targets = [target.row() for section in sections for target in section.targets]
    blocks = [INTRODUCTION, environment(records)]
    if measured(records, "baseline"):
        blocks.append(f"![Time to solution of each solver on each workload]({IMAGE})")
    blocks += ["## Targets", table(["measure", "target", "figure", "outcome"], targets)]
    blocks += [section.markdown() for section in sections]
    if absent := [[r["part"], r["case"], r["absent"]] for r in records if "absent" in r]:
        blocks += ["## Skipped or failed", table(["part", "case", "reason"], absent)]
    return "\n\n".join(blocks) + "\n"
