"""The generated phantom and projection matrix, against geometry worked out independently."""

import numpy as np
import pytest

from psc_fast._phantom import parallel_beam, shepp_logan


def clipped_chord(t, angle, x, y):
    """Length of the line x cos + y sin = t inside the unit squares centred on (x, y)."""
    cos, sin = np.cos(angle), np.sin(angle)
    with np.errstate(divide="ignore"):
        by_x = np.sort([(x + side - t * cos) / -sin for side in (-0.5, 0.5)], axis=0)
        by_y = np.sort([(y + side - t * sin) / cos for side in (-0.5, 0.5)], axis=0)
    return np.maximum(np.minimum(by_x[1], by_y[1]) - np.maximum(by_x[0], by_y[0]), 0)


@pytest.mark.parametrize(("size", "views"), [(1, 3), (6, 8), (7, 11)])
def test_entries_are_chord_lengths(size, views):
    A = parallel_beam(size, views)
    cells = A.shape[0] // views
    centres = np.arange(size) - (size - 1) / 2
    x, y = (grid.ravel() for grid in np.meshgrid(centres, -centres))
    expected = [
        clipped_chord(cell - (cells - 1) / 2, np.pi * view / views, x, y)
        for view in range(views)
        for cell in range(cells)
    ]
    np.testing.assert_allclose(A.toarray(), expected, atol=1e-9)
    assert cells >= size * np.sqrt(2)
    assert A.has_canonical_format
    assert A.indices.dtype == A.indptr.dtype == np.int32


def test_phantom_has_its_tissues_in_place():
    image = shepp_logan(200)
    assert set(np.unique(image)) == {0.0, 0.1, 0.2, 0.3, 0.4, 1.0}
    assert [image[row, 100] for row in (2, 10, 65, 100)] == [0.0, 1.0, 0.3, 0.2]
    assert (image[65, 67], image[65, 133]) == (0.0, 0.2)  # the left ventricle is the longer one


@pytest.mark.parametrize(("size", "views", "name"), [(0, 3, "size"), (3, -1, "views")])
def test_bad_sizes_are_refused(size, views, name):
    with pytest.raises(ValueError, match=name):
        parallel_beam(size, views)
