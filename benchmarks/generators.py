"""Build the CT, dose and random problems."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.requirements import require

ROW_LENGTH = 20


def parallel_projector(size: int, views: int) -> Any:
    """The id of an ASTRA line projector whose detector covers the image's diagonal."""
    require("astra")
    import astra

    angles = np.linspace(0, np.pi, views, endpoint=False)
    rays = astra.create_proj_geom("parallel", 1, int(1.42 * size), angles)
    return astra.create_projector("line", rays, astra.create_vol_geom(size, size))


def projector_matrix(projector: Any) -> Matrix:
    import astra

    stored = astra.projector.matrix(projector)
    A: Matrix = sp.csr_array(astra.matrix.get(stored), dtype=np.float64)
    astra.matrix.delete(stored)
    A.sort_indices()
    return A


def phantom(size: int) -> Vector:
    require("skimage")
    import skimage.data
    import skimage.transform

    return np.ravel(skimage.transform.resize(skimage.data.shepp_logan_phantom(), (size, size)))


def phantom_scan(size: int = 256, views: int = 180) -> Problem:
    """Bands 5% wider than the noise, so the phantom itself is feasible."""
    A = projector_matrix(parallel_projector(size, views))
    clean = A @ phantom(size)
    noise = 0.01 * clean.mean()
    sinogram = clean + np.random.default_rng(0).uniform(-noise, noise, clean.size)
    return Problem(A, sinogram - 1.05 * noise, sinogram + 1.05 * noise, 0.0, 1.0)


def measured_scan(path: Path, size: int = 128) -> Problem:
    """Ninety views of a Helsinki Tomography Challenge 2022 fan-beam scan."""
    require("astra")
    import astra

    # Lengths are in mm. The band is three deviations of the noise in air.
    detectors, pitch, to_source, to_detector, field = 560, 0.2, 410.66, 143.08, 0.148322 * 512
    air_level, band = 0.015, 0.012
    views = slice(0, 720, 8)

    scan = scipy.io.loadmat(path, simplify_cells=True)["CtDataFull"]
    angles = np.deg2rad(scan["parameters"]["angles"][views])
    pixel = field / size
    rays = astra.create_proj_geom(
        "fanflat", pitch / pixel, detectors, angles, to_source / pixel, to_detector / pixel
    )
    projector = astra.create_projector("line_fanflat", rays, astra.create_vol_geom(size, size))
    sinogram = scan["sinogram"][views].ravel() - air_level
    return Problem(projector_matrix(projector), sinogram - band, sinogram + band, 0.0)


@cache
def tg119_rows() -> tuple[Matrix, list[int]]:
    """Dose of five photon beams to the target, core and body, and each one's count of rows."""
    require("pyRadPlan")
    import pyRadPlan

    pyRadPlan.settings.xp.prefer_gpu = False
    ct, structures = pyRadPlan.load_tg119()
    plan = pyRadPlan.PhotonPlan(machine="Generic")
    plan.prop_stf = {
        "gantry_angles": [0.0, 72.0, 144.0, 216.0, 288.0],
        "couch_angles": [0.0] * 5,
        "bixel_width": 5.0,
    }
    plan.prop_dose_calc = {"dose_grid": {"resolution": dict.fromkeys("xyz", 5)}}
    beams = pyRadPlan.generate_stf(ct, structures, plan)
    influence = pyRadPlan.calc_dose_influence(ct, structures, beams, plan)

    coarse_ct = ct.resample_to_grid(influence.dose_grid)
    regions = structures.apply_overlap_priorities().resample_on_new_ct(coarse_ct).vois
    by_name = {region.name: region.indices_numpy for region in regions}
    voxels = [by_name["OuterTarget"], by_name["Core"], by_name["BODY"]]
    dose: Matrix = sp.csr_array(influence.physical_dose.flat[0], dtype=np.float64)
    return dose[np.concatenate(voxels)], [len(part) for part in voxels]


def dose_limits(target_min: float, target_max: float, core_max: float, body_max: float) -> Problem:
    """Limits in Gy on the TG-119 phantom."""
    A, counts = tg119_rows()
    lower = np.repeat([target_min, -np.inf, -np.inf], counts)
    upper = np.repeat([target_max, core_max, body_max], counts)
    return Problem(A, lower, upper, 0.0)


def random_halfspaces(noise: float, m: int = 1_000_000, n: int = 50_000) -> Problem:
    """Gaussian rows that a hidden point meets, until noise moves their bounds."""
    rng = np.random.default_rng(0)  # the order of the draws is part of the problem
    indices = rng.integers(0, n, m * ROW_LENGTH, dtype=np.int32)
    values = rng.standard_normal(m * ROW_LENGTH)
    indptr = np.arange(0, values.size + 1, ROW_LENGTH, dtype=np.int32)
    A = sp.csr_array((values, indices, indptr), shape=(m, n))
    A.sum_duplicates()
    hidden, slack = rng.standard_normal(n), rng.random(m)
    return Problem(A, np.full(m, -np.inf), A @ hidden + slack + noise * rng.standard_normal(m))


def stratified_rows(m: int, n: int, length: int, rng: np.random.Generator) -> Matrix:
    """Gaussian rows with one entry in each of `length` ranges of columns: no sorting needed."""
    width = n // length
    indices = rng.integers(0, width, (m, length), dtype=np.int32)
    indices += width * np.arange(length, dtype=np.int32)
    indptr = np.arange(0, m * length + 1, length, dtype=np.int32)
    return sp.csr_array((rng.standard_normal(m * length), indices.ravel(), indptr), shape=(m, n))
