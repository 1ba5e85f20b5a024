"""Problems on which the least penalty is hard to reach, or hard to be sure of."""

import numpy as np
import pytest
import scipy.linalg
from hard_problems import ordinary, rescaled
from reference import DOMAINS, WEIGHTS, Problem, make

import psc_fast as psc


def assert_least(problem, least, **options):
    result = problem.solve(max_iter=3000, **options)
    assert result.status == "infeasible" and problem.is_proved_by(result)
    assert problem.penalty(result.x) <= least * (1 + 1e-4)


def ill_conditioned_fit(seed, singular_values):
    rng = np.random.default_rng(seed)
    u, _, vt = np.linalg.svd(rng.standard_normal((60, len(singular_values))), full_matrices=False)
    b = rng.standard_normal(60)
    return Problem(u * singular_values @ vt, b, b), u


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("weights", ["log", "huber"])
@pytest.mark.parametrize("seed", range(3))
def test_curved_weights_on_an_ill_conditioned_matrix(seed, weights, normalize):
    """The least penalty depends on the range of A alone, of which SciPy gets a good basis."""
    problem, basis = ill_conditioned_fit(seed, np.logspace(0, -7, 40))
    problem = problem.but(weights=WEIGHTS[weights](np.random.default_rng(0), 60))
    scales = np.reshape(problem.but(normalize=normalize).row_scales, (-1, 1))
    b = scales[:, 0] * problem.upper
    easy = problem.but(A=np.linalg.qr(scales * basis)[0], lower=b, upper=b)
    assert_least(problem.but(normalize=normalize), easy.least_penalty())


@pytest.mark.parametrize("weights", ["plain", "log", "huber"])
@pytest.mark.parametrize("domain", ["mixed box", "simplex"])
def test_rows_of_very_different_sizes(domain, weights):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        problem = rescaled(rng, ordinary(rng, domain, noise=1.0, size=60), decades=3)
        problem = problem.but(weights=WEIGHTS[weights](rng, len(problem.upper)))
        result = problem.solve(max_iter=3000)
        assert result.status in ("feasible", "infeasible")
        if result.status == "infeasible":
            assert problem.is_proved_by(result) and problem.contains(result.x)
            assert result.penalty <= problem.penalty(problem.minimiser(result.x)) * (1 + 1e-4)


def with_empty_row(problem, bound):
    return problem.but(
        A=np.r_[problem.A, 0 * problem.A[:1]],
        lower=np.r_[problem.lower, bound],
        upper=np.r_[problem.upper, bound],
    )


@pytest.mark.parametrize("condition", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(5))
def test_an_early_proof_does_not_pass_off_a_slight_slope_as_none(seed, condition):
    problem, basis = ill_conditioned_fit(seed, [1, 1, 1, 1 / condition])
    least = problem.but(A=basis).penalty(basis.T @ problem.upper)
    assert_least(with_empty_row(problem, 1.0), least + 0.5)


@pytest.mark.parametrize("method", ["auto", "cq", "sirt", "kaczmarz"])
def test_rows_within_their_tolerances_do_not_outweigh_a_slight_conflict(method):
    problem = with_empty_row(make(0, sides="bands", width=0), 2e-5)
    assert_least(problem, 2e-10, method=method)


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_slight_conflict_is_settled_in_any_domain(domain):
    for seed in range(8):
        problem = make(seed, domain, sides="bands", width=0, noise=3e-5)
        assert_least(problem, problem.least_penalty())


@pytest.mark.parametrize("radius", [1e3, 1e10, 1e30])
def test_a_slight_conflict_deep_inside_a_ball(radius):
    for seed in range(5):
        problem = make(seed, sides="bands", width=0, noise=3e-5)
        x = np.linalg.lstsq(problem.A, problem.upper, rcond=None)[0]
        assert_least(problem.but(domain=psc.Ball(radius)), problem.penalty(x))


def test_a_slight_conflict_with_custom_weights():
    problem = make(0, sides="bands", width=0, noise=3e-5)
    result = problem.but(weights=psc.CustomWeights(lambda t: t, 1)).solve()
    assert result.status == "infeasible"
    assert result.penalty <= problem.least_penalty() * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_one_huge_variable_does_not_hide_the_others(seed):
    problem = make(seed, noise=1.0)
    A = scipy.linalg.block_diag(problem.A, 1.0)
    extended = Problem(A, np.r_[problem.lower, 1e11], np.r_[problem.upper, np.inf])
    assert_least(extended, problem.least_penalty())


@pytest.mark.parametrize("far", [1e10, 1e30, 1e300])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_huge_bounds_that_stand_for_none_change_nothing(noise, far):
    problem = make(0, noise=noise)
    expected = problem.solve()
    lower, upper = np.maximum(problem.lower, -far), np.minimum(problem.upper, far)
    result = Problem(problem.A, lower, upper, psc.Box(-far, far)).solve()
    assert result.status == expected.status
    assert result.penalty == pytest.approx(expected.penalty, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("weight", [0.0, 1e-16])
@pytest.mark.parametrize("method", ["auto", "cq"])
def test_a_cap_that_hardly_counts_does_not_bound_the_minimiser(method, weight):
    """The last row wants x[1] = 1e6, and only a row of next to no weight keeps it below 1."""
    A = np.array([[1, 0], [1, 0], [0, 1], [0, 1e-6]])
    lower, upper = np.array([3, 0, 0, 1]), np.array([np.inf, 1, 1, np.inf])
    problem = Problem(A, lower, upper, psc.Box(0, None), weights=np.array([1, 1, weight, 1]))
    result = problem.solve(method=method, max_iter=1000)
    assert problem.is_proved_by(result)
    assert result.status == "infeasible" or method == "cq"
    assert (result.status == "infeasible") == (result.penalty < 1.001)
