"""Sections on the cost of a pass, of a call, and of particular methods."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Ratio, Section, measured, speedup, time_of


def one_pass(records: list[Record]) -> Section:
    section = Section(
        "One pass",
        "Residual, weights and `A^T w`, with every row read. MKL has a stored transpose. Speed-ups"
        " are those of the default.",
        [
            *("matrix", "columns", "rows violated", "SciPy", "MKL", "psc_fast"),
            *("with `low_memory`", "against SciPy", "against MKL"),
        ],
    )
    for case, r in measured(records, "kernel").items():
        matrix, share = case.split("-")
        order = ("scipy", "mkl", "default", "low_memory")
        times = [time_of(r[key]) if key in r else "not installed" for key in order]
        gains = [str(speedup(r["default"], r[peer])) if peer in r else "" for peer in order[:2]]
        section.rows.append([matrix, f"{r['columns']:,}", share, *times, *gains])
    return section


def small(records: list[Record]) -> Section:
    section = Section(
        "A small problem",
        "Least squares with a dense 100 x 20 matrix and `0 <= x <= 1`, the whole call.",
        ["`lsq_linear` method", "its time", "psc_fast", "speed-up"],
    )
    for r in measured(records, "small").values():
        for method, label in (("trf", "trf (the default)"), ("bvls", "bvls")):
            ratio = speedup(r["ours"], r[method])
            section.rows.append([label, time_of(r[method]), time_of(r["ours"]), str(ratio)])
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
        "Passes to the verdict. `cq` is cut off after ten times the iterations of `auto`.",
        ["workload", "domain", "`auto`", "`cq`", "ratio"],
    )
    for case, r in measured(records, "domain").items():
        auto, cq, cut_off = r["auto"]["passes"], r["cq"]["passes"], bool(r["cq"]["miss"])
        counts = [f"{auto:.1f}", f"{'over ' * cut_off}{cq:.1f}"]
        section.rows.append([*case.split("-"), *counts, str(Ratio(cq / auto, cut_off))])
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
        ("sirt", "given", "astra", "ASTRA", "40 `sirt` iterations, given the matrix"),
        ("sirt", "built", "astra", "ASTRA", "40 `sirt` iterations, building the matrix"),
        ("kaczmarz", "ours", "suppy", "SupPy", "One `kaczmarz` sweep"),
    )
    for part, ours, theirs, peer, task in tasks:
        for r in measured(records, part).values():
            ratio, gap = speedup(r[ours], r[theirs]), f"{r['difference']:.1e}"
            section.rows.append([task, peer, time_of(r[theirs]), time_of(r[ours]), str(ratio), gap])
    return section
