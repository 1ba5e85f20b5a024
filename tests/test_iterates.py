"""The paper's methods make exactly the iterates of their formulas."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import DOMAINS, WEIGHTS, WITH_MODULUS, Problem, make, project

import psc_fast as psc

METHODS = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]


def variants(domain, weights):
    """Problems and relaxations that cover both kinds of rows, with and without normalize."""
    for seed, (sides, relaxation) in enumerate([("upper", 1.0), ("both", 0.6), ("bands", 1.7)]):
        for normalize in (False, True):
            yield make(seed, domain, weights, sides=sides, normalize=normalize), relaxation


def assert_follows(problem, update, **options):
    x0 = 3 * np.random.default_rng(99).standard_normal(problem.A.shape[1])
    points = problem.iterates(x0=x0, max_iter=6, **options)
    assert len(points) > 1
    for before, after in pairwise(points):
        if np.abs(problem.violation(before)).max() > 1e-9:
            assert_allclose(after, update(before), rtol=0, atol=1e-10)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_surrogate_takes_the_long_step(domain, weights):
    for problem, mu in variants(domain, weights):
        assert_follows(
            problem,
            lambda x, p=problem, mu=mu: p.step(x, p.long_step(x), mu),
            method="surrogate",
            relaxation=mu,
        )


@pytest.mark.parametrize("weights", WITH_MODULUS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_cq_takes_the_given_step(domain, weights):
    for problem, mu in variants(domain, weights):
        gamma = 0.7 / problem.lipschitz()
        assert_follows(
            problem,
            lambda x, p=problem, mu=mu, gamma=gamma: p.step(x, gamma, mu),
            method="cq",
            relaxation=mu,
            step=gamma,
        )


def computed_step(problem):
    x0 = 3 * np.random.default_rng(99).standard_normal(problem.A.shape[1])
    g = problem.gradient(x0)
    return (x0 - problem.solve(method="cq", x0=x0, max_iter=1).x) @ g / (g @ g)


@pytest.mark.parametrize("weights", WITH_MODULUS)
@pytest.mark.parametrize("shape", [(40, 8), (5, 30), (150, 120)])
def test_computed_step_is_safe_and_not_much_shorter(shape, weights):
    for normalize in (False, True):
        signed = make(0, weights=weights, shape=shape, sides="bands", normalize=normalize)
        for problem in (signed, signed.but(A=np.abs(signed.A))):
            assert 0.95 <= computed_step(problem) * problem.lipschitz() <= 1


def test_computed_step_is_safe_when_the_top_eigenvector_hides():
    """It is orthogonal to the vector of ones, and its eigenvalue leads a dense cluster."""
    A = np.diag(np.linspace(1, 0.98, 200))
    A[:2, :2] = 0.505 * np.array([[1, -1], [-1, 1]])
    problem = Problem(A, np.zeros(200), np.zeros(200))
    assert 0.95 <= computed_step(problem) * problem.lipschitz() <= 1


def test_a_solver_computes_a_new_step_for_new_weights():
    problem = make(0, sides="bands")
    solver = psc.Solver(problem.A, **problem.constraints, method="cq", max_iter=3)
    for weights in (None, 50.0, np.linspace(1, 9, 40), np.linspace(9, 1, 40), None):
        fresh = problem.but(weights=weights).solve(method="cq", max_iter=3)
        assert_array_equal(solver.solve(weights=weights).x, fresh.x)


@pytest.mark.parametrize("weights", ["plain", "per row"])
@pytest.mark.parametrize("domain", DOMAINS)
def test_cimmino_averages_the_projections_onto_the_rows(domain, weights):
    for problem, mu in variants(domain, weights):
        shares = np.ones(40) if problem.weights is None else problem.weights

        def update(x, p=problem, mu=mu, shares=shares):
            to_rows = -(p.violation(x) / p.row_norms**2)[:, None] * p.A
            return project(p.domain, x + mu * np.average(to_rows, axis=0, weights=shares))

        assert_follows(problem, update, method="cimmino", relaxation=mu)


class Selection:
    """x - mu A_L^T (A_L A_L^T)^-1 r_L, with each side of a row as a constraint of unit length."""

    def __init__(self, problem, mu):
        norms = np.tile(problem.row_norms, 2)
        self.A = np.r_[problem.A, -problem.A] / norms[:, None]
        self.b = np.r_[problem.upper, -problem.lower] / norms
        self.domain, self.mu, self.selected = problem.domain, mu, []

    def __call__(self, x):
        r = self.A @ x - self.b
        offers = [*np.argsort(-r)[: np.sum(r > 1e-8 * r.max())], *self.selected]
        self.selected = []
        for offer in offers:
            L = [*self.selected, offer]
            if np.linalg.matrix_rank(self.A[L], tol=1e-6) == len(L):
                u = np.linalg.solve(self.A[L] @ self.A[L].T, r[L])
                if (u >= 0).all():
                    self.selected, move = L, self.A[L].T @ u
        return project(self.domain, x - self.mu * move)


@pytest.mark.parametrize("domain", DOMAINS)
def test_residual_selection_projects_onto_the_selected_rows(domain):
    for problem, mu in variants(domain, "plain"):
        assert_follows(problem, Selection(problem, mu), method="residual_selection", relaxation=mu)


def test_residual_selection_skips_repeated_rows():
    A = [[1.0, 0.0], [2.0, 0.0], [1.0, 0.0], [0.0, 1.0]]
    result = psc.solve(A, lower=[1, 2, 0.5, 3], method="residual_selection")
    assert result.iterations == 1
    assert_allclose(result.x, [1, 3])


@pytest.mark.parametrize("method", METHODS)
def test_max_iter_makes_that_many_updates(method):
    problem = make(3, shape=(60, 30), sides="bands", width=1e-3)
    points = problem.iterates(method=method, max_iter=5)
    for k, point in enumerate(points):
        result = problem.solve(method=method, max_iter=k)
        assert (result.status, result.iterations, len(result.history)) == ("max_iter", k, k + 1)
        assert_array_equal(result.x, point)
    assert len({point.tobytes() for point in points}) == 6


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("normalize", [False, True])
def test_figures_describe_the_returned_point(weights, normalize):
    problem = make(1, "box", weights, normalize=normalize, noise=1.0)
    result = problem.solve(max_iter=2)
    assert_allclose(result.violation, problem.violation(result.x), atol=1e-13)
    assert result.max_violation == np.abs(result.violation).max()
    assert result.penalty == pytest.approx(problem.penalty(result.x), rel=1e-12)


@pytest.mark.parametrize(("weights", "method"), [("custom", "cq"), ("uniform", "surrogate")])
def test_auto_without_a_penalty_is_the_step_that_the_weights_allow(weights, method):
    problem = make(0, "box", weights)
    assert_array_equal(problem.solve(max_iter=5).x, problem.solve(method=method, max_iter=5).x)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "cq", "weights": psc.UniformWeights()}, "no modulus"),
        ({"method": "cimmino", "weights": psc.UniformWeights()}, "uniform"),
        ({"method": "cimmino", "weights": psc.HuberWeights(1)}, "must be linear"),
        ({"method": "cimmino", "weights": psc.LogWeights()}, "must be linear"),
        ({"method": "residual_selection", "weights": [1, 2]}, "own weights"),
        ({"method": "sirt", "weights": psc.LogWeights()}, "own weights"),
        ({"method": "sart", "weights": [1, 2]}, "own weights"),
        ({"method": "kaczmarz", "weights": psc.HuberWeights(1)}, "own weights"),
        ({"method": "sirt", "domain": psc.Ball(1)}, "box or no domain"),
        ({"method": "sart", "domain": psc.Simplex()}, "box or no domain"),
        ({"method": "kaczmarz", "domain": psc.Ball(1)}, "box or no domain"),
        ({"method": "surrogate", "step": 0.1}, "step is for 'cq'"),
        ({"step": 0.1}, "step is for 'cq'"),
        ({"method": "cq", "step": 0}, "step"),
        ({"method": "kaczmarz", "blocks": 2}, "blocks is for 'sart'"),
        ({"method": "sirt", "seed": 1}, "seed is for"),
        ({"relaxation": 0}, "between 0 and 2"),
        ({"relaxation": 2}, "between 0 and 2"),
        ({"relaxation": np.nan}, "relaxation"),
        ({"weights": [1, -1]}, r"weights\[1\]"),
        ({"weights": psc.CustomWeights(lambda t: 3 * t, 2)}, "modulus"),
        ({"weights": psc.CustomWeights(lambda t: -t, 2)}, "between 0 and"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        psc.solve(np.eye(2), lower=1, **options)
