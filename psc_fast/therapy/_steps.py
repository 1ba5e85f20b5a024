"""The steps of the search, each a run of rounds: draft a plan, meet goals, and make it better.

Prices are in the quality's sum for a miss as large as the prescription.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from psc_fast._inputs import Vector
from psc_fast.therapy._demands import Demand
from psc_fast.therapy._patient import Point
from psc_fast.therapy._rounds import Rounds

FAIR_PRICE = 1.0
_HELD_PRICE, _HELD_LEAD = 100.0, 10.0  # at least this, and this many times any other price
CLOSE = 0.01  # of its dose: a miss that a small change repairs

_DRAFT_SHARES = (0, 0.2, 0.4, 0.6, 0.8, 1)
_DRAFT_WEIGHT = 1000.0  # of a goal's voxel, where the quality's terms have about 1
_DRAFT_GIVE = 0.03  # of the prescription: a mean pulls with its whole price from this miss on
# The change of the sum in a round at which to stop. A large case stops sooner, most of all while
# its plan is not the last.
_SETTLED, _LARGE_SETTLED, _LARGE_INTERIM = 1e-3, 0.02, 0.05
_SETTLE_ROUNDS, _PRESS_ROUNDS = 12, 4
_HOPEFUL = 0.02  # of its dose: a miss that may yet go away without regard to quality
_PRICE_RISES, _PRICE_RISE = 4, 30.0
_FAINT = 0.02  # of the open field: less is not worth delivering

_REPAIR_ROUNDS = 100
_IN_SIGHT = 0.1  # of its dose
_RETRY_SHARES = (0, 0.25, 0.5, 0.75)
_LEAST_GAIN, _MOST_GAIN = 0.01, 0.25  # of the penalty in a round
# How far a repair may raise a beamlet: by a share of itself, and by a number of open fields. The
# solver moves weak columns furthest, so the room grows only when it is needed.
_ROOM = ((0.1, 0.0), (0.5, 0.5), (2.0, 20.0), (0.0, math.inf))


@dataclass(frozen=True, eq=False)
class Attempt:
    """A failed one says how hard each demand pushed at its end, by place."""

    point: Point
    is_met: bool
    pressures: dict[int, float] = field(default_factory=dict)


def draft(rounds: Rounds, point: Point, prices: Mapping[Demand, float]) -> Point:
    """Spared voxels take ever worse doses and so stay spared: commit to them a few at a time."""
    shares = _DRAFT_SHARES if any(demand.spare for demand in prices) else (1, 1, 1)
    for done, share in enumerate(shares):
        if rounds.patient.seconds_left > 0:
            weights = {d: _draft_weight(rounds, point, d, prices[d], share) for d in prices}
            point, _ = rounds.improve(point, {}, weights, share, may_guess=done % 3 != 2)
    return point


def _draft_weight(
    rounds: Rounds, point: Point, demand: Demand, price: float, share: float
) -> float:
    """A goal far out of reach must not pull harder than its price."""
    unit = rounds.quality.dose
    if demand.exponent is not None:
        return price * unit / max(demand.miss(point.doses), _DRAFT_GIVE * unit)
    excess = demand.sign * (point.doses[:, demand.rows] - demand.dose)
    kept = np.sort(excess.clip(0))[:, : len(demand.rows) - int(share * demand.spare)]
    return (
        price * unit / max(float(kept.sum()), price * unit * rounds.quality.volume / _DRAFT_WEIGHT)
    )


def settle(
    rounds: Rounds,
    point: Point,
    held: Sequence[Demand],
    prices: Mapping[Demand, float],
    weights: Mapping[Demand, float],
    *,
    may_insist: bool = True,
) -> Point:
    """Improve until little changes. The `held` demands cost as much as it takes to keep them."""
    rough = _LARGE_INTERIM if prices else _LARGE_SETTLED
    for rises in range(1 + _PRICE_RISES * may_insist):
        last, all_prices = math.inf, _with_held(held, prices, _PRICE_RISE**rises)
        for _ in range(_SETTLE_ROUNDS):
            if rounds.patient.seconds_left == 0:
                return point
            point, total = rounds.improve(point, all_prices, weights)
            is_close = rounds.worst_miss(point, held) <= CLOSE
            if abs(total - last) <= (rough if is_close and rounds.is_large else _SETTLED) * total:
                break
            last = total
        if is_close:
            break
    return point


def press(
    rounds: Rounds,
    point: Point,
    held: Sequence[Demand],
    prices: Mapping[Demand, float],
    demand: Demand,
) -> Attempt:
    """Try to meet `demand` beside the held ones: first at its price, and then at any cost.

    On a large case it is given up once it has twice pushed with its whole price and stayed far.
    """
    together, refused = [*held, demand], math.inf
    if not rounds.is_large:
        return meet(rounds, settle(rounds, point, held, prices, {}), together)
    for _ in range(_PRESS_ROUNDS):
        if rounds.patient.seconds_left == 0 or rounds.worst_miss(point, together) <= CLOSE / 4:
            break
        point, _ = rounds.improve(point, _with_held(held, prices), {})
        pressures = rounds.pressures(together)
        miss = rounds.worst_miss(point, [demand])
        is_at_price = pressures[demand.place] > 0.8 * prices[demand] * rounds.quality.dose
        least = min(miss, refused)  # one voxel that no round has seen yet can inflate a miss
        if is_at_price and least > _HOPEFUL and miss > 0.75 * refused:
            if _deserves_patience(together, least):
                break
            return Attempt(point, False, pressures)
        refused = miss if is_at_price else math.inf
    return meet(rounds, point, together)


def _with_held(
    held: Sequence[Demand], prices: Mapping[Demand, float], rise: float = 1
) -> dict[Demand, float]:
    high = max(_HELD_PRICE, _HELD_LEAD * max(prices.values(), default=0))
    return dict.fromkeys(held, rise * high) | dict(prices)


def trimmed(rounds: Rounds, point: Point) -> Point:
    """Without its faintest beamlets, and with its dose to full precision."""
    faint = _FAINT * min(rounds.quality.intensity, point.x.max(initial=0))
    return rounds.patient.point(np.where(point.x < faint, 0, point.x))


def polish(rounds: Rounds, point: Point, held: Sequence[Demand]) -> Point:
    """The best plan found that meets `held`, as `point` does.

    On a large case a goal that is missed anyway may end a little beyond where it is held, which
    spares the repair a long search at the edge of the possible.
    """
    better = trimmed(rounds, settle(rounds, point, held, {}, {}))
    room = CLOSE / 2 if rounds.is_large else 0
    eased = [d if d.dose == d.goal.dose else d.at(d.dose, room) for d in held]
    attempt = meet(rounds, better, eased)
    return attempt.point if attempt.is_met else point


def meet(
    rounds: Rounds, point: Point, demands: Sequence[Demand], *, retries: bool = False
) -> Attempt:
    """Look for any plan that meets the demands, as near to `point` as comes easily.

    With `retries`, and on any small case, a failure is followed by a new choice of spared voxels.
    """
    attempt = _alternate(rounds, point, demands)
    is_worth_it = (retries or not rounds.is_large) and any(demand.spare for demand in demands)
    if attempt.is_met or not is_worth_it or rounds.patient.seconds_left == 0:
        return attempt
    for share in _RETRY_SHARES:
        point = rounds.repair(
            point, demands, _upper(rounds, point, _widest(rounds)), share, False
        ).point
    second = _alternate(rounds, point, demands)
    return second if second.is_met else attempt


def _alternate(rounds: Rounds, point: Point, demands: Sequence[Demand]) -> Attempt:
    """Choosing the spared voxels and fitting the rest both lower the same penalty."""
    point = _rescaled(rounds, point, demands)
    miss = rounds.worst_miss(point, demands)
    room, least, stalls = int(miss > CLOSE), math.inf, 0
    pressures: dict[int, float] = {}
    for _ in range(_REPAIR_ROUNDS):
        is_patient = rounds.is_large and _deserves_patience(demands, miss)
        if miss <= 0 or stalls > max(2 * is_patient, miss <= CLOSE):
            break
        if rounds.patient.seconds_left == 0:
            break
        upper = _upper(rounds, point, room)
        repair = rounds.repair(point, demands, upper, 1, is_patient or miss <= CLOSE, is_patient)
        point, pressures = _rescaled(rounds, repair.point, demands), repair.pressures
        miss = rounds.worst_miss(point, demands)
        # On a large case a goal that is still far must come nearer quickly.
        gain = np.clip(5 * miss * (rounds.is_large and not is_patient), _LEAST_GAIN, _MOST_GAIN)
        is_cramped = ((point.x >= upper) & (upper < rounds.patient.max_intensity)).any()
        if is_cramped and room < _widest(rounds) and repair.penalty > repair.first_penalty / 4:
            room += 1
        else:
            stalls = 0 if repair.penalty < (1 - gain) * least else stalls + 1
        least = math.inf if repair.is_solved else min(least, repair.penalty)
    return Attempt(point, miss <= 0, pressures)


def _deserves_patience(demands: Sequence[Demand], miss: float) -> bool:
    """Convex goals have no local minimum, so slow progress near them may still get there."""
    return miss <= _IN_SIGHT and all(demand.is_convex for demand in demands)


def _widest(rounds: Rounds) -> int:
    """A round of a large case sees only some voxels, and a long move would ruin the others."""
    return 1 if rounds.is_large else len(_ROOM) - 1


def _upper(rounds: Rounds, point: Point, room: int) -> Vector:
    share, fields = _ROOM[room]
    raised = (1 + share) * point.x + fields * rounds.quality.intensity
    return np.minimum(raised, rounds.patient.max_intensity)


def _rescaled(rounds: Rounds, point: Point, demands: Sequence[Demand]) -> Point:
    """Every measure of dose is proportional to x, so one factor may be all that is missing."""
    least, most = 1 - CLOSE, 1 + CLOSE
    for demand in demands:
        if (reached := demand.reached(point.doses)) > 0:
            factor = demand.dose / reached
            least, most = (
                (least, min(most, factor)) if demand.sign > 0 else (max(least, factor), most)
            )
    if least > most or least <= 1 <= most:
        return point
    inside = min(1e-4, (most - least) / 2)
    factor = least + inside if least > 1 else most - inside
    scaled = rounds.patient.point(np.minimum(factor * point.x, rounds.patient.max_intensity))
    return scaled if rounds.worst_miss(scaled, demands) <= 0 else point
