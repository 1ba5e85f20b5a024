"""From pyRadPlan's objects to the arguments of `find_plan`, and back. Research software only.

pip install pyradplan==0.5.0 'pydantic>=2.12,<2.13' 'numpydantic<2'    (DKFZ, BSD-3-Clause)
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray


@dataclass(frozen=True)
class Case:
    """Dose in Gy for a unit of each beamlet, with a row for each true voxel of `grid`."""

    A: Any
    structures: dict[str, NDArray[np.intp]]
    grid: NDArray[np.bool_]
    beamlets: NDArray[np.intp]
    voxel_cc: float
    ct: NDArray[Any] | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {"grid": self.grid, "beamlets": self.beamlets, "voxel_cc": self.voxel_cc}


def read_patient(path: Path) -> tuple[Any, Any]:
    """The CT and structures of whatever pyRadPlan reads, such as DICOM or matRad's files.

    Or of a .npz file with `hu` (z, y, x), `spacing_xyz` in mm, and a `mask_NAME` for each
    structure. Its targets are those with PTV in their names.
    """
    import pyRadPlan
    from pyRadPlan.cst import StructureSet, create_voi
    from pyRadPlan.ct import create_ct

    data = dict(np.load(path)) if path.suffix == ".npz" else {}
    if "hu" not in data or "spacing_xyz" not in data:
        ct, contours = pyRadPlan.load_patient(path)
        return ct, contours

    def image(values: NDArray[Any]) -> Any:
        made = import_module("SimpleITK").GetImageFromArray(values)
        made.SetSpacing(data["spacing_xyz"].tolist())
        return made

    ct = create_ct(cube_hu=image(data["hu"].astype(np.float32)))
    regions = [
        create_voi(
            voi_type="TARGET" if "PTV" in key else "OAR",
            name=key.removeprefix("mask_"),
            ct_image=ct,
            mask=image(mask.astype(np.uint8)),
        )
        for key, mask in data.items()
        if key.startswith("mask_")
    ]
    return ct, StructureSet(ct_image=ct, vois=regions)


def set_up(
    ct: Any,
    contours: Any,
    gantry_degrees: Sequence[float],
    beamlet_mm: float,
    *,
    voxel_mm: float | None = None,
    protons: bool = False,
) -> dict[str, Any]:
    """The arguments of pyRadPlan's `fluence_optimization`. By default dose is on the CT's grid."""
    import pyRadPlan

    pyRadPlan.settings.xp.prefer_gpu = False
    if protons:
        pln = pyRadPlan.IonPlan(radiation_mode="protons", machine="Generic")
    else:
        pln = pyRadPlan.PhotonPlan(machine="Generic")
    pln.prop_stf = {
        "gantry_angles": list(gantry_degrees),
        "couch_angles": [0.0] * len(gantry_degrees),
        "bixel_width": beamlet_mm,
    }
    grid = ct.grid if voxel_mm is None else {"resolution": dict.fromkeys("xyz", voxel_mm)}
    pln.prop_dose_calc = {"dose_grid": grid}
    stf = pyRadPlan.generate_stf(ct, contours, pln)
    dij = pyRadPlan.calc_dose_influence(ct, contours, stf, pln)
    return {"ct": ct, "cst": contours, "stf": stf, "dij": dij, "pln": pln}


def cached(path: Path, label: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A dose matrix takes minutes. The file is a pickle: open only your own."""
    if not path.exists():
        partial = path.with_name(path.name + ".partial")
        with partial.open("wb") as file:
            pickle.dump((label, compute()), file, protocol=5)
        partial.replace(path)
    setup: dict[str, Any]
    with path.open("rb") as file:
        stored, setup = pickle.load(file)
    if stored != label:
        raise ValueError(f"it holds {stored}, not {label}")
    return setup


def case_of(setup: dict[str, Any]) -> Case:
    """Only voxels in some structure become rows: the air needs no plan."""
    dij = setup["dij"]
    ct = setup["ct"].resample_to_grid(dij.dose_grid)
    voxels = {voi.name: voi.indices_numpy for voi in setup["cst"].resample_on_new_ct(ct).vois}
    grid = np.zeros(dij.dose_grid.dimensions[::-1], bool)
    grid.flat[np.concatenate(list(voxels.values()))] = True
    rows = np.flatnonzero(grid)
    return Case(
        sp.csr_array(dij.physical_dose.flat[0])[rows],
        {name: np.searchsorted(rows, each) for name, each in voxels.items()},
        grid,
        beamlet_places(setup["stf"]),
        float(np.prod(dij.dose_grid.resolution_vector)) / 1000,
        import_module("SimpleITK").GetArrayFromImage(ct.cube_hu),
    )


def beamlet_places(stf: Any) -> NDArray[np.intp]:
    """Each energy layer of a proton beam is a map of its own, and so counts as a beam."""
    table = np.array(
        [
            (number, beamlet.energy, *ray.ray_pos_bev[[2, 0]] / beam.bixel_width)
            for number, beam in enumerate(stf.beams)
            for ray in beam.rays
            for beamlet in ray.beamlets
        ]
    )
    layers = np.unique(table[:, :2], axis=0, return_inverse=True)[1].ravel()
    places = np.rint(table[:, 2:] - table[:, 2:].min(axis=0))
    return np.column_stack([layers, places]).astype(np.intp)


def dose_in_pyradplan(setup: dict[str, Any], intensities: NDArray[np.float64]) -> Any:
    """The way back: intensities stand wherever the result of `fluence_optimization` would."""
    image = setup["dij"].compute_result_dose_grid(intensities)["physical_dose"]
    return import_module("SimpleITK").GetArrayFromImage(image)
