"""`imaging.reconstruct` with its defaults: flawed scans, few views against svmbir, real scans.

The real ones need `--scan`, and are looked for beside it.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.io

from benchmarks import records, scans
from benchmarks.harness import Bench
from benchmarks.peers import mbir
from benchmarks.requirements import UnavailableError
from benchmarks.timing import Run, Stopwatch, race, summarise
from psc_fast import imaging

FEW_VIEWS = 256, 30  # pixels a side, and views


def keep(bench: Bench, **figures: Any) -> None:
    records.write(bench.results, bench.part, bench.case, threads=bench.threads, **figures)


@pytest.mark.parametrize("name", scans.PICTURES)
def test_flaws(bench: Bench, name: str) -> None:
    scan = scans.scan_of(name, 128, 90)
    errors = {
        flaw: scan.error(imaging.reconstruct(scan.beam, data, threads=bench.threads).image)
        for flaw, data in scans.flawed(scan.sinogram).items()
    }
    keep(bench, errors=errors, fbp=scan.error(imaging.fbp(scan.beam, scan.sinogram).clip(0)))


def reconstructed(scan: scans.Scan, threads: int) -> Run:
    watch = Stopwatch()
    beam = dataclasses.replace(scan.beam)  # a new one, which has yet to trace its rays
    image = imaging.reconstruct(beam, scan.sinogram, threads=threads).image
    return Run(watch.seconds, facts={"error": scan.error(image)})


@pytest.mark.parametrize("name", scans.PICTURES)
def test_few_views(bench: Bench, name: str) -> None:
    """Neither the search for svmbir's settings nor the making of its matrices is charged to it."""
    scan, cache = scans.scan_of(name, *FEW_VIEWS), bench.workloads / "svmbir"
    attempt = partial(mbir.run, scan, threads=bench.threads, matrices=cache)

    def error_of(settings: mbir.Settings, iterations: int) -> float:
        return float(attempt(settings, iterations).facts["error"])

    trials = mbir.cached_search(error_of, cache, name)
    ours = partial(reconstructed, scan, bench.threads)
    goal = mbir.common_error(ours().facts["error"], trials)
    settings, iterations = mbir.quickest(error_of, trials, goal)
    peer = partial(mbir.to_error, partial(attempt, settings), iterations, goal)
    figures = {"goal": goal, "least": min(trial.error for trial in trials), "settings": settings}
    times = race({"ours": ours, "svmbir": peer}, bench.rounds, patience=math.inf)
    bench.record(figures | times, "ours")
    assert times["ours"]["error"] <= goal


def test_svmbir_matrices(bench: Bench, tmp_path: Path) -> None:
    """What svmbir pays once for a geometry: a first call of one iteration, with an empty cache."""
    scan = scans.scan_of("phantom", *FEW_VIEWS)
    first = mbir.run(scan, mbir.DEFAULTS, 1, bench.threads, tmp_path)
    bench.record({"first": summarise([first])}, "first")


def public_file(bench: Bench, name: str) -> Path:
    if bench.scan is None or not (path := bench.scan.with_name(name)).exists():
        raise UnavailableError(f"needs {name} in the folder of --scan")
    return path


def in_own_process(bench: Bench, *words: str) -> dict[str, Any]:
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.scans", *words],
        cwd=records.ROOT,
        env=os.environ | {"OMP_NUM_THREADS": str(bench.threads)},
        capture_output=True,
        text=True,
        check=True,
    )
    return dict(json.loads(done.stdout.splitlines()[-1]))


@pytest.mark.parametrize("name", ["tooth.h5", "sinogram_360_neutron_image.tif"])
def test_scan_command(bench: Bench, name: str, tmp_path: Path) -> None:
    """The whole process, from the start of Python to the written file."""
    path, output = public_file(bench, name).resolve(), tmp_path / "volume.npy"
    watch = Stopwatch()
    figures = in_own_process(bench, "reconstruct", str(path), "-o", str(output))
    seconds = watch.seconds
    assert figures["code"] == 0
    keep(bench, seconds=seconds, peak=figures["peak"], shape=np.load(output).shape)


def test_limited_angle(bench: Bench) -> None:
    """The Helsinki challenge's score: Otsu's cut against the segmentation of the full scan."""
    from skimage.filters import threshold_otsu

    scan, truth = (
        scipy.io.loadmat(str(public_file(bench, f"htc2022_04a_{part}.mat")), simplify_cells=True)
        for part in ("limited", "recon_fbp_seg")
    )
    sinogram, setup = (scan["CtDataLimited"][key] for key in ("sinogram", "parameters"))
    beam = imaging.FanBeam(
        np.deg2rad(setup["angles"]),
        sinogram.shape[1],
        source_distance=setup["distanceSourceOrigin"],
        detector_distance=setup["distanceSourceDetector"] - setup["distanceSourceOrigin"],
        image_shape=(512, 512),
        cell_size=setup["pixelSizePost"],
        pixel_size=setup["effectivePixelSizePost"],
    )
    watch = Stopwatch()
    image = imaging.reconstruct(beam, sinogram, threads=bench.threads).image
    seconds, is_solid = watch.seconds, image > threshold_otsu(image)
    score = np.corrcoef(is_solid.ravel(), truth["reconFullFbpSeg"].ravel())[0, 1]
    keep(bench, seconds=seconds, correlation=float(score))
