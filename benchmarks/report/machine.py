"""The section on cores that other processes want too."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, speedup, time_of

CONDITIONS = {
    "idle": "idle",
    "one": "beside one busy process",
    "two": "beside two busy processes",
    "pool": "in a pool of two processes",
}


def busy_cores(records: list[Record]) -> Section:
    section = Section(
        "Busy cores",
        "The mean time of a `solve` to its verdict, stalls included. The thread count changes the"
        " rounding, and with it the passes a little.",
        ["workload", "machine", "`threads=1`", "default", "default over `threads=1`"],
    )
    for name, r in measured(records, "busy").items():
        for condition, label in CONDITIONS.items():
            one, default = r[condition]["one"], r[condition]["default"]
            cost = "" if default["miss"] else str(speedup(one, default))
            section.rows.append([name, label, time_of(one), time_of(default), cost])
    return section
