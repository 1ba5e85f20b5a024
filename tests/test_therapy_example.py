"""examples/plan.py on its toy case, and what it does with pyRadPlan's objects without pyRadPlan."""

import importlib
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from psc_fast.therapy import MaxDose, MaxMeanDose, MinDose, find_plan


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module("plan")


def test_it_meets_the_goals_spares_the_core_and_proves_the_conflict(example, capsys, tmp_path):
    pytest.importorskip("matplotlib")
    example.main(["--toy", "--picture", str(tmp_path / "plan.png")])
    output = capsys.readouterr().out
    figures = re.findall(r"NumPy: target D95 (.*), target D10 (.*), core D10 (.*)", output)
    d95, d10, (first, lowest) = np.array(figures, dtype=float).T
    assert d95.min() >= 50 and d10.max() <= 55 and lowest < 15 < first <= 25
    assert re.search(r"In the way of core Dmax <= 10 \(proved\): .*target Dmin >= 49", output)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_goals_come_from_a_file_and_intensities_go_to_one(example, tmp_path):
    text = "1 target D95 >= 50\n\n2 core Dmean <= 15\n1 body D0.1cc<=55\n3 core Dmax <= 40\n"
    assert example.read_goals(text) == [
        MinDose("target", 50, percent=95),
        MaxMeanDose("core", 15, priority=2),
        MaxDose("body", 55, cc=0.1),
        MaxDose("core", 40, priority=3),
    ]
    goals, saved = tmp_path / "goals.txt", tmp_path / "x.npy"
    goals.write_text(text)
    example.main(["--toy", "--goals", str(goals), "--intensities", str(saved)])
    case = example.toy()
    assert 10 < (case.A @ np.load(saved))[case.structures["core"]].mean() <= 15


def test_the_plan_is_checked_apart_from_the_planner(example):
    case = example.toy()
    found = find_plan(case.A, case.structures, example.GOALS)
    found.intensities[:] *= 0.95
    with pytest.raises(SystemExit, match="does not meet"):
        example.check_in_numpy(case, found)


def test_a_cache_is_computed_once_and_knows_its_case(example, tmp_path):
    compute = [{"dij": 1}].pop
    for _ in range(2):
        assert example.cached(tmp_path / "dose", "photons", compute) == {"dij": 1}
    with pytest.raises(ValueError, match="holds photons, not protons"):
        example.cached(tmp_path / "dose", "protons", compute)


def test_each_energy_layer_is_a_map(example):
    def ray(x, z, *energies):
        spots = [SimpleNamespace(energy=energy) for energy in energies]
        return SimpleNamespace(ray_pos_bev=np.array([x, 0, z]), beamlets=spots)

    beams = [[ray(-5, 0, 70, 80), ray(0, 10, 80)], [ray(5, 0, 70)]]
    stf = SimpleNamespace(beams=[SimpleNamespace(rays=rays, bixel_width=5) for rays in beams])
    places = importlib.import_module("plan_pyradplan").beamlet_places(stf)
    assert places.tolist() == [[0, 0, 0], [1, 0, 0], [1, 2, 1], [2, 0, 2]]


@pytest.mark.parametrize(
    ("option", "message"), [("--cache", "--cache"), ("--goals", "'some text'")]
)
def test_a_file_of_another_kind_gets_a_message(example, capsys, tmp_path, option, message):
    (tmp_path / "other").write_text("some text\n" * 50)
    with pytest.raises(SystemExit):
        example.main([option, str(tmp_path / "other")])
    assert f"error: {message}" in capsys.readouterr().err
