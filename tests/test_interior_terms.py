"""Quadratic forms, kinks and groups, on problems that the descent alone would crawl on."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc

seeds = pytest.mark.parametrize("seed", range(4))


def correlated(rng, rows, columns):
    """Neighbouring columns are nearly parallel."""
    return np.cumsum(rng.normal(size=(rows, columns)) * 0.02, axis=1) + rng.normal(size=(rows, 1))


def fit(A, **options):
    """Meeting the hard rows comes first, and can take 128 steps of descent."""
    result = psc.fit(A, max_iter=220 if options.get("hard") else 60, **options)
    assert result.status == "optimal"
    return result


def planted_programme(rng, rows=30, columns=70):
    """Hard rows, a box, a singular P and a cost for which x meets the optimality conditions."""
    units = 10.0 ** rng.uniform(-2, 2, columns)
    A = correlated(rng, rows, columns) * units
    A[:, :5] = 0  # these are held by P alone
    B = sp.random_array((20, columns), density=0.15, rng=rng).toarray() * units
    x = rng.uniform(1, 2, columns) / units
    side = rng.choice(["lower", "neither", "fixed"], columns, p=[0.4, 0.5, 0.1])
    box = psc.Box(np.where(side == "neither", -np.inf, x), np.where(side == "fixed", x, np.inf))
    reaction = np.where(side == "neither", 0, rng.uniform(1, 2, columns) * units)
    cost = reaction - B.T @ B @ x - rng.normal(size=rows) @ A
    return A, B, cost, box, x


@seeds
@pytest.mark.parametrize(("pieces", "unit"), [(1, 1e-4), (3, 1e5)])
def test_singular_quadratic_programmes(seed, pieces, unit):
    A, B, cost, box, x = planted_programme(np.random.default_rng(seed))
    forms = [psc.Quadratic(unit * part.T @ part) for part in np.array_split(B, pieces)]
    objective = [*forms, psc.Linear(unit * cost)]
    result = fit(A, lower=A @ x, upper=A @ x, hard=True, domain=box, objective=objective)
    found, least = (np.sum((B @ z) ** 2) / 2 + cost @ z for z in (result.x, x))
    assert found == pytest.approx(least, rel=1e-6)


def test_a_form_pulls_where_no_row_is_violated():
    """x_0 = 3 is the only side that binds, and the chain of springs to zero is then straight."""
    n = 200
    D = sp.eye_array(n) - sp.eye_array(n, k=1)
    box = psc.Box(np.r_[3, np.full(n - 1, -np.inf)], None)
    result = fit(np.ones((1, n)), upper=1e4, domain=box, objective=psc.Quadratic(D.T @ D))
    assert result.x == pytest.approx(3 - 3 * np.arange(n) / n, abs=1e-5)


@seeds
@pytest.mark.parametrize("weights", [None, psc.HuberWeights(0.05), psc.LogWeights(1, 50)])
def test_a_lasso_is_exactly_on_its_kinks(seed, weights):
    rng = np.random.default_rng(seed)
    A, point = correlated(rng, 40, 60), rng.normal(0, 0.01, 60)
    b = A[:, [5, 30, 50]] @ [2, -3, 1.5] + rng.normal(0, 0.1, 40)
    result = fit(A, lower=b, upper=b, objective=psc.L1(0.03, point), weights=weights)
    away = np.abs(result.x - point)
    assert (away == 0).sum() >= 60 - 40 and away[away > 0].min() > 1e-6


@seeds
def test_kinks_on_a_sphere(seed):
    """The cost makes x optimal, with the multiplier 0.01 on the ball."""
    rng = np.random.default_rng(seed)
    A, b, point = correlated(rng, 40, 60), rng.normal(size=40), rng.normal(size=60)
    move = rng.choice([-1, 0, 0, 1], 60) * rng.uniform(0.5, 1, 60)
    x, subgradient = point + move, np.where(move == 0, rng.uniform(-0.8, 0.8, 60), np.sign(move))
    cost = -(A @ x - b) @ A - 0.01 * (x - 0.5) - 0.1 * subgradient
    ball = psc.Ball(np.linalg.norm(x - 0.5), center=np.full(60, 0.5))
    result = fit(A, lower=b, upper=b, domain=ball, objective=[psc.L1(0.1, point), psc.Linear(cost)])
    assert np.array_equal(result.x == point, move == 0)
    assert result.x == pytest.approx(x, abs=1e-4)


@seeds
def test_two_l1_terms_in_capped_groups_against_highs(seed):
    rng, n = np.random.default_rng(seed), 60
    A, labels = correlated(rng, 8, n), rng.permutation(np.arange(n) % 3)
    totals, cost = np.array([1.0, 2, 0.5]), rng.normal(size=n)
    caps, held = totals[labels] / 8, totals[labels] / 20
    weight, other = rng.uniform(0, 2, n) * (rng.random(n) < 0.8), rng.uniform(0, 0.1, n)
    b, eye, zero = A @ (held * rng.uniform(0.9, 1.1, n)) + 0.5, np.eye(n), np.zeros((n, n))
    reference = scipy.optimize.linprog(
        np.r_[cost, weight, np.full(n, 0.3)],
        np.block([[A, np.zeros((8, 2 * n))], [eye, -eye, zero], [-eye, -eye, zero],
                  [eye, zero, -eye], [-eye, zero, -eye]]),
        np.r_[b, held, -held, other, -other],
        np.c_[labels == np.arange(3)[:, None], np.zeros((3, 2 * n))],
        totals,
        np.c_[np.zeros(3 * n), np.r_[caps, np.full(2 * n, np.inf)]],
    )  # fmt: skip
    objective = [psc.Linear(cost), psc.L1(weight, held), psc.L1(0.3, other)]
    domain = psc.Simplex(totals, groups=labels, upper=caps)
    result = fit(A, upper=b, hard=True, domain=domain, objective=objective)
    expected = reference.x[:n]
    assert result.x == pytest.approx(expected, abs=1e-7)
    for place in held, other, caps:
        assert np.array_equal(result.x == place, np.abs(expected - place) < 1e-12)
    assert np.bincount(labels, result.x) == pytest.approx(totals, rel=1e-14)


@pytest.mark.parametrize("call", [psc.solve, psc.fit])
def test_least_squares_in_capped_groups_meets_the_optimality_conditions(call):
    rng = np.random.default_rng(0)
    A, b, labels = correlated(rng, 80, 40), rng.normal(size=80), np.arange(40) % 4
    domain = psc.Simplex([1, 2, 1, 2], groups=labels, upper=0.3)
    x = call(A, lower=b, upper=b, domain=domain, max_iter=300).x
    gradient = (A @ x - b) @ A
    for group in range(4):
        members = labels == group
        assert gradient[members & (x > 0)].max() <= gradient[members & (x < 0.3)].min() + 1e-6
    assert np.bincount(labels, x) == pytest.approx([1, 2, 1, 2], rel=1e-14)


@pytest.mark.parametrize("shape", [(90,), (45, 2)])
@pytest.mark.parametrize("smoothing", [0, 1e-3])
def test_variation_along_one_axis_against_its_dual(shape, smoothing):
    """x = b - D^T z, for the z in [-w, w] with the least |D^T z - b|^2 + smoothing |z|^2 / w."""
    weight, (length, *rest) = 2.0, shape
    b = np.repeat([0.0, 2, -1], 30) + np.random.default_rng(0).normal(0, 0.3, 90)
    D = np.kron(np.diff(np.eye(length), axis=0), np.eye(*rest or [1]))
    stacked = np.r_[D.T, np.sqrt(smoothing / weight) * np.eye(len(D))]
    z = scipy.optimize.lsq_linear(stacked, np.r_[b, np.zeros(len(D))], (-weight, weight), "bvls").x
    variation = psc.TotalVariation(shape, weight=weight, smoothing=smoothing, axes=[0])
    result = fit(sp.eye_array(90), lower=b, upper=b, objective=variation)
    assert result.x == pytest.approx(b - z @ D, abs=1e-5)
