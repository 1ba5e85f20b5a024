"""A sample of the campaign's seeds with L1, Quadratic, Entropy, and grouped or capped simplices."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from fit_reference import Fit
from reference import SIMPLICES, Problem, project
from restatements import models, planted
from restatements.case import equations
from restatements.conic import by_clarabel, case_of
from restatements.forms import FORMS, domain_as_rows, rescaled_columns, restate
from restatements.judge import FALSE, judge
from restatements.seeds import FIRST_OF_TERMS, TERM_FAMILIES, draw

import psc_fast as psc

PLANTED = {
    "lasso": lambda rng: models.lasso(rng, 16),
    "raking": lambda rng: models.raking(rng, 40),
    "transport_plan": lambda rng: models.transport_plan(rng, (3, 4), 0.3),
    "quadratic_program": lambda rng: planted.quadratic_program(rng, 16),
    "weighted_l1": lambda rng: planted.weighted_l1(rng, 16),
    "assignment": lambda rng: planted.assignment(rng, 16),
}


@pytest.fixture(scope="module")
def sample():
    """For each small case among the first seeds: its draw, itself, and the names of its forms."""
    draws = map(draw, range(FIRST_OF_TERMS, FIRST_OF_TERMS + 120))
    return [(drawn, *drawn.build()) for drawn in draws if not drawn.is_large]


def test_small_restated_fits_reach_the_least_sum(sample):
    findings = {drawn.seed: judge(case, case.fit(max_iter=20_000)) for drawn, case, _ in sample}
    assert {seed: found for seed, found in findings.items() if found.outcome in FALSE} == {}
    open_cases = {seed: found for seed, found in findings.items() if not found.passed}
    assert len(open_cases) <= 2, open_cases


@pytest.mark.parametrize("access", ["matrix", "operator"])
@pytest.mark.parametrize(
    "family", [models.lasso, models.raking, planted.quadratic_program, planted.assignment]
)
def test_large_fits_reach_the_least_sum(family, access):
    case = family(np.random.default_rng(0), 1000).but(access=access)
    finding = judge(case, case.fit())
    assert finding.passed, finding


def test_the_sample_has_each_form_and_family_and_keeps_the_sum_at_the_minimiser(sample):
    seen, with_kinks = set(), 0
    for drawn, case, forms in sample:
        seen |= {drawn.family, *forms}
        with_kinks += np.isfinite(case.kinks).any()
        if case.minimiser is not None:
            assert abs(case.sum_at(case.minimiser) - case.least) <= 2 * case.error, drawn
    small_families = {name for name in TERM_FAMILIES if not name.startswith("large")}
    assert seen | {"low_memory"} == small_families | {form.__name__ for form in FORMS}
    assert with_kinks >= 10


def solved_by_clarabel(case):
    problem = case.problem.but(A=sp.csr_array(case.problem.A).toarray())
    fit = Fit(problem, case.hard, case.terms)
    return case_of(fit, by_clarabel(fit))


@pytest.mark.parametrize(
    "forms", [[], [domain_as_rows, rescaled_columns]], ids=["plain", "restated"]
)
@pytest.mark.parametrize("family", PLANTED)
def test_a_planted_point_has_the_least_sum_and_its_kinks(family, forms):
    for seed in range(2):
        case = restate(seed, PLANTED[family](np.random.default_rng(seed)), forms)[0]
        found = solved_by_clarabel(case)
        assert found.least == pytest.approx(case.least, rel=1e-4, abs=1e-6)
        assert not (np.abs(found.minimiser - case.kinks) > 1e-5 * case.units).any()


@pytest.mark.parametrize("kind", SIMPLICES)
def test_the_reference_projects_as_clarabel_does(kind):
    rng = np.random.default_rng(0)
    domain, x = SIMPLICES[kind](rng, 12), rng.standard_normal(12)
    nearest = solved_by_clarabel(equations(np.eye(12), x, domain=domain, hard=False)).minimiser
    assert project(domain, x) == pytest.approx(nearest, abs=1e-6)


def by_hand(term, domain=None):
    """1/2 |x - (3, 0.25, 0.75)|^2 and the term."""
    b = np.array([3.0, 0.25, 0.75])
    fit = Fit(Problem(np.eye(3), b, b, domain), np.zeros(3, bool), (term,))
    return case_of(fit, by_clarabel(fit))


def outcome_of(case, x):
    x, fields = np.array(x), {"message": "an estimate", "lower_bound": None, "atol": 1e-6}
    result = SimpleNamespace(status="optimal", x=x, objective=case.sum_at(x), **fields)
    return judge(case, result).outcome


@pytest.mark.parametrize(
    ("x", "domain", "outcome"),
    [
        ([2, 0, 0], None, "estimated"),
        ([2, 1e-15, 0], None, "false verdict"),
        ([2, 1e-15, 0], psc.Box(-1, None), "false verdict"),
        ([2, 0, 1e-15], None, "estimated"),  # its slope is over half the weight
        ([2, 1e-15, 0], psc.Ball(5), "estimated"),
    ],
)
def test_the_judge_demands_exact_zeros_on_a_box(x, domain, outcome):
    case = by_hand(psc.L1(), domain)
    assert case.least == pytest.approx(2 + (1 + 0.25**2 + 0.75**2) / 2)
    assert outcome_of(case, x) == outcome


def test_the_judge_refuses_a_negative_point_under_an_entropy():
    case = by_hand(psc.Entropy([3.0, 0.25, 0.75]))
    assert outcome_of(case, [3, 0.25, 0.75]) == "estimated"
    assert outcome_of(case, [3, -1e-15, 0.75]) == "false verdict"
