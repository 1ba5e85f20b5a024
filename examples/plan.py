"""Plan a treatment to the goals of the AAPM TG-119 C-shape test. Research software only.

    python examples/plan.py            TG-119, five photon beams; needs pyRadPlan
    python examples/plan.py --toy      a flat C-shape with a made-up beam model

pip install pyradplan==0.5.0 'pydantic>=2.12,<2.13' 'numpydantic<2'    (DKFZ, BSD-3-Clause)
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from psc_fast import therapy
from psc_fast.therapy import Goal, MaxDose, MinDose, Plan

NAMES = ("target", "core", "body")
GANTRY_DEGREES = (0.0, 72.0, 144.0, 216.0, 288.0)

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
    MaxDose("core", 10),
    MaxDose("body", 45),
]


@dataclass(frozen=True)
class Case:
    """Dose in Gy for a unit of each beamlet. The rows are those of NAMES, `counts` of each."""

    A: Any
    counts: NDArray[np.intp]

    @property
    def structures(self) -> dict[str, slice]:
        ends = np.cumsum(self.counts)
        return dict(zip(NAMES, map(slice, ends - self.counts, ends), strict=True))


def tg119() -> Case:
    """5 mm beamlets and voxels."""
    import pyRadPlan

    pyRadPlan.settings.xp.prefer_gpu = False
    ct, contours = pyRadPlan.load_tg119()
    setup = pyRadPlan.PhotonPlan(machine="Generic")
    setup.prop_stf = {
        "gantry_angles": list(GANTRY_DEGREES),
        "couch_angles": [0.0] * len(GANTRY_DEGREES),
        "bixel_width": 5.0,
    }
    setup.prop_dose_calc = {"dose_grid": {"resolution": {"x": 5, "y": 5, "z": 5}}}
    dij = pyRadPlan.calc_dose_influence(
        ct, contours, pyRadPlan.generate_stf(ct, contours, setup), setup
    )
    on_grid = contours.apply_overlap_priorities().resample_on_new_ct(
        ct.resample_to_grid(dij.dose_grid)
    )
    voxels = {voi.name: voi.indices_numpy for voi in on_grid.vois}
    rows = [voxels[name] for name in ("OuterTarget", "Core", "BODY")]
    A = sp.csr_array(dij.physical_dose.flat[0])[np.concatenate(rows)]
    return Case(A, np.array([len(part) for part in rows]))


def cached_tg119(path: Path) -> Case:
    if not path.exists():
        case = tg119()
        with path.open("wb") as file:  # what SciPy reads as a matrix, with the counts beside it
            parts = {name: getattr(case.A, name) for name in ("data", "indices", "indptr", "shape")}
            np.savez(file, format="csr", counts=case.counts, **parts)
    with np.load(path) as stored:
        return Case(sp.load_npz(path), stored["counts"])


def toy() -> Case:
    """One slice of a disc, under Gaussian beamlets that fade with depth. Lengths are in mm."""
    body, core, inner, outer, spacing, spread, attenuation = 80, 10, 15, 37, 4, 3, 0.005
    x, y = np.mgrid[-body:body:spacing, -body:body:spacing].reshape(2, -1) + spacing / 2
    radius = np.hypot(x, y)
    in_target, in_core = (inner < radius) & (radius < outer) & (y > -core), radius < core
    masks = [in_target, in_core, (radius < body) & ~in_target & ~in_core]
    x, y = (np.concatenate([axis[mask] for mask in masks])[:, None] for axis in (x, y))
    beams = []
    for angle in np.deg2rad(GANTRY_DEGREES):
        across, along = x * np.cos(angle) + y * np.sin(angle), x * np.sin(angle) - y * np.cos(angle)
        depth = along + np.sqrt(body**2 - across**2)
        offset = across - np.arange(-outer - 3, outer + 4, 5)
        beams.append(np.exp(-attenuation * depth - (offset / spread) ** 2 / 2))
    dose = np.hstack(beams)
    return Case(sp.csr_array(dose * (dose > 1e-3)), np.sum(masks, axis=1))


def check_in_numpy(case: Case, plan: Plan) -> None:
    """Recompute the three goals from the intensities, trusting nothing else of the plan."""
    target, core, body = np.split(case.A @ plan.intensities, np.cumsum(case.counts)[:-1])
    d95, d10 = np.percentile(target, 5), np.percentile(target, 90)
    core_d10 = np.percentile(core, 90)
    print(f"NumPy: target D95 {d95:.2f}, target D10 {d10:.2f}, core D10 {core_d10:.2f}")
    print(
        f"       target {target.min():.1f} to {target.max():.1f}, core up to {core.max():.1f}, "
        f"body up to {body.max():.1f}"
    )
    if not (plan.intensities.min() >= 0 and d95 >= 50 and d10 <= 55 and core_d10 <= 25):
        raise SystemExit("The plan does not meet the goals.")


def explain_conflict(case: Case) -> None:
    plan = therapy.find_plan(case.A, case.structures, CONFLICTING)
    print(plan)
    if plan.status != "impossible":
        return
    floor, *ceilings = CONFLICTING
    print(f"A dose of zero is under every ceiling, so each conflict involves {floor}. With it:")
    for kept in (*combinations(ceilings, 1), *combinations(ceilings, 2)):
        status = therapy.find_plan(case.A, case.structures, [floor, *kept]).status
        print(f"  {status:<11}{' and '.join(map(str, kept))}")
    loose = MaxDose("core", floor.dose)
    goals = [loose if goal.structure == "core" else goal for goal in CONFLICTING]
    print("The lowest limit on the core that was found to leave room for the others:")
    print(therapy.tighten(case.A, case.structures, goals, loose))


def draw(plan: Plan, spared: Plan, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.1, 3.2), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = "Planned to the goals", "Core spared further"
    for ax, shown, title in zip(axes, (plan, spared), titles, strict=True):
        shown.plot(ax=ax).set_xlabel("dose (Gy)")
        ax.set_title(f"{title}: core D10 {shown.outcomes[2].reached:.1f} Gy", fontsize=10)
        ax.legend(loc="center", bbox_to_anchor=(0.6, 0.65))
        ax.label_outer()
    figure.savefig(path, dpi=100)


def parse(argv: list[str] | None) -> tuple[argparse.Namespace, Case]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--toy", action="store_true", help="a small case, without pyRadPlan")
    source.add_argument("--cache", type=Path, help="keep the dose matrix in this .npz file")
    parser.add_argument("--picture", type=Path, help="draw the histograms to this file")
    args = parser.parse_args(argv)
    if args.picture and not find_spec("matplotlib"):
        parser.error("--picture needs matplotlib: pip install matplotlib")
    if args.toy:
        return args, toy()
    if not (args.cache and args.cache.exists()) and not find_spec("pyRadPlan"):
        parser.error("TG-119 needs pyRadPlan (see --help); --toy does not")
    if args.cache is None:
        return args, tg119()
    try:
        return args, cached_tg119(args.cache)
    except (OSError, EOFError, KeyError, ValueError, BadZipFile) as error:
        parser.error(f"--cache {args.cache} cannot be used; name a new file ({error})")


def main(argv: list[str] | None = None) -> None:
    args, case = parse(argv)
    print("1. The goals, in Gy, with limits that guard the other voxels")
    plan = therapy.find_plan(case.A, case.structures, GOALS + GUARDS)
    print(plan)
    check_in_numpy(case, plan)

    print("\n2. The lowest core D10 found while the target's two goals hold")
    check_in_numpy(case, therapy.tighten(case.A, case.structures, GOALS, CORE_GOAL))

    print("\n3. The same, while the guarding limits hold too")
    spared = therapy.tighten(case.A, case.structures, GOALS + GUARDS, CORE_GOAL)
    print(spared)
    check_in_numpy(case, spared)

    print("\n4. Limits that conflict")
    explain_conflict(case)
    if args.picture:
        draw(plan, spared, args.picture)


if __name__ == "__main__":
    main()
