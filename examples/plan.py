"""Plan a treatment from dose goals. Research software only: do not use it to treat anyone.

    python examples/plan.py                    the AAPM TG-119 C-shape, five photon beams
    python examples/plan.py --protons          the same with two proton beams
    python examples/plan.py --patient PATH     a patient, by default to head-and-neck goals
    python examples/plan.py --toy              a flat C-shape with a made-up beam model

All but the last need pyRadPlan (DKFZ, BSD-3-Clause):

    pip install pyradplan==0.5.0 'pydantic>=2.12,<2.13' 'numpydantic<2'
"""

from __future__ import annotations

import argparse
import pickle
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from plan_pyradplan import Case, cached, case_of, dose_in_pyradplan, read_patient, set_up

from psc_fast import therapy
from psc_fast.therapy import Goal, MaxDose, MaxMeanDose, MinDose, MinMeanDose, Plan

PHANTOM_DEGREES = (0.0, 72.0, 144.0, 216.0, 288.0)
PATIENT_DEGREES = tuple(360 * beam / 7 for beam in range(7))
PROTON_DEGREES = (90.0, 270.0)

CORE_GOAL = MaxDose("core", 25, percent=10)
GOALS: list[Goal] = [
    MinDose("target", 50, percent=95),
    MaxDose("target", 55, percent=10),
    CORE_GOAL,
]
# The goals say nothing of the voxels that they spare, nor of the body. These limits do.
GUARDS: list[Goal] = [MinDose("target", 45), MaxDose("target", 60), MaxDose("body", 55)]
CONFLICTING: list[Goal] = [
    MinDose("target", 49),
    MaxDose("target", 52),
    MaxDose("body", 45),
    MaxDose("core", 10, priority=2),
]
# The doses are the criteria of OpenKBP (Babier et al., 2021), but for the body's.
HEAD_AND_NECK = """
1 SpinalCord D0.1cc <= 45
1 Brainstem D0.1cc <= 50
1 Body Dmax <= 77
2 PTV70 D99 >= 66.5
2 PTV63 D99 >= 59.85
2 PTV56 D99 >= 53.2
3 Mandible D0.1cc <= 73.5
4 Larynx Dmean <= 45
4 Esophagus Dmean <= 45
5 LeftParotid Dmean <= 26
5 RightParotid Dmean <= 26
"""


def read_goals(text: str) -> list[Goal]:
    """A line for each goal, as in HEAD_AND_NECK."""
    return [read_goal(line.strip()) for line in text.splitlines() if line.strip()]


def read_goal(line: str) -> Goal:
    match = re.fullmatch(r"(\d+)\s+(.+?)\s+D(min|max|mean|[\d.]+(?:cc)?)\s*([<>])=\s*(\S+)", line)
    if match is None or match[3] + match[4] in ("min<", "max>"):
        raise ValueError(f"{line!r} is not like '2 PTV70 D99 >= 66.5'")
    priority, name, volume, side, dose = match.groups()
    options: dict[str, Any] = {"priority": int(priority)}
    if volume == "mean":
        return (MaxMeanDose if side == "<" else MinMeanDose)(name, float(dose), **options)
    if volume not in ("min", "max"):
        options["cc" if volume.endswith("cc") else "percent"] = float(volume.removesuffix("cc"))
    return (MaxDose if side == "<" else MinDose)(name, float(dose), **options)


def compute_setup(patient: Path | None, protons: bool) -> dict[str, Any]:
    import pyRadPlan

    if patient is None:
        ct, contours = pyRadPlan.load_tg119()
        degrees: Sequence[float] = PROTON_DEGREES if protons else PHANTOM_DEGREES
        return set_up(ct, contours, degrees, 5.0, voxel_mm=5.0, protons=protons)
    ct, contours = read_patient(patient)
    is_fine = np.prod(ct.grid.resolution_vector) < 3.0**3
    degrees, width = (PROTON_DEGREES, 5.0) if protons else (PATIENT_DEGREES, 10.0)
    return set_up(ct, contours, degrees, width, voxel_mm=4.0 if is_fine else None, protons=protons)


def with_phantom_names(case: Case) -> Case:
    target, core, body = (case.structures[name] for name in ("OuterTarget", "Core", "BODY"))
    core = np.setdiff1d(core, target)
    rest = np.setdiff1d(body, np.r_[target, core])
    return replace(case, structures={"target": target, "core": core, "body": rest})


def toy() -> Case:
    """One slice of a disc, under Gaussian beamlets that fade with depth. Lengths are in mm."""
    body, core, inner, outer, spacing, spread, attenuation = 80, 10, 15, 37, 4, 3, 0.005
    y, x = np.mgrid[-body:body:spacing, -body:body:spacing] + spacing / 2
    grid = np.hypot(x, y) < body
    x, y = x[grid], y[grid]
    radius, offsets = np.hypot(x, y), np.arange(-outer - 3, outer + 4, 5)
    in_target, in_core = (inner < radius) & (radius < outer) & (y > -core), radius < core
    masks = {"target": in_target, "core": in_core, "body": ~in_target & ~in_core}
    beams = []
    for angle in np.deg2rad(PHANTOM_DEGREES):
        across, along = x * np.cos(angle) + y * np.sin(angle), x * np.sin(angle) - y * np.cos(angle)
        depth = along + np.sqrt(body**2 - across**2)
        offset = across[:, None] - offsets
        beams.append(np.exp(-attenuation * depth[:, None] - (offset / spread) ** 2 / 2))
    dose = np.hstack(beams)
    structures = {name: np.flatnonzero(mask) for name, mask in masks.items()}
    places = np.argwhere(np.ones((len(beams), 1, len(offsets))))
    return Case(sp.csr_array(dose * (dose > 1e-3)), structures, grid, places, spacing**3 / 1000)


def find_plan(case: Case, goals: Iterable[Goal]) -> Plan:
    plan = therapy.find_plan(case.A, case.structures, goals, **case.options)
    print(plan)
    return plan


def check_in_numpy(case: Case, plan: Plan) -> None:
    """Recompute the three goals from the intensities, trusting nothing else of the plan."""
    dose = case.A @ plan.intensities
    target, core = dose[case.structures["target"]], dose[case.structures["core"]]
    d95, d10 = np.percentile(target, 5), np.percentile(target, 90)
    core_d10 = np.percentile(core, 90)
    print(f"NumPy: target D95 {d95:.2f}, target D10 {d10:.2f}, core D10 {core_d10:.2f}")
    if not (plan.intensities.min() >= 0 and d95 >= 50 and d10 <= 55 and core_d10 <= 25):
        raise SystemExit("The plan does not meet the goals.")


def plan_phantom(case: Case) -> Plan:
    print("1. The goals, in Gy")
    check_in_numpy(case, find_plan(case, GOALS))

    print("\n2. The lowest core D10 found, with limits that guard the other voxels")
    spared = therapy.tighten(case.A, case.structures, GOALS + GUARDS, CORE_GOAL, **case.options)
    print(spared)
    check_in_numpy(case, spared)

    print("\n3. Strict limits, with the core's ranked last")
    find_plan(case, CONFLICTING)
    return spared


def plan_patient(case: Case, goals: list[Goal], are_own: bool) -> Plan:
    """The default goals cover structures that not every patient has."""
    if not are_own:
        goals = [goal for goal in goals if len(case.structures.get(goal.structure, ()))]
        if not any(isinstance(goal, MinDose) for goal in goals):
            raise ValueError(f"give --goals for the structures {', '.join(case.structures)}")
    return find_plan(case, goals)


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = made.add_argument
    add("--toy", action="store_true", help="a small case, without pyRadPlan")
    add("--patient", type=Path, help="a DICOM folder, a matRad file, or a .npz of CT and masks")
    add("--protons", action="store_true", help="scanned protons in place of photons")
    add("--goals", type=Path, help="a text file with lines such as '2 PTV70 D99 >= 66.5'")
    add("--cache", type=Path, help="keep pyRadPlan's dose matrix in this pickle")
    add("--picture", type=Path, help="draw the plan to this file")
    add("--intensities", type=Path, help="save the intensities to this .npy file")
    return made


def load_setup(args: argparse.Namespace) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        if not find_spec("pyRadPlan"):
            raise ValueError("this needs pyRadPlan (see --help); --toy does not")
        return compute_setup(args.patient, args.protons)

    if args.cache is None:
        return compute()
    beams = "protons" if args.protons else "photons"
    label = f"{beams} on {args.patient.resolve() if args.patient else 'TG-119'}"
    was_there = args.cache.exists()
    try:
        return cached(args.cache, label, compute)
    except (pickle.UnpicklingError, EOFError, ImportError, TypeError, ValueError) as error:
        if not was_there:
            raise
        raise ValueError(
            f"--cache {args.cache} cannot be used; name a new file ({error})"
        ) from None


def run(args: argparse.Namespace) -> None:
    if args.toy and (args.patient or args.protons or args.cache):
        raise ValueError("--toy takes no --patient, --protons or --cache")
    if args.picture and not find_spec("matplotlib"):
        raise ValueError("--picture needs matplotlib: pip install matplotlib")
    goals = read_goals(args.goals.read_text() if args.goals else HEAD_AND_NECK)
    setup = None if args.toy else load_setup(args)
    case = toy() if setup is None else case_of(setup)
    if setup is not None and args.patient is None:
        case = with_phantom_names(case)
    if args.patient or args.goals:
        plan = plan_patient(case, goals, are_own=args.goals is not None)
    else:
        plan = plan_phantom(case)
    if setup is not None:
        error = np.abs(dose_in_pyradplan(setup, plan.intensities)[case.grid] - plan.dose).max()
        print(f"\nBack in pyRadPlan, the intensities give this dose to within {error:.1g} Gy.")
    if args.intensities:
        np.save(args.intensities, plan.intensities)
    if args.picture:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(13, 4), layout="constrained")
        plan.plot_all(figure=figure, ct=case.ct).savefig(args.picture, dpi=90)


def main(argv: list[str] | None = None) -> None:
    commands = parser()
    try:
        run(commands.parse_args(argv))
    except (OSError, ValueError) as error:
        commands.error(str(error))


if __name__ == "__main__":
    main()
