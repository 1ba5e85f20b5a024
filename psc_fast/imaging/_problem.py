"""The user's choices, and the way to the image that they select."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from psc_fast import Box
from psc_fast.imaging._frames import Array

Noise: TypeAlias = "float | Array | None"  # as the user gave it, for all rays or for each

# These have a meaning only for the search within bands, so each of them selects it.
_BAND_OPTIONS = (
    *("method", "relaxation", "step", "blocks", "seed", "superiorize"),
    *("weights", "normalize", "noise_level", "penalty_rtol", "atol", "rtol"),
)
# A geometry's own fit has no place for these, so each of them selects the general one.
_GENERAL_OPTIONS = ("objective", "hard", "multipliers", "within")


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
    on_step: Callable[[], object] | None = None  # called often; true interrupts the run

    @property
    def band_keyword(self) -> str | None:
        """The first that selects the search within bands, on the data as they are."""
        given = [name for name in _BAND_OPTIONS if self.options.get(name) is not None]
        given += ["noise_level"] * ("noise_level" in self.options)
        given += ["band"] * (self.band not in (0, 1))
        return given[0] if given else None

    @property
    def has_method(self) -> bool:
        return self.band_keyword is not None

    @property
    def is_fit(self) -> bool:
        return self.total_variation and not self.has_method

    @property
    def is_robust(self) -> bool:
        return self.clean and not self.has_method

    @property
    def is_plain(self) -> bool:
        """Whether all pixels are alike, so that the grid may grow."""
        domain = self.domain
        is_box = isinstance(domain, Box) and np.ndim(domain.lower) == np.ndim(domain.upper) == 0
        is_general = any(self.options.get(name) is not None for name in _GENERAL_OPTIONS)
        return (is_box or domain is None) and not is_general

    @property
    def domain(self) -> Any:
        return self.options.get("domain", Box(0, None) if self.nonnegative else None)
