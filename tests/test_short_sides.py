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


def relaxation(rng, rows, columns):
    """Dense, and of low numerical rank."""
    A = np.exp(-np.outer(np.linspace(1e-3, 1, rows), np.geomspace(1, 1e3, columns)))
    return A, A[:, rng.integers(columns, size=4)] @ rng.random(4) + rng.normal(0, 0.01, rows)


@pytest.mark.parametrize("call", [psc.solve, psc.fit])
@pytest.mark.parametrize("shape", [(700, 400), (150, 2500)])
def test_few_free_variables_among_many_dependent_columns(rng, shape, call):
    A, b = relaxation(rng, *shape)
    x, residual = nnls(A, b)
    result = call(A, lower=b, upper=b, domain=psc.Box(0))
    assert result.status in ("infeasible", "optimal") and result.iterations < 80
    assert result.penalty == pytest.approx(residual**2 / 2, rel=1e-9)
    assert np.count_nonzero(result.x) == np.count_nonzero(x)


@pytest.mark.parametrize("call", [psc.solve, psc.fit])
def test_a_condition_number_that_a_gram_matrix_would_lose(rng, call):
    A = np.vander(np.linspace(0, 1, 3000), 13)
    b = np.sin(9 * A[:, -2]) + rng.normal(0, 1e-3, 3000)
    least = np.linalg.lstsq(A, b, rcond=0)[1][0] / 2
    assert np.linalg.cond(A) > 1e8
    result = call(A, lower=b, upper=b)
    assert result.penalty == pytest.approx(least, rel=1e-9) and result.evaluations < 15


@pytest.mark.parametrize("powers", [13, 15])
def test_the_same_beside_a_term(rng, powers):
    """The distance holds one more variable, which no row sees."""
    A = np.vander(np.linspace(0, 1, 300), powers)
    b = np.sin(9 * A[:, -2]) + rng.normal(0, 1e-3, 300)
    least = np.linalg.lstsq(A, b, rcond=0)[1][0] / 2
    term = psc.Distance(1, np.arange(powers + 1) == powers)
    result = psc.fit(np.c_[A, 0 * b], lower=b, upper=b, objective=term, max_iter=500)
    assert result.status != "optimal" or result.objective <= least * (1 + 1e-4)


def test_a_wide_system_with_many_solutions_keeps_a_spread_out_one(rng):
    A, _ = relaxation(rng, 20, 300)
    b = A @ rng.random(300)
    result = psc.fit(A, lower=b, upper=b, domain=psc.Box(0))
    assert result.status == "optimal" and np.count_nonzero(result.x) > 100


def test_a_dual_hessian_that_is_summed_in_parts():
    A, prior, b = calibration(np.random.default_rng(0), rows=12, columns=120_000)
    solver = psc.Solver(A, lower=b, upper=b, objective=psc.Entropy(prior))
    one, two = solver.solve(threads=1), solver.solve(threads=2)
    assert one.status == "optimal" and one.iterations <= 2
    np.testing.assert_allclose(A @ one.x, b, rtol=1e-8)
    np.testing.assert_allclose(one.x, two.x, rtol=1e-10)
