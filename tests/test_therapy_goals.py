"""Each kind of goal, priorities and conflicts, against linear programs and SLSQP."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc
from psc_fast.therapy import (
    MaxDose,
    MaxEUD,
    MaxMeanDose,
    MinDose,
    MinEUD,
    MinMeanDose,
    find_plan,
    tighten,
)

PARTS = {"target": range(12), "cord": range(12, 20), "gland": range(20, 30), "body": range(40)}
ABOUT = 1.03  # how near a missed goal must come to the best that the higher ones allow

# One beamlet: the organ's eleven voxels get 0, 0.1, ..., 1 times the target's dose.
LINE = np.r_[1, np.linspace(0, 1, 11)][:, None]
LINE_PARTS = {"target": [0], "organ": slice(1, None)}


def case(seed):
    A = np.random.default_rng(seed).random((40, 16)) ** 3
    A[12:] *= 0.6
    return A


def inequalities(goal, matrices):
    """Rows and the sign that makes them `rows @ x <= sign * dose`."""
    sign = 1 if isinstance(goal, MaxDose | MaxMeanDose) else -1
    parts = [A[PARTS[goal.structure]] for A in matrices]
    if isinstance(goal, MinMeanDose | MaxMeanDose):
        parts = [part.mean(axis=0, keepdims=True) for part in parts]
    return sign * np.vstack(parts), sign


def best_dose(matrices, held, goal, most=None):
    """The strictest dose for `goal` under the `held` goals; None if those conflict."""
    rows, sign = inequalities(goal, matrices)
    table, bounds = [np.c_[rows, np.full(len(rows), -sign)]], [np.zeros(len(rows))]
    for other in held:
        rows, other_sign = inequalities(other, matrices)
        table.append(np.c_[rows, np.zeros(len(rows))])
        bounds.append(np.full(len(rows), other_sign * other.dose))
    box = [(0, most)] * 16 + [(0, 1e6)]
    answer = scipy.optimize.linprog(
        sign * np.eye(17)[-1], np.vstack(table), np.concatenate(bounds), bounds=box
    )
    return answer.x[-1] if answer.status == 0 else None


def is_feasible(A, goals):
    return best_dose([A], goals, MaxDose("body", 0)) is not None


def eud(doses, a):
    return np.mean(doses**a) ** (1 / a)


def met(plan):
    return [outcome.met for outcome in plan.outcomes]


def test_each_kind_of_goal_is_measured_and_printed_as_by_hand():
    goals = {
        MaxDose("all", 9, cc=0.5): ("all D0.5cc <= 9", 8),  # the hottest 0.5 cc are 1.25 voxels
        MaxDose("all", 9, cc=0.8): ("all D0.8cc <= 9", 4),
        MaxDose("all", 9, cc=0): ("all Dmax <= 9", 8),
        MinDose("all", 1, cc=0.8): ("all D0.8cc >= 1", 2),
        MaxMeanDose("all", 9): ("all Dmean <= 9", 3.75),
        MinMeanDose("all", 1): ("all Dmean >= 1", 3.75),
        MaxEUD("all", 9, a=2): ("all EUD(a=2) <= 9", (85 / 4) ** 0.5),
        MinEUD("all", 1, a=-1): ("all EUD(a=-1) >= 1", 32 / 15),
        MaxEUD("all", 9, a=2000): ("all EUD(a=2000) <= 9", 8 * 0.25**0.0005),
    }
    plan = find_plan([[1], [8], [2], [4]], {"all": range(4)}, goals, voxel_cc=0.4, start=[1])
    for outcome, (text, reached) in zip(plan.outcomes, goals.values(), strict=True):
        assert str(outcome.goal) == text and outcome.reached == pytest.approx(reached)
    assert pickle.loads(pickle.dumps(plan)).outcomes == plan.outcomes and plan.conflicts == {}


def test_a_volume_in_cc_spares_that_many_voxels():
    for voxel_cc, status in ((0.4, "met"), (0.6, "missed")):
        goals = [MinDose("target", 50), MaxDose("organ", 41, cc=1)]
        assert find_plan(LINE, LINE_PARTS, goals, voxel_cc=voxel_cc).status == status


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("kind", "structure"),
    [(MaxMeanDose, "gland"), (MaxDose, "cord"), (MinMeanDose, "gland"), (MinDose, "cord")],
)
def test_a_lower_goal_is_met_if_it_can_be_and_else_comes_near(seed, kind, structure):
    A, higher = case(seed), [MinDose("target", 50)]
    higher.append(MaxDose("body", 1.3 * best_dose([A], higher, MaxDose("body", 0))))
    best = best_dose([A], higher, kind(structure, 0))
    sign = 1 if kind in (MaxDose, MaxMeanDose) else -1
    easy, hard = (kind(structure, best * factor**sign, priority=2) for factor in (1.005, 0.6))
    assert find_plan(A, PARTS, [easy, *higher]).status == "met"

    plan = find_plan(A, PARTS, [hard, *higher])
    assert met(plan) == [False, True, True] and plan.status == "impossible"
    assert 1 - 1e-6 <= (plan.outcomes[0].reached / best) ** sign <= ABOUT
    assert plan.outcomes[0].proved and list(plan.conflicts) == [hard]
    assert not is_feasible(A, [hard, *plan.conflicts[hard]])


@pytest.mark.parametrize("seed", range(4))
def test_priorities_are_those_of_a_sequence_of_linear_programs(seed):
    A, rng = case(seed), np.random.default_rng(seed)
    kinds = [
        (MinDose, "target", 50),
        (MaxDose, "body", 75),
        (MaxDose, "cord", 25),
        (MaxMeanDose, "gland", 20),
        (MinMeanDose, "cord", 30),
    ]
    order = rng.permutation(5)
    goals = [kinds[k][0](*kinds[k][1:], priority=10 * n + 1) for n, k in enumerate(order)]
    plan, held = find_plan(A, PARTS, goals), []
    for goal, outcome in zip(goals, plan.outcomes, strict=True):
        best, sign = best_dose([A], held, goal), inequalities(goal, [A])[1]
        assert outcome.met == (sign * (best - goal.dose) <= 0)
        assert outcome.met or (outcome.reached / best) ** sign <= ABOUT
        assert all(other.priority < goal.priority for other in outcome.in_the_way)
        held.append(goal if outcome.met else type(goal)(goal.structure, outcome.reached))
    assert plan.status == "impossible"


def test_a_heavy_weight_does_not_outrank_a_priority():
    goals = [MaxDose("organ", 20, weight=1e6, priority=2), MinDose("target", 50)]
    plan = find_plan(LINE, LINE_PARTS, goals)
    assert met(plan) == [False, True] and plan.intensities == pytest.approx([50], rel=0.01)
    assert str(plan).splitlines()[1:5] == [
        "  goal               priority   reached  beyond",
        f"  organ Dmax <= 20          2 {plan.outcomes[0].reached:9.3f}   63.6%  MISSED",
        f"  target Dmin >= 50         1 {plan.outcomes[1].reached:9.3f}    0.0%  met",
        "In the way of organ Dmax <= 20 (proved): target Dmin >= 50",
    ]


@pytest.mark.parametrize("impossible", [MaxMeanDose("gland", 1), MinDose("gland", 300)])
def test_one_impossible_goal_costs_its_equals_nothing(impossible):
    A, others = case(0), [MinDose("target", 50), MaxDose("body", 90), MaxDose("cord", 40)]
    assert is_feasible(A, others)
    plan = find_plan(A, PARTS, [impossible, *others])
    assert met(plan) == [False, True, True, True]
    ratio = plan.outcomes[0].reached / best_dose([A], others, impossible)
    assert 1 / ABOUT <= ratio <= ABOUT


def test_the_goals_in_the_way_are_the_guilty_ones_and_all_of_them():
    A = [[1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 2, 0]]
    structures = {
        name: [row] for row, name in enumerate(["target", "left", "right", "far", "skin"])
    }
    left, right, far = MaxDose("left", 20), MaxDose("right", 20), MinDose("far", 5)
    skin, wanted = MaxDose("skin", 90), MinDose("target", 50, priority=2)
    plan = find_plan(A, structures, [left, right, far, skin, wanted])
    assert set(plan.conflicts[wanted]) == {left, right, skin} and plan.outcomes[-1].proved


def test_an_unproved_conflict_names_its_goals_too():
    floor, ceiling = MinDose("target", 50), MaxDose("organ", 5, percent=20, priority=2)
    plan = find_plan(LINE, LINE_PARTS, [floor, MaxDose("organ", 99), ceiling])
    assert plan.status == "missed" and plan.conflicts == {ceiling: (floor,)}
    assert not plan.outcomes[2].proved and "(not proved): target Dmin >= 50" in str(plan)
    assert plan.outcomes[2].reached == pytest.approx(40, rel=ABOUT - 1)


@pytest.mark.parametrize(
    ("floor", "ceiling", "status"),
    [
        (MinDose("target", 60, percent=95), MaxDose("target", 50), "impossible"),
        (MinDose("target", 60, percent=80), MaxDose("target", 50, percent=20), "impossible"),
        (MinDose("target", 60, percent=80), MaxDose("body", 50, cc=2), "impossible"),
        (MinDose("target", 60, percent=80), MaxMeanDose("target", 40), "impossible"),
        (MinDose("target", 60, percent=80), MaxEUD("body", 45, a=8), "impossible"),
        (MinDose("target", 60, percent=80), MaxMeanDose("gland", 1), "impossible"),
        (MinMeanDose("target", 60), MaxEUD("target", 59, a=3), "impossible"),
        (MinEUD("target", 60, a=-5), MaxDose("body", 59), "impossible"),
        (MinEUD("target", 60, a=-5), MaxEUD("cord", 3, a=4), "impossible"),
        (MinDose("target", 60, percent=30), MaxDose("target", 50, percent=50), "met"),
        (MinDose("target", 60, percent=20), MaxMeanDose("target", 55), "met"),
        (MinEUD("target", 60, a=4), MaxMeanDose("target", 55), "met"),
    ],
    ids=str,
)
def test_goals_that_plainly_contradict_are_proved_impossible(floor, ceiling, status):
    plan = find_plan(case(0), PARTS, [floor, ceiling], voxel_cc=1)
    assert plan.status == status and plan.outcomes[0].met
    assert plan.conflicts == ({} if status == "met" else {ceiling: (floor,)})


def test_negative_entries_make_no_false_proof():
    goals = [MinDose("all", 60, percent=50), MaxMeanDose("all", 10)]
    assert find_plan([[1], [1], [1], [-2.5]], {"all": range(4)}, goals).status == "met"


@pytest.mark.parametrize(
    ("kind", "structure", "a"), [(MaxEUD, "cord", 8), (MaxEUD, "gland", 2), (MinEUD, "target", -10)]
)
def test_an_eud_comes_as_near_as_slsqp_brings_it(kind, structure, a):
    A, sign = case(1), 1 if kind is MaxEUD else -1
    higher = MinDose("target", 50) if kind is MaxEUD else MaxDose("body", 50)
    rows, side = inequalities(higher, [A])
    best = (
        sign
        * scipy.optimize.minimize(
            lambda x: sign * eud(A[PARTS[structure]] @ x, a),
            np.full(16, 5.0),
            method="SLSQP",
            bounds=[(1e-9, None)] * 16,
            constraints=scipy.optimize.LinearConstraint(rows, ub=side * 50),
        ).fun
    )
    plan = find_plan(A, PARTS, [higher, kind(structure, best * 1.005**sign, a=a, priority=2)])
    assert plan.status == "met"
    plan = find_plan(A, PARTS, [higher, kind(structure, best * 0.8**sign, a=a, priority=2)])
    assert met(plan) == [True, False] and plan.status == "impossible"
    assert 0.999 <= (eud(plan.dose[PARTS[structure]], a) / best) ** sign <= ABOUT


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_goals_hold_in_every_scenario(form):
    A = case(2)
    matrices = [A, 0.95 * A, 0.8 * A + 0.2 * np.roll(A, 1, axis=0)]
    floor, scenarios = MinDose("target", 50), list(map(form, matrices[1:]))
    best = best_dose(matrices, [floor], MaxMeanDose("gland", 0))
    assert best > 1.05 * best_dose([A], [floor], MaxMeanDose("gland", 0))

    plan = find_plan(
        form(A), PARTS, [floor, MaxMeanDose("gland", 1.01 * best)], scenarios=scenarios
    )
    doses = np.array([matrix @ plan.intensities for matrix in matrices])
    np.testing.assert_allclose([plan.dose, *plan.scenario_doses], doses)
    coldest, means = doses[:, :12].min(axis=1), doses[:, 20:30].mean(axis=1)
    assert plan.status == "met" and coldest.min() >= 50 and means.max() <= 1.01 * best
    assert [outcome.scenario for outcome in plan.outcomes] == [coldest.argmin(), means.argmax()]
    assert f"met, worst in scenario {means.argmax()}" in str(plan)


def test_a_proof_has_the_rows_of_each_goal_in_each_scenario():
    matrices, floor = [case(2), 0.9 * case(2)], MinDose("target", 50)
    ceiling = MaxMeanDose("gland", 0.95 * best_dose(matrices, [floor], MaxMeanDose("gland", 0)))
    plan = find_plan(matrices[0], PARTS, [floor, ceiling], scenarios=matrices[1:])
    rows = np.r_[-inequalities(floor, matrices)[0], inequalities(ceiling, matrices)[0]]
    bounds = {"lower": [50] * 24 + [None] * 2, "upper": [None] * 24 + [ceiling.dose] * 2}
    assert psc.check_certificate(rows, plan.proof, domain=psc.Box(0, None), **bounds)


def test_max_intensity_goes_before_any_goal():
    A, floor = case(3), MinDose("target", 50)
    best = best_dose([A], [], floor, most=10)
    plan = find_plan(A, PARTS, [floor], max_intensity=10)
    assert plan.intensities.max() <= 10 and best / ABOUT <= plan.outcomes[0].reached <= best < 50
    assert plan.status == "impossible" and plan.conflicts == {floor: ()}
    assert "The beamlets cannot give target Dmin >= 50" in str(plan)

    most = np.where(np.arange(16) % 2, 0, np.inf)
    plan = find_plan(A, PARTS, [floor], max_intensity=most, start=1000)
    assert plan.status == "met" and not plan.intensities[1::2].any()


def test_tightening_takes_the_new_goals_and_options():
    A, floor, goal = case(0), MinDose("target", 50), MaxMeanDose("gland", 60)
    best = best_dose([A, 0.9 * A], [floor], goal, most=40)
    plan = tighten(A, PARTS, [floor, goal], goal, scenarios=[0.9 * A], max_intensity=40)
    assert plan.status == "met" and best <= plan.outcomes[1].reached <= 1.015 * best
