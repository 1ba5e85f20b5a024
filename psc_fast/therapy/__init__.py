"""Beam intensities from dose goals on named structures. Research software, not a medical device.

Dose-volume goals are not convex, so missing one proves nothing: some other plan may meet it.
"""

from psc_fast.therapy._goals import Goal, MaxDose, MinDose, Outcome
from psc_fast.therapy._plan import Plan
from psc_fast.therapy._search import find_plan, tighten

__all__ = ["Goal", "MaxDose", "MinDose", "Outcome", "Plan", "find_plan", "tighten"]

# Pickles record this name, so stored plans do not depend on the private modules.
for _class in (MaxDose, MinDose, Outcome, Plan):
    _class.__module__ = __name__
