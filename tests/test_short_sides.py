"""Fits with few rows or few columns take a handful of Newton steps, and agree with SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear, nnls, root

import psc_fast as psc


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def calibration(rng, rows=6, columns=3000):
    A = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.4)
    prior = rng.lognormal(size=columns)
    return A, prior, A @ (prior * rng.lognormal(0.1, 0.5, columns))


def test_raking(rng):
    A, prior, b = calibration(rng)
    y = root(lambda y: A @ (prior * np.exp(-A.T @ y)) - b, np.zeros(len(b)), tol=1e-12).x
    result = psc.solve(sparse.csr_array(A), lower=b, upper=b, objective=psc.Entropy(prior))
    assert result.status == "optimal" and result.iterations <= 2
    np.testing.assert_allclose(result.x, prior * np.exp(-A.T @ y), rtol=1e-5)
    np.testing.assert_allclose(result.multipliers, y, atol=1e-5)


def test_bounded_calibration_with_a_repeated_row(rng):
    A, prior, b = calibration(rng)

    def weights(y):
        return np.clip(prior * (1 - A.T @ y), 0.9 * prior, 1.5 * prior)

    y = root(lambda y: A @ weights(y) - b, np.zeros(len(b)), tol=1e-12).x
    np.testing.assert_allclose(A @ weights(y), b)
    twice = np.r_[b, b[0]]
    result = psc.solve(
        sparse.csr_array(np.vstack([A, A[0]])),
        lower=twice,
        upper=twice,
        domain=psc.Box(0.9 * prior, 1.5 * prior),
        objective=psc.Distance(prior, 1 / prior),
    )
    assert result.status == "optimal" and result.iterations <= 2
    np.testing.assert_allclose(result.x, weights(y), rtol=1e-5)


def test_a_warm_start_with_a_violated_empty_row(rng):
    A, b = rng.standard_normal((4, 40)) * [[1], [1], [1], [0]], [5, 6, 7, 0.3]
    problem = {"lower": b, "upper": b, "hard": np.arange(4) == 0, "objective": psc.Entropy()}
    cold = psc.fit(A, **problem)
    warm = psc.fit(A, **problem, multipliers=cold.multipliers)
    assert warm.status == "optimal" and warm.iterations <= cold.iterations
    assert warm.objective == pytest.approx(cold.objective)


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_tall_nonnegative_least_squares(rng, layout):
    A = rng.random((4000, 120))
    b = A @ np.maximum(rng.standard_normal(120), 0) + rng.standard_normal(4000)
    x, _ = nnls(A, b)
    result = psc.fit(layout(A), lower=b, upper=b, domain=psc.Box(0))
    assert result.status == "optimal" and result.iterations <= 20
    np.testing.assert_array_equal(result.x == 0, x == 0)
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_tall_least_squares_in_a_box(rng):
    A = rng.standard_normal((4000, 100)) * np.geomspace(1e-2, 1e2, 100)
    b = 10 * rng.standard_normal(4000)
    least = lsq_linear(A, b, (-0.1, 0.2), method="bvls", tol=1e-14)
    result = psc.fit(A, lower=b, upper=b, domain=psc.Box(-0.1, 0.2))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least.cost, 1e-6)
