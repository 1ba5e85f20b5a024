"""Sections on the checks against public problem sets."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured


def netlib(records: list[Record]) -> Section:
    section = Section(
        "Netlib",
        "The constraints of some of Netlib's linear programs, each solved once with"
        " `atol = rtol = 1e-6`. NumPy checks each point, and `check_certificate` each proof.",
        ["problems", "time limit", "decided", "HiGHS agrees", "undecided", "false verdicts"],
    )
    for r in measured(records, "netlib").values():
        names = [", ".join(r[key]) or "none" for key in ("undecided", "false")]
        counts = [str(r["decided"]), str(r["confirmed"])]
        section.rows.append([str(r["total"]), f"{r['seconds']:g} s", *counts, *names])
    return section


def least_squares(records: list[Record]) -> Section:
    section = Section(
        "Least squares",
        "Harwell-Boeing problems with `lower = upper = b` and default options. Both differences"
        " are relative to SciPy's answer.",
        ["problem", "reference", "status", "iterations", "excess penalty", "distance in x"],
    )
    for r in measured(records, "lsq").values():
        for row in r["rows"]:
            gaps = [f"{row['excess']:+.1e}", f"{row['distance']:.1e}"]
            labels = [row["problem"], row["peer"], row["status"], str(row["iterations"])]
            section.rows.append([*labels, *gaps])
    return section


def restated_fits(records: list[Record]) -> Section:
    outcomes = ["proved", "estimated", "unbounded", "unjudged", "undecided"]
    faults = ["false verdict", "false bound", "unlabelled"]
    section = Section(
        "Restated fits",
        "Seeded problems with a known least sum, in equivalent forms, each fitted once. The large"
        " ones are among those of the row above them.",
        ["seeds", "time limit", "cases", *outcomes, "false"],
    )
    for r in measured(records, "restatements").values():
        seeds = f"{r['first']} to {r['first'] + r['total'] - 1}"
        for part, label in (("all", seeds), ("all large", "the large ones")):
            if counts := r["table"].get(part):
                cells = [counts[name] for name in ("cases", *outcomes)]
                cells.append(sum(counts[name] for name in faults))
                section.rows.append([label, f"{r['seconds']:g} s", *map(str, cells)])
    return section
