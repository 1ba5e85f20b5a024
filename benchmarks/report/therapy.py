"""The section on treatment plans."""

from __future__ import annotations

from benchmarks.plans import NEAR
from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, speedup, time_of


def plans(records: list[Record]) -> Section:
    section = Section(
        "Treatment plans",
        "Head-and-neck patients under seven photon beams; [therapy.md](therapy.md#the-benchmark)"
        " gives the goals and the measures. **The quality weights of `find_plan` were chosen on"
        " pt_201 and pt_204**, and pyRadPlan's weights were not tuned. Both start from pyRadPlan's"
        " objects, so our time includes converting them. Both aim equally far inside each goal,"
        " and one judge measures every plan. The shortfall adds up the misses, each as a share of"
        " its goal's dose.\n\nA speed-up is over pyRadPlan stopped from outside, at its first"
        f" iterate whose shortfall is within {100 * NEAR:g} percentage point of ours, or of its own"
        " least if it never gets that far.",
        [
            *("patient", "plan", "goals met", f"within {NEAR:.0%}", "missed (priority, by)"),
            *("shortfall", "spill (cc)", "roughness", "peak", "threads", "time", "speed-up"),
        ],
    )
    for name, r in measured(records, "plan").items():
        section.rows += [[name, *row] for row in _rows(r)]
    return section


def _rows(r: Record) -> list[list[str]]:
    def row(label: str, key: str, threads: int, ratio: object = "") -> list[str]:
        return [label, *_quality(r[key], r["goals"]), str(threads), time_of(r[key]), str(ratio)]

    rows = [
        row("`find_plan`", "ours", r["threads"], speedup(r["ours"], r["early"])),
        row("`find_plan`", "one_thread", 1, speedup(r["one_thread"], r["early"])),
        row("pyRadPlan, stopped", "early", 1),
        row("pyRadPlan, to its end", "peer", 1),
    ]
    if r["reference"]:
        rows.append(["the data set's", *_quality(r["reference"], r["goals"]), "", "", ""])
    return rows


def _quality(plan: Record, goals: int) -> list[str]:
    missed = plan["missed"]
    far = sum(share > NEAR for _, _, share in missed)
    names = ", ".join(f"{name} ({rank}, {100 * share:.2g}%)" for rank, name, share in missed)
    beams = [f"{plan['roughness']:.0f}", f"{plan['peak']:.1f}"] if "peak" in plan else ["", ""]
    counts = [f"{goals - count} of {goals}" for count in (len(missed), far)]
    return [*counts, names, f"{plan['shortfall']:.1%}", f"{plan['spill_cc']:.0f}", *beams]
