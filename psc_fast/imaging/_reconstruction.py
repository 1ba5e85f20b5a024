"""What `reconstruct` returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psc_fast._result import Result
from psc_fast.imaging._frames import Array


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """An `image`, the solver's `result`, and the `noise` as given or estimated.

    `fits` tells that the image explains the data, and that nothing in them looks wrong. `misfit` is
    the share of the data's 2-norm that it leaves, and `total_variation` the weight that was used.
    `notes` tell what was repaired, and what looks wrong.
    """

    image: Array
    result: Result
    noise: float | Array
    fits: bool
    notes: tuple[str, ...] = ()
    misfit: float = math.nan
    total_variation: float | Array = 0.0

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.image.shape))
        fit = "fits the data" if self.fits else "misfit above the noise"
        return f"<Reconstruction {size}: {fit}, {self.result.iterations} iterations>"

    def __str__(self) -> str:
        return "\n  ".join([repr(self), *self.notes])


def one_or_each(figures: Array) -> float | Array:
    """A figure of each slice, as a number if there is only one."""
    return figures if figures.size > 1 else float(figures.item())


def joined(parts: Sequence[Reconstruction], shape: tuple[int, ...]) -> Reconstruction:
    """One for a stack that was reconstructed in parts. It has the result of the worst part."""

    def figure(name: str) -> float | Array:
        return one_or_each(np.concatenate([np.ravel(getattr(part, name)) for part in parts]))

    worst = max(parts, key=lambda part: (not part.fits, part.misfit))
    image = np.concatenate([part.image for part in parts]).reshape(shape)
    return replace(
        worst, image=image, noise=figure("noise"), total_variation=figure("total_variation")
    )
