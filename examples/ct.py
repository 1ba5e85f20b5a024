"""Reconstruct a CT slice from few views, with and without total variation.

    python examples/ct.py                                  a phantom
    python examples/ct.py --scan htc2022_ta_full.mat       a measured scan; needs astra-toolbox

The scan is from the Helsinki Tomography Challenge 2022 (Meaney, Silva de Moura and Siltanen,
doi:10.5281/zenodo.6984868, CC BY 4.0).
"""

from __future__ import annotations

import argparse
import math
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io
from numpy.typing import NDArray

from psc_fast import imaging

if TYPE_CHECKING:
    from ct_astra import Geometry

Array = NDArray[np.float64]

PHANTOM_NOISE = 0.01  # of the mean ray
FIELD_CELLS = 512  # the challenge's images span this many detector cells
AIR_CELLS = 8  # at each end of the detector, beside the sample


@dataclass(frozen=True)
class Case:
    beam: imaging.ParallelBeam | imaging.FanBeam
    sinogram: Array
    reference: Array
    title: str
    fan: Geometry | None = None

    def error(self, image: Array) -> float:
        return float(np.linalg.norm(image - self.reference) / np.linalg.norm(self.reference))


def phantom_case(size: int, views: int) -> Case:
    """The data come from a grid twice as fine, so that no image matches them exactly."""
    angles, fine = np.linspace(0, np.pi, views, endpoint=False), imaging.shepp_logan(2 * size)
    cells = size + 2 * math.ceil(size * (math.sqrt(2) - 1) / 2)  # the diagonal
    rays = np.asarray(imaging.parallel_beam(2 * size, views) @ fine.ravel()).reshape(views, -1)
    margin = cells - rays.shape[1] // 2
    clean = np.pad(rays, ((0, 0), (margin, margin))).reshape(views, cells, 2).mean(axis=2) / 2
    noise = np.random.default_rng(0).normal(0, PHANTOM_NOISE * clean.mean(), clean.shape)
    beam = imaging.ParallelBeam(angles, cells, image_shape=(size, size))
    return Case(beam, clean + noise, fine.reshape(size, 2, size, 2).mean(axis=(1, 3)), "Phantom")


def scan_case(path: Path, size: int, views: int) -> Case:
    """The reference is the filtered back-projection of all views."""
    import ct_astra

    contents = scipy.io.loadmat(str(path), simplify_cells=True)
    if "CtDataFull" not in contents:
        raise ValueError("it is not a full Helsinki 2022 scan, which holds CtDataFull")
    scan, setup = contents["CtDataFull"], contents["CtDataFull"]["parameters"]
    one_turn = setup["angles"] < setup["angles"][0] + 360
    sinogram, angles = scan["sinogram"][one_turn], np.deg2rad(setup["angles"][one_turn])
    if len(angles) % views:
        raise ValueError(f"--views must divide its {len(angles)} views")
    sinogram -= np.mean([sinogram[:, :AIR_CELLS], sinogram[:, -AIR_CELLS:]])

    pixel = setup["effectivePixelSizePost"] * FIELD_CELLS / size
    source, span = setup["distanceSourceOrigin"] / pixel, setup["distanceSourceDetector"] / pixel
    pitch = setup["pixelSizePost"] / pixel
    full = ct_astra.Geometry(size, angles, sinogram.shape[1], pitch, (source, span - source))
    kept = slice(None, None, len(angles) // views)
    few = replace(full, angles=angles[kept])
    reference = ct_astra.fbp(full, sinogram)
    beam = imaging.FanBeam(
        few.angles,
        few.cells,
        source_distance=source,
        detector_distance=span - source,
        image_shape=(size, size),
        cell_size=pitch,
    )
    return Case(beam, sinogram[kept], reference, f"All {len(angles)} views", few)


def our_images(case: Case) -> dict[str, Array]:
    """Both run with the defaults, and neither sees the reference."""
    images = {}
    for name, smooth in (("psc_fast, plain", False), ("psc_fast, total variation", True)):
        found = imaging.reconstruct(case.beam, case.sinogram, total_variation=smooth)
        print(f"{name}: {found}")
        images[name] = found.image
    return images


def astra_images(case: Case) -> dict[str, Array]:
    import ct_astra

    views, cells = case.sinogram.shape
    angles = np.linspace(0, np.pi, views, endpoint=False)
    geometry = case.fan or ct_astra.Geometry(len(case.reference), angles, cells)
    best = ct_astra.best_images(geometry, case.sinogram, case.error)
    return {f"ASTRA {name}": image for name, image in best.items()}


def draw(case: Case, images: dict[str, Array], path: Path) -> None:
    """The reference, the best image without total variation, and the one with it."""
    from matplotlib.figure import Figure

    *others, ours = images
    panels = {case.title: case.reference}
    for name in (min(others, key=lambda name: case.error(images[name])), ours):
        detail = f"{len(case.sinogram)} views, error {case.error(images[name]):.1%}"
        panels[f"{name.split(' at ')[0]}\n{detail}"] = images[name]
    inside = case.reference[case.reference > 0.1 * case.reference.max()]
    figure = Figure(figsize=(8.1, 3.3), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=2 * np.median(inside), interpolation="nearest")
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
    figure.savefig(path, dpi=100)


def parse(argv: list[str] | None) -> tuple[argparse.Namespace, Case]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scan", type=Path, help="a full Helsinki 2022 scan (.mat)")
    parser.add_argument("--size", type=int, default=256, help="pixels along a side (256)")
    parser.add_argument("--views", type=int, default=30, help="views to reconstruct from (30)")
    parser.add_argument("--compare", action="store_true", help="also run ASTRA's CPU methods")
    parser.add_argument("--picture", type=Path, help="draw the images to this file")
    args = parser.parse_args(argv)
    if args.size < 8 or args.views < 1:
        parser.error("--size must be at least 8, and --views at least 1")
    if (args.scan or args.compare) and not find_spec("astra"):
        parser.error("--scan and --compare need ASTRA: pip install astra-toolbox")
    if args.picture and not find_spec("matplotlib"):
        parser.error("--picture needs matplotlib: pip install matplotlib")
    if args.scan is None:
        return args, phantom_case(args.size, args.views)
    try:
        return args, scan_case(args.scan, args.size, args.views)
    except (OSError, ValueError, scipy.io.matlab.MatReadError) as error:
        parser.error(f"--scan {args.scan}: {error}")


def main(argv: list[str] | None = None) -> None:
    args, case = parse(argv)
    images = (astra_images(case) if args.compare else {}) | our_images(case)
    print(f"\nRelative error from {args.views} views, {args.size} x {args.size} pixels:")
    for name, image in images.items():
        print(f"  {case.error(image):7.2%}  {name}")
    if args.picture:
        draw(case, images, args.picture)


if __name__ == "__main__":
    main()
