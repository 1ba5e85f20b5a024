"""Head-and-neck patients, their ranked goals for both planners, and a judge that trusts neither."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.requirements import UnavailableError, require
from psc_fast.therapy import Goal, MaxDose, MaxMeanDose, MinDose

Vector = NDArray[np.float64]
bridge = import_module("examples.plan_pyradplan")

GANTRY_DEGREES, BEAMLET_MM = [360 * beam / 7 for beam in range(7)], 10.0
# The doses are OpenKBP's criteria. The body's ceiling and the ranking are this project's.
GOALS: list[Goal] = [
    MaxDose("SpinalCord", 45, cc=0.1),
    MaxDose("Brainstem", 50, cc=0.1),
    MaxDose("Body", 77),
    MinDose("PTV70", 66.5, percent=99, priority=2),
    MinDose("PTV63", 59.85, percent=99, priority=2),
    MinDose("PTV56", 53.2, percent=99, priority=2),
    MaxDose("Mandible", 73.5, cc=0.1, priority=3),
    MaxMeanDose("Larynx", 45, priority=4),
    MaxMeanDose("Esophagus", 45, priority=4),
    MaxMeanDose("LeftParotid", 26, priority=5),
    MaxMeanDose("RightParotid", 26, priority=5),
]
SPILL_DOSE = 53.2  # the lowest target's
NEAR = 0.01  # of a goal's dose; also the difference at which two shortfalls count as equal


def setup_of(patient: Path | None, cache: Path) -> dict[str, Any]:
    """The arguments of pyRadPlan's `fluence_optimization`, whose dose matrix takes minutes."""
    if patient is None:
        raise UnavailableError("no patients were given with --patients")
    require("pyRadPlan")
    cache.mkdir(parents=True, exist_ok=True)
    setup: dict[str, Any] = bridge.cached(
        cache / f"{patient.stem}.pickle",
        f"photons on {patient.resolve()}",
        lambda: bridge.set_up(*bridge.read_patient(patient), GANTRY_DEGREES, BEAMLET_MM),
    )
    return setup


def goals_of(case: Any) -> list[Goal]:
    return [goal for goal in GOALS if len(case.structures.get(goal.structure, ()))]


def percent(goal: MinDose | MaxDose, case: Any) -> float:
    volume = len(case.structures[goal.structure]) * case.voxel_cc
    return goal.percent if goal.cc is None else float(min(100.0, 100 * goal.cc / volume))


def misses(case: Any, dose: Vector) -> list[tuple[int, str, float]]:
    """Each missed goal's priority and structure, and the miss as a share of its dose."""
    found = []
    for goal in goals_of(case):
        doses = dose[case.structures[goal.structure]]
        reached = doses.mean()
        if isinstance(goal, MinDose | MaxDose):
            reached = np.percentile(doses, 100 - percent(goal, case))
        share = float(reached / goal.dose - 1) * (-1 if isinstance(goal, MinDose) else 1)
        if not share <= 0:
            found.append((goal.priority, goal.structure, share))
    return found


def shortfall(case: Any, dose: Vector) -> float:
    return sum(share for _, _, share in misses(case, dose))


def first_as_good(shortfalls: list[float], ours: float) -> int:
    """The first of a peer's plans that is as good as ours, or else as good as its own best."""
    enough = max(ours, min(shortfalls)) + NEAR
    return next(place for place, each in enumerate(shortfalls) if each <= enough)


def judge_dose(case: Any, dose: Vector) -> dict[str, Any]:
    targets = np.concatenate([rows for name, rows in case.structures.items() if "PTV" in name])
    spill = np.count_nonzero(np.delete(dose, targets) >= SPILL_DOSE) * case.voxel_cc
    return {
        "missed": misses(case, dose),
        "shortfall": shortfall(case, dose),
        "spill_cc": float(spill),
    }


def judge(case: Any, x: Vector) -> dict[str, Any]:
    """From the intensities alone."""
    peak = float(x.max() / np.median(x[x > 0]))
    return judge_dose(case, case.A @ x) | {"roughness": roughness(case.beamlets, x), "peak": peak}


def roughness(beamlets: NDArray[np.intp], x: Vector) -> float:
    """The beam-on time of a sliding window: each beam's largest sum of rises along a leaf pair."""
    maps = np.zeros(beamlets.max(axis=0) + 1)
    maps[tuple(beamlets.T)] = x
    return float(np.diff(maps, prepend=0).clip(0).sum(axis=2).max(axis=1).sum())


def judge_reference(case: Any, patient: Path) -> dict[str, Any] | None:
    """The plan that came with the patient, if one did."""
    with np.load(patient) as data:
        return judge_dose(case, data["dose"][case.grid]) if "dose" in data else None
