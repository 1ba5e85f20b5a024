"""Small versions of the CT example, which do not need the measured scan."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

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


def test_a_file_of_another_kind_gets_a_message(example, capsys, tmp_path):
    (tmp_path / "other").write_text("some text\n" * 50)
    with pytest.raises(SystemExit):
        example("ct").main(["--scan", str(tmp_path / "other")])
    assert "error: --scan" in capsys.readouterr().err
