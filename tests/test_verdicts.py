"""Verdicts agree with HiGHS and SciPy, in any units and at the edge of the tolerances."""

import numpy as np
import pytest
import scipy.optimize
from hard_problems import FAMILIES, rescaled, with_gap
from numpy.testing import assert_allclose
from reference import BOXES, DOMAINS, NonnegativeBall, Problem, make

import psc_fast as psc

METHODS = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]


def assert_verdict(problem, expected):
    result = problem.solve()
    assert result.status == expected
    if expected == "feasible":
        assert problem.is_met_by(result.x, result.atol)
    else:
        assert problem.contains(result.x) and problem.is_proved_by(result)
        assert result.penalty <= problem.penalty(problem.minimiser(result.x)) * (1 + 1e-4)


@pytest.mark.parametrize("domain", BOXES)
@pytest.mark.parametrize("family", FAMILIES)
def test_verdicts_match_highs_also_when_badly_scaled(family, domain):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        problem = family(rng, domain, noise=seed % 2)
        expected = problem.highs_verdict()
        assert_verdict(problem, expected)
        assert_verdict(rescaled(rng, problem, decades=2), expected)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("family", FAMILIES)
def test_no_method_proves_a_feasible_problem_infeasible(family, domain):
    rng = np.random.default_rng(0)
    for method in METHODS if domain in BOXES else METHODS[:5]:
        problem = rescaled(rng, family(rng, domain, noise=0), decades=3)
        assert problem.solve(method=method, max_iter=600).certificate is None


@pytest.mark.parametrize("seed", range(10))
def test_a_gap_is_judged_by_the_tolerance(seed):
    for gap, status in [(-1e-9, "feasible"), (0.9e-6, "feasible"), (1.1e-6, "infeasible")]:
        problem = with_gap(np.random.default_rng(seed), gap)
        result = problem.solve(atol=1e-6, rtol=0)
        assert result.status == status
        assert problem.is_proved_by(result) or problem.is_met_by(result.x, 1e-6, 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_single_feasible_point_is_found(seed):
    problem = with_gap(np.random.default_rng(seed), 0.0)
    result = problem.solve()
    assert result.status == "feasible"
    assert_allclose(result.x, np.linalg.lstsq(problem.A, problem.upper, rcond=None)[0], atol=1e-2)


@pytest.mark.parametrize("method", METHODS[:5])
@pytest.mark.parametrize(
    ("domain", "reach"),
    [(psc.Box(0, 1), 7), (psc.Ball(1), 5), (psc.Simplex(), 4), (NonnegativeBall(1), 5)],
)
def test_a_row_that_touches_the_domain_can_be_met(domain, reach, method):
    touching = psc.solve([[3.0, 4.0]], lower=reach, domain=domain, method=method)
    assert touching.status == "feasible"
    missing = psc.solve([[3.0, 4.0]], lower=reach * (1 + 3e-6), domain=domain, method=method)
    assert missing.certificate is not None


def in_units(problem, rows, x):
    """Rows multiplied by `rows`, and variables by `x`."""
    domain = problem.domain
    if isinstance(domain, psc.Box):
        domain = psc.Box(x * domain.lower, x * domain.upper)
    elif isinstance(domain, psc.Ball):
        domain = psc.Ball(x * domain.radius, x * domain.center)
    elif domain is not None:
        domain = type(domain)(x * getattr(domain, "total", getattr(domain, "radius", None)))
    return Problem(problem.A * (rows / x), rows * problem.lower, rows * problem.upper, domain)


UNITS = [(1e-20, 1), (1e20, 1), (1, 1e-20), (1, 1e20), (1e20, 1e-20), (1e-20, 1e20)]


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("domain", DOMAINS)
def test_units_change_neither_the_verdict_nor_the_answer(domain, noise):
    problem = make(0, domain, noise=noise)
    for method in METHODS if domain in BOXES else METHODS[:5]:
        expected = problem.solve(method=method, max_iter=1100)
        for rows, x in UNITS:
            scaled = in_units(problem, rows, x)
            result = scaled.solve(method=method, max_iter=1100)
            assert result.status == expected.status
            assert scaled.is_proved_by(result) == bool(noise)
            if method not in ("surrogate", "residual_selection") or not noise:  # they wander
                assert_allclose(result.x / x, expected.x, rtol=0, atol=1e-3)


@pytest.mark.parametrize("ratio", [10.0, 1e3])
@pytest.mark.parametrize("length", [3, 6, 12])
def test_a_huge_solution_is_not_taken_for_none(length, ratio):
    """x[0] >= 1 and x[k + 1] >= ratio * x[k]."""
    A = np.eye(length) - ratio * np.eye(length, k=-1)
    for method in METHODS:
        for domain in (None, psc.Box(0, None)):
            result = psc.solve(
                A, lower=np.eye(length)[0], domain=domain, method=method, max_iter=3000
            )
            assert result.certificate is None


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9])
def test_nearly_parallel_rows_meet_far_away(angle):
    problem = Problem(
        np.array([[1, 1], [1, 1 + angle]]), np.array([1, -np.inf]), np.array([np.inf, 0])
    )
    assert_verdict(problem, "feasible")


@pytest.mark.parametrize("condition", [1e1, 1e4])
@pytest.mark.parametrize("seed", range(5))
def test_equations_are_constrained_least_squares(seed, condition):
    rng = np.random.default_rng(seed)
    u, _, vt = np.linalg.svd(rng.standard_normal((80, 30)), full_matrices=False)
    A, b = u * np.geomspace(1, 1 / condition, 30) @ vt, rng.standard_normal(80)
    for domain, x in [
        (None, np.linalg.lstsq(A, b, rcond=None)[0]),
        (psc.Box(0, None), scipy.optimize.nnls(A, b)[0]),
        (psc.Box(-2, 3), scipy.optimize.lsq_linear(A, b, (-2, 3), "bvls", tol=1e-14).x),
    ]:
        result = psc.solve(A, lower=b, upper=b, domain=domain)
        assert result.status == "infeasible"
        assert result.penalty == pytest.approx(np.sum((A @ x - b) ** 2) / 2, rel=1e-4)
        exact = psc.solve(A, lower=b, upper=b, domain=domain, penalty_rtol=1e-12)
        assert_allclose(exact.x, x, rtol=0, atol=1e-4 * np.abs(x).max())


@pytest.mark.parametrize("penalty_rtol", [1e-1, 1e-8])
@pytest.mark.parametrize("domain", DOMAINS)
def test_penalty_rtol_is_kept(domain, penalty_rtol):
    problem = make(1, domain, noise=1.0)
    result = problem.solve(penalty_rtol=penalty_rtol)
    assert result.status == "infeasible"
    assert result.penalty <= problem.least_penalty() * (1 + penalty_rtol)
