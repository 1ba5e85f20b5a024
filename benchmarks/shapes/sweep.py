"""Time dense non-negative fits over a range of sizes, and look closer wherever the time jumps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks import timing
from benchmarks.harness import Bench
from benchmarks.records import Record
from benchmarks.shapes import contest, entrants, suite
from benchmarks.shapes.model import Judge, Model

ROWS_PER_COLUMN = {"tall": 16.0, "square": 1.5, "wide": 0.25}
SMALLEST, LARGEST = 2**15, 2**23  # entries
STEP = math.sqrt(2)
# Over one step, a cost that is cubic in the side grows by 1.68, and no smooth one falls.
SMOOTH = (0.85, 1.7)
BISECTIONS = 2
PATIENCE, CAP = 0.3, 10.0  # seconds
MORE_ROUNDS = 3  # times of milliseconds vary more


def gaussian(rng: Generator, rows: int, columns: int) -> Model:
    """About half of the variables end at zero. A wide one has an exact solution."""
    A = rng.standard_normal((rows, columns))
    b = rng.normal(A @ rng.uniform(-1, 1, columns), 1)
    return suite.least_squares(A, b, suite.NON_NEGATIVE)


MATRICES = {"gaussian": (gaussian, entrants.LBFGSB), "decays": (suite.relaxation, entrants.NNLS)}


def refined(measure: Callable[[Iterable[int]], dict[int, Record]], largest: float) -> list[Record]:
    """The figures by size. Smooth growth shrinks when a step is halved, and a cliff does not."""
    steps = math.floor(math.log(largest / SMALLEST, STEP) + 1e-9)
    found = measure(round(SMALLEST * STEP**k) for k in range(max(steps, 1) + 1))
    for _ in range(BISECTIONS):
        rough = [
            (small, round(math.sqrt(small * large)), large)
            for small, large in pairwise(sorted(found))
            if not SMOOTH[0] < found[large]["seconds"] / found[small]["seconds"] < SMOOTH[1]
        ]
        found |= measure(sorted(set(chain(*rough))))  # the ends too, for times side by side
    return [found[entries] for entries in sorted(found)]


def sweep(bench: Bench, matrix: str, form: str) -> dict[str, Any]:
    make, reference = MATRICES[matrix]

    @cache
    def judge_of(entries: int) -> Judge:
        columns = round(math.sqrt(entries / ROWS_PER_COLUMN[form]))
        judge = Judge(make(np.random.default_rng(bench.seed), round(entries / columns), columns))
        contest.settle(judge, reference, bench.cap)
        return judge

    def measure(question: str, sizes: Iterable[int]) -> dict[int, Record]:
        turn = partial(contest.our_turn, question=question, threads=bench.threads, cap=CAP)
        turns = {str(entries): partial(turn, judge_of(entries)) for entries in sizes}
        return {
            int(entries): {**figures, "shape": judge_of(int(entries)).model.A.shape}
            for entries, figures in timing.race(turns, MORE_ROUNDS * bench.rounds, PATIENCE).items()
        }

    largest = bench.size * LARGEST
    return {name: refined(partial(measure, name), largest) for name in ("fit", "solve")}
