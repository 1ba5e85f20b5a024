"""Sections on the six workloads."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, geometric_mean, measured, speedup, time_of
from benchmarks.workloads import NAMES

IMAGE = "images/benchmark.png"
PEERS = {
    "mkl": "L-BFGS-B on MKL",
    "scipy": "SciPy L-BFGS-B",
    "suppy": "SupPy",
    "pdlp": "OR-Tools PDLP",
    "highs": "HiGHS",
}


def by_workload(records: list[Record]) -> dict[str, Record]:
    found = measured(records, "solution")
    return {name: found[name] for name in NAMES if name in found}


def against(ours: Record, theirs: Record) -> str:
    ratio = speedup(ours, theirs)
    loss = ", **loss**" if ratio.value < 1 and not ratio.bound else ""
    return f"{time_of(theirs)} ({ratio}{loss})"


def headline(records: list[Record]) -> Section:
    section = Section(
        "Time to the verdict",
        "psc_fast has default options and stops by its own rule. The peer is stopped from outside,"
        " at its first point that is accurate enough, and proves nothing. The last two columns use"
        " `fit`, which seeks no certificate, on the workloads that are infeasible. One check"
        " judges every answer. psc_fast and MKL's products have the same threads; the rest of"
        " L-BFGS-B, which is SciPy's, has one.",
        [
            "workload",
            "nonzeros",
            PEERS["mkl"],
            "`solve`",
            "speed-up",
            "`fit` or `solve`",
            "speed-up",
        ],
    )
    solved, fitted = [], []
    for name, r in by_workload(records).items():
        if "mkl" in r:
            best = r["fit" if "fit" in r else "solve"]
            solved.append(speedup(r["solve"], r["mkl"]))
            fitted.append(speedup(best, r["mkl"]))
            ours = [time_of(r["solve"]), str(solved[-1]), time_of(best), str(fitted[-1])]
            section.rows.append([name, f"{r['nonzeros']:,}", time_of(r["mkl"]), *ours])
    if solved:
        first, second = (f"**{geometric_mean(ratios)}**" for ratios in (solved, fitted))
        section.rows.append([f"**geometric mean of {len(solved)}**", "", "", "", first, "", second])
    return section


def peers(records: list[Record]) -> Section:
    section = Section(
        "All peers",
        "Each peer's time, and the speed-up of `solve`. The others are cut off once they have lost"
        " to the first. SciPy and SupPy have one thread, and PDLP and HiGHS are given as many as"
        f" psc_fast.\n\n![Time to solution of each solver on each workload]({IMAGE})",
        ["workload", *PEERS.values()],
    )
    for name, r in by_workload(records).items():
        cells = [against(r["solve"], r[peer]) if peer in r else "not run" for peer in PEERS]
        section.rows.append([name, *cells])
    return section


def work(records: list[Record]) -> Section:
    section = Section(
        "Work",
        "An evaluation gives the penalty and its gradient. A pass is a whole read of the matrix,"
        " so skipping rows makes an evaluation less than a pass.",
        ["workload", "evaluations of L-BFGS-B", "evaluations of `solve`", "its passes", "verdict"],
    )
    for name, r in by_workload(records).items():
        ours, theirs = r["solve"], r.get("mkl", {}).get("evaluations", "")
        counts = [str(theirs), str(ours["evaluations"]), f"{ours['passes']:.1f}"]
        section.rows.append([name, *counts, ours["status"]])
    return section
