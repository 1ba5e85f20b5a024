"""Proofs that goals conflict: by counting voxels, or by the solver's exact certificate.

A certificate rests only on what follows from the goals and is convex, and on their doses without
a margin. Any few of those rows that conflict are a proof for all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psc_fast import Box, Certificate, Result, Solver
from psc_fast.therapy._blocks import Block, options_of, split, stacked
from psc_fast.therapy._demands import Demand
from psc_fast.therapy._patient import Patient, Point
from psc_fast.therapy._structures import Rows
from psc_fast.therapy._watch import VoxelWatch, Watch, watches

_ROUNDS = 20
# Of one attempt, in all its rounds. Those that only shorten a large case's proof get fewer.
_ITERATIONS, _BRIEF_ITERATIONS = 5000, 400
_SLIGHT = 1e-3  # of the certificate's weight: a goal with less is hardly needed
_TOLERANCE = 1e-4  # of the prescription


class Prover:
    def __init__(self, patient: Patient, demands: Sequence[Demand], unit: float) -> None:
        self._patient, self._unit = patient, unit
        self._is_never_negative = all(matrix.is_never_negative() for matrix in patient.matrices)
        sizes = [len(demand.rows) if demand.exponent is None else 1 for demand in demands]
        self._starts = np.cumsum([0, *np.repeat(sizes, len(patient.matrices))])
        self.result: Result | None = None

    def obstacles(
        self, missed: Demand, rivals: Sequence[Demand], near: Point
    ) -> list[Demand] | None:
        """Rivals that are proved to rule out `missed`, or None. It may need none of them.

        They make up one or more conflicts, each as short as could be proved.
        """
        found = [rival for rival in rivals if self._contradict(missed, rival)]
        is_proved = bool(found)
        while True:
            rest = [rival for rival in rivals if rival not in found]
            conflict = self._least_conflict(missed, rest, near)
            if not conflict:
                return found if is_proved or conflict is not None else None
            found, is_proved = found + conflict, True

    def certify(self, demands: Sequence[Demand], near: Point) -> Result | None:
        """A certificate for goals that are convex as they stand, if those conflict."""
        if self.result is None:
            self._attempt([d for d in demands if d.leeway == 0 and not d.is_curved], near)
        return self.result

    def _shared(self, one: Demand, other: Demand) -> Rows:
        is_other = np.zeros(self._patient.voxels, bool)
        is_other[other.rows] = True
        return one.rows[is_other[one.rows]]

    def _contradict(self, one: Demand, other: Demand) -> bool:
        """Whether a ceiling fails even on the least doses that a floor leaves its structure."""
        if one.sign == other.sign:
            return False
        floor, ceiling = (one, other) if one.sign < 0 else (other, one)
        raised = len(self._shared(floor, ceiling)) - floor.leeway
        if floor.exponent is not None:
            # A power mean grows with its exponent, up to the hottest voxel.
            exponent = math.inf if ceiling.exponent is None else ceiling.exponent
            if ceiling.leeway or exponent < floor.exponent or raised < len(floor.rows):
                return False
        if ceiling.exponent is None:
            return raised > ceiling.leeway and floor.dose > ceiling.dose
        has_unknown = raised < len(ceiling.rows) or floor.is_curved
        if has_unknown and not ceiling.is_curved and not self._is_never_negative:
            return False
        least = np.where(np.arange(len(ceiling.rows)) < raised, floor.dose, 0.0)
        return ceiling.measure(least) > ceiling.dose * (1 + 1e-12)

    def _least_conflict(
        self, missed: Demand, rivals: list[Demand], near: Point
    ) -> list[Demand] | None:
        weights = self._attempt([missed, *rivals], near)
        if weights is None:
            return None
        brief = _BRIEF_ITERATIONS if self._patient.matrices[0].is_large else _ITERATIONS
        needed = sorted((r for r in rivals if r.place in weights), key=lambda r: weights[r.place])
        heavy = [
            rival for rival in needed if weights[rival.place] > _SLIGHT * sum(weights.values())
        ]
        if len(heavy) < len(needed) and self._attempt([missed, *heavy], near, brief):
            needed = heavy
        for rival in list(needed):
            others = [other for other in needed if other is not rival]
            if self._attempt([missed, *others], near, brief):
                needed = others
        return needed

    def _implied(self, demands: Sequence[Demand]) -> Iterator[Demand]:
        """A dose-volume floor bounds the mean dose of its structure, and of each overlap."""
        for demand in demands:
            if demand.is_convex and demand.leeway == 0:
                yield demand
            elif demand.exponent is None and demand.sign < 0 and self._is_never_negative:
                shared = (self._shared(demand, d) for d in demands if d.sign > 0)
                for rows in (demand.rows, *(r for r in shared if len(r) < len(demand.rows))):
                    if len(rows) > demand.leeway:
                        dose = demand.dose * (1 - demand.leeway / len(rows))
                        yield replace(demand, rows=rows, dose=dose, spare=0, exponent=1.0)

    def _attempt(
        self, demands: Sequence[Demand], point: Point, iterations: int = _ITERATIONS
    ) -> dict[int, float] | None:
        """Rows are added until they conflict, or until a point meets all that is implied.

        Returns how much of the proof rests on each demand, by its place.
        """
        implied = list(self._implied(demands))
        if not any(demand.sign < 0 for demand in implied):  # no dose at all meets them
            return None
        watched = [watches(self._patient, demand, self._unit) for demand in implied]
        cuts: list[_Cut] = []
        for _ in range(_ROUNDS):
            is_met = all(d.miss(point.doses) <= _TOLERANCE * self._unit for d in implied)
            if is_met or iterations <= 0 or self._patient.seconds_left == 0:
                break
            cuts = [cut for cut in cuts if cut.demand.is_curved] + [
                _Cut(
                    demand,
                    scenario,
                    watch,
                    watch.block(demand, point.doses[scenario], demand.dose, 0),
                )
                for demand, each in zip(implied, watched, strict=True)
                for scenario, watch in enumerate(each)
            ]
            result = self._solve([cut.block for cut in cuts], point, iterations)
            if result.certificate is not None:
                is_exact = result.certificate.radius == math.inf
                return self._proof(cuts, result, result.certificate) if is_exact else None
            iterations -= result.iterations
            point = self._patient.point(result.x, is_exact=False)
        return None

    def _solve(self, blocks: Sequence[Block], point: Point, iterations: int) -> Result:
        return Solver(stacked(blocks), threads=self._patient.threads).solve(
            **options_of(blocks),
            domain=Box(0, self._patient.max_intensity),
            x0=point.x,
            max_iter=iterations,
            time_limit=self._patient.seconds_left,
            penalty_rtol=1,
        )

    def _proof(
        self, cuts: Sequence[_Cut], result: Result, certificate: Certificate
    ) -> dict[int, float]:
        weights: dict[int, float] = {}
        for cut, y in zip(cuts, split([cut.block for cut in cuts], certificate.y), strict=True):
            if y.any():
                weights[cut.demand.place] = weights.get(cut.demand.place, 0) + np.abs(y).sum()
        if self.result is None and all(cut.is_as_stated for cut in cuts):
            rows = np.concatenate([self._rows_of(cut) for cut in cuts])
            y, violation = np.zeros((2, self._starts[-1]))
            y[rows], violation[rows] = certificate.y, result.violation
            self.result = replace(
                result, violation=violation, certificate=replace(certificate, y=y)
            )
        return weights

    def _rows_of(self, cut: _Cut) -> Rows:
        start = int(self._starts[cut.demand.place * len(self._patient.matrices) + cut.scenario])
        return start + (cut.watch.chosen if isinstance(cut.watch, VoxelWatch) else np.arange(1))


@dataclass(frozen=True, eq=False)
class _Cut:
    demand: Demand
    scenario: int
    watch: Watch
    block: Block

    @property
    def is_as_stated(self) -> bool:
        demand = self.demand
        return demand.leeway == 0 and not demand.is_curved and demand.dose == demand.goal.dose
