"""Point-spread functions: simple kernels, microscope optics, and measurements.

Each has odd sides, is centred at ``shape // 2`` and sums to 1.
"""

from .kernels import box, disk, gaussian, motion
from .measured import from_beads, from_edge
from .optics import confocal, light_sheet, two_photon, widefield
from .preparation import background, remove_background, resample

__all__ = [
    "background",
    "box",
    "confocal",
    "disk",
    "from_beads",
    "from_edge",
    "gaussian",
    "light_sheet",
    "motion",
    "remove_background",
    "resample",
    "two_photon",
    "widefield",
]
