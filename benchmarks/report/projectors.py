"""The section on projectors."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, duration, measured, speedup, time_of

PEERS = {"parallel": "ASTRA `linear`", "fan": "ASTRA `line_fanflat`", "cone": "RTK Joseph"}


def pairs(records: list[Record]) -> Section:
    section = Section(
        "Projectors",
        "A forward and an adjoint product in float32; in a stack, the time a slice. The first pair"
        " also traces the rays and touches its memory. ASTRA's CPU projectors have one thread, and"
        " so has RTK's adjoint. The differences are relative 2-norms on a phantom, without its"
        " outermost pixels. `line_fanflat` weighs by chord lengths, another model of a pixel. ASTRA"
        " steps along a ray in float32, so its difference grows with the size.",
        [
            *("beam", "image", "views", "psc_fast", "first pair", "peer", "its time", "speed-up"),
            *("difference, forward", "adjoint"),
        ],
    )
    for beam, peer in PEERS.items():
        cases = measured(records, f"{beam}_pair").values()
        for r in sorted(cases, key=lambda r: (len(r["shape"]), r["shape"])):
            size = " x ".join(map(str, r["shape"]))
            row = [beam, size, str(r["views"]), time_of(r["ours"]), duration(r["first"]), peer]
            row += [time_of(r["peer"]), str(speedup(r["ours"], r["peer"]))]
            section.rows.append([*row, f"{r['forward']:.0e}", f"{r['adjoint']:.0e}"])
    return section
