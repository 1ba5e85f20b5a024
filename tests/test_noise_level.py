"""An objective under a noise level, against Clarabel and answers worked out by hand."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from fit_reference import OBJECTIVES, Fit
from noise_reference import NoisyFit, find_fault, least_length, make_noisy_fit
from reference import DOMAINS, Problem
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc
from psc_fast._cli import main

I2, B = np.eye(2), np.array([3.0, 4.0])
NEAREST = {"lower": B, "upper": B, "objective": psc.Distance(0), "noise_level": 1}


@pytest.mark.parametrize("call", ["solve", "soft", "mixed"])
@pytest.mark.parametrize("objective", [name for name in OBJECTIVES if name != "none"])
def test_the_least_sum_is_clarabels(objective, call):
    judged = 0
    for seed, domain in enumerate(DOMAINS, start=len(objective)):
        fit = make_noisy_fit(seed, objective, domain, call, [0.05, 0.3, 3][seed // 2 % 3])
        if fit is not None and (least := fit.least()) is not None:
            judged += 1
            assert find_fault(fit, fit.run(), least) is None, domain
    assert judged >= 4


@pytest.mark.parametrize("call", ["solve", "mixed"])
@pytest.mark.parametrize("room", [-0.5, -1e-5])
def test_a_level_out_of_reach(call, room):
    fits = [make_noisy_fit(seed, "linear", name, call, room) for seed, name in enumerate(DOMAINS)]
    assert sum(fit is not None for fit in fits) >= 4
    for fit in filter(None, fits):
        result, length = fit.run(), least_length(fit.base)
        assert result.status == "infeasible" and result.lower_bound is None
        assert psc.check_certificate(fit.base.problem.A, result, **fit.options)
        assert fit.length_at(result.x) == pytest.approx(length, rel=1e-4)
        assert f"where it is {fit.length_at(result.x):.6g}" in result.message
        assert result.conflicts().violated > 0


def denoising():
    image = np.zeros((6, 7))
    image[1:4, 2:6] = 1
    noise = 0.2 * np.random.default_rng(0).standard_normal(42)
    problem = Problem(np.eye(42), image.ravel() + noise, image.ravel() + noise)
    base = Fit(problem, np.zeros(42, bool), (psc.TotalVariation((6, 7)),))
    return NoisyFit(base, np.linalg.norm(noise), is_solve=True)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_total_variation(wrap):
    fit = denoising()
    assert find_fault(fit, fit.run(wrap(fit.base.problem.A)), fit.least()) is None


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_nearest_point_of_a_disc_in_any_unit(unit):
    options = NEAREST | {"lower": unit * B, "upper": unit * B, "noise_level": unit}
    result = psc.solve(unit * I2, **options, weights=psc.HuberWeights(0.1))
    assert result.status == "optimal" and result.objective == pytest.approx(8, rel=1e-4)
    assert unit * result.multipliers == pytest.approx(-0.8 * B, rel=0.02)


def test_the_check_of_a_bound_knows_the_level():
    proof = {"multipliers": -0.8 * B, "lower_bound": 8 - 1e-12}
    result = replace(psc.solve(I2, **NEAREST), **proof)
    assert psc.check_certificate(I2, result, **NEAREST)
    assert not psc.check_certificate(I2, result, **NEAREST | {"noise_level": 1 + 1e-9})
    assert not psc.check_certificate(I2, replace(result, lower_bound=8 + 1e-13), **NEAREST)
    result = replace(psc.fit(I2, **NEAREST), **proof | {"lower_bound": 8.5 - 1e-12})
    assert psc.check_certificate(I2, result, **NEAREST)
    assert not psc.check_certificate(I2, result, **NEAREST | {"noise_level": None})
    assert not psc.check_certificate(I2, result, **NEAREST, weights=0.99)


@pytest.mark.parametrize(
    ("objective", "level"),
    [
        (psc.Distance([3, 3.5]), 1),
        (psc.TotalVariation([2]), 0.71),
        (psc.Linear([4, -3]), 1e-3),  # B . c = 0, and the level binds
        (psc.Linear(0), 1),
    ],
)
def test_a_least_value_of_zero(objective, level):
    b = B + (level / 5 * objective.c if isinstance(objective, psc.Linear) else 0)
    result = psc.solve(I2, lower=b, upper=b, objective=objective, noise_level=level)
    assert result.status == "optimal" and abs(result.objective) < 1e-9
    assert np.linalg.norm(result.violation) <= level * (1 + 1e-12)


def test_a_level_below_the_tolerance_of_the_rows():
    options = {"lower": [1, 1 + 1e-8], "upper": [1, 1 + 1e-8], "objective": psc.Distance(0)}
    assert psc.solve([[1], [1]], **options, noise_level=1e-9).status == "infeasible"
    assert psc.solve([[1], [1]], **options, noise_level=1e-8).status == "optimal"


@pytest.mark.parametrize("call", [psc.solve, psc.fit])
def test_unbounded_only_if_the_level_can_be_reached(call):
    options = {"lower": [0, 2], "upper": [0, 2], "objective": psc.Linear([0, 1])}
    assert call([[1, 0], [1, 0]], **options, noise_level=2).status == "unbounded"
    assert call([[1, 0], [1, 0]], **options, noise_level=1).status == "infeasible"


def test_rows_without_weight_hold_a_cost_that_the_plain_fit_cannot():
    options = NEAREST | {"objective": psc.Linear(B), "weights": [1e-9, 0]}
    result = psc.fit(I2, **options)
    assert result.status == "optimal" and result.objective == pytest.approx(20, rel=1e-4)


def test_hard_rows_that_conflict():
    b, hard = [0, 1, 5], [True, True, False]
    result = psc.fit(np.ones((3, 1)), **NEAREST | {"lower": b, "upper": b}, hard=hard)
    assert result.status == "infeasible" and "meets all hard rows" in result.message
    assert sorted(row.row for row in result.conflicts().rows) == [0, 1]


def test_a_function_that_is_not_finite_where_the_rows_lead():
    def barrier(x):
        return (-np.log(x).sum(), -1 / x) if x.min() > 0 else (np.inf, x)

    options = {"lower": [0, 0], "upper": [0, 0], "objective": barrier, "x0": 5}
    result = psc.solve(I2, **options, noise_level=2)
    assert result.status == "optimal" and result.objective == pytest.approx(-np.log(2), rel=1e-4)


@pytest.mark.parametrize("weights", [psc.HuberWeights(2), psc.LogWeights()])
def test_weights_that_cannot_take_a_square(weights):
    plain = psc.fit(I2, **NEAREST | {"noise_level": None}, weights=weights)
    for level, status in (4, "optimal"), (1, "stalled"):
        result = psc.fit(I2, **NEAREST | {"noise_level": level}, weights=weights)
        assert result.status == status and result.x == pytest.approx(plain.x)
    assert "Huber's and logarithmic weights" in result.message


def test_limits_and_callbacks_count_over_all_fits():
    fit, seen = denoising(), []
    whole = fit.run(callback=lambda progress: seen.append(progress.iteration))
    assert seen == list(range(1, whole.iterations + 1)) and len(whole.history) == len(seen) + 1
    assert whole.evaluations > whole.iterations
    for count in 0, 1, whole.iterations // 2:
        cut = fit.run(max_iter=count)
        assert (cut.status, cut.iterations, len(cut.history)) == ("max_iter", count, count + 1)
        assert cut.objective == pytest.approx(fit.sum_at(cut.x))
    again = fit.run(x0=cut.x, multipliers=cut.multipliers)
    assert again.status == "optimal" and again.objective == pytest.approx(whole.objective, rel=1e-4)
    assert fit.run(time_limit=0).status == "time_limit"


def test_a_stop_is_heard_at_every_iteration():
    """Also at one where a fit reaches its verdict."""
    for count in range(1, psc.solve(I2, **NEAREST).iterations):
        result = psc.solve(I2, **NEAREST, callback=lambda p, count=count: p.iteration == count)
        assert (result.status, result.iterations) == ("stopped", count)


def test_ctrl_c_keeps_the_point():
    fit = denoising()
    with pytest.raises(KeyboardInterrupt) as interrupt:
        fit.run(callback=lambda p: p.iteration == 40 and signal.raise_signal(signal.SIGINT))
    result = interrupt.value.result
    assert (result.status, result.iterations) == ("stopped", 40)
    assert result.objective == pytest.approx(fit.sum_at(result.x))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"weights": -1}, "weights"), ({"method": "cq"}, "method"), ({"hard": True}, "hard")],
)
def test_bad_options_are_still_refused(options, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        psc.solve(I2, **NEAREST, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("p.npz", A=I2, b=B)
    line = "fit p.npz --equal p.npz --weights 0 --distance 0 --noise-level 1 -o x.npy"
    assert main(line.split()) == 0
    assert np.load("x.npy") == pytest.approx(0.8 * B, rel=1e-3)
