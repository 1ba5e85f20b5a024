"""What the plots draw, read back from the axes."""

import dataclasses
import io
import itertools
import sys

import numpy as np
import pytest

import psc_fast as psc
from psc_fast import plot

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    return psc.solve(np.eye(3), lower=[2, 0, -5], upper=[3, 1, -4], domain=psc.Box(0, 1))


def test_convergence_draws_the_history(result):
    ax = plot.convergence(result)
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(drawn["penalty"], result.history.penalty)
    np.testing.assert_array_equal(drawn["worst violation"], result.history.max_violation)
    assert ax.get_yscale() == "log"
    assert "infeasible" in ax.get_title()
    assert plot.convergence(result, ax=ax) is ax


def test_violations_have_signs_and_names(result):
    ax = plot.violations(result, names=["$low_$", "met", "high"])
    above, below = (patch.get_data().values for patch in ax.patches)
    np.testing.assert_allclose([above, below], [[0, 0, 4], [-1, 0, 0]], atol=1e-3)
    assert {text.get_text() for text in ax.texts} == {"$low_$", "high"}
    ax.figure.savefig(io.BytesIO())  # a name is not read as a formula


def test_one_bad_row_in_a_million_stays_visible(result):
    violation = np.zeros(1_000_003)
    violation[[123_456, -1]] = 7, -2
    ax = plot.violations(dataclasses.replace(result, violation=violation))
    above, below = (patch.get_data() for patch in ax.patches)
    assert (above.values.size, above.values.sum(), below.values[-1]) == (1000, 7, -2)
    assert above.edges[above.values.argmax()] < 123_456 < above.edges[above.values.argmax() + 1]


@pytest.mark.parametrize("rows", [0, 2])
def test_nothing_violated_draws_without_warnings(rows):
    result = psc.solve(np.ones((rows, 2)), upper=1)
    for draw, title in ((plot.convergence, "feasible"), (plot.violations, f"0 of {rows}")):
        ax = draw(result)
        ax.figure.savefig(io.BytesIO())
        assert ax.get_title().startswith(title)


def test_missing_matplotlib_names_the_extra(result, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r"matplotlib.*\[plot\]"):
            plot.convergence(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_names_of_neighbouring_rows_do_not_overprint(result, sign):
    violation = np.zeros(500)
    violation[-3:] = sign * np.array([5, 5.01, 5.02])
    names = [f"a long name of the constraint {row}"[-25:] for row in range(500)]
    ax = plot.violations(dataclasses.replace(result, violation=violation), names=names)
    ax.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert len(boxes) == 3
    for box, other in itertools.permutations([*boxes, ax.get_legend().get_window_extent()], 2):
        assert not box.overlaps(other)
        assert ax.bbox.x0 <= box.x0 < box.x1 <= ax.bbox.x1


def test_a_fit_shows_its_objective_and_multipliers(result):
    b, hard = [1, 1, 4], np.array([False, False, True])
    fit = psc.fit([[1, 0], [0, 1], [1, 1]], lower=b, upper=b, hard=hard)
    ax = plot.convergence(fit)
    assert f"objective {fit.objective:.6g}" in ax.get_title()
    assert "atol" not in [line.get_label() for line in ax.lines]
    above, below = (patch.get_data().values for patch in plot.multipliers(fit).patches)
    np.testing.assert_allclose([above, below], [[1, 1, 0], [0, 0, -1]], atol=2e-2)
    with pytest.raises(ValueError, match="no multipliers"):
        plot.multipliers(result)
