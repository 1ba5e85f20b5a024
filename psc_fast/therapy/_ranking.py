"""Goals in the order of their priorities: each is held, or brought near and held there."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from psc_fast.therapy._demands import Demand
from psc_fast.therapy._patient import Point
from psc_fast.therapy._rounds import Rounds
from psc_fast.therapy._steps import (
    CLOSE,
    FAIR_PRICE,
    Attempt,
    draft,
    meet,
    polish,
    press,
    settle,
    trimmed,
)

# A goal's price when quality must not stand in its way. Higher ones take more iterations.
_URGENT_PRICE, _LARGE_URGENT_PRICE = 3000.0, 30.0
# Of its dose: what a missed goal may give back, for lower goals and for quality. With many voxels
# and beamlets, the last percent costs far more of both.
_ABOUT, _LARGE_ABOUT = 0.005, 0.02
_FELT = 0.02  # of the hardest push against a missed goal: less does not count as in its way
_SHARING_WEIGHT = 1e5  # of a voxel in a compromise, where the quality's terms have about 1


@dataclass(frozen=True, eq=False)
class Miss:
    """A demand that could not join its `rivals`, and the attempt that showed it."""

    demand: Demand
    rivals: list[Demand]
    attempt: Attempt
    rounds: Rounds

    @property
    def obstacles(self) -> list[Demand]:
        """The rivals that pushed back, hardest first."""
        pushes = {rival: self.attempt.pressures.get(rival.place, 0.0) for rival in self.rivals}
        least = _FELT * max(pushes.values(), default=0)
        return sorted((r for r in pushes if pushes[r] > least), key=lambda r: -pushes[r])


@dataclass(frozen=True, eq=False)
class _Choice:
    point: Point
    kept: list[Demand]
    misses: list[Miss]


def search(rounds: Rounds, point: Point, demands: Sequence[Demand]) -> tuple[Point, list[Miss]]:
    """From the first level on, `point` always meets all that is held."""
    priorities = sorted({demand.goal.priority for demand in demands})
    levels = [[d for d in demands if d.goal.priority == priority] for priority in priorities]
    point = _first_plan(rounds, point, levels)
    if rounds.worst_miss(point, demands) <= 0:
        return point, []
    held: list[Demand] = []
    misses: list[Miss] = []
    for rank, level in enumerate(levels):
        lower = [demand for later in levels[rank + 1 :] for demand in later]
        choice = _choose(rounds, point, held, level, lower)
        misses += choice.misses + _sharers(choice, held)
        point, held = _approach(rounds, choice, held)
    return polish(rounds, point, held), misses


def _first_plan(rounds: Rounds, point: Point, levels: Sequence[list[Demand]]) -> Point:
    """A good plan for all goals at once, which is final if they all hold."""
    *upper, lowest = levels
    higher = [demand for level in upper for demand in level]
    prices = dict.fromkeys(lowest, FAIR_PRICE)
    point = draft(rounds, point, dict.fromkeys(higher, 10 * FAIR_PRICE) | prices)
    point = trimmed(rounds, settle(rounds, point, higher, prices, {}, may_insist=False))
    close = [d for d in higher + lowest if rounds.worst_miss(point, [d]) <= CLOSE]
    attempt = meet(rounds, point, close)
    return attempt.point if attempt.is_met else point


def _choose(
    rounds: Rounds, point: Point, held: list[Demand], level: list[Demand], lower: list[Demand]
) -> _Choice:
    """Keep as many equals as can be found, and of two that conflict the floor or the nearer."""
    order = sorted(level, key=lambda d: (d.sign, max(rounds.worst_miss(point, [d]), 0)))
    best, tried = _admit(rounds, point, held, order, lower), set()
    while rounds.patient.seconds_left > 0:
        blamed = Counter(d for miss in best.misses for d in miss.obstacles if d in best.kept)
        culprit = next((d for d, n in blamed.most_common() if n > 1 and d not in tried), None)
        if culprit is None:
            break
        tried.add(culprit)
        others = [d for d in (*best.kept, *(m.demand for m in best.misses)) if d is not culprit]
        trial = rounds.fork()
        other = _admit(trial, best.point, held, [*others, culprit], lower)
        if len(other.kept) > len(best.kept):
            best = other
            rounds.adopt(trial)
    return best


def _admit(
    rounds: Rounds, point: Point, held: list[Demand], order: list[Demand], lower: list[Demand]
) -> _Choice:
    kept: list[Demand] = []
    misses = []
    for demand in order:
        others = [d for d in order + lower if d is not demand and d not in kept]
        trial = rounds.fork()
        attempt = _join(trial, point, held + kept, demand, others)
        if attempt.is_met:
            point = attempt.point
            kept.append(demand)
            rounds.adopt(trial)
        else:
            misses.append(Miss(demand, held + kept, attempt, trial))
    return _Choice(point, kept, [replace(miss, rivals=held + kept) for miss in misses])


def _join(
    rounds: Rounds, point: Point, held: list[Demand], demand: Demand, others: list[Demand]
) -> Attempt:
    """Try to meet one more demand.

    The `others` keep a low price, so that no voxel is spared as if they did not exist.
    """
    is_close = rounds.worst_miss(point, [demand]) <= CLOSE
    if is_close and (attempt := meet(rounds, point, [*held, demand])).is_met:
        return attempt
    prices = dict.fromkeys(others, FAIR_PRICE) | {demand: _urgent_price(rounds)}
    return press(rounds, point, held, prices, demand)


def _urgent_price(rounds: Rounds) -> float:
    return _LARGE_URGENT_PRICE if rounds.is_large else _URGENT_PRICE


def _sharers(choice: _Choice, higher: list[Demand]) -> list[Miss]:
    """The kept demands that take a share of a miss, as they do where weights differ."""
    sharers: dict[Demand, Miss] = {}
    for miss in choice.misses:
        equals = [demand for demand in miss.obstacles if demand in choice.kept]
        for demand in equals if _have_weights([miss.demand, *equals]) else ():
            rivals = [*higher, miss.demand, *(d for d in choice.kept if d is not demand)]
            sharers.setdefault(demand, replace(miss, demand=demand, rivals=rivals))
    return list(sharers.values())


def _have_weights(demands: Sequence[Demand]) -> bool:
    return len({demand.goal.weight for demand in demands}) > 1


def _approach(rounds: Rounds, choice: _Choice, higher: list[Demand]) -> tuple[Point, list[Demand]]:
    """Bring the missed demands near. Returns the point, and all that is held from now on."""
    point, missed = choice.point, [miss.demand for miss in choice.misses]
    if not missed:
        return point, higher + choice.kept
    involved = [miss.demand for miss in _sharers(choice, higher)]
    if _have_weights(missed + involved):
        held = higher + [demand for demand in choice.kept if demand not in involved]
        point = _compromise(rounds, point, held, missed + involved)
        return point, held + [
            _held_at(demand, point, 2 * rounds.margin) for demand in missed + involved
        ]
    held = higher + choice.kept
    nearest, allowed = _nearest(rounds, choice, held)
    if _total(point, missed) > sum(abs(d.dose - d.goal.dose) for d in allowed):
        return nearest, held + allowed
    return point, held + [_held_at(demand, point, 2 * rounds.margin) for demand in missed]


def _nearest(rounds: Rounds, choice: _Choice, held: list[Demand]) -> tuple[Point, list[Demand]]:
    """A point that meets `held` and misses the others least, and where those can be held."""
    missed, last = [miss.demand for miss in choice.misses], choice.misses[-1]
    if rounds.is_large:  # the last attempt is already most of the way
        trial, point, about = last.rounds, last.attempt.point, _LARGE_ABOUT
    else:
        trial, point, about = rounds.fork(), choice.point, _ABOUT
    point = settle(trial, point, held, dict.fromkeys(missed, _urgent_price(rounds)), {})
    allowed = [_held_at(demand, point, about) for demand in missed]
    attempt = meet(trial, point, held + allowed)
    if attempt.is_met:
        return attempt.point, allowed
    attempt = meet(trial, attempt.point, held)
    point = attempt.point if attempt.is_met else choice.point
    return point, [_held_at(demand, point, about / 2) for demand in missed]


def _compromise(rounds: Rounds, point: Point, held: list[Demand], sharing: list[Demand]) -> Point:
    """The least sum of squared misses, in which each voxel counts for its goal's weight."""
    unit = _SHARING_WEIGHT / rounds.quality.volume / max(d.goal.weight for d in sharing)
    weights = {
        d: unit * d.goal.weight * (1 if d.exponent is None else len(d.rows)) for d in sharing
    }
    trial = rounds.fork()
    attempt = meet(trial, settle(trial, point, held, {}, weights), held)
    return attempt.point if attempt.is_met else point


def _total(point: Point, demands: Sequence[Demand]) -> float:
    return sum(max(demand.miss(point.doses), 0) for demand in demands)


def _held_at(demand: Demand, point: Point, room: float) -> Demand:
    is_met = demand.miss(point.doses) <= 0
    return demand if is_met else demand.at(demand.reached(point.doses), room)
