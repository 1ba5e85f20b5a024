"""The units of the columns cost next to nothing, in any domain, stored or as an operator."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq, nnls
from scipy.sparse.linalg import aslinearoperator
from test_operators import Counted

import psc_fast as psc


def regression(decades, seed=0, columns=60, empty=0):
    """A with columns in units over so many decades, b, and the x that it was made from."""
    rng = np.random.default_rng(seed)
    units = 10 ** (decades * (rng.random(columns) - 0.5))
    A = rng.standard_normal((5 * columns, columns))
    A = (A + 0.5 * np.roll(A, 1, axis=1)) * units
    A[:, :empty] = 0
    x = (abs(rng.standard_normal(columns)) - 0.3) / units
    return A, A @ x + 0.3 * rng.standard_normal(len(A)), x


def unit_columns(A):
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1
    return A / norms, norms


def penalty(A, b, x):
    return np.sum((A @ x - b) ** 2) / 2


def least_in_ball(A, b, radius):
    def ridge(logarithm):
        B, norms = unit_columns(np.vstack([A, np.exp(logarithm) * np.eye(A.shape[1])]))
        return np.linalg.lstsq(B, np.r_[b, np.zeros(A.shape[1])], rcond=None)[0] / norms

    if np.linalg.norm(ridge(-60)) <= radius:
        return penalty(A, b, ridge(-60))
    return penalty(A, b, ridge(brentq(lambda t: np.linalg.norm(ridge(t)) - radius, -60, 60)))


def least_in_simplex(A, b, total):
    """On the simplex A x - b = M x / total, whose least norm one NNLS finds (Lawson and Hanson)."""
    M, norms = unit_columns(np.vstack([total * A - b[:, None], np.ones(A.shape[1])]))
    x = nnls(M, np.eye(len(M))[-1], maxiter=10_000)[0] / norms
    return penalty(A, b, total * x / x.sum())


def domain_and_least(kind, A, b, x):
    length, orthant = np.linalg.norm(x), SimpleNamespace(project=lambda v: np.maximum(v, 0))
    if kind in ("box", "custom box"):
        return psc.Box(0) if kind == "box" else orthant, nnls(unit_columns(A)[0], b)[1] ** 2 / 2
    if "simplex" in kind:
        total = 5 * np.median(abs(x)) if "tight" in kind else abs(x).sum() / 2
        return psc.Simplex(total), least_in_simplex(A, b, total)
    radius = np.median(abs(x)) if "tight" in kind else 3 * length if "wide" in kind else length / 2
    ball = psc.Ball(radius)
    domain = SimpleNamespace(project=ball.project) if "custom" in kind else ball
    return domain, least_in_ball(A, b, radius)


KINDS = ["box", "wide ball", "ball", "tight ball", "simplex", "tight simplex"]
CUSTOM = ["custom box", "custom wide ball"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("kind", KINDS + CUSTOM)
def test_eight_decades_take_few_steps(kind, wrap, seed):
    A, b, x = regression(8, seed)
    domain, least = domain_and_least(kind, A, b, x)
    options = {"lower": b, "upper": b, "domain": domain}
    fitted, solved = (f(wrap(A), max_iter=200, **options) for f in (psc.fit, psc.solve))
    assert (fitted.status, solved.status) == ("optimal", "infeasible")
    assert [fitted.penalty, solved.penalty] == pytest.approx([least, least], rel=1e-4)
    assert psc.check_certificate(A, solved, **options)


@pytest.mark.parametrize(("decades", "empty"), [(16, 0), (8, 3), (0, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_extreme_and_empty_columns(kind, decades, empty):
    A, b, x = regression(decades, empty=empty)
    domain, least = domain_and_least(kind, A, b, x)
    result = psc.fit(aslinearoperator(A), lower=b, upper=b, domain=domain, max_iter=200)
    assert result.penalty == pytest.approx(least, rel=1e-4)
    assert domain.project(result.x) == pytest.approx(result.x, abs=1e-14 * abs(result.x).max())


def test_a_custom_set_that_binds_falls_back_on_euclidean_steps():
    A, b, x = regression(1.5)
    domain, least = domain_and_least("custom ball", A, b, x)
    result = psc.solve(A, lower=b, upper=b, domain=domain)
    assert result.status == "infeasible" and result.penalty == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "decades", "products"), [(200, 0, (2, 2)), (200, 3, (3, 33)), (10, 3, (13, 3))]
)
def test_what_an_operators_norms_cost(columns, decades, products):
    operator = Counted(regression(decades, columns=columns)[0])
    psc.Solver(operator)
    assert (operator.forward, operator.adjoint) == products


@pytest.mark.parametrize("factor", [1e-6, 1e3])
def test_one_odd_column_of_an_operator_is_noticed(factor):
    A, b, _ = regression(0, columns=200)
    least = penalty(A, b, np.linalg.lstsq(A, b, rcond=None)[0])
    A[:, 7] *= factor
    result = psc.solve(aslinearoperator(A), lower=b, upper=b, max_iter=90)
    assert result.status == "infeasible" and result.penalty == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("columns", [20, 60])
def test_row_weights_that_make_an_operators_columns_uneven(columns):
    rng = np.random.default_rng(0)
    A = np.kron(np.eye(columns // 2), rng.standard_normal((8, 2)))
    roots = np.repeat(np.logspace(-3, 3, columns // 2), 8)
    b = rng.standard_normal(len(A)) / roots
    x = np.linalg.lstsq(A, b, rcond=None)[0]  # each block has one weight
    result = psc.fit(aslinearoperator(A), lower=b, upper=b, weights=roots**2, max_iter=100)
    assert result.penalty == pytest.approx(penalty(roots[:, None] * A, roots * b, x), rel=1e-4)


def test_a_column_of_pure_rounding_gets_no_scale_of_its_own():
    A, b, _ = regression(0, empty=5)

    def round_trip(x):
        return np.fft.ifft(np.fft.fft(x)).real

    operator = SimpleNamespace(
        shape=A.shape, matvec=lambda x: A @ round_trip(x), rmatvec=lambda w: round_trip(A.T @ w)
    )
    result = psc.fit(operator, lower=b, upper=b)
    least = penalty(A, b, np.linalg.lstsq(A, b, rcond=None)[0])
    assert result.penalty == pytest.approx(least, rel=1e-4) and abs(result.x[:5]).max() < 1e-9
