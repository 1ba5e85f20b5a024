"""A x in a set, against Clarabel, the paper's formulas and answers worked out by hand."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from fit_reference import ALL_OBJECTIVES
from reference import project
from scipy.sparse.linalg import aslinearoperator
from within_reference import DOMAINS, SETS, Cone, Hidden, Scaled, find_fault, make_split

import psc_fast as psc
from psc_fast import plot
from psc_fast._cli import main

I2, B = np.eye(2), np.array([3.0, 4.0])
DISC = psc.Ball(1, B)
BOTH_DISCS = pytest.mark.parametrize("disc", [DISC, Hidden(DISC)], ids=["ball", "projection"])
WRAPS = [np.asarray, sp.csr_array, aslinearoperator]


@pytest.mark.parametrize("conflict", [0, 1.5])
@pytest.mark.parametrize("within", SETS)
def test_the_verdict_and_the_least_penalty_are_clarabels(within, conflict):
    statuses = set()
    for seed, domain in enumerate(DOMAINS, start=len(within)):
        split = make_split(seed, within, domain, conflict=conflict)
        result = split.run(WRAPS[seed % 3])
        assert find_fault(split, result) is None, domain
        statuses.add(result.status)
    assert "infeasible" in statuses if conflict else statuses == {"feasible"}


@pytest.mark.parametrize("call", ["solve", "hard", "soft"])
@pytest.mark.parametrize("within", SETS)
def test_the_least_sum_is_clarabels(within, call):
    rng = np.random.default_rng([len(call), *within.encode()])
    for seed, domain in enumerate(rng.permutation(list(DOMAINS))[:3], start=len(within)):
        names = [n for n in ALL_OBJECTIVES if domain not in ("ball", "custom") or "entrop" not in n]
        objective = rng.choice([name for name in names if name != "every term"])
        split = make_split(seed, within, domain, objective, call, conflict=call == "soft")
        assert find_fault(split, split.run(WRAPS[seed % 3])) is None, (domain, objective)


@pytest.mark.parametrize("objective", ["none", "l1", "linear"])
@pytest.mark.parametrize("room", [-1e-4, 0, 1e-4])
def test_a_ball_that_is_barely_missed_touched_or_met(room, objective):
    split = make_split(3, "point", "free", objective, conflict=1)
    center = split.within.center
    least = np.sqrt(np.linalg.lstsq(split.A, center, rcond=None)[1][0])
    split = replace(split, within=psc.Ball(least * (1 + room), center))
    result = split.run()
    assert (result.status == "infeasible") == (room < 0)
    assert find_fault(split, result) is None


@BOTH_DISCS
def test_a_disc_by_hand(disc):
    nearest = psc.solve(I2, within=disc, objective=psc.Distance(0))
    assert nearest.x == pytest.approx(0.8 * B, rel=1e-3)
    assert nearest.multipliers == pytest.approx(-0.8 * B, rel=0.02)
    assert "A x is in the set" in nearest.message and nearest.conflicts().violated == 0
    soft = psc.fit(I2, within=disc, objective=psc.Distance(0), weights=3)
    assert soft.x == pytest.approx(0.6 * B, rel=1e-3)
    assert soft.objective == pytest.approx(6, rel=1e-4)


@BOTH_DISCS
def test_an_empty_row_is_part_of_the_distance(disc):
    result = psc.solve([[1.0], [0.0]], within=disc)
    assert result.status == "infeasible" and result.violation == pytest.approx([0, -3], abs=1e-3)
    assert psc.solve([[0.0], [0.0]], within=disc).penalty == pytest.approx(8)
    wide = psc.Ball(4.5, B)
    result = psc.solve(
        [[1.0], [0.0]], within=wide if disc is DISC else Hidden(wide), objective=psc.L1()
    )
    assert result.x == pytest.approx([3 - 4.25**0.5], rel=1e-4)


@BOTH_DISCS
def test_the_report_of_a_conflict(disc):
    problem = {"within": disc, "domain": psc.Ball(2)}
    result = pickle.loads(pickle.dumps(psc.solve(I2, **problem)))
    assert result.status == "infeasible" and "has A x in the set" in result.message
    assert result.violation == pytest.approx(-0.4 * B, rel=1e-4)
    assert "Moving the set like this" in str(result.conflicts())
    assert result.history.penalty[[0, -1]] == pytest.approx([8, 2], rel=1e-4)
    assert result.history.max_violation[[0, -1]] == pytest.approx([3.2, 1.6], rel=1e-4)


def test_the_plot_names_the_set():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = plot.violations(psc.solve(I2, within=DISC, domain=psc.Ball(2)), ax=figure.add_subplot())
    assert ax.get_legend_handles_labels()[1] == ["above the set", "below the set"]


@pytest.mark.parametrize("hide", [lambda ball: ball, Hidden])
def test_the_checks_know_the_radius(hide):
    proof = psc.Certificate(-B, np.inf)
    for radius, holds in (3 - 1e-9, True), (3 + 1e-9, False):
        within = hide(psc.Ball(radius, B))
        assert psc.check_certificate(I2, proof, within=within, domain=psc.Ball(2)) == holds
    options = {"within": hide(DISC), "objective": psc.Distance(0)}
    result = replace(psc.solve(I2, **options), multipliers=-0.8 * B, lower_bound=8 - 1e-9)
    assert psc.check_certificate(I2, result, **options)
    assert not psc.check_certificate(I2, replace(result, lower_bound=8 + 1e-12), **options)
    assert not psc.check_certificate(I2, result, **options | {"within": hide(psc.Ball(1.001, B))})
    with pytest.raises(ValueError, match=r"^normalize"):
        psc.check_certificate(I2, result, **options, normalize=True)


def test_no_multipliers_refute_a_set_that_can_be_met():
    """Also those along which the set has no end, whose pushes leave nothing but rounding."""
    for seed, within in enumerate(["wedge", "cone", "hidden box", "simplex"]):
        split, rng = make_split(seed, within, "box"), np.random.default_rng(seed)
        for y in rng.standard_normal((4, len(split.A))):
            proof = psc.Certificate(y, np.inf)
            assert not psc.check_certificate(split.A, proof, **split.options)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("center", [B, np.zeros(2)])
@pytest.mark.parametrize("is_built_in", [True, False])
def test_units_do_not_matter(unit, center, is_built_in):
    ball = psc.Ball(unit, unit * center) if is_built_in else Scaled(psc.Ball(1, center), unit)
    result = psc.solve(I2 / unit, within=ball, objective=psc.Linear([4, -3]))
    assert result.status == "optimal"
    assert result.objective / unit**2 == pytest.approx(-5, rel=1e-4)


def test_a_sum_can_fall_for_ever_in_a_cone():
    cone = Cone(np.zeros(2))
    assert psc.solve(I2, within=cone, objective=psc.Linear([-1, 0])).status == "unbounded"
    result = psc.solve(I2, within=cone, objective=psc.Linear([2, 1]))
    assert result.status == "optimal" and abs(result.objective) < 1e-9


@pytest.mark.parametrize("method", ["cq", "surrogate"])
@pytest.mark.parametrize("within", ["ball", "cone"])
def test_the_steps_are_the_papers(method, within):
    split = make_split(0, within, "box", conflict=1)
    x, step = np.zeros(split.A.shape[1]), 0.01 if method == "cq" else None
    for _ in range(3):
        violation = split.violation(x)
        g = split.A.T @ violation
        x = project(split.domain, x - 1.5 * (step or violation @ violation / (g @ g)) * g)
    seen = []
    split.run(method=method, step=step, relaxation=1.5, max_iter=3, callback=seen.append)
    assert seen[-1].x == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize(("method", "conflict"), [("cq", 0), ("cq", 1), ("surrogate", 0)])
def test_the_papers_methods_reach_a_verdict(method, conflict):
    split = make_split(0, "ball", "box", conflict=conflict)
    result = split.run(method=method, relaxation=1.5)
    assert result.status == ("infeasible" if conflict else "feasible")
    assert find_fault(split, result) is None


def test_a_box_is_lower_and_upper():
    options = {"weights": [1, 3], "domain": psc.Box(0, 1), "method": "cq"}
    by_set = psc.solve(I2, within=psc.Box(B, None), **options)
    assert by_set.penalty == psc.solve(I2, lower=B, **options).penalty == 15.5


def test_a_solver_keeps_a_set_as_a_default():
    solver = psc.Solver(I2, within=DISC)
    assert solver.solve().status == "feasible"
    assert solver.fit(hard=True, domain=psc.Box(0, 1)).status == "infeasible"
    assert solver.solve(within=None, lower=9).x == pytest.approx([9, 9])


@pytest.mark.parametrize("objective", ["none", "l1", "variation"])
@pytest.mark.parametrize("conflict", [0, 1])
def test_limits_count_over_all_the_runs_of_a_ball(objective, conflict):
    split = make_split(5, "ball", "orthant", objective, conflict=conflict)
    whole = split.run()
    assert len(whole.history) == whole.iterations + 1
    for count in 0, whole.iterations // 2:
        cut = split.run(max_iter=count)
        assert (cut.status, cut.iterations, len(cut.history)) == ("max_iter", count, count + 1)
        assert cut.violation == pytest.approx(split.violation(cut.x), abs=1e-12)
        assert cut.penalty == pytest.approx(split.penalty(cut.x))
    assert split.run(x0=cut.x, multipliers=cut.multipliers).status == whole.status
    assert split.run(time_limit=0).status == "time_limit"
    stopped = split.run(callback=lambda progress: True)
    assert (stopped.status, stopped.iterations) == ("stopped", 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": 0}, "within takes the place of lower"),
        ({"within": psc.Box(0, 1), "upper": 1}, "within takes the place of lower"),
        ({"within": psc.Ball(1, [1, 2, 3])}, "within: center has length 3, but A has 2 rows"),
        ({"within": 3}, "within must be a Box"),
        ({"within": SimpleNamespace(project=lambda y: y[:1])}, "within.project returned 1 values"),
        ({"within": SimpleNamespace(project=lambda y: y * np.nan)}, "within: project returned NaN"),
        ({"within": psc.Ball(1, 1e300)}, "the penalty overflows"),
        ({"weights": [1, 2]}, "weights: within"),
        ({"weights": 0}, "weights: within"),
        ({"weights": psc.HuberWeights(1)}, "weights: within"),
        ({"normalize": True}, "normalize: within"),
        ({"noise_level": 1}, "noise_level is for lower and upper"),
        ({"hard": [True, False]}, "hard: the set"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=f"^{message}"):
        psc.fit(I2, **{"within": DISC} | options)


@pytest.mark.parametrize("method", ["cimmino", "residual_selection", "sirt", "sart", "kaczmarz"])
def test_methods_that_work_by_rows_refuse_a_set(method):
    with pytest.raises(ValueError, match=f"^method: '{method}' treats each row by itself"):
        psc.solve(I2, within=DISC, method=method)


def test_many_fits_refuse_a_set():
    with pytest.raises(TypeError, match=r"^within"):
        psc.fit_many(I2, within=DISC)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("p.npz", A=I2, b=B)

    def run(line):
        return main(line.split())

    assert run("fit p.npz --equal p.npz --within 3.5 --hard all --l1 1 -o x.npy") == 0
    assert np.load("x.npy") == pytest.approx(B - 3.5 / 2**0.5, abs=1e-3)
    assert run("solve p.npz --equal p.npz --within 1 --ball 2") == 3
    for words, cause in [
        ("--within 1", "--within needs --equal"),
        ("--equal 1 --within -1", "--within is -1"),
        ("--equal inf --within 1", "must be finite"),
        ("--equal 1 --within 1 --normalize", "--normalize: --within"),
    ]:
        assert run(f"solve p.npz {words}") == 2
        assert cause in capsys.readouterr().err
