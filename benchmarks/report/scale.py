"""Sections on large matrices and MPI."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import (
    Section,
    Target,
    duration,
    each_at_least,
    measured,
    megabytes,
    speedup,
    time_of,
)

MODES = ("default", "low_memory")
BYTES_A_ROW, BYTES_A_COLUMN = 64, 512  # what this report takes O(m + n) to mean
LINEAR_SPREAD = 1.5
FULL_SIZE = 200_000_000


def memory_target(sizes: list[Record], mode: str) -> Target:
    copies = int(mode == "default")
    what = f"Peak extra memory, {mode}"
    goal = f"{'the matrix + ' * copies}{BYTES_A_ROW} m + {BYTES_A_COLUMN} n bytes"
    if not sizes:
        return Target(what, goal)

    def share(r: Record) -> float:
        m, n = r["shape"]
        allowed = copies * r["matrix_bytes"] + BYTES_A_ROW * m + BYTES_A_COLUMN * n
        return float(r[mode]["extra_bytes"] / allowed)

    worst = max(map(share, sizes))
    return Target(what, goal, f"at most {worst:.0%} of that", worst <= 1)


def linear_target(sizes: list[Record]) -> Target:
    what, goal = "Time per nonzero, up to 200 million", f"within {LINEAR_SPREAD}x of the smallest's"
    if len(sizes) < 2 or any(r["default"]["miss"] for r in sizes):
        return Target(what, goal)
    rates = [r["default"]["seconds"] / r["nonzeros"] for r in sizes]
    spread, largest = max(rates) / rates[0], sizes[-1]["nonzeros"]
    met = spread <= LINEAR_SPREAD if largest >= FULL_SIZE else None
    return Target(what, goal, f"{spread:.2f}x up to {largest:,}", met)


def growth(records: list[Record]) -> Section:
    section = Section(
        "Growth",
        "Twenty entries a row, 50,000 columns, a tenth of the rows violated. Extra memory is the"
        " peak beyond the caller's arrays.",
        [
            *("nonzeros", "matrix", "one pass", "per nonzero", "extra memory"),
            *("`low_memory`: one pass", "per nonzero", "extra memory"),
        ],
    )
    sizes = sorted(measured(records, "growth").values(), key=lambda r: r["nonzeros"])
    for r in sizes:
        row = [f"{r['nonzeros']:,}", megabytes(r["matrix_bytes"])]
        for figures in (r[mode] for mode in MODES):
            rate = duration(figures["seconds"] / r["nonzeros"])
            row += [time_of(figures), rate, megabytes(figures["extra_bytes"])]
        section.rows.append(row)
    section.targets = [linear_target(sizes), *(memory_target(sizes, mode) for mode in MODES)]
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
    ratios = {}
    for r in measured(records, "mpi_solve").values():
        for job in (r["one"], r["two"]):
            usage = [
                ", ".join(megabytes(rank[key]) for rank in job["ranks"])
                for key in ("share_bytes", "peak_bytes")
            ]
            gain = str(speedup(job, r["one"]))
            section.rows.append([str(len(job["ranks"])), time_of(job), gain, *usage])
        ratios["two"] = speedup(r["two"], r["one"])
    section.targets = [each_at_least("Two MPI ranks against one", 1.6, ratios, 1)]
    return section


def allreduce(records: list[Record]) -> Section:
    section = Section("MPI allreduce", "", ["bytes", "time"])
    for r in measured(records, "mpi_allreduce").values():
        cost = r["allreduce"]
        section.text = (
            "A sum of doubles over two ranks on one machine, through mpi4py, costs"
            f" {duration(cost['seconds'])} a call and {duration(cost['per_byte'])} a byte."
        )
        section.rows = [[f"{size:,}", duration(seconds)] for size, seconds in cost["points"]]
    return section
