"""The paper's theorems, and the least penalty of infeasible problems."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import DOMAINS, WEIGHTS, WITH_MODULUS, WITH_PENALTY, make, project

import psc_fast as psc


def squared(v):
    return v @ v


def starts(count, n=8):
    return 3 * np.random.default_rng(7).standard_normal((count, n))


def fixed_point(problem, x):
    """The limit of (3) with the constant step."""
    gamma = 1.9 / problem.lipschitz()
    for _ in range(20_000):
        x, before = problem.step(x, gamma), x
        if squared(x - before) < 1e-26:
            return x
    raise AssertionError("the reference did not converge")


@pytest.mark.parametrize("weights", WITH_MODULUS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_inequality_16_holds_at_each_constant_step(domain, weights):
    problem = make(0, domain, weights, noise=1.0, sides="bands")
    z, gamma = fixed_point(problem, np.zeros(8)), 1 / problem.lipschitz()
    for mu, x0 in zip((0.5, 1.0, 1.9), starts(3), strict=True):
        points = problem.iterates(method="cq", relaxation=mu, step=gamma, x0=x0, max_iter=20)
        assert len(points) > 5
        for x, after in pairwise(points):
            gain = mu * (2 - mu) * gamma**2 * squared(problem.gradient(x) - problem.gradient(z))
            assert squared(after - z) <= squared(x - z) - gain + 1e-10


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_inequality_17_holds_at_each_long_step(domain, weights):
    problem = make(1, domain, weights)
    z = problem.solution
    for mu, x0 in zip((0.5, 1.0, 1.9), starts(3), strict=True):
        points = problem.iterates(method="surrogate", relaxation=mu, x0=x0, max_iter=20)
        assert len(points) > 1
        for x, after in pairwise(points):
            gain = mu * (2 - mu) * problem.long_step(x) ** 2 * squared(problem.gradient(x))
            assert squared(after - z) <= squared(x - z) - gain + 1e-12


@pytest.mark.parametrize("domain", DOMAINS)
def test_residual_selection_gains_at_least_what_the_farthest_row_would(domain):
    problem = make(2, domain)
    points = problem.iterates(method="residual_selection", x0=starts(1)[0], max_iter=20)
    assert len(points) > 1
    for x, after in pairwise(points):
        gain = np.max((problem.violation(x) / problem.row_norms) ** 2)
        assert squared(after - problem.solution) <= squared(x - problem.solution) - gain + 1e-12


@pytest.mark.parametrize("method", ["auto", "surrogate", "cq", "cimmino", "residual_selection"])
@pytest.mark.parametrize("domain", DOMAINS)
def test_a_feasible_problem_is_solved(domain, method):
    allowed = {"cq": WITH_MODULUS, "cimmino": ["plain", "per row"], "residual_selection": ["plain"]}
    for seed, weights in enumerate(allowed.get(method, WEIGHTS)):
        problem = make(seed, domain, weights, normalize=seed % 2 == 1)
        result = problem.solve(method=method)
        assert result.status == "feasible", weights
        assert result.certificate is None
        assert problem.is_met_by(result.x, result.atol)


@pytest.mark.parametrize("method", ["auto", "cq"])
@pytest.mark.parametrize("weights", WITH_MODULUS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_lemma_2_1_holds_at_the_limit(domain, weights, method):
    """x is fixed for every step, and no direction into the domain leads downhill."""
    problem = make(3, domain, weights, noise=1.0, sides="bands")
    x = problem.solve(method=method, penalty_rtol=1e-13, max_iter=5000).x
    for gamma in (0.01, 1.0):
        assert_allclose(problem.step(x, gamma), x, rtol=0, atol=1e-4 * gamma)
    for y in starts(20):
        assert problem.gradient(x) @ (project(problem.domain, y) - x) >= -1e-4


@pytest.mark.parametrize("method", ["auto", "cq"])
@pytest.mark.parametrize("weights", WITH_MODULUS)
def test_lemma_3_5_all_limits_have_the_same_weights(weights, method):
    """Repeated columns give many fixed points, and cq ends at the one nearest to its start."""
    problem = make(4, weights=weights, shape=(40, 4), noise=1.0, sides="bands")
    problem = problem.but(A=np.c_[problem.A, problem.A])
    first, *others = (problem.solve(method=method, x0=x0, penalty_rtol=1e-12).x for x0 in starts(3))
    for x in others:
        assert method == "auto" or np.linalg.norm(x - first) > 1
        assert_allclose(problem.w(x), problem.w(first), rtol=0, atol=1e-5)


@pytest.mark.parametrize("weights", WITH_PENALTY)
@pytest.mark.parametrize("domain", DOMAINS)
def test_an_infeasible_problem_ends_at_the_least_penalty(domain, weights):
    for seed, normalize in enumerate([False, True]):
        problem = make(seed, domain, weights, noise=1.0, normalize=normalize)
        least = problem.least_penalty()
        for method in ("auto", "cq"):
            result = problem.solve(method=method)
            assert result.status == "infeasible"
            assert problem.contains(result.x) and problem.is_proved_by(result)
            assert problem.penalty(result.x) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("domain", DOMAINS)
def test_custom_weights_end_at_the_least_of_their_integral(domain):
    problem = make(5, domain, noise=1.0)
    huber = problem.but(weights=psc.HuberWeights(0.5))
    result = problem.but(weights=psc.CustomWeights(lambda t: np.minimum(t, 0.5), 1)).solve()
    assert result.status == "infeasible" and problem.is_proved_by(result)
    assert huber.penalty(result.x) == pytest.approx(huber.least_penalty(), rel=1e-4)


@pytest.mark.parametrize("domain", DOMAINS)
def test_cimmino_minimises_distances(domain):
    problem = make(6, domain, "per row", noise=1.0, normalize=True)
    least = problem.least_penalty()
    for normalize, status in ((True, "infeasible"), (False, "stalled")):
        result = problem.but(normalize=normalize).solve(method="cimmino")
        assert result.status == status and problem.is_proved_by(result)
        assert problem.penalty(result.x) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("weights", WITH_PENALTY)
@pytest.mark.parametrize("domain", DOMAINS)
def test_auto_never_raises_the_penalty(domain, weights):
    penalties = make(7, domain, weights, noise=0.5).solve().history.penalty
    assert len(penalties) > 2
    assert (np.diff(penalties) <= 1e-12 * penalties[1:]).all()


@pytest.mark.parametrize("domain", DOMAINS)
def test_long_steps_end_an_infeasible_problem_with_a_proof_and_their_best_point(domain):
    for method, weights in [*(("surrogate", w) for w in WEIGHTS), ("residual_selection", "plain")]:
        problem = make(8, domain, weights, noise=1.0)
        result = problem.solve(method=method)
        assert result.status == "stalled" and "auto" in result.message
        assert problem.contains(result.x) and problem.is_proved_by(result)
        assert np.isfinite(result.history.penalty).all()
        assert result.penalty == pytest.approx(result.history.penalty.min(), rel=1e-12)


def test_weights_that_cancel_are_a_proof_and_no_divisor():
    result = psc.solve([[1.0], [1.0]], lower=[1, None], upper=[None, -1], method="surrogate")
    assert (result.status, result.x[0], result.penalty) == ("infeasible", 0, 1)


def test_a_step_that_is_too_long_ends_without_overflow():
    problem = make(0, sides="bands")
    result = problem.solve(method="cq", step=100 / problem.lipschitz())
    assert result.status == "stalled" and "step" in result.message
    assert result.penalty <= problem.penalty(np.zeros(8)) * (1 + 1e-12)


def test_rows_of_weight_zero_are_left_out_of_the_penalty_but_not_of_the_verdict():
    result = psc.solve([[1.0], [1.0]], lower=[1, None], upper=[None, -1], weights=[1, 0])
    assert result.status == "infeasible"
    assert result.x[0] >= 1 - 1e-5
