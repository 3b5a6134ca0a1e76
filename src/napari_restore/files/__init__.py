"""Reading images and PSFs with their axes and pixel size."""

from .image import ImageFile
from .reading import read_image, read_psf

__all__ = ["ImageFile", "read_image", "read_psf"]
