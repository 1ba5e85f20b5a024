"""The modules of src_c/fit depend on each other one way only."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

FIT = Path(__file__).parents[1] / "src_c" / "fit"


def test_a_fit_has_no_circle_of_modules():
    needs = {}
    for path in FIT.glob("*.[ch]"):
        included = set(re.findall(r'#include "fit/(\w+)\.h"', path.read_text()))
        needs.setdefault(path.stem, set()).update(included - {path.stem})
    assert list(TopologicalSorter(needs).static_order())[-1] == "fit"
