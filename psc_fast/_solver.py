"""`Solver`, `solve` and `fit`."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from psc_fast import _core, _inputs, _many, _options
from psc_fast._inputs import Fields
from psc_fast._matrix import DenseUse, matrix_fields
from psc_fast._options import Options
from psc_fast._progress import Observer
from psc_fast._ranks import OneProcess, Ranks
from psc_fast._result import Result, result_from

if TYPE_CHECKING:
    from typing_extensions import Unpack

T = TypeVar("T")


class Solver:
    """Checks and prepares A once, for any number of solves and fits.

    The options are those of `solve` and `fit`. Given here they are defaults for each call.

    The solver borrows the arrays of a CSR matrix and keeps them alive, so A may be deleted or
    given new arrays. They must not be edited in place; `copy=True` takes a private copy instead.
    One solver runs one solve at a time, and refuses a second with RuntimeError.
    """

    _dense: DenseUse = "copy"  # the caller may edit a dense array between solves

    def __init__(
        self,
        A: Any,
        *,
        copy: bool = False,
        low_memory: bool = False,
        comm: Any = None,
        **options: Unpack[Options],
    ) -> None:
        self._ranks = OneProcess() if comm is None else Ranks(comm)
        self._lock = threading.Lock()
        threads = self._ranks.default_threads()
        with self._ranks.together():
            fields = matrix_fields(A, "borrow" if copy is True else self._dense)
            self._shape: tuple[int, int] = fields["shape"]
            converted = _options.convert(options, self._shape)
            self._defaults = {name: _options.owned(part) for name, part in converted.items()}
            fields["copy"] = _inputs.flag("copy", copy)
            fields["low_memory"] = _inputs.flag("low_memory", low_memory)
            fields["threads"] = self._defaults.get("threads", {}).get("threads", threads or 0)
        with self._ranks.together():
            self._handle = _core.Handle(fields | self._ranks.fields())
            if self._handle.warning:
                warnings.warn(self._handle.warning, RuntimeWarning, stacklevel=_callers_level())

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A; with `comm`, of this rank's rows."""
        return self._shape

    def solve(self, **options: Unpack[Options]) -> Result:
        """Solve with the prepared matrix. See `psc_fast.solve` for the options."""
        return self._call(lambda: self._run(options, is_fit=False))

    def fit(self, **options: Unpack[Options]) -> Result:
        """Fit with the prepared matrix. See `psc_fast.fit` for the options."""
        return self._call(lambda: self._run(options, is_fit=True))

    def fit_many(self, **options: Unpack[Options]) -> _many.ManyResult:
        """Many fits with the prepared matrix. See `psc_fast.fit_many` for the options."""
        return self._call(lambda: _many.run(self._handle, self._shape, self._defaults, options))

    def _call(self, run: Callable[[], tuple[T, KeyboardInterrupt | None]]) -> T:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("this Solver is in another solve; give each thread its own Solver")
        try:
            result, interrupt = run()
        except KeyboardInterrupt as early:
            vars(early)["result"] = None
            raise
        finally:
            self._lock.release()
        if interrupt is not None:
            vars(interrupt)["result"] = result
            raise interrupt
        return result

    def _run(self, options: Options, is_fit: bool) -> tuple[Result, KeyboardInterrupt | None]:
        fields: Fields = {}
        try:
            with self._ranks.together():
                fields = _options.merge(self._defaults | _options.convert(options, self._shape))
                if not is_fit and options.get("hard") is None:
                    fields.pop("hard", None)  # a default, which is for fits
                if fields.get("within") == "simplex" and isinstance(self._ranks, Ranks):
                    raise ValueError("within: a Simplex needs all rows in one process, not comm")
                self._attach_observer(fields)
            with self._ranks.together():
                figures, interrupt = self._handle.solve(fields, is_fit)
        finally:
            if "observer" in fields:
                fields["observer"].close()
        if "objective" in figures and not is_fit and not fields.get("noise_level"):
            fields["hard"] = np.ones(self._shape[0], bool)
        return result_from(figures, fields, not is_fit), interrupt

    def _attach_observer(self, fields: Fields) -> None:
        callback = fields.get("callback")
        show_bar = fields.get("progress", False) and self._ranks.is_first
        if callback is not None or show_bar:
            limits = fields.get("max_iter"), fields.get("time_limit")
            fields["observer"] = Observer(callback, show_bar, *limits)
        fields["check_signals"] = threading.get_ident() == threading.main_thread().ident

    def __reduce__(self) -> Any:
        raise TypeError("a Solver cannot be pickled or copied; make a new one from A")

    def __repr__(self) -> str:
        return f"<Solver for a {self._shape[0]} x {self._shape[1]} matrix>"


class _OneCall(Solver):
    """Lives for one call, and so can use a dense array in place."""

    _dense = "borrow"


def _callers_level() -> int:
    """The stacklevel of the nearest code outside this package, where a warning belongs."""
    level = 1
    while sys._getframe(level).f_globals.get("__name__", "").startswith("psc_fast."):
        level += 1
    return level


def solve(
    A: Any,
    *,
    copy: bool = False,
    low_memory: bool = False,
    comm: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Find x in a domain with lower <= A x <= upper, or the least-violating x and a proof.

    Parameters
    ----------
    A
        A sparse or dense matrix, or an operator with `shape`, `matvec` and `rmatvec`.
    lower, upper
        A number or a value a row. None and infinities mean no bound.
    within
        In their place, a set that A x must lie in: a Ball, Box, Simplex, or any object with
        `project(y)`. The violation is then A x less its projection.
    domain
        None (all of R^n), a Box, Ball or Simplex, or any object with `project(x)`.
    x0
        The start, which is projected onto the domain and never modified. Zero by default.
    method
        "auto" (default), "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart" or
        "kaczmarz".
    relaxation
        The factor in (0, 2) on each step, 1 by default. "auto" searches for its own.
    step
        For "cq": the step, in place of the computed one.
    weights
        A value a row, or LogWeights, HuberWeights, UniformWeights or CustomWeights.
    normalize
        Weigh each violation as a distance, by dividing it by the row's norm.
    atol, rtol
        A row is met when its violation is at most atol + rtol * abs(bound). By default rtol is
        1e-6, and atol follows the data.
    penalty_rtol
        How near the least penalty an "infeasible" x is; 1e-4 by default.
    noise_level
        Stop once the 2-norm of the violation is at most this. With an objective it is a
        constraint, in place of the rows: minimise among the points that come this near.
    max_iter, time_limit
        Limits: 100,000 iterations by default, and seconds.
    blocks, seed
        For "sart": a count of blocks, or their row offsets. For it and "kaczmarz": a seed that
        shuffles the order.
    superiorize
        A Superiorization, which lowers a second objective between iterations.
    objective, objective_rtol, multipliers
        As in `fit`, with every row hard: the best feasible point, with the status "optimal".
    threads
        By default as many as OpenMP, the CPU affinity and the container's quota allow.
    progress, callback
        Show a bar; call a function with a Progress after each iteration, and stop if it returns
        true.
    copy, low_memory
        Work on a private copy of A; or on the caller's arrays alone, without a faster layout.
    comm
        An mpi4py communicator. Each rank passes its own rows, and all get the same x.

    Bad arguments raise ValueError or TypeError; an outcome never raises. Ctrl-C raises a
    KeyboardInterrupt whose `result` holds the point reached, or None if there is none yet.
    """
    return _prepare(A, copy, low_memory, comm, options).solve(**options)


def fit(
    A: Any,
    *,
    copy: bool = False,
    low_memory: bool = False,
    comm: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise the penalty of the soft rows plus an objective, over a domain and the hard rows.

    Parameters
    ----------
    objective
        A Distance, Linear, L1, Entropy, Quadratic or TotalVariation, a smooth convex function from
        x to its value and gradient, or a list of these, which is summed.
    hard
        A boolean mask of the rows that must hold, or True for all, or for the set `within`. By
        default none must.
    objective_rtol
        How near its least value the sum of an "optimal" x is; 1e-4 by default.
    noise_level
        With an objective, a constraint: the 2-norm of the soft rows' violation is at most this.
    x0, multipliers
        A warm start, such as those of an earlier result.

    The other options are those of `solve`, except for choosing a method, `superiorize`, and
    weights without a penalty. Hard rows that conflict give "infeasible" and a certificate, and a
    sum that falls for ever gives "unbounded".
    """
    return _prepare(A, copy, low_memory, comm, options).fit(**options)


def fit_many(
    A: Any, *, copy: bool = False, low_memory: bool = False, **options: Unpack[Options]
) -> _many.ManyResult:
    """`fit` for each row of two-dimensional bounds, with one preparation and threads over them.

    One of `lower` and `upper` may be a vector or a number, which all problems share, as they do
    the other options of `fit`. `time_limit` is for the whole call. `callback`, `progress`,
    `multipliers`, `within` and `comm` are refused. The result has `x`, `status` and `objective`,
    each with a row or an entry for each problem.
    """
    return _prepare(A, copy, low_memory, None, options).fit_many(**options)


def _prepare(A: Any, copy: bool, low_memory: bool, comm: Any, options: Options) -> Solver:
    try:
        return _OneCall(
            A, copy=copy, low_memory=low_memory, comm=comm, threads=options.get("threads")
        )
    except KeyboardInterrupt as early:
        vars(early)["result"] = None
        raise
