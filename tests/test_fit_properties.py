"""Seeded fits against Clarabel: the status, the sum, the hard rows and the multipliers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from fit_reference import HARD_SHARES, OBJECTIVES, Fit, find_fault, in_other_units, make_fit
from hard_problems import FAMILIES
from reference import BOXES, DOMAINS, WITH_PENALTY, Problem
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

QUADRATIC = ["none", "distance", "partial distance", "linear", "quadratic sum"]


def assert_right(fit, may_give_up=False, **options):
    result = fit.fit(max_iter=5000, **options)
    fault = find_fault(fit, result.x, result.multipliers, result.status)
    assert fault is None or (may_give_up and fault == "undecided")
    assert result.objective == pytest.approx(fit.sum_at(result.x), rel=1e-6, abs=1e-12)
    return result


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_objective_in_every_domain(objective, domain):
    first = 100 * list(OBJECTIVES).index(objective) + 11 * list(DOMAINS).index(domain)
    for seed, rows in enumerate(HARD_SHARES, first):
        assert_right(make_fit(seed, objective, domain, rows, WITH_PENALTY[seed % 4]))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_an_operator(objective):
    """Without a factorisation an ill-conditioned fit may stay undecided, but is never wrong."""
    for seed, domain in enumerate(DOMAINS):
        fit = make_fit(seed, objective, domain, "mixed", WITH_PENALTY[seed % 4])
        assert_right(fit, may_give_up=seed % 5 == 4, A=aslinearoperator(fit.problem.A))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("objective", QUADRATIC)
def test_units_over_six_decades(objective, family):
    for seed in range(6):
        rows = list(HARD_SHARES)[seed % 3]
        fit = make_fit(seed, objective, BOXES[seed % 4], rows, "per row", family)
        scaled, row_units, units = in_other_units(np.random.default_rng(seed), fit, decades=3)
        result = scaled.fit(max_iter=1000)
        assert not find_fault(fit, result.x * units, result.multipliers * row_units, result.status)


@pytest.mark.parametrize("weights", WITH_PENALTY)
def test_normalized_rows(weights):
    for seed in range(5):
        fit = make_fit(seed, "quadratic sum", "mixed box", "mixed", weights)
        assert_right(replace(fit, problem=fit.problem.but(normalize=True)))


@pytest.mark.parametrize("as_operator", [False, True])
@pytest.mark.parametrize("slight", [1e-3, 1e-6, 1e-8])
def test_a_plateau_is_not_taken_for_the_end(slight, as_operator):
    """Much of the penalty can be lost only by a long move along the last singular vector."""
    rng = np.random.default_rng(0)
    u, _, vt = np.linalg.svd(rng.standard_normal((30, 6)), full_matrices=False)
    A, noise = u * [1, 1, 1, 1, 1, slight] @ vt, rng.standard_normal(30)
    noise -= u @ (u.T @ noise)
    b = u @ np.ones(6) + noise
    result = psc.fit(aslinearoperator(A) if as_operator else A, lower=b, upper=b, max_iter=3000)
    assert result.status == "optimal" or as_operator
    if result.status == "optimal":
        assert result.objective <= noise @ noise / 2 * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_linear_programs_agree_with_highs(seed):
    """Dependent equalities, and bounds that leave no interior."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (12, 8)) @ (rng.integers(-1, 2, (8, 25)) * (rng.random((8, 25)) < 0.4))
    b, c = A @ (rng.integers(0, 3, 25) * (rng.random(25) < 0.3)), rng.integers(-1, 6, 25)
    expected = scipy.optimize.linprog(c, A_eq=A, b_eq=b, options={"presolve": False})
    result = psc.solve(A, lower=b, upper=b, domain=psc.Box(0, None), objective=psc.Linear(c))
    assert result.status == {0: "optimal", 3: "unbounded"}[expected.status]
    assert np.isfinite(result.x).all() and result.iterations < 300
    if result.status == "optimal":
        assert result.objective == pytest.approx(expected.fun, abs=1e-6)
        assert (c + A.T @ result.multipliers).min() > -1e-6
    else:
        direction = result.x / np.abs(result.x).max()
        assert c @ direction < 0 and np.abs(A @ direction).max() < 1e-6


def test_a_huge_bound_is_not_taken_for_none():
    result = psc.solve([[1, -1]], upper=1, domain=psc.Box(0, 1e15), objective=psc.Linear([-1, 0]))
    assert result.status == "optimal" and result.x[0] == 1e15


@pytest.mark.parametrize(("cost", "status"), [(2, "optimal"), (0, "optimal"), (-2, "unbounded")])
def test_columns_that_no_row_touches(cost, status):
    problem = Problem(np.array([[1.0, 0, 0, 0]]), np.ones(1), np.ones(1), psc.Box(-1, None))
    terms = psc.Distance([0, 5, -5, 0], [1, 1, 1, 0]), psc.Linear([0, 1, 0, cost])
    result = assert_right(Fit(problem, np.array([True]), terms))
    assert result.status == status
    if status == "optimal":
        assert result.x == pytest.approx([1, 4, -1, -1 if cost else 0])
