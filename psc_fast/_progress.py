"""What observers of a solve see: the user's callback and the progress bar."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from psc_fast._inputs import Vector


@dataclass(frozen=True, eq=False)
class Progress:
    """The state after an iteration. `x` is the callback's own copy."""

    iteration: int
    x: Vector
    penalty: float
    max_violation: float


class Observer:
    def __init__(
        self,
        callback: Callable[[Progress], object] | None,
        show_bar: bool,
        max_iter: int | None,
        time_limit: float | None = None,
    ) -> None:
        self._callback = callback
        self._bar = _Bar(max_iter, time_limit) if show_bar else None

    def __call__(self, iteration: int, x: Vector, penalty: float, max_violation: float) -> object:
        """`x` is empty unless there is a callback."""
        if self._bar is not None:
            self._bar.step(f"penalty {penalty:.4g}, worst violation {max_violation:.3g}")
        if self._callback is None:
            return False
        return self._callback(Progress(iteration, x, penalty, max_violation))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _Bar:
    """Fills towards whichever limit is nearer. Without one, it only counts."""

    def __init__(self, max_iter: int | None, time_limit: float | None) -> None:
        from tqdm.auto import tqdm  # slow to import, and rarely wanted

        self._max_iter = max_iter if max_iter and max_iter < 2**62 else None
        self._time_limit = time_limit if time_limit and 0 < time_limit < math.inf else None
        self._iterations, self._start = 0, time.monotonic()
        self._tqdm: Any
        if self._time_limit is None:
            self._tqdm = tqdm(total=self._max_iter, desc="psc_fast")
        else:
            form = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
            self._tqdm = tqdm(total=1, desc="psc_fast", bar_format=form, smoothing=0, miniters=0)

    def step(self, figures: str) -> None:
        self._iterations += 1
        advance: float = 1
        if self._time_limit is not None:
            by_time = (time.monotonic() - self._start) / self._time_limit
            share = max(by_time, self._iterations / (self._max_iter or math.inf))
            advance = min(share, 1) - self._tqdm.n
            figures = f"iteration {self._iterations:,}, {figures}"
        self._tqdm.set_postfix_str(figures, refresh=False)
        self._tqdm.update(advance)

    def close(self) -> None:
        self._tqdm.close()
