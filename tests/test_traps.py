"""Ordinary fits on which a descent sees a plateau, or a dual bound is lost to rounding."""

import numpy as np
import pytest
from fit_reference import Fit, Squares
from reference import Problem
from restatements import forms, models
from restatements.conic import by_clarabel, case_of
from restatements.judge import judge
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator
from scipy.special import expit

import psc_fast as psc


@pytest.fixture(params=range(4, 8))
def rng(request):
    return np.random.default_rng(request.param)


def assert_optimal(case, *outcomes):
    """Against the case's own reference. Without `outcomes`, a proof or an estimate will do."""
    finding = judge(case, case.fit(threads=1, max_iter=5000))
    assert finding.outcome in (outcomes or ("proved", "estimated")), finding


def trend(rng):
    """A parabola in calendar years and three other features, with the response."""
    Z, T = models.raw_powers(rng, 1000, origin=2020, degree=2, others=3)
    return Z, T, Z @ np.r_[-0.5, 0.3, 2, rng.random(3)]


def trend_by_least_squares(rng):
    Z, T, mean = trend(rng)
    return models.least_squares_on(Z, T, mean + rng.standard_normal(len(Z)))


def logistic_trend(rng):
    Z, T, mean = trend(rng)
    return models.likelihood_on(Z, T, models.Logistic, 1.0 * (rng.random(len(Z)) < expit(mean)))


def poisson_trend(rng):
    Z, T, mean = trend(rng)
    return models.likelihood_on(Z, T, models.Poisson, 1.0 * rng.poisson(np.exp(mean / 2)))


def mixture(rng):
    """By EM and then Newton's method. The plane at the point bounds its error, by convexity."""
    likelihood = models.Mixture(models.normal_densities(rng, 600, 20))
    L, x = likelihood.L, likelihood.by_em(100)
    for _ in range(25):
        # On the simplex the model is |(S - 2) z|^2 / 2. NNLS finds its z up to a factor.
        S = L / (L @ x)[:, None]
        z = nnls(np.r_[S - 2, np.ones((1, len(x)))], np.r_[np.zeros(len(L)), 1])[0]
        x = (x + z / z.sum()) / 2
    gradient = likelihood(x)[1]
    return likelihood.case().solved_by(x, error=gradient @ x - gradient.min())


def test_raw_years_in_a_ball_that_does_not_bind(rng):
    case = trend_by_least_squares(rng)
    assert_optimal(case.but(domain=psc.Ball(2 * np.linalg.norm(case.minimiser))))


@pytest.mark.parametrize("access", ["operator", "low_memory"])
def test_raw_years_without_a_stored_factor(rng, access):
    assert_optimal(trend_by_least_squares(rng).but(access=access))


@pytest.mark.parametrize("model", [logistic_trend, poisson_trend])
def test_raw_years_in_a_likelihood(rng, model):
    assert_optimal(model(rng))


@pytest.mark.parametrize("access", ["matrix", "low_memory"])
def test_redundant_totals_of_a_survey_in_unit_rows(rng, access):
    case = forms.unit_rows(rng, models.calibration(rng, 4000, raking=False)).rounded()
    assert_optimal(case.but(access=access), "proved")


def test_the_shares_of_a_mixture(rng):
    assert_optimal(mixture(rng))


def test_transport_with_the_entropy_as_a_function(rng):
    assert_optimal(models.entropic_transport(rng, (5, 5), weight=0.01, steps=1000))


def test_a_singular_quadratic_as_a_function_with_equality_rows(rng):
    """Most variables have a cost alone, and the rows have coefficients of mixed sizes."""
    m, n = 20, 50
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.15) * 10 ** rng.uniform(-1, 2, (m, n))
    upper = 10 ** rng.uniform(0, 2, n)
    b = A @ (upper * rng.random(n) * (rng.random(n) < 0.5))
    squares = Squares(rng.standard_normal((4, n)) * (np.arange(n) < 10), np.zeros(4))
    terms = squares, psc.Linear(rng.standard_normal(n))
    fit = Fit(Problem(A, b, b, psc.Box(0, upper)), np.ones(m, bool), terms)
    assert_optimal(forms.objective_as_function(rng, case_of(fit, by_clarabel(fit))))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("model", [logistic_trend, poisson_trend, mixture])
def test_a_restart_gains_nothing_after_a_stall(rng, model, precision):
    """The tolerance is below the function's rounding, so only rounding can end the run."""
    case = model(rng)

    def rounded(x):
        value, gradient = case.terms[0](x)
        with np.errstate(over="ignore"):
            return float(precision(value)), gradient

    options = {"objective": rounded, "objective_rtol": 1e-15, "max_iter": 5000}
    first = case.fit(**options)
    assert first.status in ("stalled", "optimal")
    second = case.fit(**options, x0=first.x, multipliers=first.multipliers)
    assert case.sum_at(second.x) >= case.sum_at(first.x) - 1e-6 * abs(first.objective)


@pytest.mark.parametrize("shape", [(4, 2), (1500, 150)])
def test_dust_on_the_wrong_side_of_a_kink(shape):
    A = np.random.default_rng(0).random(shape)
    b = -A.sum(axis=1)
    x = np.linalg.solve(A.T @ A, A.T @ b + 1e-3)
    assert (x < 0).all()
    start = {"x0": np.full(shape[1], 1e-12), "multipliers": np.zeros(shape[0])}
    result = psc.fit(A, lower=b, upper=b, objective=psc.L1(1e-3), **start)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.sum((A @ x - b) ** 2) / 2 - 1e-3 * x.sum(), 1e-4)


@pytest.mark.parametrize("start", [150, 200])
@pytest.mark.parametrize("hard", [True, None])
def test_a_huge_first_sum_makes_no_gap_negligible(start, hard):
    def steep(x):
        return np.sum(np.exp(x) - 2 * x), np.exp(x) - 2

    result = psc.fit([[1, -1]], lower=0, upper=0, hard=hard, objective=steep, x0=[start] * 2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(4 - 4 * np.log(2), 1e-4)


def test_a_start_far_out_with_an_l1_term():
    A, b = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([1, 1, 5.0])
    result = psc.fit(A, lower=b, upper=b, objective=psc.L1(0.1), x0=[1e35, 1e35])
    x = np.full(2, 5.9 / 3)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.sum((A @ x - b) ** 2) / 2 + 0.1 * x.sum(), 1e-4)


@pytest.mark.parametrize("weight", [1e-8, 1e-12, 1e-14])
def test_stiff_rows_do_not_make_a_slight_form_flat(weight):
    terms = [psc.Quadratic(weight * np.eye(2)), psc.Linear([1, 1])]
    result = psc.fit([[1e4, -1e4]], lower=0, upper=0, objective=terms)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-1 / weight, 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_tolerance_below_the_rounding_of_a_float32_operator(seed):
    rng = np.random.default_rng(seed)
    A = rng.random(rng.integers(3, 40, 2)).astype(np.float32).astype(float)
    b, weight, single = A @ rng.random(A.shape[1]), 10.0 ** -rng.integers(1, 6), np.float32(A)
    products = (lambda x: single @ np.float32(x), lambda y: single.T @ np.float32(y))
    operator = LinearOperator(A.shape, *products, dtype=np.float32)
    result = psc.fit(
        operator, lower=b, upper=b, objective=psc.Distance(0, weight), objective_rtol=1e-8
    )
    best = np.linalg.solve(A.T @ A + weight * np.eye(A.shape[1]), A.T @ b)
    sums = [np.sum((A @ x - b) ** 2) + weight * x @ x for x in (result.x, best)]
    assert result.status == "optimal" and sums[0] == pytest.approx(sums[1], 1e-5)
