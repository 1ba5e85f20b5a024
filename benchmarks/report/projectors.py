"""The section on projectors."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, duration, measured, speedup, time_of

PEERS = {"parallel": "ASTRA `linear`", "fan": "ASTRA `line_fanflat`", "cone": "RTK Joseph"}


def pairs(records: list[Record]) -> Section:
    section = Section(
        "Projectors",
        "A forward and an adjoint product in float32, with both sides set up beforehand; in a"
        " stack, the time a slice. ASTRA takes one slice at a time, so a slice and its stack share"
        " its samples. Its CPU projectors have one thread, and so has RTK's adjoint. Our first"
        " pair, a single run, also traces the rays and touches its memory. The differences are"
        " relative 2-norms on a phantom, without its outermost pixels. `line_fanflat` weighs by"
        " chord lengths, another model of a pixel. ASTRA steps along a ray in float32, so its"
        " difference grows with the size.",
        [
            *("beam", "image", "views", "peer", "its threads", "its time"),
            *("psc_fast, one thread", "speed-up", "threads", "psc_fast", "speed-up", "first pair"),
            *("difference, forward", "adjoint"),
        ],
    )
    for beam in PEERS:
        cases = [(r, row) for r in measured(records, f"{beam}_pair").values() for row in r["rows"]]
        cases.sort(key=lambda case: (len(case[1]["shape"]), case[1]["shape"]))
        section.rows += [_cells(beam, r, row) for r, row in cases]
    return section


def _cells(beam: str, r: Record, row: Record) -> list[str]:
    peer, threads = r["peer"], str(r["threads"])
    one, several = ([time_of(row[k]), str(speedup(row[k], peer))] for k in ("one_thread", "ours"))
    return [
        *(beam, " x ".join(map(str, row["shape"])), str(r["views"])),
        *(PEERS[beam], f"{threads} forward, 1 adjoint" if beam == "cone" else "1", time_of(peer)),
        *(*one, threads, *several, duration(row["first"])),
        *(f"{difference:.0e}" for difference in row["differences"]),
    ]
