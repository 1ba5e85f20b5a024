"""Gaussian blobs, and their exact line integrals along the rays that the manual describes."""

import numpy as np

# Height, width, and the centre's x, y and z.
BLOBS = [(1.0, 4.0, 8.0, -5.0, 3.0), (0.6, 3.0, -12.0, 9.0, -6.0), (-0.3, 5.0, -2.0, -8.0, 0.0)]


def _is_cone(G):
    return hasattr(G, "center_row")


def _factors(G):
    """By which the slices of a stack differ."""
    return 1 + np.arange(G.image_shape[0]) if len(G.image_shape) == 3 and not _is_cone(G) else 1


def blob_image(G, blobs):
    ny, nx = G.image_shape[-2:]
    x = (np.arange(nx) - (nx - 1) / 2) * G.pixel_size
    y = ((ny - 1) / 2 - np.arange(ny))[:, None] * G.pixel_size
    image = 0
    for height, width, x0, y0, z0 in blobs:
        blob = height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
        if _is_cone(G):
            z = (np.arange(G.image_shape[0]) - G.center_slice)[:, None, None] * G.pixel_size
            blob = blob * np.exp(-((z - z0) ** 2) / (2 * width**2))
        image = image + blob
    return (image * np.reshape(_factors(G), (-1, 1, 1))).reshape(G.image_shape)


def _rays(G):
    """A point and a direction for each view, row and cell."""
    t = G.angles[:, None, None, None]
    along = np.concatenate([np.cos(t), np.sin(t), 0 * t], axis=-1)
    ahead = np.concatenate([-np.sin(t), np.cos(t), 0 * t], axis=-1)
    cell = (np.arange(G.cells) - G.center)[:, None] * G.cell_size * along
    if not hasattr(G, "source_distance"):
        return cell, ahead
    if _is_cone(G):
        up = (np.arange(G.detector_shape[0]) - G.center_row) * G.row_size
        cell = cell + up[:, None, None] * np.array([0, 0, 1])
    direction = cell + (G.source_distance + G.detector_distance) * ahead
    return -G.source_distance * ahead, direction / np.linalg.norm(direction, axis=-1, keepdims=True)


def blob_integrals(G, blobs):
    point, direction = _rays(G)
    total = 0
    for height, width, x0, y0, z0 in blobs:
        offset = np.array([x0, y0, z0 if _is_cone(G) else 0]) - point
        squared = (offset**2).sum(-1) - (offset * direction).sum(-1) ** 2
        total = total + height * width * np.sqrt(2 * np.pi) * np.exp(-squared / (2 * width**2))
    return (total * np.reshape(_factors(G), (-1, 1))).reshape(G.sinogram_shape)
