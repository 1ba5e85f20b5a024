"""algotom on a parallel scan: all stripes removed, then direct Fourier inversion."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np
import scipy.ndimage as ndi
from algotom.prep.removal import remove_all_stripe
from algotom.rec.reconstruction import dfi_reconstruction


def file_to_file(scan: str, output: str, center: float) -> None:
    """For the first row of a Data Exchange file, with algotom's defaults."""
    with h5py.File(scan, "r") as file:
        flat = file["exchange/data_white"][:, 0].mean(axis=0, dtype=np.float32)
        sinogram = file["exchange/data"][:, 0] / flat
        angles = np.deg2rad(file["exchange/theta"][()])
    image = dfi_reconstruction(remove_all_stripe(sinogram), center, angles)
    np.save(output, image.astype(np.float32))


def centred(image: Any) -> Any:
    """algotom puts the axis on a pixel, which in an even width is half a pixel off the middle."""
    return image if len(image) % 2 else ndi.shift(image, -0.5, mode="nearest")
