"""The section on treatment plans."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, duration, measured, speedup, time_of


def plans(records: list[Record]) -> Section:
    section = Section(
        "Treatment plans",
        "Head-and-neck patients under seven photon beams; [therapy.md](therapy.md#the-benchmark)"
        " gives the goals and the measures. Each planner starts from the dose matrix in its own"
        " form. The time in brackets is that of converting pyRadPlan's objects for `find_plan`.",
        [
            "patient",
            "plan",
            "goals met",
            "missed (priority, Gy)",
            "spill (cc)",
            "roughness",
            "peak",
            "time",
            "speed-up",
        ],
    )
    for name, r in measured(records, "plan").items():
        ours, peer = r["ours"], r["peer"]
        time = f"{time_of(ours)} (+ {duration(r['conversion_seconds'])})"
        section.rows += [
            [name, "`find_plan`", *_quality(ours, r["goals"]), time, str(speedup(ours, peer))],
            [name, "pyRadPlan", *_quality(peer, r["goals"]), time_of(peer), ""],
        ]
        if r["reference"]:
            section.rows.append(
                [name, "the data set's", *_quality(r["reference"], r["goals"]), "", ""]
            )
    return section


def _quality(plan: Record, goals: int) -> list[str]:
    missed = ", ".join(
        f"{name} ({priority}, {dose:.1f})" for priority, name, dose in plan["missed"]
    )
    beams = [f"{plan['roughness']:.0f}", f"{plan['peak']:.1f}"] if "peak" in plan else ["", ""]
    return [f"{goals - len(plan['missed'])} of {goals}", missed, f"{plan['spill_cc']:.0f}", *beams]
