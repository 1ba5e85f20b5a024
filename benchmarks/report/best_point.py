"""Sections on objectives, exact answers and the interior-point stage."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, duration, measured, speedup, time_of


def mean_dose(records: list[Record]) -> Section:
    section = Section(
        "The least mean dose",
        "A linear objective under the limits of imrt_feasible, to 1e-3.",
        ["solver", "time", "over psc_fast's"],
    )
    for r in measured(records, "mean_dose").values():
        section.text += f" The least is {r['least']:.4f} Gy; duality shows {r['bound']:.4f} Gy."
        section.rows.append(["psc_fast", time_of(r["ours"]), ""])
        for name, peer in r["peers"].items():
            section.rows.append([name, time_of(peer), str(speedup(r["ours"], peer))])
    return section


def decays(records: list[Record]) -> Section:
    section = Section(
        "A small non-negative fit",
        "100 decaying exponentials fitted to 200 samples. The zeros must be exactly SciPy's.",
        ["`solve`", "`fit`", "SciPy's `nnls`"],
    )
    for r in measured(records, "decays").values():
        section.rows.append([time_of(r[name]) for name in ("solve", "fit", "nnls")])
    return section


def grid(records: list[Record]) -> Section:
    section = Section(
        "An ill-conditioned grid",
        "A five-point Laplacian as 39,601 equalities on 40,397 bounded variables, like the"
        ' constraints of Maros and Meszaros\'s CONT-200. `"optimal"` is for a `Distance`.',
        ["status", "time", "iterations"],
    )
    for status, r in measured(records, "grid").items():
        section.rows.append([f'`"{status}"`', time_of(r["ours"]), str(r["ours"]["iterations"])])
    return section


def nearest(records: list[Record]) -> Section:
    section = Section(
        "Nearest points on Netlib",
        "The point nearest to the vector of ones, under each set of feasible constraints. The"
        " median is over the problems, each solved once.",
        [
            "problems",
            "time limit",
            "median time",
            "agree with PIQP",
            "undecided",
            "unchecked",
            "false",
        ],
    )
    for r in measured(records, "nearest").values():
        names = [", ".join(r[key]) or "none" for key in ("undecided", "unchecked", "false")]
        times = [f"{r['seconds']:g} s", duration(r["median"])]
        section.rows.append([str(r["total"]), *times, str(len(r["agrees"])), *names])
    return section
