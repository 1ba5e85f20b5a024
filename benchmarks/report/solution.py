"""Sections on the six workloads."""

from __future__ import annotations

import math

from benchmarks.records import Record
from benchmarks.report.layout import (
    Ratio,
    Section,
    Target,
    each_at_least,
    measured,
    speedup,
    time_of,
)
from benchmarks.workloads import NAMES

PEERS = {"mkl": "L-BFGS-B with MKL", "suppy": "SupPy", "pdlp": "OR-Tools PDLP", "highs": "HiGHS"}


def by_workload(records: list[Record], part: str) -> dict[str, Record]:
    found = measured(records, part)
    return {name: found[name] for name in NAMES if name in found}


def peer_records(records: list[Record]) -> dict[tuple[str, str], Record]:
    """By workload and peer."""
    found = {frozenset(case.split("-")): r for case, r in measured(records, "peer").items()}
    pairs = [(name, peer) for name in NAMES for peer in PEERS]
    return {pair: found[frozenset(pair)] for pair in pairs if frozenset(pair) in found}


def geometric_mean(ratios: list[Ratio]) -> Ratio:
    mean = math.prod(ratio.value for ratio in ratios) ** (1 / len(ratios))
    return Ratio(mean, bound=mean > 0 and any(ratio.bound for ratio in ratios))


def mean_target(ratios: list[Ratio]) -> Target:
    what = "Time to solution against SciPy, geometric mean"
    if not ratios:
        return Target(what, "10x")
    mean = geometric_mean(ratios)
    if len(ratios) < len(NAMES):
        return Target(what, "10x", f"{mean} on {len(ratios)} of {len(NAMES)} workloads")
    return each_at_least(what, 10, {"mean": mean}, 1)


def baseline(records: list[Record]) -> Section:
    section = Section(
        "Time to solution",
        "Both solvers are stopped at the target. The last two columns leave psc_fast to reach its"
        " own verdict with default options, and compare that with the same SciPy time.",
        [
            "workload",
            "nonzeros",
            "SciPy L-BFGS-B",
            "psc_fast",
            "speed-up",
            "to verdict",
            "speed-up",
        ],
    )
    stopped, unaided = {}, []
    for name, r in by_workload(records, "baseline").items():
        stopped[name] = speedup(r["target"], r["scipy"])
        unaided.append(speedup(r["verdict"], r["scipy"]))
        first = [time_of(r["scipy"]), time_of(r["target"]), str(stopped[name])]
        last = [time_of(r["verdict"]), str(unaided[-1])]
        section.rows.append([name, f"{r['nonzeros']:,}", *first, *last])
    if stopped:
        means = geometric_mean(list(stopped.values())), geometric_mean(unaided)
        section.rows.append(
            ["**geometric mean**", "", "", "", f"**{means[0]}**", "", str(means[1])]
        )
    section.targets = [
        mean_target(list(stopped.values())),
        each_at_least("Time to solution against SciPy, each workload", 4, stopped, len(NAMES)),
    ]
    return section


def peers(records: list[Record]) -> Section:
    section = Section(
        "Other peers",
        "Each peer's time to the target, and psc_fast's speed-up from a run made beside it.",
        ["workload", *PEERS.values()],
    )
    cells, ratios = {}, {}
    for (name, peer), r in peer_records(records).items():
        ratio = ratios[f"{PEERS[peer]}, {name}"] = speedup(r["target"], r["peer"])
        loss = ", **loss**" if ratio.value < 1 and not ratio.bound else ""
        cells[name, peer] = f"{time_of(r['peer'])} ({ratio}{loss})"
    for name in dict.fromkeys(name for name, _ in cells):
        section.rows.append([name, *(cells.get((name, peer), "not run") for peer in PEERS)])
    cases = len(NAMES) * len(PEERS)
    section.targets = [each_at_least("Against every other peer", 1, ratios, cases)]
    return section


def on_each(what: str, goal: str, passed: dict[str, bool]) -> Target:
    if not passed:
        return Target(what, goal)
    figure = f"{sum(passed.values())} of {len(NAMES)}"
    if failed := [name for name in passed if not passed[name]]:
        return Target(what, goal, f"{figure}; not {', '.join(failed)}", False)
    return Target(what, goal, figure, True if len(passed) == len(NAMES) else None)


def work(records: list[Record]) -> Section:
    section = Section(
        "Work",
        "An evaluation gives the penalty and its gradient. A pass is a whole read of the matrix,"
        " so skipping rows makes an evaluation less than a pass.",
        [
            *("workload", "SciPy's evaluations", "evaluations to target", "passes to target"),
            *("evaluations to verdict", "passes to verdict", "status"),
        ],
    )
    fewer, prompt = {}, {}
    for name, r in by_workload(records, "baseline").items():
        first, last, theirs = r["target"], r["verdict"], r["scipy"].get("evaluations")
        counts = [
            text for f in (first, last) for text in (str(f["evaluations"]), f"{f['passes']:.1f}")
        ]
        section.rows.append([name, str(theirs or r["scipy"]["miss"]), *counts, last["status"]])
        if theirs is not None:
            fewer[name] = not first["miss"] and first["evaluations"] <= theirs
        prompt[name] = not last["miss"] and last["passes"] <= 5 * first["passes"]
    section.targets = [
        on_each("Evaluations to the target", "at most SciPy's", fewer),
        on_each("Passes to the right verdict", "at most 5x those to the target", prompt),
    ]
    return section


def threads(records: list[Record]) -> Section:
    section = Section(
        "Threads",
        "Time to the target. The thread count changes the rounding, and with it the passes.",
        ["workload", "one thread", "passes", "threads", "time", "passes", "speed-up"],
    )
    ratios = {}
    for name, r in by_workload(records, "speedup").items():
        ratio = speedup(r["several"], r["one"])
        one, several = ([time_of(r[k]), f"{r[k]['passes']:.1f}"] for k in ("one", "several"))
        section.rows.append([name, *one, str(r["threads"]), *several, str(ratio)])
        if r["threads"] == 2:
            ratios[name] = ratio
    section.targets = [each_at_least("Two threads against one", 1.7, ratios, len(NAMES))]
    return section
