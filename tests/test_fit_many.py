"""fit_many against SciPy, the conditions of optimality, and single fits."""

import _thread
import pickle
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import LinearOperator

import psc_fast as psc

POSITIVE = psc.Box(0, None)
KINDS = ["tall", "wide", "decays", "repeated", "uneven"]


def matrix(kind, rng, columns=9):
    rows = columns // 2 + 1 if kind == "wide" else 3 * columns
    A = rng.normal(size=(rows, columns))
    if kind == "decays":
        return np.exp(-np.linspace(0, 5, rows)[:, None] * np.geomspace(0.1, 10, columns))
    if kind == "repeated":
        A[:, 0], A[:, 1] = A[:, -1], 0
    return A * (np.geomspace(1e-3, 1e3, columns) if kind == "uneven" else 1)


def problems(kind, count=30, columns=9, seed=0):
    rng = np.random.default_rng(seed)
    A = matrix(kind, rng, columns)
    B = rng.dirichlet(np.full(columns, 0.3), count) @ A.T
    return A, B + rng.normal(0, 0.05, B.shape)


def reduced(A, B, **options):
    """Fails if any problem needs an ordinary fit, since only that takes adjoint products."""
    adjoints = []
    operator = LinearOperator(
        A.shape, A.__matmul__, lambda w: adjoints.append(1) or A.T @ w, dtype=float
    )
    solver = psc.Solver(operator)
    adjoints.clear()
    result = solver.fit_many(lower=B, upper=B, **options)
    assert not adjoints
    assert (result.status == "optimal").all()
    np.testing.assert_array_equal(psc.fit_many(A, lower=B, upper=B, **options).x, result.x)
    return result


def halved_squares(A, B, X, weights=1):
    return (weights * (X @ A.T - B) ** 2).sum(axis=1) / 2


@pytest.mark.parametrize("columns", [3, 9, 40])
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_nnls(kind, columns):
    A, B = problems(kind, columns=columns)
    result = reduced(A, B, domain=POSITIVE)
    X = np.array([nnls(A, b, maxiter=10_000)[0] for b in B])
    least = halved_squares(A, B, X)
    np.testing.assert_allclose(halved_squares(A, B, result.x), least, rtol=1e-9, atol=1e-20)
    np.testing.assert_allclose(result.objective, least, rtol=1e-9, atol=1e-20)
    assert result.x.min() >= 0
    if kind in ("tall", "uneven"):
        np.testing.assert_array_equal(result.x == 0, X == 0)


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_lsq_linear_on_a_mixed_box_with_weights(kind):
    A, B = problems(kind)
    weights = np.arange(len(A)) % 4 * 0.7
    low, high = np.resize([-np.inf, 0.05, -0.1], 9), np.resize([0.3, 0.2, np.inf, 0.11], 9)
    result = reduced(A, B, domain=psc.Box(low, high), weights=weights)
    root = np.sqrt(weights)
    least = [
        lsq_linear(root[:, None] * A, root * b, (low, high), "bvls", 1e-15, max_iter=999).cost
        for b in B
    ]
    assert ((low <= result.x) & (result.x <= high)).all()
    sums = halved_squares(A, B, result.x, weights)
    np.testing.assert_allclose(result.objective, sums, rtol=1e-8, atol=1e-18)
    assert (sums <= np.array(least) * (1 + 1e-8) + 1e-18).all()


@pytest.mark.parametrize("kind", ["tall", "wide", "repeated"])
def test_agrees_with_lstsq_without_a_domain(kind):
    A, B = problems(kind)
    fitted = A @ np.linalg.lstsq(A, B.T, rcond=None)[0]
    np.testing.assert_allclose(A @ reduced(A, B).x.T, fitted, atol=1e-11)


@pytest.mark.parametrize("cost", [0, 0.03])
@pytest.mark.parametrize("columns", [3, 9, 40])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("domain", [psc.Simplex(2), psc.Box(0, 0.4)], ids=["simplex", "box"])
def test_frank_and_wolfes_gap_is_closed(domain, kind, columns, cost):
    A, B = problems(kind, columns=columns)
    c = cost * np.cos(np.arange(columns))
    result = reduced(A, B, domain=domain, objective=psc.Linear(c))
    X = result.x
    slopes = (X @ A.T - B) @ A + c
    if isinstance(domain, psc.Simplex):
        np.testing.assert_allclose(X.sum(axis=1), 2, rtol=1e-12)
        lowest = 2 * slopes.min(axis=1)
    else:
        assert X.max() <= 0.4
        lowest = 0.4 * slopes.clip(max=0).sum(axis=1)
    assert X.min() >= 0
    assert ((slopes * X).sum(axis=1) - lowest).max() < 1e-12 * np.linalg.norm(A) ** 2
    sums = halved_squares(A, B, X) + X @ c
    np.testing.assert_allclose(result.objective, sums, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("cap", [0.125, 0.3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_capped_simplex(kind, cap):
    """With the smaller cap, eight variables at their caps make the total exactly."""
    A, B = problems(kind)
    X = reduced(A, B, domain=psc.Simplex(upper=cap)).x
    slopes = (X @ A.T - B) @ A
    lowest = np.sort(slopes) @ (1 - cap * np.arange(9)).clip(0, cap)
    assert 0 <= X.min() <= X.max() <= cap
    np.testing.assert_allclose(X.sum(axis=1), 1, rtol=1e-12)
    assert ((slopes * X).sum(axis=1) - lowest).max() < 1e-12 * np.linalg.norm(A) ** 2


@pytest.mark.parametrize("sign", [1, -1])
def test_l1_is_linear_where_the_box_is_on_one_side_of_its_point(sign):
    A, B = problems("tall")
    box = POSITIVE if sign > 0 else psc.Box(None, 0)
    result = reduced(sign * A, B, domain=box, objective=psc.L1(0.5, -sign))
    shift = A @ np.linalg.solve(A.T @ A, np.full(9, 0.5))
    X = np.array([nnls(A, b - shift)[0] for b in B])
    np.testing.assert_allclose(sign * result.x, X, atol=1e-12)
    np.testing.assert_allclose(result.objective, halved_squares(A, B, X) + 0.5 * (X + 1).sum(1))


def test_an_exchange_passes_a_free_variable_at_its_bound():
    rows = ["00100001", "10111001", "11010110", "01111000", "01001001", "01001110"]
    A = np.array([list(row) for row in rows], float)
    X = np.random.default_rng(0).dirichlet(np.full(8, 0.3), 5000)
    B = (X * (X > 1 / 8)) @ A.T
    reduced(A, B, domain=psc.Simplex(), objective=psc.Linear(0.01 * (np.arange(8) % 3)))


def test_distances_and_normalize():
    A, B = problems("wide")
    weight, point = np.arange(9.0), np.linspace(-1, 1, 9)
    terms = [psc.Distance(point, weight), psc.Distance(2, 0.5)]
    result = reduced(A, B, objective=terms)
    X = np.linalg.solve(A.T @ A + np.diag(weight + 0.5), (B @ A + weight * point + 1).T).T
    np.testing.assert_allclose(result.x, X, atol=1e-12)
    sums = halved_squares(A, B, X) + (weight * (X - point) ** 2 + 0.5 * (X - 2) ** 2).sum(1) / 2
    np.testing.assert_allclose(result.objective, sums)
    ours = psc.fit_many(A, lower=B, upper=B, objective=terms, normalize=True)
    theirs = reduced(A, B, objective=terms, weights=1 / (A**2).sum(axis=1))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_units_do_not_matter(unit):
    A, B = problems("tall")
    X = psc.fit_many(A, lower=B, upper=B, domain=POSITIVE).x
    scaled = psc.fit_many(unit * A, lower=B, upper=B, domain=POSITIVE).x
    np.testing.assert_allclose(unit * scaled, X, atol=1e-12)


def test_a_variable_without_a_column_stays_at_the_start():
    A, B = problems("repeated")
    assert (reduced(A, B, domain=POSITIVE, x0=0.7).x[:, 1] == 0.7).all()


def test_a_doubtful_problem_gets_the_verdict_of_an_ordinary_fit():
    B = np.ones((2, 1))
    result = psc.fit_many([[1, -1]], lower=B, upper=B, domain=POSITIVE, objective=psc.Linear(-1))
    assert list(result.status) == ["unbounded"] * 2


ORDINARY = {
    "bands": {"domain": POSITIVE},
    "ball": {"domain": psc.Ball(0, 0.3), "x0": 0.01},
    "huber": {"weights": psc.HuberWeights(0.01)},
    "hard": {"hard": np.arange(27) < 5, "domain": POSITIVE},
    "variation": {"objective": psc.TotalVariation((9,), 0.1)},
    "function": {"objective": lambda x: (np.exp(x).sum(), np.exp(x))},
    "l1": {"objective": psc.L1(0.5)},
    "entropy": {"objective": psc.Entropy()},
    "quadratic": {"objective": psc.Quadratic(np.eye(9) + 1)},
    "groups": {"domain": psc.Simplex(groups=np.arange(9) % 2)},
    "noise": {"objective": psc.Distance(0), "noise_level": 0.5},
    "max_iter": {"max_iter": 0},
}


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_fits_have_the_bits_of_single_ones(case):
    A, B = problems("tall", count=6)
    upper = B + 0.02 * (case == "bands")
    result = psc.fit_many(sp.csr_array(A), lower=B, upper=upper, threads=3, **ORDINARY[case])
    for k, b in enumerate(B):
        one = psc.fit(sp.csr_array(A), lower=b, upper=upper[k], threads=1, **ORDINARY[case])
        assert (result.status[k], result.objective[k]) == (one.status, one.objective)
        np.testing.assert_array_equal(result.x[k], one.x)


def test_any_thread_count_gives_the_same_bits():
    A, B = problems("decays", count=3000)
    upper = B + 0.01 * (np.arange(len(B)) % 300 == 0)[:, None]
    solver = psc.Solver(A, domain=POSITIVE)
    first, *others = (solver.fit_many(lower=B, upper=upper, threads=t) for t in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.x, first.x)
        np.testing.assert_array_equal(other.objective, first.objective)


def test_one_side_may_be_shared():
    term = psc.Distance(0)
    for upper in (None, 9, [9, 9.5]):
        result = psc.fit_many(np.eye(2), lower=[[2, None], [-1, 4]], upper=upper, objective=term)
        np.testing.assert_allclose(result.x, [[1, 0], [0, 2]], atol=1e-3)
    result = psc.Solver(np.eye(2), lower=[2, 4]).fit_many(upper=[[2, 4], [3, 5]], objective=term)
    np.testing.assert_allclose(result.x, [[1, 2], [1, 2]], atol=1e-3)


def test_functions_run_on_the_calling_thread():
    A, B = problems("tall", count=8)
    seen = set()

    def term(x):
        seen.add(threading.get_ident())
        return x @ x, 2 * x

    psc.fit_many(A, lower=B, upper=B, objective=term, threads=4)
    assert seen == {threading.get_ident()}
    with pytest.raises(ZeroDivisionError):
        psc.fit_many(A, lower=B, upper=B, objective=lambda _: 1 / 0)


def test_problems_that_a_limit_keeps_from_starting_have_no_point():
    A, B = problems("tall")
    result = psc.fit_many(A, lower=B, upper=B, time_limit=0)
    assert (result.status == "time_limit").all()
    assert np.isnan(result.x).all()
    assert np.isnan(result.objective).all()


def test_ctrl_c_keeps_what_was_solved():
    A, B = problems("tall", count=40_000)
    solver = psc.Solver(A, objective=psc.TotalVariation((9,), 0.1), threads=2)
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.fit_many(lower=B, upper=B)
    assert caught.value.result.status[-1] == "stopped"
    assert solver.fit_many(lower=B[:1], upper=B[:1]).status[0] == "optimal"


def test_the_result_compares_pickles_and_prints():
    A, B = problems("tall", count=3)
    result = pickle.loads(pickle.dumps(psc.fit_many(A, lower=B, upper=B)))
    assert list(result.status == "optimal") == [True] * 3
    assert (result.status == psc.Status.OPTIMAL).all()
    assert str(result) == "<ManyResult with x of shape (3, 9): 3 optimal>"
    assert psc.fit_many(A, lower=B[:0], upper=B[:0]).x.shape == (0, 9)


@pytest.mark.parametrize(
    ("value", "words"), [(np.nan, "is NaN"), (1e9, "= 1000000000 exceeds"), (np.inf, "= inf exc")]
)
def test_the_first_bad_problem_is_named_before_any_work(value, words):
    A, B = problems("tall", count=10_000)
    lower = B.copy()
    lower[[4321, 9000], 5] = value
    with pytest.raises(ValueError, match=rf"^problem 4321: lower\[5\] {words}"):
        psc.fit_many(A, lower=lower, upper=B, objective=lambda _: 1 / 0)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"lower": np.ones(3)}, ValueError, "two dimensions"),
        ({"lower": np.ones((3, 4))}, ValueError, r"pass lower\.T"),
        ({"lower": np.ones((1, 4, 3))}, ValueError, r"must be \(problems, 3\)"),
        ({"upper": np.ones((5, 3))}, ValueError, "4 problems, but upper has 5"),
        ({"upper": np.ones((4, 3)) * [[1], [1], [0], [1]]}, ValueError, "^problem 2: "),
        ({"lower": np.ones((4, 3)) * [[1], [1e300], [1e300], [1]]}, ValueError, "^problem 1: "),
        ({"callback": print}, TypeError, "callback belongs to a single fit"),
        ({"progress": True}, TypeError, "progress belongs to a single fit"),
        ({"multipliers": 0}, TypeError, "multipliers belongs to a single fit"),
        ({"comm": object()}, TypeError, "one process"),
        ({"method": "cq"}, ValueError, "^method"),
        ({"weights": -1}, ValueError, "^weights"),
        ({"domian": None}, TypeError, "did you mean 'domain'"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        psc.fit_many(np.eye(3), **{"lower": np.ones((4, 3)), **options})
