"""Matrix-free operators give the stored matrix's answers, at one product each way an evaluation."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from sample_problems import assert_describes_x, bands, problem
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import psc_fast as psc

pytestmark = pytest.mark.filterwarnings("error:A. the adjoint")
METHODS = ["auto", "surrogate", "cq"]


class Counted:
    def __init__(self, A, dtype=np.float64):
        self.A, self.shape, self.precision = A.astype(dtype), A.shape, dtype
        self.forward = self.adjoint = 0

    def matvec(self, x):
        self.forward += 1
        return self.A @ x.astype(self.precision)

    def rmatvec(self, w):
        self.adjoint += 1
        return self.A.T @ w.astype(self.precision)


def duck(A, **changes):
    parts = {"shape": A.shape, "matvec": lambda x: A @ x, "rmatvec": lambda w: A.T @ w}
    return SimpleNamespace(**{k: v for k, v in (parts | changes).items() if v is not None})


def assert_like_stored(operator, A, options, method="auto", rounding=1e-12):
    result, stored = psc.solve(operator, method=method, **options), psc.solve(A, **options)
    assert result.status == stored.status and stored.status in ("feasible", "infeasible")
    product = A @ result.x
    expected = product - np.clip(product, options["lower"], options["upper"])
    assert result.violation == pytest.approx(expected, abs=rounding * abs(product).max())
    if stored.status == "infeasible":
        assert result.penalty == pytest.approx(stored.penalty, rel=2e-4)
        assert psc.check_certificate(A, result, **options)


@pytest.mark.parametrize("wrap", [aslinearoperator, duck])
@pytest.mark.parametrize("domain", [None, psc.Box(0, 1), psc.Ball(3)])
@pytest.mark.parametrize("method", METHODS)
def test_feasible(method, domain, wrap):
    A, options = problem(feasible=True)
    assert_like_stored(wrap(A), A, options | {"domain": domain}, method)


@pytest.mark.parametrize("domain", [None, psc.Box(0, 1), psc.Box(0), psc.Ball(1), psc.Simplex(5)])
@pytest.mark.parametrize("method", ["auto", "cq"])
def test_infeasible(method, domain):
    A, options = problem()
    assert_like_stored(aslinearoperator(A), A, options | {"domain": domain}, method)


def test_the_long_step_ends_an_infeasible_problem_with_a_certificate():
    A, options = problem()
    result = psc.solve(duck(A), method="surrogate", **options)
    assert psc.check_certificate(A, result, **options)
    assert_describes_x(result, A, options)


@pytest.mark.parametrize("weights", [np.linspace(0, 3, 60), psc.HuberWeights(0.3)])
def test_weights(weights):
    A, options = problem()
    result, stored = (psc.solve(each, weights=weights, **options) for each in (duck(A), A))
    assert result.status == "infeasible"
    assert result.penalty == pytest.approx(stored.penalty, rel=2e-4)


@pytest.mark.parametrize("extra", [{"method": "surrogate"}, {"method": "cq", "step": 0.01}])
def test_the_iterates_are_the_stored_matrixs(extra):
    A, options = problem(feasible=True)
    x, stored = (psc.solve(each, max_iter=8, **options | extra).x for each in (duck(A), A))
    assert x == pytest.approx(stored, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_one_product_each_way_an_evaluation(method):
    A, options = problem(600, 100, 8, feasible=True)
    operator = Counted(A)
    solver = psc.Solver(operator, method=method, **options)
    assert (operator.forward, operator.adjoint) == (2, 2)
    for _ in range(2):
        operator.forward = operator.adjoint = 0
        result = solver.solve(max_iter=10)
        assert operator.forward == result.evaluations <= operator.adjoint <= result.evaluations + 1
        assert result.passes == (operator.forward + operator.adjoint) / 2
    assert result.evaluations <= (14 if method == "auto" else 11)


@pytest.mark.parametrize("method", ["cimmino", "residual_selection", "sirt", "sart", "kaczmarz"])
def test_a_method_that_needs_rows_says_so(method):
    with pytest.raises(ValueError, match=f"'{method}' needs the rows.*use 'auto'"):
        psc.solve(duck(np.eye(2)), lower=1, method=method)


def test_normalize_needs_rows():
    with pytest.raises(ValueError, match="normalize needs the rows"):
        psc.solve(duck(np.eye(2)), lower=1, normalize=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "spoil",
    [lambda g: 1.01 * g, lambda g: -g, lambda g: 0 * g, np.flip, lambda g: np.r_[g[:-1], 0]],
)
def test_a_wrong_adjoint_warns_and_gets_no_certificate(spoil, method):
    A, options = problem()
    wrong = duck(A, rmatvec=lambda w: spoil(A.T @ w))
    with pytest.warns(RuntimeWarning, match="adjoint does not match") as caught:
        result = psc.solve(wrong, method=method, max_iter=600, **options)
    assert caught[0].filename == __file__
    assert result.certificate is None and result.status != "infeasible"
    assert "adjoint" in result.message
    assert_describes_x(result, A, options)


def test_a_warning_that_is_an_error_comes_through():
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning):
        warnings.simplefilter("error")
        psc.Solver(duck(np.eye(2), rmatvec=np.flip))


@pytest.mark.parametrize("dtype", [None, np.float32, "another library's"])
@pytest.mark.parametrize("feasible", [True, False])
def test_a_float32_operator_passes_the_adjoint_test(feasible, dtype):
    A, options = problem(3000, 200, 30, feasible=feasible)
    operator = Counted(A, np.float32)
    operator.dtype = dtype
    assert_like_stored(operator, A, options, rounding=1e-6)


def test_an_operator_may_scribble_on_its_input_and_reuse_its_output():
    A, options = problem()
    out = np.empty((6, 10), order="F")

    def matvec(x):
        out[:] = (A @ x).reshape(6, 10)
        x[:] = np.nan
        return out

    assert_like_stored(duck(A, matvec=matvec, rmatvec=lambda w: list(A.T @ w)), A, options)


def test_operators_without_rows_or_entries():
    assert psc.solve(duck(np.zeros((0, 2))), lower=1).status == "feasible"
    result = psc.solve(duck(np.zeros((2, 2))), lower=1)
    assert (result.status, result.penalty) == ("infeasible", 1)


EYE = np.eye(3, 2)


@pytest.mark.parametrize(
    ("operator", "error", "message"),
    [
        (duck(EYE, rmatvec=None), TypeError, "needs .*rmatvec"),
        (LinearOperator((3, 2), matvec=EYE.dot), TypeError, "needs rmatvec"),
        (duck(EYE, shape=None), TypeError, "needs shape"),
        (duck(EYE, shape=(3,)), ValueError, "two dimensions"),
        (duck(EYE, shape=(3, -2)), ValueError, "A.shape is -2"),
        (duck(EYE, matvec=lambda x: x), ValueError, "A.matvec returned 2 values instead of 3"),
        (duck(EYE, rmatvec=lambda w: None), TypeError, "A.rmatvec returned None"),
        (duck(EYE * np.nan), ValueError, "forward product has NaN"),
        (duck(EYE * 1j), TypeError, "complex"),
        (aslinearoperator(EYE * 1j), TypeError, "complex"),
    ],
)
def test_bad_operators(operator, error, message):
    with pytest.raises(error, match=message):
        psc.solve(operator, lower=1)


@pytest.mark.parametrize("projector", ["line", "linear", "strip"])
@pytest.mark.parametrize(
    ("method", "feasible"), [*((m, True) for m in METHODS), ("auto", False), ("cq", False)]
)
def test_astra(method, feasible, projector):
    astra = pytest.importorskip("astra")
    rays = astra.create_proj_geom("parallel", 1.0, 12, np.linspace(0, np.pi, 16, endpoint=False))
    handle = astra.create_projector(projector, rays, astra.create_vol_geom(8, 8))
    stored = astra.projector.matrix(handle)
    try:
        A = astra.matrix.get(stored)
        options = bands(A, feasible=feasible) | {"domain": psc.Box(0, 1)}
        assert_like_stored(astra.OpTomo(handle), A, options, method, rounding=1e-5)
    finally:
        astra.matrix.delete(stored)
        astra.projector.delete(handle)


@pytest.mark.parametrize(
    ("method", "feasible"), [*((m, True) for m in METHODS), ("auto", False), ("cq", False)]
)
def test_pylops(method, feasible):
    pylops = pytest.importorskip("pylops")
    operator = pylops.VStack([pylops.Smoothing2D((3, 3), (6, 5)), pylops.Gradient((6, 5))])
    A = operator.todense()
    options = bands(A, feasible=feasible) | {"domain": psc.Box(0, 1)}
    assert_like_stored(operator, A, options, method)
