"""The section on many fits with one matrix."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, speedup, time_of


def right_hand_sides(records: list[Record]) -> Section:
    section = Section(
        "Many right-hand sides",
        "`fit_many` with `x >= 0`, set-up included, against a Python loop over SciPy's `nnls`,"
        " which has one thread and gets every twentieth problem. Times are for one problem. The"
        " last column is the share of those problems with the same zeros; they can differ where the"
        " minimiser is not unique.",
        ["case", "A", "condition", "problems", "nnls", "ours", "speed-up", "same zeros"],
    )
    for name, r in measured(records, "many").items():
        ours, peer = r["ours"], r["nnls"]
        problem = ["{} x {}".format(*r["shape"]), f"{r['condition']:.0e}", f"{r['problems']:,}"]
        times = [time_of(peer), time_of(ours), str(speedup(ours, peer))]
        section.rows.append([name, *problem, *times, f"{ours['same_zeros']:.1%}"])
    return section
