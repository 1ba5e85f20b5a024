"""Find each peer's best setting on a model, and race the best of them against psc_fast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import psc_fast as psc
from benchmarks import ours, timing
from benchmarks.peers.mkl import let_threads_rest
from benchmarks.problem import Vector
from benchmarks.requirements import require
from benchmarks.shapes.model import Judge, Model
from benchmarks.timing import Run, Stopwatch

FIRST_TOLERANCE = 1e-4
CLOSE = 1.5  # a peer within this factor of the fastest could still be the fastest in the race


@dataclass(frozen=True)
class Effort:
    """What a peer is told. One that computes the sum anyway stops as soon as it is `enough`."""

    tolerance: float
    threads: int
    cap: float
    enough: float = -np.inf


@dataclass(frozen=True)
class Peer:
    name: str
    solve: Callable[[Model, Effort], Vector]
    module: str = "scipy"
    tolerances: Sequence[float] = (0.0,)  # from the loosest to the tightest
    uses_blas: bool = False


def call(model: Model, question: str, **options: Any) -> psc.Result:
    """The terms and sets are made anew, since their checks and copies are part of our set-up."""
    terms = [replace(term) for term in model.objective or ()]
    options |= {"domain": model.domain and replace(model.domain), "objective": terms or None}
    if model.within:
        options["within"] = replace(model.within)
    else:
        options |= {"lower": model.lower, "upper": model.upper}
    if question == "solve":
        return psc.solve(model.A, x0=model.x0, **options)
    return psc.fit(model.A, x0=model.x0, hard=model.hard, **options)


def our_turn(judge: Judge, question: str, threads: int, cap: float) -> Run:
    model = judge.model
    watch = Stopwatch()
    result = call(model, question, threads=threads, time_limit=cap)
    seconds, status = watch.seconds, result.status.value
    if question == "fit" or model.objective:
        expected = "optimal"
    else:
        expected = "infeasible" if model.has_sum and not judge.rows_can_be_met else "feasible"
    miss = judge.miss(result.x)
    return Run(seconds, miss if status == expected else f"ended {status}", ours.facts(result))


def peer_turn(judge: Judge, peer: Peer, effort: Effort) -> Run:
    with threadpool_limits(effort.threads, user_api="blas"):
        watch = Stopwatch()
        x = peer.solve(judge.model, effort)
        seconds = watch.seconds
    if effort.threads > 1:
        let_threads_rest()
    miss = judge.miss(x)
    if miss and seconds >= effort.cap:
        miss = timing.over(float(f"{effort.cap:.2g}")).miss
    tolerance = effort.tolerance if len(peer.tolerances) > 1 else None
    return Run(
        seconds, miss, {"name": peer.name, "threads": effort.threads, "tolerance": tolerance}
    )


def settle(judge: Judge, peer: Peer, cap: float) -> None:
    """Show the judge an answer that owes nothing to psc_fast, at the peer's tightest tolerance."""
    run = peer_turn(judge, peer, Effort(peer.tolerances[-1], 1, cap))
    if judge.least == np.inf or run.seconds >= cap:
        raise RuntimeError(f"{peer.name} gave no reference within {cap:g} s")


def loosest(
    attempt: Callable[[float], Run], tolerances: Sequence[float], cap: float
) -> tuple[float, Run]:
    """Loosen the tolerance while the answer passes, or else tighten it until one does.

    An attempt that takes longer than the cap is the last.
    """
    start = tolerances.index(FIRST_TOLERANCE) if FIRST_TOLERANCE in tolerances else 0
    chosen, best = tolerances[start], attempt(tolerances[start])
    must_tighten = bool(best.miss)
    for tolerance in tolerances[start + 1 :] if must_tighten else tolerances[:start][::-1]:
        if best.seconds >= cap or (must_tighten and not best.miss):
            break
        run = attempt(tolerance)
        if run.miss and not must_tighten:
            break
        chosen, best = tolerance, run
    return chosen, best


def tuned(judge: Judge, peer: Peer, threads: int, cap: float) -> tuple[timing.Contestant, Run]:
    def attempt(tolerance: float, cap: float = cap) -> Run:
        return peer_turn(judge, peer, Effort(tolerance, threads, cap, judge.enough))

    tolerance, run = loosest(attempt, peer.tolerances, cap)
    return partial(attempt, tolerance, 2 * cap), run


def finalists(
    judge: Judge, peers: Sequence[Peer], threads: int, cap: float
) -> tuple[list[timing.Contestant], list[Run]]:
    """Those that could be the fastest, and the best trial of each peer and count of threads."""
    trials = []
    for peer in peers:
        for count in sorted({1, threads if peer.uses_blas else 1}):
            contestant, run = tuned(judge, peer, count, cap)
            trials.append((contestant, run))
            cap = cap if run.miss else min(cap, CLOSE * run.seconds)
    close = [contestant for contestant, run in trials if not run.miss and run.seconds <= cap]
    return close, [run for _, run in trials]


def contest(
    model: Model, peers: Sequence[Peer], race: Callable[..., Any], threads: int, cap: float
) -> dict[str, Any]:
    """The first peer gives the reference. No trial is charged, and the race comes after all."""
    for peer in peers:
        require(peer.module.partition(".")[0])
        import_module(peer.module)
    judge = Judge(model)
    if model.has_sum:
        settle(judge, peers[0], cap)
    turn = partial(our_turn, judge, model.question, threads, cap)
    first = turn()
    close, trials = finalists(judge, peers, threads, cap)
    if not close:
        raise RuntimeError(f"no peer passes: {', '.join(run.miss for run in trials)}")
    rivals = {str(place): contestant for place, contestant in enumerate(close)}
    figures = race(ours=(lambda: first) if first.miss else turn, **rivals)
    return {
        "ours": figures.pop("ours"),
        "peer": min(figures.values(), key=lambda peer: (bool(peer["miss"]), peer["seconds"])),
        "trials": [timing.summarise([run]) for run in trials],
        "shape": [int(extent) for extent in model.A.shape],
        "least": judge.least,
    }
