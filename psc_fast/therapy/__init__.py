"""Beam intensities from dose goals on named structures. Research software, not a medical device.

Dose-volume goals are not convex, so missing one proves nothing unless the plan says so.
"""

from psc_fast.therapy._goals import (
    Goal,
    MaxDose,
    MaxEUD,
    MaxMeanDose,
    MinDose,
    MinEUD,
    MinMeanDose,
    Outcome,
)
from psc_fast.therapy._plan import Plan
from psc_fast.therapy._search import find_plan, tighten

__all__ = [
    "Goal",
    "MaxDose",
    "MaxEUD",
    "MaxMeanDose",
    "MinDose",
    "MinEUD",
    "MinMeanDose",
    "Outcome",
    "Plan",
    "find_plan",
    "tighten",
]

# Pickles record this name, so stored plans do not depend on the private modules.
for _class in (MaxDose, MaxEUD, MaxMeanDose, MinDose, MinEUD, MinMeanDose, Outcome, Plan):
    _class.__module__ = __name__
