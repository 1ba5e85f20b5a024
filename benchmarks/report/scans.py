"""The sections on `imaging.reconstruct`."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, speedup, time_of

LARGE = {"slice": "2048², parallel beam", "cone": "256³, cone beam"}


def flaws(records: list[Record]) -> Section:
    cases = measured(records, "flaws")
    names = list(next(iter(cases.values()))["errors"]) if cases else []
    section = Section(
        "Scans with flaws",
        "The relative error of the default `reconstruct`: 128² from 90 views, with noise of 1% of"
        " the mean ray. The data come from a grid twice as fine. Nothing undoes the blur.",
        ["object", "FBP, clean", *names],
    )
    for name, r in cases.items():
        section.rows.append([name, *(f"{e:.1%}" for e in (r["fbp"], *r["errors"].values()))])
    return section


def few_views(records: list[Record]) -> Section:
    section = Section(
        "Few views",
        "256² from 30 views, against svmbir with `snr_db=40`. Our time includes the choice of the"
        " weight; svmbir's leaves out making its matrix.",
        ["object", "svmbir's error", "its time", "psc_fast's error", "its time", "speed-up"],
    )
    for name, r in measured(records, "few_views").items():
        sides = [(f"{r['errors'][key]:.1%}", time_of(r[key])) for key in ("svmbir", "ours")]
        section.rows.append([name, *sides[0], *sides[1], str(speedup(r["ours"], r["svmbir"]))])
    return section


def real_and_large(records: list[Record]) -> Section:
    section = Section(
        "Real and large scans",
        "One run each, with the defaults. A file is timed as a whole `psc-fast reconstruct`"
        " process. The memory is the process's peak.",
        ["scan", "image", "time", "memory", "quality"],
    )

    def add(name: str, image: str, r: Record, quality: str = "") -> None:
        memory = f"{r['peak'] / 1e6:,.0f} MB" if "peak" in r else ""
        section.rows.append([name, image, f"{r['seconds']:,.1f} s", memory, quality])

    for name, r in measured(records, "scan_command").items():
        add(name, " x ".join(map(str, r["shape"])), r)
    for r in measured(records, "limited_angle").values():
        add("Helsinki 04a, 60°", "512², fan beam", r, f"correlation {r['correlation']:.3f}")
    for kind, r in measured(records, "large_image").items():
        add(f"phantom, {r['views']:,} views", LARGE[kind], r, f"error {r['error']:.1%}")
    return section
