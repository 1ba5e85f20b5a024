"""A user's program for release 0.1.0. It passes every option, and knows the answers by hand."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc
from psc_fast import imaging, therapy

A = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
rows = {"lower": [4, -np.inf, -np.inf], "upper": [np.inf, 1, 2]}


def least(expected, matrix=A, **options):
    result = psc.solve(matrix, **rows, penalty_rtol=1e-10, **options)
    assert result.status == "infeasible", options
    assert_allclose(result.x, expected, atol=1e-3, err_msg=str(options))


class Ceiling:
    def project(self, x):
        return np.minimum(x, 1)


least([4 / 3, 7 / 3], x0=[5, 5], threads=2, copy=True, low_memory=True, progress=False)
least([4 / 3, 7 / 3], aslinearoperator(A), time_limit=600)
least([1.4, 2.4], weights=[2, 1, 1])
least([1.25, 2.25], normalize=True)
least([1, 1], domain=Ceiling())
least([1, 1], domain=psc.Ball(2**0.5))
for weights in (psc.HuberWeights(1), psc.LogWeights(1, 2), psc.CustomWeights(np.tanh, 1)):
    least([4 / 3, 7 / 3], weights=weights)

methods = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]
for method in methods:
    result = psc.solve(A, lower=[3, 1, 2], upper=[3, 1, 2], method=method, atol=1e-6, rtol=0)
    assert result.status is psc.Status.FEASIBLE, method
    assert_allclose(result.x, [1, 2], atol=1e-5)

solver = psc.Solver(A, **rows)
assert solver.shape == (3, 2)
assert_allclose(solver.solve(method="cq", step=0.1, relaxation=0.5, max_iter=1).x, [0.2, 0.2])
assert solver.solve(method="sart", blocks=[0, 1, 3], seed=1, max_iter=1).status == "max_iter"
assert solver.solve(noise_level=1).status == "stopped"
assert solver.solve(callback=lambda progress: progress.iteration == 1).iterations == 1

for objective in (psc.TotalVariation((2,)), lambda x: (x @ x, 2 * x)):
    for steps in (objective, psc.Superiorization(objective, step=1, decay=0.5, steps=2)):
        assert psc.solve(A, lower=1, upper=9, x0=[20, 0], superiorize=steps).status == "feasible"

phantom, projector = imaging.shepp_logan(8), imaging.parallel_beam(8, 24)
sinogram = (projector @ phantom.ravel()).reshape(24, -1)
for found in (
    imaging.reconstruct(projector, sinogram, (8, 8), noise=1e-4, threads=1),
    *imaging.reconstruct_stack(projector, [sinogram] * 2, shape=(8, 8), noise=1e-4, band=2),
):
    assert found.fits
    assert_allclose(found.image, phantom, atol=0.01)
assert_allclose(imaging.estimate_noise(np.random.default_rng(0).normal(size=(50, 200))), 1, 0.1)

dose, structures = np.array([[1.0], [0.5]]), {"target": [0], "cord": slice(1, 2)}
goals = [therapy.MinDose("target", 50), therapy.MaxDose("cord", 40)]
assert all(isinstance(goal, therapy.Goal) for goal in goals)
assert therapy.find_plan(dose, structures, goals, start=[1], time_limit=600).status == "met"
assert_allclose(therapy.tighten(dose, structures, goals, goals[1]).dose, [50, 25], rtol=0.03)
goals[1] = therapy.MaxDose("cord", 20)
assert therapy.find_plan(dose, structures, goals, threads=1).status == "impossible"
