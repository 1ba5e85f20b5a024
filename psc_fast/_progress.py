"""What observers of a solve see: the user's callback and the progress bar."""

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
        self, callback: Callable[[Progress], object] | None, show_bar: bool, total: int | None
    ) -> None:
        self._callback = callback
        self._bar = _new_bar(total) if show_bar else None

    def __call__(self, iteration: int, x: Vector, penalty: float, max_violation: float) -> object:
        """`x` is empty unless there is a callback."""
        if self._bar is not None:
            figures = f"penalty {penalty:.4g}, worst violation {max_violation:.3g}"
            self._bar.set_postfix_str(figures, refresh=False)
            self._bar.update()
        if self._callback is None:
            return False
        return self._callback(Progress(iteration, x, penalty, max_violation))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(total: int | None) -> Any:
    from tqdm.auto import tqdm  # slow to import, and rarely wanted

    return tqdm(total=total if total is not None and total < 2**62 else None, desc="psc_fast")
