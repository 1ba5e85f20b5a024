"""Assemble the results page."""

from __future__ import annotations

import re
from collections.abc import Callable

from benchmarks.records import Record
from benchmarks.report import (
    best_point,
    checks,
    costs,
    earlier,
    machine,
    many,
    projectors,
    reading,
    scale,
    scans,
    shapes,
    solution,
    therapy,
    volumes,
)
from benchmarks.report.layout import Section

INTRODUCTION = """# Benchmark results

`python -m benchmarks.report` writes this page; [benchmarks.md](benchmarks.md) gives the method and
the commands. Each section ends with the commit and the machine that it was measured on.

The number in square brackets after a time counts its samples: `2 s [3]` is the median of three, and
`2 s [1]` a single run. A ratio with `>` is a lower bound: the other side was cut off."""
# The sections in the page's order, and the parts of the suite that each is made from.
SECTIONS: dict[Callable[[list[Record]], Section], tuple[str, ...]] = {
    solution.headline: ("solution",),
    solution.peers: ("solution",),
    solution.work: ("solution",),
    shapes.suite: ("suite",),
    shapes.kindred: ("kindred",),
    shapes.pursuit: ("pursuit",),
    shapes.sweep: ("sweep",),
    machine.busy_cores: ("busy",),
    costs.one_pass: ("kernel",),
    scale.wide_solve: ("wide_solve",),
    scale.growth: ("growth",),
    scale.huge: ("huge",),
    scale.ranks: ("mpi_solve",),
    scale.allreduce: ("mpi_allreduce",),
    costs.small: ("small",),
    costs.warm: ("warm",),
    costs.domains: ("domain",),
    scans.flaws: ("flaws",),
    scans.few_views: ("few_views", "svmbir_matrices"),
    scans.real: ("scan_command", "limited_angle"),
    volumes.last_release: ("last_release", "largest_cone"),
    volumes.algotom: ("against_algotom",),
    volumes.memory_limit: ("memory_limit",),
    volumes.ranks: ("cone_on_ranks",),
    volumes.tenfold: ("tenfold",),
    costs.imaging: ("sirt", "kaczmarz"),
    therapy.plans: ("plan",),
    reading.files: ("reading",),
    projectors.pairs: ("parallel_pair", "fan_pair", "cone_pair"),
    best_point.mean_dose: ("mean_dose",),
    best_point.decays: ("decays",),
    best_point.grid: ("grid",),
    checks.netlib: ("netlib",),
    best_point.nearest: ("nearest",),
    shapes.convex_qps: ("convex_qps",),
    checks.least_squares: ("lsq",),
    checks.restated_fits: ("restatements",),
    many.right_hand_sides: ("many",),
}


def render(records: list[Record], earlier_page: str = "") -> str:
    """A section that was not run stays as the earlier page has it. A failure counts as a run."""
    kept, machines = earlier.sections(earlier_page), earlier.machines(earlier_page)
    for record in records:
        machines.setdefault(machine_of(record), max(machines.values(), default=0) + 1)
    blocks = []
    for build, parts in SECTIONS.items():
        own = [record for record in records if record["part"] in parts]
        section = build(own)
        if section.title in kept and all(map(was_skipped, own)):
            blocks.append(with_known_origin(kept[section.title]))
        else:
            blocks += [section.markdown(), *absences(own), *origins(own, machines)]
    body = "\n\n".join(blocks)
    return f"{INTRODUCTION}\n\n{machine_list(machines, body)}\n\n{body}\n"


def was_skipped(record: Record) -> bool:
    return str(record.get("absent", "")).startswith("skipped")


def with_known_origin(section: str) -> str:
    if not re.search(r"^Measured at ", section, re.M):
        raise ValueError(f"{section.splitlines()[0]!r} does not say what it was measured at")
    return section


def absences(records: list[Record]) -> list[str]:
    return [f"{r['case'] or r['part']} {r['absent']}" for r in records if "absent" in r]


def origins(records: list[Record], machines: dict[str, int]) -> list[str]:
    """A line for each run. It names the run's cases if the section has several runs."""
    cases: dict[str, list[str]] = {}
    for r in records:
        if not was_skipped(r):
            where, number = r["environment"], machines[machine_of(r)]
            threads = f", with `--threads={r['threads']}`" if "threads" in r else ""
            line = f"Measured at {where['Commit']} on {where['Date']}, on machine {number}{threads}"
            cases.setdefault(line, []).append(r["case"] or r["part"])
    if len(cases) == 1:
        return [f"{line}." for line in cases]
    return [f"{line}: {', '.join(names)}." for line, names in cases.items()]


def machine_of(record: Record) -> str:
    return "{Hardware}; {Software}".format(**record["environment"])


def machine_list(machines: dict[str, int], body: str) -> str:
    cited = set(map(int, re.findall(r"on machine (\d+)", body)))
    return "\n".join(f"- Machine {n}: {text}" for text, n in machines.items() if n in cited)
