"""Certificates are true, and check_certificate accepts no others."""

import numpy as np
import pytest
from reference import DOMAINS, NonnegativeBall, around, make
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

INF = np.inf


def support(problem, y):
    used = y != 0
    return y[used] @ np.where(y > 0, problem.upper, problem.lower)[used]


def least_over(domain, g):
    if isinstance(domain, psc.Ball):
        return g @ domain.center - domain.radius * np.linalg.norm(g)
    if isinstance(domain, psc.Simplex):
        return domain.total * g.min()
    return g[g != 0] @ np.where(g > 0, domain.lower, domain.upper)[g != 0]


@pytest.mark.parametrize("method", ["auto", "surrogate", "cq", "cimmino", "residual_selection"])
@pytest.mark.parametrize("domain", ["box", "ball", "simplex"])
def test_a_bounded_domain_gives_a_farkas_vector(domain, method):
    problem = make(0, domain, noise=1.0)
    proof = problem.solve(method=method).certificate
    assert proof.radius == INF
    assert least_over(problem.domain, problem.A.T @ proof.y) > support(problem, proof.y)


@pytest.mark.parametrize("method", ["auto", "cq", "sirt", "kaczmarz"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_of_one_sign_give_a_farkas_vector_in_the_orthant(seed, method):
    rng = np.random.default_rng(seed)
    problem = around(rng, rng.random((60, 10)), psc.Box(0, None), noise=1.0)
    proof = problem.solve(method=method).certificate
    assert proof.radius == INF
    assert (problem.A.T @ proof.y >= 0).all() and support(problem, proof.y) < 0


def test_bounds_that_rows_imply_make_the_proof_exact():
    problem = make(0, noise=1.0)
    ones = np.ones(8)
    problem = problem.but(
        A=np.r_[problem.A, np.eye(8)],
        lower=np.r_[problem.lower, -50 * ones],
        upper=np.r_[problem.upper, 50 * ones],
    )
    result = problem.solve()
    assert result.certificate.radius == INF and problem.is_proved_by(result)


@pytest.mark.parametrize("seed", range(5))
def test_free_variables_give_a_radius_that_is_true_and_large(seed):
    problem = make(seed, noise=1.0)
    result = problem.solve()
    y, radius = result.certificate.y, result.certificate.radius
    g = problem.A.T @ y
    assert 1e6 * np.linalg.norm(result.x) < radius < INF
    assert g @ result.x - radius * np.linalg.norm(g) > support(problem, y)


def test_a_proof_outlives_a_limit():
    problem = make(0, "box", noise=3.0)
    result = problem.solve(max_iter=50, method="cq", relaxation=0.5, penalty_rtol=0)
    assert result.status == "max_iter" and problem.is_proved_by(result)


@pytest.mark.parametrize("domain", DOMAINS)
def test_an_operator_gets_a_certificate_that_holds_for_its_matrix(domain):
    problem = make(1, domain, noise=1.0)
    operator = problem.but(A=aslinearoperator(problem.A))
    result = operator.solve()
    assert result.status == "infeasible"
    assert operator.is_proved_by(result) and problem.is_proved_by(result)


@pytest.mark.parametrize("domain", DOMAINS)
def test_nothing_passes_for_a_feasible_problem(domain):
    """The forgeries are violations of nearby points, and random vectors with admissible signs."""
    rng = np.random.default_rng(0)
    problem = make(2, domain, sides="bands", width=1e-9)
    for iterations in range(12):
        x = problem.solve(max_iter=iterations).x
        reach = 1.001 * np.linalg.norm(x - problem.solution)
        for y in (problem.violation(x), rng.standard_normal(40), np.zeros(40)):
            for radius in (reach, INF):
                forged = psc.Certificate(y, radius)
                assert not psc.check_certificate(problem.A, forged, x=x, **problem.constraints)


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_spoilt_certificate_fails(domain):
    problem = make(3, domain, noise=1.0)
    result = problem.solve()
    y, radius = result.certificate.y, result.certificate.radius

    def holds(y, radius, problem=problem):
        proof = psc.Certificate(y, radius)
        return psc.check_certificate(problem.A, proof, x=result.x, **problem.constraints)

    on_missing_bound = np.where(np.isinf(problem.upper), 1e-9, y)
    assert holds(y, radius) and holds(1e-30 * y, radius) and holds(1e30 * y, radius)
    for spoilt in (-y, 0 * y, on_missing_bound, np.r_[np.nan, y[1:]], np.r_[INF, y[1:]]):
        assert not holds(spoilt, radius)
    assert not holds(y, -1.0) and not holds(y, np.nan)
    assert not holds(y, radius, problem.but(lower=problem.lower - 9, upper=problem.upper + 9))


def test_a_radius_is_checked_to_the_distance_of_the_nearest_solution():
    for radius, holds in [(0.999, True), (1.001, False), (INF, False)]:
        proof = psc.Certificate(np.array([-1.0]), radius)
        assert psc.check_certificate([[3.0, 4.0]], proof, lower=5, x=[0, 0]) is holds


@pytest.mark.parametrize(
    ("domain", "reach"),
    [(psc.Box(0, 1), 7), (psc.Ball(1), 5), (psc.Simplex(), 4), (NonnegativeBall(1), 5)],
)
@pytest.mark.parametrize("x", [[0, 0], [0.5, 0.5], [-9, 2], [30, 40]])
def test_the_domain_is_checked_to_its_edge_from_any_point(domain, reach, x):
    proof = psc.Certificate(np.array([-1.0]), 1e3)
    assert not psc.check_certificate([[3.0, 4.0]], proof, lower=reach, domain=domain, x=x)
    assert psc.check_certificate([[3.0, 4.0]], proof, lower=1.001 * reach, domain=domain, x=x)


def test_an_exact_certificate_needs_no_point():
    problem = {"upper": 0.9, "domain": psc.Box(1, 2)}
    assert psc.check_certificate([[1.0]], psc.solve([[1.0]], **problem).certificate, **problem)


def test_a_slope_that_rounding_cancels_is_no_exact_proof():
    """x = 1e17 meets all three rows, but A^T y comes out as zero."""
    A, y = np.array([[1.0], [-1e-17], [-1.0]]), np.ones(3)
    assert A[0] + A[1] + A[2] == 0
    assert not psc.check_certificate(A, psc.Certificate(y, INF), upper=[1e17, -1, -1e17])


def test_arguments_are_checked():
    proof = psc.Certificate(np.ones(2), 1.0)
    assert not psc.check_certificate([[1.0]], psc.solve([[1.0]], lower=1), lower=1)
    with pytest.raises(ValueError, match="x is needed"):
        psc.check_certificate(np.eye(2), proof, lower=1)
    with pytest.raises(ValueError, match=r"certificate\.y"):
        psc.check_certificate(np.eye(3), proof, lower=1, x=0)
    with pytest.raises(TypeError, match="Result or a Certificate"):
        psc.check_certificate(np.eye(2), np.ones(2), lower=1)
