"""What an answer to a case is worth, in NumPy."""

from dataclasses import dataclass

import numpy as np
from fit_reference import has
from reference import project

import psc_fast as psc
from restatements.case import ROUNDING

OBJECTIVE_RTOL = 1e-4  # the default
ZERO = 1e-7  # a sum that counts as zero. The forms keep the sum's unit, in which data are near 1
FALSE = ("false verdict", "false bound", "unlabelled")
OUTCOMES = ("proved", "estimated", "unbounded", "unjudged", "undecided", *FALSE)


@dataclass(frozen=True)
class Finding:
    """One of the OUTCOMES. "unlabelled" is an "optimal" that hides being an estimate."""

    outcome: str
    reason: str = ""

    @property
    def passed(self):
        return self.outcome in OUTCOMES[:3]


def tolerance(case, total):
    """How far above the least sum an optimal one may be."""
    if abs(case.least) <= ZERO + case.error:
        return ZERO + case.error
    return OBJECTIVE_RTOL * max(abs(total), abs(case.least))


def missed_rows(case, result):
    p, x = case.problem, result.x
    product = p.A @ x
    nearest = np.clip(product, p.lower, p.upper)
    allowed = result.atol + case.rtol * np.abs(nearest) + case.row_rounding(x)
    return np.abs(product - nearest) > allowed


def is_in_domain(case, x):
    domain = case.problem.domain
    if has(case.terms, psc.Entropy) and (x < 0).any():
        return False
    if isinstance(domain, psc.Box | None):
        return np.array_equal(project(domain, x), x)
    return case.problem.contains(x)


def fault_of_point(case, result):
    """Of an "optimal" x, whatever the least sum is."""
    p, x = case.problem, result.x
    distances = np.maximum(p.lower, -p.upper)  # from zero, which set the default atol
    if not np.isfinite(x).all() or not is_in_domain(case, x):
        return "x is outside the domain"
    if (distances[case.hard] > 0).any() and result.atol > 1.001e-6 * distances.max():
        return f"atol is {result.atol:.3g}, for bounds up to {distances.max():.3g}"
    if (missed := missed_rows(case, result) & case.hard).any():
        return f"a hard row is missed by {np.abs(p.violation(x))[missed].max():.3g}"
    total = case.sum_at(x)
    doubt = case.error + case.rounding_at(x) + len(x) * ROUNDING * abs(total)
    if not abs(result.objective - total) <= doubt + 0.01 * tolerance(case, total):
        return f"the sum is {total:.10g}, but is reported as {result.objective:.10g}"
    return None


def fault_of_zeros(case, x):
    """On a box, a variable that an L1 clearly holds must be exactly at the kink."""
    misses = np.nan_to_num(np.abs(x - case.kinks))
    if misses.any() and isinstance(case.problem.domain, psc.Box | None):
        return f"{np.count_nonzero(misses)} zeros of an L1 are missed, by up to {misses.max():.3g}"
    return None


def meets_all_rows(case, result):
    """Without terms and hard rows, that is optimal by definition."""
    return not case.terms and not case.hard.any() and not missed_rows(case, result).any()


def fault_of_verdict(case, result):
    """The hard rows of every case can be met."""
    if result.status in ("infeasible", "feasible"):
        return f"{result.status} is not the answer"
    if result.status == "unbounded":
        if np.isfinite(case.least):
            return f"unbounded, but the least sum is {case.least:.10g}"
        return None if np.isfinite(result.x).all() else "x is not finite"
    if result.status != "optimal":
        return None
    if case.least == -np.inf:
        return "optimal, but the sum is unbounded"
    if fault := fault_of_point(case, result):
        return fault
    total = case.sum_at(result.x)
    if total - case.least > tolerance(case, total) + case.error and not meets_all_rows(
        case, result
    ):
        return f"the sum is {total:.10g}, but the least is {case.least:.10g}"
    return fault_of_zeros(case, result.x)


def fault_of_bound(case, result, bound, options):
    if bound is None:
        return None
    if np.isnan(bound) or bound > case.least + case.error:
        return f"the bound is {bound:.12g}, but the least sum is {case.least:.12g}"
    A, stated = case.arguments()
    if not psc.check_certificate(A, result, **stated | options):
        return f"check_certificate rejects the bound {bound:.12g}"
    return None


def is_proved(case, result, bound):
    if bound is None:
        return False
    total = case.sum_at(result.x)
    return total - bound <= tolerance(case, total) + case.error or meets_all_rows(case, result)


def doubt_of_reference(case, result):
    """Why the reference cannot confirm a verdict that it does not refute."""
    if np.isnan(case.least):
        return "the reference found no answer"
    if result.status == "unbounded":
        return None
    total = case.sum_at(result.x)
    if case.error > tolerance(case, total):
        return f"the least sum, {case.least:.10g}, is only known to {case.error:.3g}"
    # By duality, a point gains no more from missing hard rows than their prices.
    worth = np.sum(case.prices * np.abs(case.problem.violation(result.x)) * case.hard)
    if case.least - total > worth + tolerance(case, total) + case.error:
        return f"the sum is {total:.10g}, below the reference's {case.least:.10g}"
    return None


def judge(case, result, **options):
    """`options` are those that the fit had beyond the case's own."""
    bound = getattr(result, "lower_bound", None)
    if fault := fault_of_verdict(case, result):
        return Finding("false verdict", fault)
    if fault := fault_of_bound(case, result, bound, options):
        return Finding("false bound", fault)
    if result.status not in ("optimal", "unbounded"):
        sums = f"{result.objective} for {case.least:.10g}"
        return Finding("undecided", f"{result.status} at {sums}")
    proved = result.status == "optimal" and is_proved(case, result, bound)
    if result.status == "optimal" and not proved and "estimate" not in result.message:
        return Finding("unlabelled", f"the bound is {bound}, for a sum of {result.objective:.10g}")
    if doubt := doubt_of_reference(case, result):
        return Finding("unjudged", doubt)
    if result.status == "unbounded":
        return Finding("unbounded")
    return Finding("proved" if proved else "estimated")
