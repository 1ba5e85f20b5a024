"""The public contract: options, results, diagnostics, and what a Solver keeps between solves."""

import copy
import dataclasses
import json
import pickle
import re
import typing

import numpy as np
import pytest
from sample_problems import METHODS, assert_describes_x, endless, problem, violation

import psc_fast as psc

SCREENED = (12000, 300, 30)  # large enough for rows to be skipped, and for a packed layout


class Orthant:
    def project(self, x):
        return np.maximum(x, 0)


def halve(t):
    return t / 2


def test_everything_after_the_matrix_is_keyword_only():
    for call in (psc.solve, psc.Solver):
        with pytest.raises(TypeError, match="positional"):
            call([[1]], 0)
    with pytest.raises(TypeError, match="positional"):
        psc.Solver([[1]]).solve(0)


def test_options_go_to_the_solver_or_to_the_solve():
    A, options = problem()
    expected = psc.solve(A, **options).x
    assert np.array_equal(psc.Solver(A, **options).solve().x, expected)
    assert np.array_equal(psc.Solver(A).solve(**options).x, expected)


def test_an_override_lasts_for_one_solve_and_none_restores_the_default():
    solver = psc.Solver([[1.0]], lower=5, domain=psc.Box(0, 1))
    assert solver.solve(lower=1).status == "feasible"
    assert solver.solve(domain=None).status == "feasible"
    assert solver.solve().status == "infeasible"
    with pytest.raises(TypeError, match="copy belongs to the Solver"):
        solver.solve(copy=True)


@pytest.mark.parametrize(
    ("domain", "of_zero", "of_start"),
    [
        (None, [0, 0], [3, -4]),
        (psc.Box(1, None), [1, 1], [3, 1]),
        (psc.Box(None, [2, -1]), [0, -1], [2, -4]),
        (psc.Ball(1), [0, 0], [0.6, -0.8]),
        (psc.Ball(2, center=[3, 0]), [1, 0], [3, -2]),
        (psc.Simplex(), [0.5, 0.5], [1, 0]),
        (psc.Simplex(total=9), [4.5, 4.5], [8, 1]),
        (Orthant(), [0, 0], [3, 0]),
    ],
)
def test_the_start_is_projected_and_not_modified(domain, of_zero, of_start):
    solver, x0 = psc.Solver(np.eye(2), lower=100, domain=domain), np.array([3.0, -4])
    assert solver.solve(max_iter=0).x == pytest.approx(of_zero)
    assert solver.solve(max_iter=0, x0=x0).x == pytest.approx(of_start)
    assert domain is None or domain.project(x0) == pytest.approx(of_start)
    assert not np.shares_memory(solver.solve(x0=x0).x, x0) and x0.tolist() == [3, -4]


def test_a_subclass_projects_in_its_own_way():
    class Narrower(psc.Box):
        def project(self, x):
            return super().project(x).clip(None, 1)

    assert psc.solve([[1]], lower=5, domain=Narrower(0, 9)).x == [1]


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        (None, TypeError, "domain.project returned None"),
        ([1, 2, 3], ValueError, "3 values instead of 2"),
        ([0, np.nan], ValueError, "NaN or infinity at entry 1"),
        ([0, 1j], TypeError, "complex"),
    ],
)
def test_a_bad_projection_is_refused(answer, error, message):
    domain = type("Domain", (), {"project": lambda self, x: answer})()
    with pytest.raises(error, match=message):
        psc.solve(np.eye(2), lower=1, domain=domain)


def test_step_and_relaxation_scale_the_update():
    result = psc.solve([[2.0]], lower=3, method="cq", step=0.1, relaxation=0.5, max_iter=1)
    assert result.x == pytest.approx([0.5 * 0.1 * 2 * 3])


@pytest.mark.parametrize(
    ("options", "x", "penalty"),
    [
        ({}, 0.8, 0.4),
        ({"weights": [4, 1]}, 0.5, 1.0),
        ({"normalize": True}, 0.5, 0.25),
    ],
)
def test_weights_and_normalize_define_the_penalty(options, x, penalty):
    result = psc.solve([[1], [2]], lower=[None, 2], upper=[0, None], **options)
    assert (result.x[0], result.penalty) == pytest.approx((x, penalty), rel=1e-4)
    assert result.violation == pytest.approx([x, 2 * x - 2], rel=1e-4)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_row_is_met_within_atol_plus_rtol_times_its_bound(side):
    def is_met(gap, **tolerances):
        x0 = 100 + (gap if side == "upper" else -gap)
        return psc.solve([[1]], x0=x0, max_iter=0, **{side: 100}, **tolerances).status == "feasible"

    assert is_met(1.49, atol=0.5, rtol=0.01) and not is_met(1.51, atol=0.5, rtol=0.01)
    assert is_met(0.99e-4, atol=0) and not is_met(1.01e-4, atol=0)


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_a_change_of_units_changes_nothing(unit):
    A, options = problem(feasible=True)
    plain = psc.solve(A, **options)
    scaled = psc.solve(A * unit, **options | {k: options[k] * unit for k in ("lower", "upper")})
    assert (scaled.status, scaled.iterations) == ("feasible", plain.iterations)
    assert scaled.x == pytest.approx(plain.x) and scaled.atol / unit == pytest.approx(plain.atol)


@pytest.mark.parametrize("count", [0, 1, 2.0])
@pytest.mark.parametrize("method", METHODS)
def test_max_iter_makes_exactly_that_many_updates(method, count):
    A, options = problem(feasible=True)
    seen = []
    result = psc.solve(A, method=method, max_iter=count, callback=seen.append, **options)
    assert (result.status, result.iterations) == ("max_iter", count)
    assert [progress.iteration for progress in seen] == list(range(1, int(count) + 1))
    assert "Continue from x" in result.message and result.certificate is None
    assert_describes_x(result, A, options)


def test_limits_can_be_infinite():
    assert psc.solve([[1]], lower=1, max_iter=np.inf, time_limit=np.inf).status == "feasible"


@pytest.mark.parametrize("seconds", [0, 0.05])
def test_time_limit(seconds):
    A, options = endless()
    result = psc.solve(A, time_limit=seconds, **options)
    assert result.status == "time_limit" and result.seconds >= seconds
    assert_describes_x(result, A, options)


@pytest.mark.parametrize("method", METHODS)
def test_a_callback_stops_at_the_point_that_it_saw(method):
    A, options = problem(feasible=True)
    seen = []
    result = psc.solve(
        A, method=method, callback=lambda p: seen.append(p) or np.bool_(p.iteration == 2), **options
    )
    assert (result.status, result.iterations) == ("stopped", 2)
    assert np.array_equal(result.x, seen[-1].x) and not np.array_equal(seen[0].x, seen[1].x)


@pytest.mark.parametrize("size", [(60, 12, 5), SCREENED])
@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_observing_is_exact_and_changes_nothing(method, feasible, size):
    A, options = problem(*size, feasible=feasible)

    def check_and_scribble(progress):
        expected = violation(A, progress.x, options)
        assert progress.penalty == pytest.approx(expected @ expected / 2, rel=1e-6)
        assert progress.max_violation == pytest.approx(abs(expected).max(), rel=1e-6)
        progress.x[:] = np.nan

    alone = psc.solve(A, method=method, max_iter=12, **options)
    observed = psc.solve(A, method=method, max_iter=12, callback=check_and_scribble, **options)
    assert np.array_equal(observed.x, alone.x)
    assert (observed.status, observed.passes) == (alone.status, alone.passes)
    assert_describes_x(alone, A, options)


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_history_has_the_start_and_each_iteration(method, feasible):
    A, options = problem(feasible=feasible)
    seen = []
    result = psc.solve(A, method=method, callback=seen.append, max_iter=2000, **options)
    start, history = violation(A, np.zeros(12), options), result.history
    assert len(history) == result.iterations + 1
    assert history.penalty == pytest.approx([start @ start / 2, *(p.penalty for p in seen)])
    assert history.max_violation == pytest.approx(
        [abs(start).max(), *(p.max_violation for p in seen)]
    )
    assert_describes_x(result, A, options)


def test_a_later_solve_leaves_earlier_results_alone():
    A, options = problem()
    solver = psc.Solver(A, **options)
    first = solver.solve()
    before = pickle.dumps(first)
    solver.solve(lower=None, method="cq")
    assert pickle.dumps(first) == before


def test_a_certificate_is_kept_when_a_limit_ends_the_run():
    A, options = problem()
    result = psc.solve(A, method="cq", relaxation=0.1, max_iter=30, **options)
    assert result.status == "max_iter" and "infeasible" in result.message
    assert psc.check_certificate(A, result, **options)


def test_serialisers_can_read_the_types_of_a_result():
    assert typing.get_type_hints(psc.Result)["history"] is psc.History


def test_status_is_a_string():
    names = ["feasible", "infeasible", "max_iter", "time_limit", "stopped", "stalled"]
    names += ["optimal", "unbounded"]
    assert list(psc.Status) == [f"{status}" for status in psc.Status] == names
    assert json.dumps(psc.solve([[1]], lower=1).status) == '"feasible"'


def test_printing_a_result():
    result = psc.solve(
        [[1], [1], [1]], lower=[3, None, 0], upper=[None, 1, 9], domain=psc.Box(0, 5)
    )
    result = dataclasses.replace(result, iterations=1, passes=1234.5, seconds=0.0021)
    assert str(result).splitlines() == [
        "infeasible: No point of the domain meets all rows; x has the least penalty.",
        "  worst violation  1 (2 of 3 rows out of bounds)",
        "  penalty          1",
        "  certificate      exact",
        "  work             1 iteration, 1,234.5 passes, 2.1 ms",
        "  x                [2.]",
    ]
    assert repr(result) == "<Result infeasible: penalty 1, max_violation 1, 1 iteration>"


def test_a_large_feasible_result_prints_briefly():
    text = str(psc.solve(np.ones((1, 5000)), lower=1, x0=0.99999999 / 5000))
    assert "within the tolerance" in text and "certificate" not in text and len(text) < 400


def test_progress_shows_a_bar_and_nothing_else_prints(capfd):
    A, options = endless()
    solver = psc.Solver(A, **options | {"max_iter": 7})
    quiet = solver.solve()
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(solver.solve(progress=True).x, quiet.x)
    out, err = capfd.readouterr()
    assert out == "" and re.search(r"7/7 .*penalty .*worst violation .*\n$", err)


@pytest.mark.parametrize("clone", [lambda v: pickle.loads(pickle.dumps(v)), copy.deepcopy])
def test_results_and_options_pickle(clone):
    A, options = problem()
    result = psc.solve(A, **options)
    np.testing.assert_equal(dataclasses.asdict(clone(result)), dataclasses.asdict(result))
    assert clone(result).status is psc.Status.INFEASIBLE
    assert b"psc_fast._" not in pickle.dumps(result)
    for name, value in [
        ("domain", psc.Box(0, np.arange(12))),
        ("domain", psc.Ball(2, np.ones(12))),
        ("domain", psc.Simplex(3)),
        ("weights", psc.LogWeights(2, np.arange(60))),
        ("weights", psc.HuberWeights(0.5)),
        ("weights", psc.UniformWeights()),
        ("weights", psc.CustomWeights(halve, 0.5)),
        ("superiorize", psc.Superiorization(psc.TotalVariation((3, 4)), steps=2)),
    ]:
        assert clone(value) == value and hash(clone(value)) == hash(value)
        x, again = (
            psc.solve(A, max_iter=3, **options | {name: v}).x for v in (value, clone(value))
        )
        assert np.array_equal(x, again)
    assert psc.Box(0, [1, 2]) != psc.Box(0, [1, 3])


def test_a_solver_refuses_to_be_pickled():
    with pytest.raises(TypeError, match="make a new one"):
        pickle.dumps(psc.Solver([[1]]))


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"normalize": True},
        {"weights": np.linspace(1, 2, 600)},
        {"method": "cq"},
        {"method": "cq", "weights": np.linspace(1, 2, 600)},
        {"method": "surrogate"},
        {"method": "sirt"},
    ],
)
def test_a_warm_solve_repeats_no_set_up(extra):
    """One iteration reads the matrix once for each evaluation that a given step would need."""
    A, options = problem(600, 50, 8, feasible=True)
    solver = psc.Solver(A, **options | extra)
    first = solver.solve(max_iter=20)
    moved = {"lower": 1.01 * options["lower"], "upper": 1.01 * options["upper"], "x0": first.x}
    warm = solver.solve(max_iter=1, **moved)
    cold = psc.solve(A, max_iter=1, **options | extra | moved)
    assert np.array_equal(warm.x, cold.x)
    assert warm.evaluations == 2 and warm.passes == pytest.approx(2)
    assert (cold.passes > 2.5) == (extra not in ({}, {"method": "surrogate"}))


def test_what_a_solver_remembers_follows_the_weights():
    A, options = problem()
    solver = psc.Solver(A, **options)
    for method in ("auto", "cq"):
        for extra in ({"weights": np.arange(60)}, {"weights": 9}, {"normalize": True}, {}):
            extra = extra | {"method": method, "max_iter": 5}
            assert np.array_equal(solver.solve(**extra).x, psc.solve(A, **options | extra).x)


def test_a_reused_solver_gives_the_same_bits_before_and_after_packing():
    A, options = problem(*SCREENED)
    A.data = A.data.astype(np.float32).astype(float)
    solver = psc.Solver(A, max_iter=4, **options)
    expected = psc.solve(A, max_iter=4, low_memory=True, **options).x
    assert all(np.array_equal(solver.solve().x, expected) for _ in range(6))
