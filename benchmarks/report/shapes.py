"""Sections on the shapes that people bring."""

from __future__ import annotations

import statistics
from collections.abc import Iterable
from itertools import pairwise

from benchmarks.records import Record
from benchmarks.report.layout import (
    Ratio,
    Section,
    duration,
    geometric_mean,
    measured,
    speedup,
    time_of,
)
from benchmarks.shapes.kindred import KINDRED
from benchmarks.shapes.pursuit import PURSUITS
from benchmarks.shapes.suite import SUITE

CONTEST = ["problem", "A", "best peer", "its time", "psc_fast", "status", "speed-up", "other peers"]


def size(shape: list[int]) -> str:
    return "{:,} x {:,}".format(*shape)


def threads(count: int) -> str:
    return f"{count} thread{'s' * (count > 1)}"


def setting(peer: Record) -> str:
    tolerance = f", tolerance {peer['tolerance']:.0e}" if peer["tolerance"] else ""
    return f"{peer['name']} ({threads(peer['threads'])}{tolerance})"


def other_peers(record: Record) -> str:
    """The best trial of each."""
    best: dict[str, str] = {}
    for trial in sorted(record["trials"], key=lambda t: (bool(t["miss"]), t["seconds"])):
        if trial["name"] != record["peer"]["name"]:
            best.setdefault(trial["name"], trial["miss"] or duration(trial["seconds"]))
    return "; ".join(f"{name}: {outcome}" for name, outcome in best.items())


def contests(title: str, text: str, found: dict[str, Record], order: Iterable[str]) -> Section:
    section, ratios = Section(title, text, CONTEST), {}
    for name in (name for name in dict.fromkeys([*order, *found]) if name in found):
        r = found[name]
        ours, peer = r["ours"], r["peer"]
        ratios[name] = speedup(ours, peer)
        ratio = f"{ratios[name]}{', **loss**' * (ratios[name].value < 1)}"
        times = [time_of(peer), time_of(ours), ours["status"], ratio]
        section.rows.append([name, size(r["shape"]), setting(peer), *times, other_peers(r)])
    if ratios:
        least = min(ratios, key=lambda name: ratios[name].value)
        mean = geometric_mean(list(ratios.values()))
        totals = {f"geometric mean of {len(ratios)}": mean, f"least: {least}": ratios[least]}
        section.rows += [[f"**{k}**", *[""] * 5, f"**{v}**", ""] for k, v in totals.items()]
        section.text += f" {'; '.join(sorted(set(map(conditions, found.values()))))}."
    return section


def conditions(r: Record) -> str:
    source = f", from `{r['file']}`" if r.get("file") else ""
    return (
        f"Seed {r['seed']}, size factor {r['size']:g}{source}; psc_fast has {threads(r['threads'])}"
    )


def suite(records: list[Record]) -> Section:
    text = (
        "The default `fit` against the fastest peer that passes the same check, at that peer's"
        " loosest tolerance and best count of threads. Both times include the set-up."
    )
    return contests("The shapes that people bring", text, measured(records, "suite"), SUITE)


def kindred(records: list[Record]) -> Section:
    text = "Measured like the shapes above. The last three ask `solve` for any feasible point."
    return contests("Kindred families", text, measured(records, "kindred"), KINDRED)


def pursuit(records: list[Record]) -> Section:
    text = "`solve` with `within=Ball(sigma, center=b)` and `L1()`, measured like the shapes above."
    return contests("Basis pursuit denoising", text, measured(records, "pursuit"), PURSUITS)


def largest_jump(points: list[Record]) -> tuple[float, Record, Record]:
    """The longer time over the shorter, whichever neighbour has it."""

    def jump(a: Record, b: Record) -> float:
        return float(max(a["seconds"], b["seconds"]) / min(a["seconds"], b["seconds"]))

    return max(((jump(a, b), a, b) for a, b in pairwise(points)), key=lambda found: found[0])


def sweep(records: list[Record]) -> Section:
    section = Section(
        "A sweep of dense sizes",
        "Least squares with `x >= 0`. Neighbours are 41% apart in entries, and down to 9% where the"
        " time does not grow smoothly. A jump is the longer of their times over the shorter.",
        ["matrix", "call", "sizes", "first", "last", "largest jump", "from", "to", "misses"],
    )

    def point(p: Record) -> str:
        return f"{size(p['shape'])}: {duration(p['seconds'])}"

    for name, r in measured(records, "sweep").items():
        for call in ("fit", "solve"):
            points = r[call]
            jump, *pair = largest_jump(points)
            misses = "; ".join(f"{size(p['shape'])} {p['miss']}" for p in points if p["miss"])
            ends = [str(len(points)), point(points[0]), point(points[-1])]
            cells = [*ends, str(Ratio(jump)), *map(point, pair), misses or "none"]
            section.rows.append([name.replace("-", ", "), f"`{call}`", *cells])
    return section


def convex_qps(records: list[Record]) -> Section:
    section = Section(
        "Convex quadratic programs",
        "Netlib's constraints and costs with a singular `P`, each solved once. The median times are"
        " over the problems that PIQP solves. False verdicts are counted on all.",
        [
            *("problems", "time limit", "PIQP solves", "of those, psc_fast", "its median time"),
            *("PIQP's", "not solved", "false"),
        ],
    )
    for r in measured(records, "convex_qps").values():
        problems = r["problems"]
        theirs = {name: p for name, p in problems.items() if p["by_piqp"]}
        left = [name for name, p in theirs.items() if p["outcome"] != "agrees"]
        false = [name for name, p in problems.items() if p["outcome"] == "false"]
        solved, share = len(theirs) - len(left), [""] * 3
        if theirs:
            times = ([p[side] for p in theirs.values()] for side in ("ours", "piqp"))
            medians = [duration(statistics.median(seconds)) for seconds in times]
            share = [f"{solved} ({solved / len(theirs):.1%})", *medians]
        counts = [str(len(problems)), f"{r['seconds']:g} s", str(len(theirs))]
        section.rows.append([*counts, *share, *(", ".join(n) or "none" for n in (left, false))])
    return section
