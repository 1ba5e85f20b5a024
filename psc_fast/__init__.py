"""Find x in a convex set with lower <= A x <= upper: any such x, the best, or a proof of none."""

from psc_fast import _core
from psc_fast._certificate import check_certificate
from psc_fast._config import get_include, show_config
from psc_fast._domains import Ball, Box, Simplex
from psc_fast._objectives import L1, Distance, Entropy, Linear, Quadratic, TotalVariation
from psc_fast._progress import Progress
from psc_fast._result import Certificate, History, Result, Status
from psc_fast._solver import Solver, fit, fit_many, solve
from psc_fast._superiorization import Superiorization
from psc_fast._weights import CustomWeights, HuberWeights, LogWeights, UniformWeights

__version__: str = _core.config()["version"]

__all__ = [
    "L1",
    "Ball",
    "Box",
    "Certificate",
    "CustomWeights",
    "Distance",
    "Entropy",
    "History",
    "HuberWeights",
    "Linear",
    "LogWeights",
    "Progress",
    "Quadratic",
    "Result",
    "Simplex",
    "Solver",
    "Status",
    "Superiorization",
    "TotalVariation",
    "UniformWeights",
    "check_certificate",
    "fit",
    "fit_many",
    "get_include",
    "show_config",
    "solve",
]

# Pickles record this name, so stored results do not depend on the private modules.
for _name in __all__:
    globals()[_name].__module__ = __name__
