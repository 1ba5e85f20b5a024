"""Large scans of known objects, as arrays and as files, and the jobs that reconstruct them."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import psc_fast
from benchmarks import ellipsoids, memory, scans
from benchmarks.records import ROOT
from benchmarks.requirements import UnavailableError, require
from benchmarks.timing import Run
from psc_fast import imaging

OPEN_BEAM = 40_000  # counts


@dataclass(frozen=True)
class Setup:
    """A scan of the head of ellipsoids, or of a `picture`. A stack repeats it in `slices`."""

    kind: Literal["parallel", "fan", "cone"]
    side: int
    views: int
    picture: str = "head"
    slices: int = 1

    def scaled(self, factor: float) -> Setup:
        """Few views stay as few."""
        views = max(round(factor * self.views), min(self.views, 30))
        return replace(self, side=max(round(factor * self.side), 16), views=views)

    @property
    def beam(self) -> scans.Beam:
        if self.kind == "parallel":
            cells = self.side + scans.SPARE_CELLS * (self.picture != "head")
            angles = np.linspace(0, np.pi, self.views, endpoint=False)
            return imaging.ParallelBeam(angles, cells, image_shape=(self.side,) * 2)
        angles = np.linspace(0, 2 * np.pi, self.views, endpoint=False)
        if self.kind == "fan":
            return imaging.FanBeam(angles, self.side, **self.lengths)
        return imaging.ConeBeam(angles, (self.side,) * 2, **self.lengths)

    @property
    def lengths(self) -> dict[str, Any]:
        """In pixels."""
        if self.kind == "parallel":
            return {}
        source = 1000 * self.side / 256
        return {"source_distance": source, "detector_distance": source / 2, "cell_size": 1.5}

    def sizes(self) -> dict[str, Any]:
        rays, voxels = (self.slices * count for count in self.beam.shape)
        shape = (self.slices,) * (self.slices > 1) + self.beam.image_shape
        return {
            "kind": self.kind,
            "shape": shape,
            "views": self.views,
            "rays": rays,
            "voxels": voxels,
        }

    def arrays(self, cache: Path, *, has_truth: bool = True) -> Path:
        """A file with the noisy `sinogram` and the `truth`. Large ones take minutes to make."""
        name = f"{self.picture}-{self.kind}-{self.side}-{self.views}{'' if has_truth else '-bare'}"
        path = cache / "volumes" / f"{name}.npz"
        if not path.exists():
            scan = self._scan(has_truth)
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(
                draft := path.with_name(f"draft-{name}.npz"),
                sinogram=scan.sinogram,
                truth=scan.truth,
            )
            draft.replace(path)
        return path

    def _scan(self, has_truth: bool) -> scans.Scan:
        if self.picture != "head":
            return scans.scan_of(self.picture, self.side, self.views)
        truth = ellipsoids.image(self.beam.image_shape) if has_truth else np.empty(0)
        return scans.noisy(self.beam, ellipsoids.sinogram(self.beam), truth)

    def write_counts(self, arrays: Path, path: Path, gains: float = 0.0) -> dict[str, Any]:
        """As Data Exchange, a stack compressed frame by frame. The flats do not show the spread
        of the `gains`. Returns the options of `read_scan` for what the file does not tell."""
        require("h5py")
        import h5py

        sinogram = np.load(arrays)["sinogram"]
        frames = sinogram.reshape(self.views, -1, sinogram.shape[-1]).repeat(self.slices, axis=1)
        stripes = np.random.default_rng(0).normal(0, gains, frames.shape[1:]).astype(np.float32)
        counts = np.rint(OPEN_BEAM * np.exp(stripes - frames)).astype(np.uint16)
        packing = {"chunks": (1, *counts.shape[1:]), "compression": 1} if self.slices > 1 else {}
        with h5py.File(path, "w") as file:
            file.create_dataset("exchange/data", data=counts, **packing)
            file["exchange/data_white"] = np.full_like(counts[:1], OPEN_BEAM)
            file["exchange/theta"] = np.rad2deg(self.beam.angles)
        return {"center": self.beam.center, **self.lengths}


def run_job(
    job: str, arguments: dict[str, Any], threads: int, build: Path | None = None, ranks: int = 1
) -> Run:
    """A function of `benchmarks.volume_jobs` in fresh processes, with psc_fast from `build`."""
    memory.require_linux()
    build = (build or Path(psc_fast.__file__).parents[1]).resolve()
    paths = os.pathsep.join(filter(None, [str(build), str(ROOT), os.environ.get("PYTHONPATH")]))
    words = ["-m", "benchmarks.volume_jobs", job, json.dumps(arguments, default=_absolute)]
    with tempfile.TemporaryDirectory() as empty:  # a psc_fast in the working folder would win
        done = subprocess.run(
            [*_launcher(ranks), sys.executable, *words],
            cwd=empty,
            env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": str(threads)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            check=True,
        )
    figures = json.loads(done.stdout.splitlines()[-1])
    if Path(figures.pop("package")).resolve().parents[1] != build:
        raise ValueError(f"{build} holds no build of psc_fast")
    return Run(figures.pop("seconds"), facts=figures)


def _absolute(path: Path) -> str:
    return str(path.resolve())


def _launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    require("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        raise UnavailableError("mpiexec not found")
    return [mpiexec, "-n", str(ranks)]
