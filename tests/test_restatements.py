"""A sample of the campaign of restated fits, and tests of its generator and its judge."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from fit_reference import Fit, Squares
from reference import Problem, project
from restatements import __main__ as command
from restatements import planted
from restatements.case import Case
from restatements.conic import by_clarabel
from restatements.forms import FORMS, restate
from restatements.judge import FALSE, judge
from restatements.seeds import FAMILIES, THOUSAND, draw

import psc_fast as psc
from psc_fast._checking import implied_box


@pytest.fixture(scope="module")
def sample():
    """For each small case among the first seeds: its draw, itself, and the names of its forms."""
    return [(drawn, *drawn.build()) for drawn in map(draw, range(160)) if not drawn.is_large]


def test_small_restated_fits_reach_the_least_sum(sample):
    findings = {drawn.seed: judge(case, case.fit(max_iter=20_000)) for drawn, case, _ in sample}
    assert {seed: found for seed, found in findings.items() if found.outcome in FALSE} == {}
    open_cases = {seed: found for seed, found in findings.items() if not found.passed}
    assert len(open_cases) <= 2, open_cases


@pytest.mark.parametrize("access", ["matrix", "low_memory", "operator"])
@pytest.mark.parametrize("family", [planted.projection, planted.twin_columns])
def test_large_fits_reach_the_least_sum(family, access):
    case = family(np.random.default_rng(0), 1500).but(access=access)
    finding = judge(case, case.fit())
    assert finding.passed, finding


def test_a_thousand_seeds_have_each_family_in_its_share():
    families = [draw(seed).family for seed in range(500, 1500)]
    assert sorted(families) == sorted(THOUSAND)
    assert sum(name.startswith("large") for name in families) == 40


def test_the_sample_has_each_form_and_family_and_keeps_the_sum_at_the_minimiser(sample):
    seen = set()
    for drawn, case, forms in sample:
        seen |= {drawn.family, *forms}
        if case.minimiser is not None:
            x = project(case.problem.domain, case.minimiser)
            assert abs(case.sum_at(x) - case.least) <= 2 * case.error, drawn
    small_families = {name for name in FAMILIES if not name.startswith("large")}
    assert seen == small_families | {form.__name__ for form in FORMS}


def least_by_clarabel(case):
    def dense(term):
        return Squares(term.B.toarray(), term.d) if isinstance(term, Squares) else term

    problem = case.problem.but(A=sp.csr_array(case.problem.A).toarray())
    return by_clarabel(Fit(problem, case.hard, tuple(map(dense, case.terms))))[0]


@pytest.mark.parametrize(
    "family",
    [
        planted.linear_program,
        planted.singular_quadratic,
        planted.projection,
        planted.least_squares,
        planted.in_ball,
        planted.denoising,
    ],
)
def test_a_planted_point_has_the_least_sum(family):
    for seed in range(4):
        case = family(np.random.default_rng(seed), 16)
        assert least_by_clarabel(case) == pytest.approx(case.least, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("form", [form for form in FORMS if "function" not in form.__name__])
def test_a_form_keeps_the_least_sum(form):
    bases = (planted.least_squares(np.random.default_rng(seed), 12) for seed in range(100))
    restated = (restate(seed, base, [form]) for seed, base in enumerate(bases))
    applied = (case for case, names in restated if names)
    for case in next(applied), next(applied):
        assert least_by_clarabel(case) == pytest.approx(case.least, rel=1e-5)


# 1/2 (x1 - 1)^2 + 1/2 (x2 - 3)^2 with x1 + x2 = 2 and x >= 0 is least at (0, 2), where it is 1.
B = np.array([1.0, 3.0, 2.0])
BY_HAND = Case(
    Problem(np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]), B, B, psc.Box(0, None)),
    hard=np.array([False, False, True]),
    least=1.0,
    minimiser=np.array([0.0, 2.0]),
    prices=1.0,
).rounded()


def answer(x=(0.0, 2.0), **changes):
    x = np.array(x)
    fields = {"status": "optimal", "message": "an estimate", "lower_bound": None, "atol": 1e-6}
    return SimpleNamespace(x=x, **fields | {"objective": BY_HAND.sum_at(x)} | changes)


@pytest.mark.parametrize(
    ("result", "outcome"),
    [
        (answer(), "estimated"),
        (answer((0.009, 1.991)), "estimated"),
        (answer((0.011, 1.989)), "false verdict"),
        (answer((0.0, 2 + 2e-6)), "estimated"),
        (answer((0.0, 2 + 4e-6)), "false verdict"),
        (answer((0.0, 2 + 4e-6), atol=1e-5), "false verdict"),
        (answer((-1e-12, 2.0)), "false verdict"),
        (answer((np.nan, 2.0)), "false verdict"),
        (answer(objective=0.9999), "false verdict"),
        (answer(status="unbounded"), "false verdict"),
        (answer(status="infeasible"), "false verdict"),
        (answer(status="stalled"), "undecided"),
        (answer(lower_bound=0.99995, message=""), "proved"),
        (answer(lower_bound=0.999), "estimated"),
        (answer(lower_bound=0.999, message=""), "unlabelled"),
        (answer(message=""), "unlabelled"),
        (answer(lower_bound=1 + 1e-12), "false bound"),
        (answer(lower_bound=np.nan), "false bound"),
        (answer(lower_bound=1.1, status="max_iter"), "false bound"),
    ],
)
def test_the_judge_catches_planted_faults(monkeypatch, result, outcome):
    monkeypatch.setattr(psc, "check_certificate", lambda *_, **__: True)
    assert judge(BY_HAND, result).outcome == outcome


def test_a_bound_that_does_not_verify_is_false(monkeypatch):
    monkeypatch.setattr(psc, "check_certificate", lambda *_, **__: False)
    assert judge(BY_HAND, answer(lower_bound=0.99995)).outcome == "false bound"


@pytest.mark.parametrize(
    ("known", "status", "outcome"),
    [
        ({"least": np.nan}, "optimal", "unjudged"),
        ({"least": np.nan}, "unbounded", "unjudged"),
        ({"least": 1.001}, "optimal", "unjudged"),
        ({"error": 0.01}, "optimal", "unjudged"),
        ({"least": 0.0}, "optimal", "false verdict"),
        ({"least": -np.inf}, "optimal", "false verdict"),
        ({"least": -np.inf}, "unbounded", "unbounded"),
    ],
)
def test_the_judge_passes_only_what_the_reference_confirms(known, status, outcome):
    finding = judge(BY_HAND.but(**known), answer(status=status))
    assert (finding.outcome, finding.passed) == (outcome, outcome == "unbounded")


@pytest.mark.parametrize(
    ("status", "outcome"), [("infeasible", "false verdict"), ("stalled", "undecided")]
)
def test_the_command_fails_and_records_the_seeds(monkeypatch, tmp_path, capsys, status, outcome):
    result = answer(status=status, iterations=1, seconds=0.0)
    monkeypatch.setattr(Case, "fit", lambda *_, **__: result)
    assert command.main(["--first", "5", "--cases", "2", "--results", str(tmp_path)]) == 1
    assert f"    6 {outcome}" in capsys.readouterr().out
    record = json.loads((tmp_path / "restatements.from_5.json").read_text())
    assert record["seeds"][outcome] == [5, 6]


def test_the_command_passes_true_answers_with_a_new_cache_and_a_filled_one(tmp_path):
    arguments = ["--case", "0", "--cache", str(tmp_path)]
    assert command.main(arguments) == 0
    assert len(list(tmp_path.iterdir())) == 1
    assert command.main(arguments) == 0


def test_models_whose_bounds_come_and_go_end_a_fit():
    case, _ = draw(87).build()
    assert judge(case, case.fit(threads=1, max_iter=500)).passed


def test_a_descent_that_rounding_stops_on_a_ray_is_not_optimal():
    case, _ = draw(2814).build()
    assert case.least == -np.inf and case.fit(threads=1, max_iter=300).status != "optimal"


def test_a_bound_is_verified_where_no_point_is_below_it_and_the_implied_sides_cross():
    A, problem = np.array([[1.0, 1.0]]), {"lower": 4, "upper": 4, "domain": psc.Box(0, 1)}
    rows = np.array([4.0 - 1.999]), np.array([4.0 + 1.999])
    lower, upper = implied_box(sp.csr_array(A), rows, (np.zeros(2), np.ones(2)))
    assert np.array_equal(lower, [1, 1]) and np.array_equal(upper, [1, 1])
    assert psc.check_certificate(A, psc.fit(A, **problem), **problem)
