"""Sections on the checks against public problem sets."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, Target, measured

NETLIB_SIZE, NETLIB_GOAL = 61, 57


def netlib(records: list[Record]) -> Section:
    section = Section(
        "Netlib",
        "The constraints of Netlib's linear programs, with `atol = rtol = 1e-6`.",
        ["problems", "time limit", "decided", "undecided", "false verdicts"],
    )
    what, goal = "Netlib verdicts", f"{NETLIB_GOAL} of {NETLIB_SIZE}, none false"
    section.targets = [Target(what, goal)]
    for r in measured(records, "netlib").values():
        names = [
            ", ".join(file.partition(".")[0] for file in r[key]) or "none"
            for key in ("undecided", "false")
        ]
        section.rows.append([str(r["total"]), f"{r['seconds']:g} s", str(r["decided"]), *names])
        comparable = r["total"] == NETLIB_SIZE and r["seconds"] <= 2
        met = False if r["false"] else r["decided"] >= NETLIB_GOAL if comparable else None
        figure = f"{r['decided']} of {r['total']}, {len(r['false'])} false"
        section.targets = [Target(what, goal, figure, met)]
    return section


def least_squares(records: list[Record]) -> Section:
    section = Section(
        "Least squares",
        "Harwell-Boeing problems with `lower = upper = b` and default options. Both differences"
        " are relative to SciPy's answer.",
        ["problem", "reference", "status", "iterations", "excess penalty", "distance in x"],
    )
    what, goal = "Penalty against `nnls` and `lsq_linear`", "within 1e-4"
    section.targets = [Target(what, goal)]
    for r in measured(records, "lsq").values():
        for row in r["rows"]:
            gaps = [f"{row['excess']:+.1e}", f"{row['distance']:.1e}"]
            labels = [row["problem"], row["peer"], row["status"], str(row["iterations"])]
            section.rows.append([*labels, *gaps])
        matches = [row["matches"] for row in r["rows"]]
        section.targets = [Target(what, goal, f"{sum(matches)} of {len(matches)}", all(matches))]
    return section
