"""`check_certificate` on lower bounds, with points and multipliers from elsewhere."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from fit_reference import OBJECTIVES, make_fit
from reference import NonnegativeBall, project
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc


def holds(A, x, y, bound, **problem):
    blank = psc.fit([[1.0]], lower=0)
    claim = replace(blank, x=np.array(x, float), multipliers=np.array(y, float), lower_bound=bound)
    return psc.check_certificate(A, claim, **problem)


def assert_proves_just(least, A, x, y, **problem):
    assert holds(A, x, y, least - 1e-11 * (1 + abs(least)), **problem)
    assert not holds(A, x, y, least + 1e-14 * (1 + abs(least)), **problem)


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_of_highs(seed):
    rng = np.random.default_rng(seed)
    A, b, c = rng.random((6, 9)), 1 + rng.random(6), rng.standard_normal(9)
    found = scipy.optimize.linprog(c, A, b)
    y = -found.ineqlin.marginals
    problem = {"upper": b, "hard": True, "objective": psc.Linear(c), "domain": psc.Box(0, None)}
    assert_proves_just(found.fun, A, found.x, y, **problem)  # the rows cap the variables
    bound = found.fun - 1e-9
    for other in {"upper": 2 * b}, {"hard": False}, {"objective": psc.Linear(c - 1)}:
        assert not holds(A, found.x, y, bound, **problem | other)
    assert not holds(A, found.x, np.where(y == 0, -1e-30, y), bound, **problem)
    assert not holds(A, found.x, np.r_[np.nan, y[1:]], bound, **problem)
    assert not holds(A, np.r_[np.nan, found.x[1:]], y, bound, **problem)
    assert not holds(A, found.x, y, np.nan, **problem)
    assert not holds(A, found.x, y, np.inf, **problem)


@pytest.mark.parametrize(
    ("weights", "y", "least"),
    [
        (3, 6, 12),
        (psc.HuberWeights(0.5, 3), 1.5, 5.25),
        (psc.LogWeights(3, 2), 3 * np.log(5), 15 * np.log(5) - 12),
        (psc.LogWeights(3, 0.25), 3 * np.log(1.5), 36 * np.log(1.5) - 12),
    ],
)
def test_two_soft_rows_that_are_each_off_by_two(weights, y, least):
    """The variable is free, so only the rows themselves confine it."""
    A, b = np.ones((2, 1)), np.array([0.0, 4.0])
    assert_proves_just(least, A, [2], [y, -y], lower=b, upper=b, weights=weights)
    scaled = {"lower": 8 * b, "upper": 8 * b, "weights": weights}
    assert_proves_just(least, 8 * A, [2], [y / 8, -y / 8], **scaled, normalize=True)
    assert not holds(
        A, [2], [1.1 * y, -1.1 * y], least * (1 - 1e-3), lower=b, upper=b, weights=weights
    )


def test_an_empty_row_and_a_row_without_weight():
    problem = {"lower": [2, 1], "weights": [1, 0], "domain": psc.Box(0, 0.5)}
    assert_proves_just(2, [[0], [1]], [0], [-2, 0], **problem)
    assert not holds([[0], [1]], [0], [-2, -1e-3], 1, **problem)


@pytest.mark.parametrize("start", [[0.6, 0.8], [0, 0], [5, -5]])
@pytest.mark.parametrize(
    ("domain", "objective", "least"),
    [
        (psc.Ball(1), psc.Linear([-3, -4]), -5),
        (psc.Ball(2, [1, 1]), psc.Distance([4, 5]), 4.5),
        (psc.Ball(0, [1, 1]), psc.Linear([1, 2]), 3),
        (psc.Simplex(2), psc.Linear([3, 4]), 6),
        (psc.Simplex(1), psc.Distance([1, 1], [1, 3]), 0.375),
        (NonnegativeBall(1), psc.Distance([-1, 3]), 2.5),
        (None, [psc.Distance(0, 2), psc.Linear([2, -4])], -5),
    ],
)
def test_distances_and_costs_are_exact_from_any_point(domain, objective, least, start):
    for A in np.ones((1, 2)), aslinearoperator(np.ones((1, 2))):
        problem = {"upper": 99, "domain": domain, "objective": objective}
        assert_proves_just(least, A, project(domain, np.array(start, float)), [0], **problem)
        assert not holds(A, start, [0], least + 1e-13, **problem)


def test_tangents():
    problem = {"lower": [0, 3], "upper": [0, 3], "domain": psc.Box(-9, 9)}
    for smoothing, x, least in (0.5, [1, 2], 1.75), (4, [0.5, 2.5], 0.75), (0, [1, 2], 2):
        variation = psc.TotalVariation((2,), smoothing=smoothing)
        y = np.subtract(x, [0, 3])
        assert_proves_just(least, np.eye(2), x, y, **problem, objective=variation)
    problem["objective"] = lambda x: (x @ x / 2, x)
    assert_proves_just(2.25, np.eye(2), [0, 1.5], [0, -1.5], **problem)


@pytest.mark.parametrize("domain", [None, psc.Ball(9), psc.Simplex(3), NonnegativeBall(9)])
def test_a_sum_of_terms_that_are_not_negative(domain):
    problem = {"lower": 0, "domain": domain, "objective": psc.TotalVariation((2,))}
    assert holds(np.eye(2), [1, 2], [0, 0], 0, **problem)
    assert not holds(np.eye(2), [1, 2], [0, 0], 1e-300, **problem)


def test_huge_multipliers_of_dependent_rows_prove_nothing():
    """Rounding alone makes the dual value of these large, though x = (1, 1) has the sum 0."""
    A = np.array([[0.1, 0.2], [0.3, 0.4], [0.4, 0.6]])
    A[2] = A[0] + A[1]
    b, fooled = A.sum(axis=1), 0
    problem = {"lower": b - 2e-16, "upper": b + 2e-16, "objective": psc.Distance(1), "hard": True}
    for size in np.outer([-1, 1], np.linspace(1e17, 9e17, 9)).ravel():
        y = size * np.array([1, 1, -1])
        fooled += (A.T @ y).sum() - y @ b > 1
        for matrix in A, aslinearoperator(A):
            assert not holds(matrix, [1, 1], y, 1, **problem)
            assert not holds(matrix, [1, 1], y, 1, **problem | {"lower": b, "upper": b})
    assert fooled


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_multipliers_prove_more_than_clarabel_finds(objective):
    proved = 0
    for seed, domain in enumerate(["box", "ball", "simplex", "free", "custom", "orthant"]):
        fit = make_fit(seed, objective, domain, "mixed", ["plain", "huber", "log"][seed % 3])
        p, least, rng = fit.problem, fit.least(), np.random.default_rng(seed)
        if least is None or np.isinf(least):
            continue
        found, room = fit.fit(objective_rtol=1e-7, max_iter=2000), 1 + abs(least)
        problem = p.constraints | {"weights": p.weights, "objective": fit.terms, "hard": fit.hard}
        proved += holds(p.A, found.x, found.multipliers, least - 1e-2 * room, **problem)
        for noise in 0, 1e-3, 1:
            x, y = (v * rng.lognormal(0, noise, len(v)) for v in (found.x, found.multipliers))
            assert not holds(p.A, x, y, least + 1e-6 * room, **problem)
    assert proved


def test_the_options_of_the_fit_can_be_passed_on():
    options = {"lower": 2, "objective": psc.Distance(0), "x0": 1, "threads": 1, "copy": True}
    result = replace(psc.solve([[1.0]], **options), lower_bound=1.99)
    assert psc.check_certificate([[1.0]], result, **options)  # every row is hard, as in the result
    assert not psc.check_certificate([[1.0]], result, **options, hard=False)
    assert not psc.check_certificate([[1.0]], replace(result, lower_bound=None), **options)
    assert "lower bound      1.99" in str(result)
    assert psc.solve([[1.0]], lower=2).lower_bound is None
    with pytest.raises(TypeError, match="did you mean 'objective'"):
        psc.check_certificate([[1.0]], result, lower=2, objectve=None)
    with pytest.raises(ValueError, match="comm: a check needs all rows"):
        psc.check_certificate([[1.0]], result, **options, comm=object())
