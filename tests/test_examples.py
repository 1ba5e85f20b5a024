"""Small versions of the examples, which need neither pyRadPlan nor the measured scan."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from psc_fast import imaging


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module


def errors(output):
    return {name: float(error) for error, name in re.findall(r"([\d.]+)%  (.*)", output)}


def test_ct_with_total_variation_is_the_better_image(example, capsys, tmp_path):
    pytest.importorskip("matplotlib")
    example("ct").main(["--size", "96", "--views", "20", "--picture", str(tmp_path / "ct.png")])
    found = errors(capsys.readouterr().out)
    assert found["psc_fast, total variation"] < 0.85 * found["psc_fast, plain"] < 30
    assert (tmp_path / "ct.png").read_bytes().startswith(b"\x89PNG")


def test_ct_reads_a_fan_beam_scan_and_beats_astra_on_it(example, capsys, tmp_path):
    astra = pytest.importorskip("astra")
    ct, peers = example("ct"), example("ct_astra")
    degrees, truth = np.linspace(0, 360, 181), np.pad(imaging.shepp_logan(56).clip(0, 0.3), 4)
    geometry = peers.Geometry(64, np.deg2rad(degrees), 140, 0.75, (400.0, 200.0))
    sinogram = astra.create_sino(truth, geometry.projector())[1].astype(float)
    setup = {  # pixels of 2 mm
        "angles": degrees,
        "distanceSourceOrigin": 800.0,
        "distanceSourceDetector": 1200.0,
        "pixelSizePost": 1.5,
        "effectivePixelSizePost": 2 * 64 / ct.FIELD_CELLS,
    }
    sinogram += np.random.default_rng(0).normal(0.5, 0.05, sinogram.shape)
    path = tmp_path / "scan.mat"
    scipy.io.savemat(path, {"CtDataFull": {"sinogram": sinogram, "parameters": setup}})
    assert ct.scan_case(path, 64, 15).error(truth) < 0.15

    ct.main(["--scan", str(path), "--size", "64", "--views", "15", "--compare"])
    found = errors(capsys.readouterr().out)
    assert len(found) == 6 and min(found, key=found.get) == "psc_fast, total variation"


def test_plan_meets_the_goals_spares_the_core_and_proves_the_conflict(example, capsys, tmp_path):
    pytest.importorskip("matplotlib")
    example("plan").main(["--toy", "--picture", str(tmp_path / "plan.png")])
    output = capsys.readouterr().out
    figures = re.findall(r"NumPy: target D95 (.*), target D10 (.*), core D10 (.*)", output)
    d95, d10, (first, lowest, guarded) = np.array(figures, dtype=float).T
    assert d95.min() >= 50 and d10.max() <= 55 and lowest < guarded < 15 < first <= 25
    assert "it is proved that no plan meets them" in output
    assert "impossible target Dmax <= 52 and core Dmax <= 10" in output
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_plan_computes_a_cached_matrix_once(example, monkeypatch, tmp_path):
    plan = example("plan")
    case = plan.toy()
    monkeypatch.setattr(plan, "tg119", [case].pop)
    for _ in range(2):
        cached = plan.cached_tg119(tmp_path / "dose.npz")
        assert (sp.csr_array(cached.A) != case.A).nnz == 0 and cached.structures == case.structures


def test_plan_is_checked_apart_from_the_planner(example):
    plan = example("plan")
    case = plan.toy()
    found = plan.therapy.find_plan(case.A, case.structures, plan.GOALS)
    found.intensities[:] *= 0.95
    with pytest.raises(SystemExit, match="does not meet"):
        plan.check_in_numpy(case, found)


@pytest.mark.parametrize(("name", "option"), [("ct", "--scan"), ("plan", "--cache")])
def test_a_file_of_another_kind_gets_a_message(example, capsys, tmp_path, name, option):
    (tmp_path / "other").write_text("some text\n" * 50)
    with pytest.raises(SystemExit):
        example(name).main([option, str(tmp_path / "other")])
    assert f"error: {option}" in capsys.readouterr().err
