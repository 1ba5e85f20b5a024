"""`psc-fast demo`: a small CT reconstruction that needs no files."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import psc_fast
from psc_fast._cli import _outputs
from psc_fast._cli._exit import Exit, say
from psc_fast._phantom import parallel_beam, shepp_logan
from psc_fast.io._checks import check_memory

_NOISE = 0.002  # the largest error of a measurement, relative to their mean
_BAND = 1.2  # in units of that error: the phantom lies strictly inside the bands
_BYTES_PER_PIXEL_AND_VIEW = 32  # 1.3 entries of 12 bytes, held twice while they are joined


def run(arguments: Namespace) -> Exit:
    """Find an image in [0, 1] whose projections lie within the noise of simulated measurements."""
    size, views = arguments.size, arguments.views
    _outputs.check_picture(arguments.plot)
    check_memory(_BYTES_PER_PIXEL_AND_VIEW * size**2 * views, f"--size {size} --views {views}")
    A, phantom = parallel_beam(size, views), shepp_logan(size)
    say(f"Shepp-Logan phantom, {size} x {size} pixels, {views} parallel-beam views", sys.stdout)
    say(f"matrix   {A.shape[0]:,} x {A.shape[1]:,}, {A.nnz:,} nonzeros", sys.stdout)

    exact = A @ phantom.ravel()
    noise = _NOISE * exact.mean()
    measured = exact + np.random.default_rng(0).uniform(-noise, noise, exact.size)
    lower, upper = measured - _BAND * noise, measured + _BAND * noise
    result = psc_fast.solve(A, lower=lower, upper=upper, domain=psc_fast.Box(0, 1))

    image = result.x.reshape(size, size)
    error = np.linalg.norm(image - phantom) / np.linalg.norm(phantom)
    say(f"verdict  {result.status.value}, after {result.iterations:,} iterations", sys.stdout)
    say(f"error    {error:.2%} of the phantom's 2-norm", sys.stdout)
    say(f"time     {result.seconds:.2f} s to solve", sys.stdout)
    if arguments.plot is not None:
        _draw(arguments.plot, {"phantom": phantom, "reconstruction": image})
    return Exit.of(result.status.value)


def _draw(path: Path, images: dict[str, NDArray[np.float64]]) -> None:
    figure = _outputs.new_figure(8, 4.2)
    for place, (title, image) in enumerate(images.items(), 1):
        ax = figure.add_subplot(1, len(images), place, title=title)
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_axis_off()
    _outputs.write_figure(path, figure)
