"""`psc-fast demo`: a small CT reconstruction that needs no files."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import psc_fast
from psc_fast import _inputs
from psc_fast._cli import _outputs
from psc_fast._cli._exit import Exit, say
from psc_fast._memory import check_memory

if TYPE_CHECKING:
    from psc_fast.imaging import ParallelBeam

_Array = NDArray[Any]

_NOISE = 0.01  # the deviation of a flawed measurement, relative to their mean
_BOUND = 0.002  # the largest error of a sound one
_BAND = 1.2  # in units of that error: the phantom lies strictly inside the bands
_BYTES_PER_PIXEL, _BYTES_PER_RAY = 600, 300


def run(arguments: Namespace) -> Exit:
    """Reconstruct a flawed scan of a phantom, and then reach a verdict on a sound one."""
    from psc_fast import imaging  # slow to import

    size = _inputs.count("--size", arguments.size, 1)
    views = _inputs.count("--views", arguments.views, 1)
    _outputs.check_picture(arguments.plot)
    needed = _BYTES_PER_PIXEL * size**2 + _BYTES_PER_RAY * size * views
    check_memory(needed, f"--size {size} --views {views}")
    angles, phantom = np.linspace(0, np.pi, views, endpoint=False), imaging.shepp_logan(size)
    beam = imaging.ParallelBeam(angles, 3 * size // 2, image_shape=(size, size))
    exact = np.asarray(beam.forward(phantom))
    say(f"Shepp-Logan phantom, {size} x {size} pixels, {views} parallel-beam views", sys.stdout)

    say("reconstruct(), from a detector with noise, an offset and faulty rays:", sys.stdout)
    sinogram, began = _flawed(exact), perf_counter()
    found = imaging.reconstruct(beam, sinogram)
    seconds, plain = perf_counter() - began, imaging.fbp(beam, sinogram)
    for note in found.notes:
        say(f"repair   {note}", sys.stdout)
    errors = f"{_error(found.image, phantom)} error, where FBP has {_error(plain, phantom)}"
    say(f"image    {errors}; {seconds:.2f} s", sys.stdout)

    status = _meet_every_ray(beam, exact, phantom)
    if arguments.plot is not None:
        _draw(arguments.plot, {"phantom": phantom, "FBP": plain, "reconstruction": found.image})
    return Exit.of(status)


def _meet_every_ray(beam: ParallelBeam, exact: _Array, phantom: _Array) -> str:
    say("solve(), for an image in [0, 1] with every ray inside its error bounds:", sys.stdout)
    bound = _BOUND * exact.mean()
    measured = exact.ravel() + np.random.default_rng(0).uniform(-bound, bound, exact.size)
    lower, upper = measured - _BAND * bound, measured + _BAND * bound
    result = psc_fast.solve(beam, lower=lower, upper=upper, domain=psc_fast.Box(0, 1))
    say(f"verdict  {result.status.value}, after {result.iterations:,} iterations", sys.stdout)
    say(f"error    {_error(result.x, phantom)} of the phantom's 2-norm", sys.stdout)
    say(f"time     {result.seconds:.2f} s to solve", sys.stdout)
    return str(result.status.value)


def _error(image: _Array, phantom: _Array) -> str:
    return f"{np.linalg.norm(image.ravel() - phantom.ravel()) / np.linalg.norm(phantom):.2%}"


def _flawed(exact: _Array) -> _Array:
    views, cells = exact.shape
    measured: _Array = exact + exact.mean() * np.random.default_rng(0).normal(
        0.02, _NOISE, exact.shape
    )
    measured[:, 2 * cells // 5] = 0
    measured[views // 3, 3 * cells // 5] = 4 * exact.max()
    return measured


def _draw(path: Path, images: dict[str, Any]) -> None:
    figure = _outputs.new_figure(11, 4)
    for place, (title, image) in enumerate(images.items(), 1):
        ax = figure.add_subplot(1, len(images), place, title=title)
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_axis_off()
    _outputs.write_figure(path, figure)
