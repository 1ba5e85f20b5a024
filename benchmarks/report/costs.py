"""Sections on the cost of a pass, of a call, and of particular methods."""

from __future__ import annotations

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

PASS_GOALS = (("scipy", "all", 2), ("scipy", "tenth", 3.5), ("mkl", "all", 1), ("mkl", "tenth", 2))
PASS_PEERS = {"scipy": "SciPy", "mkl": "MKL"}
IMAGE_TOLERANCE = 1e-3


def one_pass(records: list[Record]) -> Section:
    section = Section(
        "One pass",
        "Residual, weights and `A^T w`, with every row read. Speed-ups are those of the default.",
        [
            *("matrix", "rows violated", "SciPy", "MKL", "psc_fast", "with `low_memory`"),
            *("reading the bytes", "against SciPy", "against MKL"),
        ],
    )
    ratios: dict[tuple[str, str], dict[str, Ratio]] = {(p, s): {} for p, s, _ in PASS_GOALS}
    for case, r in measured(records, "kernel").items():
        matrix, share = case.split("-")
        order = ("scipy", "mkl", "default", "low_memory", "read")
        times = [time_of(r[key]) if key in r else "not installed" for key in order]
        for peer in PASS_PEERS.keys() & r.keys():
            ratios[peer, share][matrix] = speedup(r["default"], r[peer])
        gains = [str(ratios[peer, share].get(matrix, "")) for peer in PASS_PEERS]
        section.rows.append([matrix, share, *times, *gains])
    for peer, share, goal in PASS_GOALS:
        rows = "all rows" if share == "all" else "a tenth"
        what = f"One pass against {PASS_PEERS[peer]}, {rows} violated"
        section.targets.append(each_at_least(what, goal, ratios[peer, share], 2))
    return section


def small(records: list[Record]) -> Section:
    section = Section(
        "A small problem",
        "Least squares with a dense 100 x 20 matrix and `0 <= x <= 1`, the whole call.",
        ["`lsq_linear` method", "its time", "psc_fast", "speed-up"],
    )
    ratios = {}
    for r in measured(records, "small").values():
        for method, label in (("trf", "trf (the default)"), ("bvls", "bvls")):
            ratio = ratios[method] = speedup(r["ours"], r[method])
            section.rows.append([label, time_of(r[method]), time_of(r["ours"]), str(ratio)])
    section.targets = [each_at_least("100 x 20 against `lsq_linear`", 5, ratios, 2)]
    return section


def warm(records: list[Record]) -> Section:
    section = Section(
        "Warm starts",
        "All bounds grow by 1%, and both solves run to their verdict. The cold one is a new"
        " `solve`; the warm one reuses the `Solver` and starts from its last answer.",
        ["workload", "`Solver(A)` alone", "cold", "passes", "warm", "passes", "speed-up"],
    )
    for name, r in measured(records, "warm").items():
        cold, again = ([time_of(r[k]), f"{r[k]['passes']:.1f}"] for k in ("cold", "warm"))
        gain = str(speedup(r["warm"], r["cold"]))
        section.rows.append([name, time_of(r["set_up"]), *cold, *again, gain])
    return section


def domains(records: list[Record]) -> Section:
    section = Section(
        "Balls and simplices",
        "Passes to the target. `cq` is cut off soon after five times the passes of `auto`.",
        ["workload", "domain", "`auto`", "`cq`", "ratio"],
    )
    ratios = {}
    for case, r in measured(records, "domain").items():
        auto, cq, cut_off = r["auto"]["passes"], r["cq"]["passes"], bool(r["cq"]["miss"])
        ratios[case] = Ratio(cq / auto, cut_off)
        counts = [f"{auto:.1f}", f"{'over ' * cut_off}{cq:.1f}"]
        section.rows.append([*case.split("-"), *counts, str(ratios[case])])
    section.targets = [each_at_least("Fewer passes than `cq`, ball and simplex", 5, ratios, 4)]
    return section


def imaging(records: list[Record]) -> Section:
    section = Section(
        "SIRT and Kaczmarz",
        "A 256² image from 180 views. ASTRA stores no matrix, so the second row adds the time that"
        " ASTRA takes to build one. The difference is the largest between the two images, as a"
        " share of the largest pixel.",
        ["task", "peer", "its time", "psc_fast", "speed-up", "difference"],
    )
    tasks = (
        ("sirt", "given", "astra", "ASTRA", 8, "40 `sirt` iterations, given the matrix"),
        ("sirt", "built", "astra", "ASTRA", 8, "40 `sirt` iterations, building the matrix"),
        ("kaczmarz", "ours", "suppy", "SupPy", 20, "One `kaczmarz` sweep"),
    )
    for part, ours, theirs, peer, goal, task in tasks:
        what = f"{task}, against {peer}"
        target = Target(what, f"{goal}x")
        for r in measured(records, part).values():
            ratio, gap = speedup(r[ours], r[theirs]), f"{r['difference']:.1e}"
            section.rows.append([task, peer, time_of(r[theirs]), time_of(r[ours]), str(ratio), gap])
            met = ratio.value >= goal and r["difference"] <= IMAGE_TOLERANCE
            target = Target(what, f"{goal}x, same image to 1e-3", f"{ratio}, {gap}", met)
        section.targets.append(target)
    return section
