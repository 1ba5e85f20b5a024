"""What the ways to an image share: the user's choices, and the rays of one run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from psc_fast import Box
from psc_fast.imaging import _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import noise_between_views, roughness, spread

Noise: TypeAlias = "float | Array | None"  # as the user gave it, for all rays or for each

# These have a meaning only for the search within bands, so each of them selects it.
_BAND_OPTIONS = (
    *("method", "relaxation", "step", "blocks", "seed", "superiorize"),
    *("weights", "normalize", "noise_level", "penalty_rtol", "atol", "rtol"),
)
_LEAST_NOISE = 5e-4  # of the data's range: pixels model no object better
_TOLERATED = 0.05  # of the data, beyond their noise: beam hardening, scatter and coarse pixels


@dataclass(frozen=True)
class Choices:
    """The checked keywords of `reconstruct`. `options` are the solver's."""

    band: float
    nonnegative: bool
    total_variation: bool
    weight: float | None
    clean: bool
    options: dict[str, Any]
    comm: Any = None
    memory: int | None = None  # in bytes, for slices that share a run
    on_step: Callable[[], object] | None = None  # after each iteration; true stops the run

    @property
    def has_method(self) -> bool:
        is_given = (self.options.get(name) is not None for name in _BAND_OPTIONS)
        return any(is_given) or self.band not in (0, 1) or "noise_level" in self.options

    @property
    def is_fit(self) -> bool:
        return self.total_variation and not self.has_method

    @property
    def is_robust(self) -> bool:
        return self.clean and not self.has_method

    @property
    def is_tied_to_grid(self) -> bool:
        """A start, a callback, or a domain that tells pixels apart, is about the user's grid."""
        domain = self.domain
        is_plain = isinstance(domain, Box) and np.ndim(domain.lower) == np.ndim(domain.upper) == 0
        is_given = (self.options.get(name) is not None for name in ("x0", "callback", "objective"))
        return any(is_given) or not (is_plain or domain is None)

    @property
    def domain(self) -> Any:
        return self.options.get("domain", Box(0, None) if self.nonnegative else None)


@dataclass
class Rays:
    """Data as (views, slices, cells), with NaN for a ray that is left out.

    `noise` has the shape (1, slices, 1), or (1, 1, 1) for slices that form one volume. It starts as
    `first_noise`, and grows where the model misses by more. `relative_noise` is each ray's factor.
    """

    data: Array
    noise: Array
    relative_noise: float | Array = 1.0
    repairs: _cleaning.Repairs | None = None  # None leaves the data as they are

    def __post_init__(self) -> None:
        self.first_noise = self.noise

    def each_slice(self, figure: Callable[[Array], float], values: Array) -> Array:
        """A figure of `values`, in the shape of `noise`."""
        parts = values.swapaxes(0, 1) if self.noise.size > 1 else values[None]
        return np.reshape(list(map(figure, parts)), self.noise.shape)

    def usual_residual(self, residual: Array) -> Array:
        """The robust deviation of the residual, among the rays through the object."""
        is_object = np.abs(self.data) > 3 * self.noise
        return self.each_slice(spread, residual / self.relative_noise * is_object)


def working_noise(whole: Array, is_ordered: bool, given: float | None) -> float:
    """The noise that sets a fit's weight. `is_ordered`: the rows are views, angle by angle."""
    floor = _LEAST_NOISE * (_cleaning.extent(whole) or float(np.abs(whole).max()) or 1.0)
    if given:
        return max(given, floor)
    along_cells = roughness(whole)
    between_views = noise_between_views(whole) if is_ordered else math.inf
    if between_views > 4 * along_cells:  # the views are too far apart to tell
        return max(0.7 * along_cells, floor)
    # What leaves the detector between two distant views looks like noise.
    is_unsure = len(whole) < whole.shape[1] / 2 and _cleaning.is_cut_off(whole)
    return max(min(between_views, (1 if is_unsure else 2) * along_cells), 0.25 * along_cells, floor)


def judge(data: Array, residual: Array, noise: float | Array) -> tuple[float, bool]:
    """The misfit as a share of the data, and whether noise and the usual flaws explain it."""
    is_used = ~np.isnan(data)
    size, left = (float(np.linalg.norm(values[is_used])) for values in (data, residual))
    expected = float(np.linalg.norm(np.broadcast_to(noise, data.shape)[is_used]))
    return left / size if size else 0.0, left <= math.hypot(1.3 * expected, _TOLERATED * size)


def split_noise(noise: Noise, data: Array) -> tuple[float | None, float | Array]:
    """The user's noise as a usual value and each ray's factor, in the shape of `data`."""
    if noise is None or isinstance(noise, float):
        return noise, 1.0
    known = noise[np.isfinite(noise) & (noise > 0)]
    if not known.size:
        return None, 1.0
    usual = float(np.median(known))
    factors = np.where(np.isfinite(noise), noise.clip(known.min()) / usual, 1.0)
    return usual, factors.reshape(data.shape)
