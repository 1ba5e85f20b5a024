"""`imaging.reconstruct` with its defaults: flawed scans, few views against svmbir, real scans.

The real ones need `--scan`, and are looked for beside it. The large ones need PSC_BENCH_LARGE=1.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.io

from benchmarks import records, scans
from benchmarks.harness import Bench
from benchmarks.requirements import UnavailableError, require
from benchmarks.timing import Run, Stopwatch
from psc_fast import imaging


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


@pytest.mark.parametrize("name", scans.PICTURES[:3])
def test_few_views(bench: Bench, name: str) -> None:
    """svmbir's matrix is in its cache beforehand, and is not charged to it."""
    require("svmbir")
    import svmbir

    scan, errors = scans.scan_of(name, 256, 30), {}
    cache = bench.workloads / "svmbir"

    def with_svmbir(**options: Any) -> Run:
        watch = Stopwatch()
        image = svmbir.recon(
            scan.sinogram[:, None],
            scan.beam.angles,
            num_rows=256,
            num_cols=256,
            snr_db=40,
            num_threads=bench.threads,
            verbose=0,
            svmbir_lib_path=str(cache),
            **options,
        )
        run = Run(watch.seconds)
        errors["svmbir"] = scan.error(image[0].T)
        return run

    def with_ours() -> Run:
        watch = Stopwatch()
        beam = imaging.ParallelBeam(scan.beam.angles, scan.beam.cells, image_shape=(256, 256))
        image = imaging.reconstruct(beam, scan.sinogram, threads=bench.threads).image
        run = Run(watch.seconds)
        errors["ours"] = scan.error(image)
        return run

    with_svmbir(max_iterations=1)
    bench.record({**bench.race(ours=with_ours, svmbir=with_svmbir), "errors": errors}, "ours")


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
    figures = in_own_process(bench, "command", "reconstruct", str(path), "-o", str(output))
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


@pytest.mark.parametrize("kind", ["slice", "cone"])
def test_large_image(bench: Bench, kind: str) -> None:
    if not os.environ.get("PSC_BENCH_LARGE"):
        pytest.skip("takes minutes; set PSC_BENCH_LARGE=1")
    keep(bench, **in_own_process(bench, kind))
