"""Whole slices and volumes: against the last release and algotom, in bounded memory, and growing.

They take minutes each, and run only with PSC_BENCH_LARGE=1 or a --size below 1.
"""

from __future__ import annotations

import os
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from benchmarks.harness import Bench
from benchmarks.requirements import UnavailableError, require
from benchmarks.timing import Contestant, race
from benchmarks.volumes import Setup, run_job
from psc_fast import imaging

SLICE, CONE = Setup("parallel", 2048, 1500), Setup("cone", 256, 180)
STACK = Setup("parallel", 512, 384, slices=16)
RELEASE = {
    "slice_fit": SLICE,
    "slice_fbp": SLICE,
    "cone_fit": CONE,
    "fan_fit": Setup("fan", 512, 720),
    "few_fan": Setup("fan", 512, 30),
    "few_camera": Setup("parallel", 256, 30, "camera"),
}
# The scan, the method and the bytes that it is given.
LIMITED = {
    "fdk": (Setup("cone", 1000, 20), "fbp", 4e9),
    "fdk_many_views": (CONE, "fbp", 8e7),
    "stack": (replace(STACK, slices=96), "fit", 1e8),
}
TENFOLD = {
    "slice": (SLICE.scaled(10**-0.5), SLICE),
    "cone": (CONE.scaled(10 ** (-1 / 3)), CONE),
    "stack": (STACK, replace(STACK, slices=160)),
}
PATIENCE = 8  # times --patience, since each turn starts a process


@pytest.fixture(autouse=True)
def only_on_request(bench: Bench) -> None:
    if bench.size >= 1 and not os.environ.get("PSC_BENCH_LARGE"):
        pytest.skip("takes minutes; set PSC_BENCH_LARGE=1")


def turns(bench: Bench, **contestants: Contestant) -> dict[str, Any]:
    return race(contestants, bench.rounds, PATIENCE * bench.patience)


def in_memory(bench: Bench, setup: Setup, method: str, build: Path | None = None) -> Contestant:
    arguments = {"setup": asdict(setup), "arrays": setup.arrays(bench.workloads), "method": method}
    return partial(run_job, "in_memory", arguments, bench.threads, build)


def files(bench: Bench, setup: Setup, folder: Path, gains: float = 0.0) -> dict[str, Any]:
    """The arguments of a job from file to file."""
    arrays, scan = setup.arrays(bench.workloads), folder / f"{setup.side}-{setup.slices}.h5"
    options = setup.write_counts(arrays, scan, gains)
    return {"scan": scan, "output": folder / "volume.npy", "options": options, "arrays": arrays}


@pytest.mark.parametrize("name", RELEASE)
def test_last_release(bench: Bench, name: str) -> None:
    if bench.release is None:
        raise UnavailableError("needs --release")
    setup, method = RELEASE[name].scaled(bench.size), "fbp" if "fbp" in name else "fit"
    ours, theirs = (in_memory(bench, setup, method, build) for build in (None, bench.release))
    figures = turns(bench, ours=ours, release=theirs)
    bench.record(figures | setup.sizes() | {"method": method}, "ours")


def test_against_algotom(bench: Bench, tmp_path: Path) -> None:
    require("algotom")
    setup = SLICE.scaled(bench.size)
    arguments = files(bench, setup, tmp_path, gains=0.01)
    ours, peer = (
        partial(run_job, job, arguments, bench.threads) for job in ("file_to_file", "algotom")
    )
    bench.record(turns(bench, ours=ours, algotom=peer) | setup.sizes(), "ours")


def test_largest_cone(bench: Bench) -> None:
    setup = CONE.scaled(2 * bench.size)
    bench.record(turns(bench, ours=in_memory(bench, setup, "fit")) | setup.sizes(), "ours")


def test_cone_on_ranks(bench: Bench, tmp_path: Path) -> None:
    setup = CONE.scaled(bench.size)
    arguments = files(bench, setup, tmp_path)
    one = partial(run_job, "file_to_file", arguments, 2)
    two = partial(run_job, "file_to_file", arguments | {"is_shared": True}, 1, ranks=2)
    bench.record(turns(bench, one=one, two=two) | setup.sizes(), "two")


@pytest.mark.parametrize("name", LIMITED)
def test_memory_limit(bench: Bench, name: str, tmp_path: Path) -> None:
    """One slice of the file is checked against the same method in memory."""
    full, method, limit = LIMITED[name]
    setup = full.scaled(bench.size)
    limit *= bench.size**2  # as one slice grows
    scan, output = tmp_path / "scan.h5", tmp_path / "volume.npy"
    options = setup.write_counts(setup.arrays(bench.workloads, has_truth=False), scan)
    given = options | {"method": method, "memory": limit, "clean": False}
    job = partial(run_job, "file_to_file", {"scan": scan, "output": output, "options": given})
    figures = turns(bench, ours=partial(job, bench.threads))
    volume = np.load(output, mmap_mode="r")
    index = 3 * len(volume) // 4
    part = imaging.read_scan(scan, slices=slice(index, index + 1), **options)
    if method == "fbp":
        expected = imaging.fbp(part.geometry, part.sinogram)[0]
    else:
        expected = imaging.reconstruct(part.geometry, part.sinogram, clean=False).image[0]
    is_seen = np.hypot(*np.indices(expected.shape) - (setup.side - 1) / 2) < setup.side / 2
    difference = np.linalg.norm((volume[index] - expected)[is_seen]) / np.linalg.norm(expected)
    output.unlink()
    bench.record(figures | setup.sizes() | {"method": method, "limit": limit}, "ours")
    assert difference < 0.02


@pytest.mark.parametrize("name", TENFOLD)
def test_tenfold(bench: Bench, name: str, tmp_path: Path) -> None:
    small, large = (setup.scaled(bench.size) for setup in TENFOLD[name])
    figures = turns(
        bench,
        small=partial(run_job, "file_to_file", files(bench, small, tmp_path), bench.threads),
        large=partial(run_job, "file_to_file", files(bench, large, tmp_path), bench.threads),
    )
    figures["small"] |= small.sizes()
    figures["large"] |= large.sizes()
    bench.record(figures, "large")
