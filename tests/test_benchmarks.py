"""The benchmark harness on tiny problems, without peers. Nothing here depends on speed."""

import os
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import (
    ellipsoids,
    generators,
    nearest,
    netlib,
    optima,
    ours,
    passes,
    plans,
    records,
    timing,
    workloads,
)
from benchmarks.isolation import isolated
from benchmarks.peers import lbfgsb, mbir, radplan
from benchmarks.problem import Problem
from benchmarks.report import page
from benchmarks.requirements import UnavailableError, require
from benchmarks.timing import Run
from psc_fast import imaging
from psc_fast.therapy._rounds import _LARGE_MARGIN


@pytest.fixture(params=["feasible", "infeasible"])
def problem(request):
    if request.param == "feasible":
        return generators.random_halfspaces(0.0, m=600, n=40)
    return workloads.infeasible(generators.random_halfspaces(0.5, m=600, n=40))


def test_target_of_a_feasible_problem_is_the_worst_row_and_the_box():
    A = sp.csr_array([[1.0, 1.0]])
    problem = Problem(A, np.array([10.0]), np.array([np.inf]), 0.0, 6.0)
    assert problem.solved_by(np.array([5.0, 5.0 - 0.9e-5]))
    assert not problem.solved_by(np.array([5.0, 5.0 - 1.1e-5]))
    assert not problem.solved_by(np.array([7.0, 3.0]))
    assert not problem.solved_by(np.array([np.nan, 5.0]))


def test_target_of_an_infeasible_problem_is_the_least_penalty():
    b = np.array([-1.0, 1.0])  # the penalty is 1 + x^2
    problem = workloads.infeasible(Problem(sp.csr_array([[1.0], [1.0]]), b, b))
    assert problem.least_penalty == pytest.approx(1)
    assert problem.solved_by(np.array([0.009]))
    assert not problem.solved_by(np.array([0.011]))


def test_a_workload_is_built_once(problem, tmp_path, monkeypatch):
    unbuilt = [problem]
    monkeypatch.setattr(workloads, "build", lambda name, scan: unbuilt.pop())
    for _ in range(2):
        loaded = workloads.load(workloads.cached_file("tiny", tmp_path))
        assert (loaded.A != problem.A).nnz == 0
        assert np.array_equal(loaded.upper, problem.upper)
        assert loaded.least_penalty == problem.least_penalty


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(UnavailableError, match="--scan"):
        workloads.cached_file("ct_measured", tmp_path)
    with pytest.raises(UnavailableError, match=r"^no_such_peer not installed"):
        require("numpy", "no_such_peer")


def test_baseline_reaches_the_target_or_reports_its_cap(problem):
    run, x = lbfgsb.solve(problem, cap=60)
    assert not run.miss
    assert problem.solved_by(x)
    assert lbfgsb.run(problem, cap=0, threads=1).miss == "over 0 s"


def test_ours_needs_the_right_verdict_and_an_accurate_point(problem):
    assert not ours.to_verdict(problem, cap=60, threads=1).miss
    assert ours.timed(problem, lambda: ours.solve(problem, max_iter=1)).miss == "ended max_iter"
    assert problem.feasible or not ours.to_optimum(problem, cap=60, threads=1).miss
    verdict = ours.solve(problem).status.value
    assert "not accurate" in ours.miss(problem, np.zeros(40), verdict)


@pytest.mark.parametrize("share", [0.1, 1.0])
def test_timed_passes_keep_their_share_of_violated_rows(share):
    A = generators.stratified_rows(2000, 100, 20, np.random.default_rng(0))
    problem, x = passes.violated_at(A, share)
    solver = passes.prepared(problem, x, threads=1)
    passes.ours(solver, repeats=10)()  # raises unless each iteration was one pass
    violation = problem.violation_of(A @ solver.solve(max_iter=30).x)
    assert np.mean(violation != 0) == pytest.approx(share, abs=0.02)


def test_contestants_take_turns_and_retire():
    turns = []

    def contestant(name, *runs):
        remaining = iter(runs)
        return lambda: turns.append(name) or next(remaining)

    field = {"a": contestant("a", Run(3), Run(1), Run(8)), "b": contestant("b", timing.over(9))}
    figures = timing.race(field, rounds=3, patience=np.inf)
    assert turns == ["a", "b", "a", "a"]
    assert (figures["a"]["seconds"], figures["b"]["miss"]) == (3, "over 9 s")
    assert timing.race({"a": lambda: Run(1)}, rounds=3, patience=0)["a"]["samples"] == [1]


def test_a_good_turn_does_not_hide_a_wrong_answer():
    assert timing.summarise([Run(1), Run(2, "not accurate")])["miss"] == "not accurate"


def test_stopwatch_leaves_out_pauses(monkeypatch):
    ticks = iter([0.0, 1.0, 11.0, 13.0])
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    watch = timing.Stopwatch()
    with watch.paused():
        pass
    assert watch.seconds == 3


def overrun(start_clock):
    start_clock()
    time.sleep(60)


def crash(start_clock):
    os._exit(3)


def test_a_separate_process_that_overruns_or_dies_is_reported():
    with pytest.raises(TimeoutError):
        isolated(overrun, limit=0.01)
    with pytest.raises(ChildProcessError, match="exit code 3"):
        isolated(crash)


def test_false_verdicts_are_caught():
    A, box = sp.csr_array([[1.0, 1.0]]), psc.Box(0, 1)
    wide, narrow = (
        SimpleNamespace(A=A, lower=np.array([low]), upper=np.array([9.0]), domain=box)
        for low in (1.0, 3.0)
    )
    point, proof = (psc.solve(A, lower=p.lower, upper=p.upper, domain=box) for p in (wide, narrow))
    assert netlib.judge(wide, point, "feasible") == "feasible"
    assert netlib.judge(narrow, proof, "infeasible") == "infeasible"
    assert netlib.judge(narrow, point, "infeasible") == "false"
    assert netlib.judge(wide, proof, "unknown") == "false"
    assert netlib.judge(narrow, proof, "feasible") == "false"
    assert netlib.judge(narrow, replace(proof, certificate=None), "infeasible") == "false"


def test_false_optima_are_caught():
    row = {"lower": np.array([4.0]), "upper": np.array([np.inf])}
    problem = SimpleNamespace(A=sp.csr_array([[1.0, 1.0]]), domain=None, **row)
    reference = optima.by_piqp(problem, sp.eye_array(2), -np.ones(2))
    assert reference == pytest.approx([2, 2])

    def outcome(x, status="optimal", reference=reference):
        result = SimpleNamespace(x=np.array(x), status=status)
        return optima.judge(problem, result, reference, nearest.half_square, 1e-3)

    assert [outcome(x) for x in ([2.01, 1.99], [2.1, 1.9], [1.9, 2])] == ["agrees", *["false"] * 2]
    assert [outcome([2, 2], status) for status in ("stalled", "unbounded")] == [
        "undecided",
        "false",
    ]
    assert outcome([2, 2], reference=np.array([3.0, 1.0])) == "unchecked"


@pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])
def test_exact_integrals_are_those_of_the_image(kind):
    angles = np.linspace(0.1, 6, 5)
    distances = {"source_distance": 100, "detector_distance": 50, "cell_size": 1.5}
    beam = imaging.ParallelBeam(angles, 128)
    if kind == "fan":
        beam = imaging.FanBeam(angles, 128, **distances)
    if kind == "cone":
        beam = imaging.ConeBeam(angles, (48, 48), image_shape=(48, 48, 48), **distances)
    exact, image = ellipsoids.sinogram(beam), ellipsoids.image(beam.image_shape)
    gap = np.linalg.norm(beam.forward(image) - exact) / np.linalg.norm(exact)
    assert 1e-3 < gap < {"parallel": 0.02, "fan": 0.03, "cone": 0.06}[kind]


def test_svmbir_gets_its_best_settings_and_the_fewest_iterations():
    def error_of(settings, iterations):
        distance = abs(settings["snr_db"] - 39) + abs(settings["p"] - 1)
        return 0.1 + 0.01 * distance + 0.01 * max(10 - iterations, 0)

    trials = mbir.search(error_of)
    assert [trial.iterations for trial in trials] == [3, 6, 12, 24]
    best = mbir.DEFAULTS | {"snr_db": 39, "p": 1}
    assert mbir.quickest(error_of, trials, mbir.common_error(0.125, trials)) == (best, 8)
    assert mbir.quickest(error_of, trials, mbir.common_error(0.05, trials)) == (best, 10)

    def attempt(iterations):
        return Run(iterations, facts={"error": error_of(best, iterations)})

    assert mbir.to_error(attempt, 7, goal=0.125).seconds == 8
    assert mbir.to_error(attempt, 7, goal=0.05).miss


def test_plans_are_judged_by_their_misses_and_the_peer_aims_inside():
    case = SimpleNamespace(structures={"PTV70": [0, 1], "LeftParotid": [2]}, voxel_cc=1.0)
    floor, ceiling = map(radplan.aim, plans.goals_of(case))
    assert floor > 66.5 and ceiling < 26 and radplan.MARGIN == _LARGE_MARGIN
    assert plans.misses(case, np.array([floor, floor, ceiling])) == []
    assert plans.shortfall(case, np.array([66.5 * 0.9] * 2 + [26 * 1.05])) == pytest.approx(0.15)
    shortfalls = [3.0, 0.3, 0.205, 0.2, 0.25]
    assert [plans.first_as_good(shortfalls, ours) for ours in (0.0, 0.4)] == [2, 1]


def side(*samples, miss=""):
    facts = {"evaluations": 9, "passes": 9, "status": "", "iterations": 9}
    return timing.summarise([Run(seconds, miss, facts) for seconds in samples])


def test_a_partial_run_keeps_the_other_sections_with_their_origin(tmp_path, monkeypatch):
    def run(commit, hardware):
        where = {"Hardware": hardware, "Software": "S", "Commit": commit, "Date": "D"}
        monkeypatch.setattr(records, "environment", lambda: where)
        return tmp_path / commit

    old = run("aaa", "slow")
    records.write(old, "grid", "feasible", ours=side(7, 8, 9))
    records.write(old, "decays", "", solve=side(5), fit=side(5), nnls=side(5))
    before = page.render(records.read_all(old))
    new = run("bbb", "fast")
    records.write(new, "decays", "", solve=side(4), fit=side(4), nnls=side(4))
    records.write_skip(new, "grid", "feasible", "a skip is no run")
    after = page.render(records.read_all(new), before)
    assert "| 8 s [3] | 9 |\n\nMeasured at aaa on D, on machine 1.\n" in after
    assert "| 4 s [1] |\n\nMeasured at bbb on D, on machine 2.\n" in after
    assert "- Machine 1: slow; S\n- Machine 2: fast; S\n" in after
    assert "5 s" not in after and "a skip" not in after
    assert page.render(records.read_all(new), after) == after
    with pytest.raises(ValueError, match="does not say"):
        page.render(records.read_all(new), before.replace("Measured at", ""))

    records.write(new, "grid", "feasible", absent="failed: wrong")
    failed = page.render(records.read_all(new), after)
    assert "failed: wrong" in failed and "8 s" not in failed and "Machine 1" not in failed


def test_report_merges_runs_and_shows_losses(tmp_path):
    def solution(name, ours, **peers):
        records.write(tmp_path, "solution", name, nonzeros=1, solve=ours, **peers)

    solution("ct_phantom", side(1), mkl=side(100))
    solution("ct_phantom", side(1), mkl=side(0.5), highs=side(5, miss="over 5 s"))
    solution("imrt_feasible", side(1), mkl=side(32), fit=side(0.25))
    records.write_skip(tmp_path, "solution", "imrt_feasible", "must not replace a figure")
    records.write_skip(tmp_path, "solution", "ct_measured", "needs a scan")

    text = page.render(records.read_all(tmp_path))
    assert "| **geometric mean of 2** |  |  |  | **4.00x** |  | **8.00x** |" in text
    assert (
        "| 500 ms [1] (0.50x, **loss**) | not run | not run | not run | over 5 s (> 5.00x)" in text
    )
    assert "skipped: needs a scan" in text
    assert "must not replace" not in text

    solution("imrt_feasible", side(0.1, miss="ended stalled"), mkl=side(32))
    assert "| ended stalled | 0.00x |" in page.render(records.read_all(tmp_path))
