"""A user's program for what is new in release 0.2.0. Its answers are worked out on paper."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import psc_fast as psc
from psc_fast import imaging, therapy

A = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
rows = {"lower": [4, -np.inf, -np.inf], "upper": [np.inf, 1, 2]}
hard = np.array([True, True, False])


def best(x, objective_value, result):
    assert result.status is psc.Status.OPTIMAL, result
    assert_allclose([*result.x, result.objective], [*x, objective_value], atol=2e-3)
    return result


solver = psc.Solver(A, **rows, objective_rtol=1e-8)
best([4 / 3, 7 / 3], 1 / 6, solver.fit())
for objective in (psc.Distance(), [psc.Distance(0, 0.5)] * 2, lambda x: (x @ x / 2, x)):
    first = best([1, 3], 5.5, solver.fit(objective=objective, hard=hard))
    assert_allclose(first.multipliers, [-4, 3, 1], atol=0.01)
warm = {"x0": first.x, "multipliers": first.multipliers}
best([1, 3], 5.5, solver.fit(objective=psc.Distance(), hard=hard, **warm))
best([1, 3], 11, psc.solve(A[:2], lower=[4, 0], upper=[9, 1], objective=psc.Linear([2, 3])))

conflict = solver.fit(objective=psc.Distance(), hard=np.ones(3, bool))
assert conflict.status == "infeasible"
assert psc.check_certificate(A, conflict, **rows)
assert psc.solve(A, lower=0, objective=psc.Linear(-1)).status is psc.Status.UNBOUNDED

step = {"lower": [0, 3], "upper": [0, 3], "objective_rtol": 1e-8}
best([1, 2], 2, psc.fit(np.eye(2), **step, objective=psc.TotalVariation((2,))))
smoothed = psc.TotalVariation((1, 2), 1, smoothing=4, axes=[1])
best([0.5, 2.5], 0.75, psc.fit(np.eye(2), **step, objective=smoothed))

y, x = np.mgrid[:24, :24]
blob = 0.1 * np.exp(-((x - 13) ** 2 + (y - 10) ** 2) / 16)
turn, distances = np.arange(60) * np.pi / 30, {"source_distance": 90, "detector_distance": 30}
parallel = imaging.ParallelBeam(turn, 28, image_shape=(24, 24), center=14.5)
fan = imaging.FanBeam(turn, 24, **distances, image_shape=(24, 24), cell_size=1.5, pixel_size=1)
cone = imaging.ConeBeam(turn, (4, 24), **distances, image_shape=(4, 24, 24), cell_size=4 / 3)
assert_allclose(parallel.forward(blob, threads=1).sum(axis=1), blob.sum(), rtol=0.01)
for geometry, image in ((parallel, blob), (fan, blob), (cone, np.stack([blob] * 4))):
    sinogram = geometry.forward(image)
    assert sinogram.shape == geometry.sinogram_shape
    assert_allclose(geometry.tocsr() @ image.ravel(), geometry.matvec(image.ravel()), atol=1e-5)
    assert_allclose(np.vdot(geometry.adjoint(sinogram), image), np.vdot(sinogram, sinogram), 1e-4)
    assert_allclose(imaging.fbp(geometry, sinogram, window="hann"), image, atol=0.025)
    assert_allclose(imaging.reconstruct(geometry, sinogram, noise=1e-3).image, image, atol=0.01)

assert_allclose(imaging.find_center(parallel.forward(blob), turn), 14.5, atol=0.25)
with tempfile.TemporaryDirectory() as folder:
    np.save(Path(folder, "scan.npy"), 1000 * np.exp(-parallel.forward(blob)))
    known = {"angles": turn, "center": 14.5, "image_shape": (24, 24)}
    scan = imaging.read_scan(Path(folder, "scan.npy"), flats=np.full(28, 1000), **known)
assert not scan.missing.any()
found = imaging.reconstruct(scan.geometry, scan.sinogram, total_variation=1e-4, clean=False)
assert found.misfit < 0.05
assert_allclose(found.image, blob, atol=0.01)

dose, structures = np.array([[1.0], [1.0], [0.5]]), {"target": [0, 1], "cord": [2]}
goals = [
    therapy.MinMeanDose("target", 50),
    therapy.MinEUD("target", 45, -10),
    therapy.MaxDose("target", 60, cc=1),
    therapy.MaxEUD("cord", 40, 8),
    therapy.MaxMeanDose("cord", 20, priority=2),
]
patient = {"voxel_cc": 1, "beamlets": [[0, 0, 0]], "max_intensity": 99, "grid": (1, 1, 3)}
plan = therapy.find_plan(dose, structures, goals, scenarios=[1.1 * dose], **patient)
assert [outcome.met for outcome in plan.outcomes] == [True] * 4 + [False]
assert goals[0] in plan.conflicts[goals[4]]
assert_allclose([plan.dose, *plan.scenario_doses], [[50, 50, 25], [55, 55, 27.5]], rtol=0.03)
