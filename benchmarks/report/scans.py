"""The sections on `imaging.reconstruct`."""

from __future__ import annotations

from benchmarks.peers.mbir import SAME_ERROR
from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, megabytes, speedup, time_of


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
        "256² from 30 views, with the same threads on both sides. psc_fast runs the default"
        " `reconstruct` to its end, set-up and the choice of the weight included. svmbir's settings"
        " are tuned for each object against the true image, and it gets the fewest iterations that"
        f" come within a factor of {SAME_ERROR} of our error. Where it never gets there, its own"
        " least error takes the place of ours. Its times leave out the tuning, and have its system"
        " matrices in the cache.",
        [
            *("object", "psc_fast's error", "svmbir's least", "compared at", "psc_fast", "svmbir"),
            *("speed-up", "svmbir's iterations", "its settings"),
        ],
    )
    for r in measured(records, "svmbir_matrices").values():
        section.text += (
            f" With an empty cache, a call of one iteration takes {time_of(r['first'])}."
        )
    for name, r in measured(records, "few_views").items():
        ours, peer = r["ours"], r["svmbir"]
        errors = [_error(ours["error"], r["least"]), _error(r["least"], ours["error"])]
        errors.append(f"{r['goal']:.2%}")
        times = [time_of(ours), time_of(peer), str(speedup(ours, peer))]
        settings = ", ".join(f"`{key}={value:g}`" for key, value in r["settings"].items())
        section.rows.append([name, *errors, *times, str(peer["iterations"]), settings])
    return section


def _error(own: float, other: float) -> str:
    return f"{own:.2%}" + ", **never gets as low**" * (own > SAME_ERROR * other)


def real(records: list[Record]) -> Section:
    section = Section(
        "Real scans",
        "One run each, with the defaults. A file is timed as a whole `psc-fast reconstruct`"
        " process. The memory is the process's peak.",
        ["scan", "image", "time", "memory", "quality"],
    )
    for name, r in measured(records, "scan_command").items():
        section.rows.append([name, " x ".join(map(str, r["shape"])), *_cost(r), ""])
    for r in measured(records, "limited_angle").values():
        quality = f"correlation {r['correlation']:.3f}"
        section.rows.append(["Helsinki 04a, 60°", "512², fan beam", *_cost(r), quality])
    return section


def _cost(r: Record) -> list[str]:
    return [f"{r['seconds']:,.1f} s", megabytes(r["peak"]) if "peak" in r else ""]
