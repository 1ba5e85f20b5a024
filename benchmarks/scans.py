"""Scans of known objects with the flaws of measured ones, and the public scans.

python -m benchmarks.scans WORDS    runs `psc-fast WORDS`, and prints its exit code and peak as JSON
"""

from __future__ import annotations

import json
import runpy
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage as ndi
from numpy.typing import NDArray

from benchmarks import memory
from psc_fast import imaging

Array = NDArray[Any]
Beam = imaging.ParallelBeam | imaging.FanBeam | imaging.ConeBeam
PICTURES = ("phantom", "camera", "brick", "foam")
SPARE_CELLS = 16  # by which the detector is wider than a picture


@dataclass(frozen=True)
class Scan:
    beam: Beam
    sinogram: Array
    truth: Array

    def error(self, image: Array) -> float:
        return float(np.linalg.norm(image - self.truth) / np.linalg.norm(self.truth))


def picture(name: str) -> Array:
    from skimage import data

    if name == "foam":
        return np.asarray(
            ndi.gaussian_filter(np.random.default_rng(0).normal(size=(512, 512)), 7) > 0
        )
    return np.asarray(getattr(data, "shepp_logan_phantom" if name == "phantom" else name)())


def scan_of(name: str, size: int, views: int) -> Scan:
    """The disc inside a picture, projected from a grid twice as fine. The longest ray is 3."""
    from skimage.transform import resize

    places = np.linspace(-1, 1, 2 * size)
    is_inside = np.hypot(places, places[:, None]) < 0.95
    fine = resize(picture(name).astype(float), is_inside.shape) * is_inside
    angles, cells = np.linspace(0, np.pi, views, endpoint=False), size + SPARE_CELLS
    rays = imaging.ParallelBeam(angles, 2 * cells, image_shape=fine.shape).forward(fine)
    exact = rays.reshape(views, cells, 2).mean(axis=2) / 2
    truth = fine.reshape(size, 2, size, 2).mean(axis=(1, 3))
    return noisy(imaging.ParallelBeam(angles, cells, image_shape=truth.shape), exact, truth)


def noisy(beam: Beam, exact: Array, truth: Array) -> Scan:
    noise = np.random.default_rng(0).normal(0, 0.01 * exact.mean(), exact.shape)
    scale = 3 / float(exact.max())
    return Scan(beam, (scale * (exact + noise)).astype(exact.dtype), scale * truth)


def flawed(clean: Array) -> dict[str, Array]:
    rng, (views, cells) = np.random.default_rng(0), clean.shape
    spike, dead = clean.copy(), clean.copy()
    spike[views // 3, cells // 3], dead[:, cells // 3] = -np.log(1e-6), 0
    return {
        "clean": clean,
        "detector blur": ndi.gaussian_filter1d(clean, 0.7),
        "air offset": clean + 0.03,
        "clipped ray": spike,
        "dead cell": dead,
        "uneven gains": clean + rng.normal(0, 0.02, cells),
    }


def main(*words: str) -> None:
    sys.argv[1:], code = words, None
    try:
        runpy.run_module("psc_fast", run_name="__main__")
    except SystemExit as end:
        code = end.code
    print(json.dumps({"code": code, "peak": memory.peak()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
