"""`check_certificate` with L1, Entropy, Quadratic and grouped or capped simplices."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from reference import NonnegativeBall
from test_lower_bound_check import assert_proves_just, holds

import psc_fast as psc

E = np.e


@pytest.mark.parametrize("start", [[0.6, 0.8], [0, 0], [5, -5]])
@pytest.mark.parametrize(
    ("domain", "objective", "least"),
    [
        (None, [psc.L1(2, [1, -3]), psc.Linear([1, 1.5])], -3.5),
        (None, [psc.L1(1), psc.Distance([3, 0.5])], 2.625),
        (None, [psc.L1(1, 2), psc.L1(3, [0, 5]), psc.L1(1, 1)], 10),
        (psc.Box(1, 2), psc.L1([1, 2], [0, 5]), 7),
        (None, [psc.Entropy([1, 3]), psc.Linear([1, -1])], 4 - 1 / E - 3 * E),
        (None, [psc.Entropy(1), psc.Entropy(4)], 2),
        (None, [psc.Entropy(2 / E), psc.Distance(3)], 1 + 4 / E),
        (None, [psc.Entropy(E), psc.L1([1, 3], [0, 1])], 2 * E - 3),
        (None, [psc.Entropy(1, [1, 0]), psc.Linear([800, 1])], 1),
        (psc.Box(None, [0, 1]), psc.Entropy([3, E]), 1 + E),
        (None, [psc.Quadratic(np.diag([2, 4])), psc.Linear([2, -4])], -3),
        (psc.Ball(5), [psc.L1(1), psc.Linear([-4, 5])], -25),
        (psc.Ball(2**0.5), psc.Entropy(E), 2 * E - 4),
        (psc.Simplex(2), psc.Entropy([1, 3]), 2 - 2 * np.log(2)),
        (psc.Simplex(1), psc.L1([1, 2], [2, 3]), 6),
        (psc.Simplex(2, upper=1.5), psc.Linear([3, 4]), 6.5),
        (psc.Simplex(1, upper=[0.25, None]), psc.Distance(1), 0.3125),
        (psc.Simplex([2, 3], [1, 0]), psc.Linear([-1, 5]), 7),
    ],
)
def test_separable_terms_are_exact_from_any_point(domain, objective, least, start):
    problem = {"upper": np.inf, "domain": domain, "objective": objective}
    assert_proves_just(least, np.ones((1, 2)), start, [0], **problem)


def test_a_slope_beyond_the_weight_of_l1_proves_nothing():
    problem = {"lower": 1, "hard": True, "objective": psc.L1(1)}
    assert_proves_just(0.5, [[1, 1]], [1, 0], [-0.5], **problem)
    assert not holds([[1, 1]], [1, 0], [-1 - 1e-12], 1e-9, **problem)


def test_tangents():
    problem = {
        "upper": np.inf,
        "domain": psc.Box(1, 5),
        "objective": psc.Quadratic([[2, 1], [1, 2]]),
    }
    assert_proves_just(3, [[1, 1]], [1, 1], [0], **problem)
    assert_proves_just(2, [[1, 1]], [2, 1], [0], **problem)
    problem |= {"domain": NonnegativeBall(2**0.5), "objective": [psc.Distance(3), psc.Entropy(E)]}
    assert_proves_just(2 * E, [[1, 1]], [1, 1], [0], **problem)


def test_caps_that_reach_the_total_only_up_to_rounding():
    problem = {"upper": np.inf, "domain": psc.Simplex(upper=1 / 3), "objective": psc.Linear(1)}
    assert_proves_just(1, np.ones((1, 3)), np.full(3, 1 / 3), [0], **problem)


@pytest.mark.parametrize("seed", range(6))
def test_simplices_against_highs(seed):
    rng = np.random.default_rng(seed)
    groups, totals = rng.permutation(np.arange(12) % 3), 10.0 ** rng.integers(-1, 2, 3)
    caps = np.where(rng.random(12) < 0.2, np.inf, totals[groups] * rng.uniform(0.25, 0.6, 12))
    c, domain = rng.standard_normal(12).round(1), psc.Simplex(totals, groups, caps)
    sums = np.equal.outer(range(3), groups)
    least = scipy.optimize.linprog(c, A_eq=sums, b_eq=totals, bounds=np.c_[0 * c, caps]).fun
    x = domain.project(rng.random(12))
    problem = {"upper": np.inf, "domain": domain, "objective": psc.Linear(c)}
    assert_proves_just(least, [c], x, [0], **problem)
    proof = psc.Certificate(np.ones(1), np.inf)
    assert psc.check_certificate([c], proof, x=x, upper=least - 1e-10, domain=domain)
    assert not psc.check_certificate([c], proof, x=x, upper=least + 1e-13, domain=domain)


@pytest.mark.parametrize("seed", range(12))
def test_several_terms_on_a_variable_against_a_scalar_search(seed):
    rng = np.random.default_rng(seed)
    (a, b, q, w, v), prior = rng.random(5) * (rng.random(5) < 0.7), rng.lognormal()
    first, second, center, cost, x = 2 * rng.standard_normal(5)

    def value(z):
        kinks = a * abs(z - first) + b * abs(z - second)
        entropies = w * scipy.special.kl_div(z, prior) + v * scipy.special.kl_div(z, 2)
        return kinks + entropies + q / 2 * (z - center) ** 2 + cost * z

    found = scipy.optimize.minimize_scalar(value, bounds=(0, 3), options={"xatol": 1e-12})
    least = min(value(np.clip([found.x, first, second, 0, 3], 0, 3)))
    terms = [psc.L1(a, first), psc.L1(b, second), psc.Distance(center, q), psc.Linear(cost)]
    terms += [psc.Entropy(prior, w), psc.Entropy(2, v)]
    problem = {"upper": np.inf, "domain": psc.Box(None, 3), "objective": terms}
    assert_proves_just(least, [[1]], [x], [0], **problem)


def test_an_entropy_keeps_x_from_below_zero_in_a_certificate():
    proof = psc.Certificate(np.ones(1), np.inf)
    assert psc.check_certificate([[1, 2]], proof, upper=-1, objective=psc.Entropy())
    assert not psc.check_certificate([[1, 2]], proof, upper=-1, objective=psc.L1())
