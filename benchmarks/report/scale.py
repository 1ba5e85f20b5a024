"""Sections on large matrices and MPI."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, duration, measured, megabytes, speedup, time_of
from benchmarks.report.solution import PEERS, against

MODES = ("default", "low_memory")


def wide_solve(records: list[Record]) -> Section:
    section = Section("A whole solve at 1024²", "", ["solver", "time (psc_fast's speed-up)"])
    for r in measured(records, "wide_solve").values():
        section.text = (
            f"ct_1024, with {r['nonzeros']:,} nonzeros. Set-up is included, and psc_fast runs to"
            " its own verdict."
        )
        section.rows = [["psc_fast", time_of(r["solve"])]]
        section.rows += [[PEERS[peer], against(r["solve"], r[peer])] for peer in PEERS if peer in r]
    return section


def growth(records: list[Record]) -> Section:
    section = Section(
        "Growth",
        "Twenty random entries a row, a tenth of the rows violated. Extra memory is the peak beyond"
        " the caller's arrays.",
        [
            *("nonzeros", "columns", "matrix", "one pass", "per nonzero", "extra memory"),
            *("`low_memory`: one pass", "per nonzero", "extra memory"),
        ],
    )
    for r in sorted(measured(records, "growth").values(), key=lambda r: r["shape"][::-1]):
        row = [f"{r['nonzeros']:,}", f"{r['shape'][1]:,}", megabytes(r["matrix_bytes"])]
        for figures in (r[mode] for mode in MODES):
            rate = duration(figures["seconds"] / r["nonzeros"])
            row += [time_of(figures), rate, megabytes(figures["extra_bytes"])]
        section.rows.append(row)
    return section


def huge(records: list[Record]) -> Section:
    section = Section(
        "Past 2^31 nonzeros",
        "One solve on a memory-mapped float32 matrix, with `low_memory=True`.",
        ["nonzeros", "status", "passes", "time", "point verified"],
    )
    for r in measured(records, "huge").values():
        row = [f"{r['nonzeros']:,}", r["status"], f"{r['passes']:.1f}", duration(r["seconds"])]
        section.rows.append([*row, "yes" if r["verified"] else "**no**"])
    return section


def ranks(records: list[Record]) -> Section:
    section = Section(
        "MPI ranks",
        "random_infeasible to its verdict, one thread a rank. A share is a rank's rows and bounds;"
        " its peak includes them and leaves out the interpreter.",
        ["ranks", "time", "speed-up", "share of each rank", "peak of each rank"],
    )
    for r in measured(records, "mpi_solve").values():
        for job in (r["one"], r["two"]):
            usage = [
                ", ".join(megabytes(rank[key]) for rank in job["ranks"])
                for key in ("share_bytes", "peak_bytes")
            ]
            gain = str(speedup(job, r["one"]))
            section.rows.append([str(len(job["ranks"])), time_of(job), gain, *usage])
    return section


def allreduce(records: list[Record]) -> Section:
    section = Section("MPI allreduce", "", ["bytes", "time"])
    for r in measured(records, "mpi_allreduce").values():
        cost = r["allreduce"]
        section.text = (
            "A sum of doubles over two ranks on one machine, through mpi4py, costs"
            f" {duration(cost['seconds'])} a call and {duration(cost['per_byte'])} a byte."
            " Each time is the median of seven samples."
        )
        section.rows = [[f"{size:,}", duration(seconds)] for size, seconds in cost["points"]]
    return section
