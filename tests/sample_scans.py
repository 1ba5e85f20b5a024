"""Scans of known objects. Their line integrals are analytic, so no reconstruction matches them."""

import numpy as np

# Density, radius and centre, as shares of the image's half width.
DISCS = (
    (1.0, 0.7, 0.05, -0.05),
    (1.0, 0.2, 0.3, 0.2),
    (-0.6, 0.15, -0.3, -0.1),
    (0.5, 0.1, 0, -0.4),
)


def half_turn(views):
    return np.linspace(0, np.pi, views, endpoint=False)


def discs(size, scale=1.0):
    """The mean of each pixel, for a longest ray of about 2."""
    fine = (np.arange(4 * size) - (4 * size - 1) / 2) / (2 * size * scale)
    image = sum(d * (np.hypot(fine - x, -fine[:, None] - y) < r) for d, r, x, y in DISCS)
    return image.reshape(size, 4, size, 4).mean(axis=(1, 3)) * 2 / (size * scale)


def integrals(angles, cells, size, center=None, scale=1.0, noise=0.01):
    """A parallel beam through `discs`, averaged over each cell."""
    center = (cells - 1) / 2 if center is None else center
    t = ((np.arange(4 * cells) - 1.5) / 4 - center) / (size * scale / 2)
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    chords = (
        2 * d * np.sqrt((r**2 - (t - x * cos - y * sin) ** 2).clip(0)) for d, r, x, y in DISCS
    )
    exact = sum(chords).reshape(len(angles), cells, 4).mean(axis=2)
    return exact + np.random.default_rng(0).normal(0, noise, exact.shape)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)
