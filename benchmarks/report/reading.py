"""The section on reading files."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, time_of


def files(records: list[Record]) -> Section:
    section = Section(
        "Reading files",
        "`psc_fast.io` against the library that it uses, called directly. For the sparse formats"
        " that includes the conversion to CSR. Memory is the growth of the peak, together with the"
        " child process which parses MATLAB and MPS files; its start is timed too.",
        ["file", "MB", "library", "its time", "ours", "time ratio", "memory ratio"],
    )
    for name, r in measured(records, "reading").items():
        ours, peer = r["ours"], r["peer"]
        ratios = [f"{ours[key] / peer[key]:.2f}" for key in ("seconds", "bytes")]
        size = f"{r['file_bytes'] / 1e6:.0f}"
        section.rows.append([name, size, r["library"], time_of(peer), time_of(ours), *ratios])
    return section
