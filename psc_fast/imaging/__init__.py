"""From a scanner's file, or a sinogram, to an image."""

from psc_fast._phantom import parallel_beam, shepp_logan
from psc_fast.imaging._center import find_center
from psc_fast.imaging._fbp import fbp
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam
from psc_fast.imaging._noise import estimate_noise
from psc_fast.imaging._reconstruct import reconstruct, reconstruct_stack
from psc_fast.imaging._reconstruction import Reconstruction
from psc_fast.imaging._scan import Scan, read_scan
from psc_fast.imaging._volumes import reconstruct_file

__all__ = [
    "ConeBeam",
    "FanBeam",
    "ParallelBeam",
    "Reconstruction",
    "Scan",
    "estimate_noise",
    "fbp",
    "find_center",
    "parallel_beam",
    "read_scan",
    "reconstruct",
    "reconstruct_file",
    "reconstruct_stack",
    "shepp_logan",
]

Reconstruction.__module__ = Scan.__module__ = __name__  # the name that pickles store
