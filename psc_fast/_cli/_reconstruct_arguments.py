"""The grammar and help of `psc-fast reconstruct`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

_ABOUT = """\
Reconstruct a CT scan: apply flats, darks and the logarithm, find the axis,
repair the detector's flaws, and fit an image with total variation.

SCAN is HDF5 (Data Exchange or NXtomo; FILE:NAME chooses an entry or a
dataset), a TIFF sinogram or stack, a folder of numbered TIFFs, or .npy.
Options replace what the file says. Whatever is assumed or repaired is noted.
"""
_EPILOGUE = """\
examples:
  psc-fast reconstruct scan.h5 -o volume.tif --preview volume.png
  psc-fast reconstruct scan.nx --slices 1000 --method fbp --preview try.png
  psc-fast reconstruct frames/ --arc 360 --bin 2 -o volume.h5 \\
      --source-distance 410 --detector-distance 143 --cell-size 0.05
  mpiexec -n 8 psc-fast reconstruct scan.h5 -o volume.npy

exit codes:
  0 written   2 bad input   1 other failure   130 interrupted: nothing is written
"""
_WINDOWS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")  # imaging is slow to import


def add_command(commands: Any) -> None:
    """Add the command to argparse's subparsers."""
    parser = commands.add_parser(
        "reconstruct",
        help="turn a CT scan into a volume",
        usage="psc-fast reconstruct SCAN -o OUT [options]",
        description=_ABOUT,
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    for add_options in (_data, _geometry, _method, _output, _resources):
        add_options(parser)


def _slices(word: str) -> slice | int:
    try:
        parts = [int(part) if part.strip() else None for part in word.split(":")]
        return slice(*parts) if len(parts) > 1 else int(word)
    except (ValueError, TypeError):
        raise argparse.ArgumentTypeError(f"{word!r} is not N or FIRST:STOP[:STEP]") from None


def _data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("scan", metavar="SCAN", help="the file or folder")
    add("--flats", metavar="FILE", help="frames of the open beam: a file or a folder")
    add("--darks", metavar="FILE", help="frames without the beam")
    add("--values", choices=("counts", "integrals"), help="without flats (default: by their look)")
    add("--sinograms", action="store_true", help="the stack holds sinograms, not views")
    add("--slices", type=_slices, metavar="A:B", help="a row, or rows A to B - 1, counted from 0")
    add("--bin", type=int, metavar="N", help="average N x N cells into one")


def _geometry(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("geometry (angles in degrees; lengths in any one unit)")
    angles = group.add_mutually_exclusive_group().add_argument
    angles("--arc", type=float, metavar="DEG", help="the views cover it in even steps: 180, 360")
    angles("--angles", nargs="+", metavar="V", help="FIRST LAST, or a file with one a view")
    add = group.add_argument
    add("--center", type=float, metavar="CELL", help="the axis, before binning (default: found)")
    add("--source-distance", type=float, metavar="X", help="from the axis: a fan or cone beam")
    add("--detector-distance", type=float, metavar="X", help="from the axis")
    add("--beam", choices=("parallel", "fan", "cone"), help="default: by the distances and rows")
    add("--cell-size", type=float, metavar="X", help="before binning (default: 1)")
    add("--pixel-size", type=float, metavar="X", help="default: a binned cell, seen at the axis")
    add("--size", type=int, metavar="N", help="pixels a side (default: the field of view)")


def _method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add("--method", choices=("fit", "fbp"), default="fit", help="fbp is a quick look")
    add("--window", choices=_WINDOWS, help="of fbp: ever less noise and detail (default: ramp)")
    add("--total-variation", type=float, metavar="W", help="its weight (default: from the data)")
    add("--max-iter", type=int, metavar="N", help="default: until the image has settled")
    add("--allow-negative", action="store_true", help="let pixels fall below zero")
    add("--no-clean", action="store_true", help="repair no flaws, and widen no field")


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="OUT", help="float32 as .tif, .h5 or .npy")
    add("--preview", type=Path, metavar="OUT", help="draw the middle slice: .png, .pdf or .svg")
    add("--progress", action="store_true", help="show the bar even if this is no terminal")
    add("-q", "--quiet", action="store_true", help="print only warnings")


def _resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--threads", type=int, metavar="N", help="in each process (default: the cores it may use)")
    add("--memory", type=float, metavar="GB", help="for each process (default: its share of all)")
    add("--no-mpi", action="store_true", help="under mpiexec, let each process work on its own")
