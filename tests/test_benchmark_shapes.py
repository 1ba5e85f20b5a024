"""The judge, the peers and the report of the benchmarks' shapes. Nothing here depends on speed."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc
import psc_fast.io
from benchmarks import convex_qps, records, timing
from benchmarks.report import page
from benchmarks.report.shapes import largest_jump
from benchmarks.shapes import contest, entrants, sources, sweep
from benchmarks.shapes.kindred import KINDRED
from benchmarks.shapes.model import Judge, Model, value
from benchmarks.shapes.suite import SUITE
from benchmarks.timing import Run

FAMILIES = SUITE | KINDRED
SMALL = {"plasma": 0.1, "denoising": 0.06, "flow": 0.08, "decays": 0.1, "bounded_lsq": 0.05}
SMALL |= dict.fromkeys(["transport", "entropic_transport", "wide_feasible"], 0.04)
ONE_TURN = partial(timing.race, rounds=1, patience=0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (psc.Linear([1, 0, 0, -1]), -3),
        (psc.Distance(1, [9, 2, 0, 2]), 18),
        (psc.L1(2, point=2), 16),
        (psc.Entropy(1, [1, 0, 0, 1]), 4 * np.log(4) - 3),
        (psc.TotalVariation((2, 2), 2), 2 * (5 + 0 + 1)),
    ],
)
def test_the_judge_knows_each_term(term, expected):
    assert value(term, np.array([1.0, 4.0, 5.0, 4.0])) == pytest.approx(expected)


def test_the_judge_holds_answers_to_the_best_sum_and_to_the_constraints():
    A, b = np.array([[1.0, 0.0], [1.0, 1.0]]), np.array([3.0, 1.0])
    judge = Judge(Model(A, b, b, psc.Box(0, None), hard=[False, True]))
    assert not judge.miss(np.array([1.0, 0.0])) and judge.least == 2
    assert not judge.miss(np.array([1 - 0.9e-4, 0.9e-4]))
    assert judge.miss(np.array([1 - 1.1e-4, 1.1e-4])) == "sum too high"
    assert judge.miss(np.array([1 + 3e-5, 0])) == "constraints missed"
    assert judge.miss(np.array([1 + 3e-5, -3e-5])) == "constraints missed"
    assert judge.miss(np.array([np.nan, 0])) == "no answer"
    assert not judge.miss(np.array([1 + 1e-5, 0])) and judge.least == 2


def test_the_judge_knows_a_ball_and_a_simplex():
    ball = Judge(Model(np.eye(2), objective=[psc.L1()], within=psc.Ball(1, center=[3, 0])))
    misses = [ball.miss(np.array([x, 0])) for x in (2, 1.999, 2.001)]
    assert misses == ["", "constraints missed", "sum too high"]
    simplex = Judge(Model(np.eye(2), 0, 0, psc.Simplex()))
    assert [simplex.miss(np.full(2, x)) for x in (0.5, 0.499)] == ["", "constraints missed"]


@pytest.mark.parametrize(
    ("needed", "cap", "tried"),
    [(1e-2, 9, [1e-4, 1e-3, 1e-2, 1e-1]), (1e-6, 9, [1e-4, 1e-5, 1e-6]), (1e-2, 1, [1e-4])],
)
def test_a_peer_gets_the_loosest_tolerance_that_passes(needed, cap, tried):
    seen = []

    def attempt(tolerance):
        seen.append(tolerance)
        return Run(1, "" if tolerance <= needed else "sum too high")

    tolerance, run = contest.loosest(attempt, entrants.DECADES, cap)
    assert seen == tried and not run.miss
    assert tolerance == max(each for each in tried if each <= needed)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_peer_solves_the_problem_that_psc_fast_does(name):
    model = sources.build(FAMILIES[name], seed=1, factor=SMALL.get(name, 0.01))
    judge = Judge(model)
    peers = [peer for peer in entrants.ENTRANTS[name] if find_spec(peer.module.partition(".")[0])]
    result = contest.call(model, model.question, threads=1)
    assert not judge.miss(result.x)
    for peer in peers:
        x = peer.solve(model, contest.Effort(peer.tolerances[-1], 1, 60, judge.enough))
        assert not judge.miss(x), peer.name
        if model.has_sum:
            assert model.sum_at(x, model.A @ x) == pytest.approx(result.objective, rel=2e-4)


def test_a_peer_that_is_wrong_does_not_count_and_one_that_is_better_shows_us_up(monkeypatch):
    model = sources.build(SUITE["decays"], seed=0, factor=0.1)
    wrong = contest.Peer("wrong", lambda model, effort: np.zeros(model.A.shape[1]))

    def figures():
        return contest.contest(model, [entrants.NNLS, wrong], lambda **all: ONE_TURN(all), 1, 60)

    found = figures()
    assert (found["peer"]["name"], found["ours"]["miss"]) == ("`nnls`", "")
    assert found["trials"][1]["miss"]
    fit = psc.fit
    monkeypatch.setattr(psc, "fit", lambda A, **options: fit(1.1 * A, **options))
    assert figures()["ours"]["miss"] == "sum too high"


def test_a_file_gives_its_own_suite(tmp_path):
    file = tmp_path / "own.py"
    file.write_text(
        "import numpy, types\n"
        "def line(seed=0, size=10):\n"
        "    return types.SimpleNamespace(A=numpy.eye(size), arguments=lambda: {'lower': seed})\n"
        "SUITE = {'line': line}\n"
    )
    model = sources.build(sources.suite(file)["line"], seed=7, factor=0.3)
    assert model.rows[0].tolist() == [7, 7, 7]


@pytest.mark.parametrize("cliff", [1, 3, 1 / 3])
def test_the_sweep_tells_a_cliff_from_growth(cliff):
    def measure(sizes):
        return {n: {"entries": n, "seconds": n**1.6 * (cliff if n > 3e5 else 1)} for n in sizes}

    jump, before, after = largest_jump(sweep.refined(measure, sweep.LARGEST))
    assert (jump > 2) == (cliff != 1)
    assert cliff == 1 or before["entries"] < 3e5 < after["entries"] < 1.1 * before["entries"]


def test_the_quadratic_term_is_singular_and_convex():
    eigenvalues = np.linalg.eigvalsh(convex_qps.singular(40, seed=0).toarray())
    assert eigenvalues.min() > -1e-12 and np.sum(eigenvalues > 1e-12) == 10


def test_piqp_and_psc_fast_agree_on_a_quadratic_program():
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.uniform(size=(5, 40)))
    rows = {"lower": np.array([1.0, 1, 1, 0, 0]), "upper": np.array([1.0, 2, 2, 2, np.inf])}
    problem = psc_fast.io.Problem(A, **rows, domain=psc.Box(-1, 1), cost=rng.normal(size=40))
    found = convex_qps.check("small", problem, seed=0, threads=1)
    assert found["by_piqp"] and found["outcome"] == "agrees"


def test_the_report_gives_the_mean_the_least_and_the_share_solved(tmp_path):
    def side(seconds, miss="", **facts):
        return timing.summarise([Run(seconds, miss, facts)])

    def shape(name, ours, theirs):
        peer = side(theirs, name="P", threads=1, tolerance=1e-3)
        trials = [peer, side(9, "over 9 s", name="Q")]
        facts = {"shape": [2, 3], "seed": 0, "size": 1, "threads": 2, "trials": trials}
        records.write(
            tmp_path, "suite", name, ours=side(ours, status="optimal"), peer=peer, **facts
        )

    shape("lasso", 1, 8)
    shape("steps", 2, 1)
    outcomes = {"a": ("agrees", True), "b": ("undecided", True), "c": ("false", False)}
    problems = {
        k: {"outcome": o, "by_piqp": p, "ours": 2, "piqp": 1} for k, (o, p) in outcomes.items()
    }
    records.write(tmp_path, "convex_qps", "", seconds=5, problems=problems)
    text = page.render(records.read_all(tmp_path))
    assert "| 1 s [1] | 2 s [1] | optimal | 0.50x, **loss** | Q: over 9 s |" in text
    assert "| **geometric mean of 2** |  |  |  |  |  | **2.00x** |" in text
    assert "| **least: steps** |  |  |  |  |  | **0.50x** |" in text
    assert "| 3 | 5 s | 2 | 1 (50.0%) | 2 s | 1 s | b | c |" in text
