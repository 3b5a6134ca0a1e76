"""Reading any format, or a folder as a stack."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import in_memory
from ..psf.preparation import checked_psf
from ..result import RestoreWarning
from .formats import FORMATS, format_of
from .image import ImageFile, noted
from .listing import is_folder, list_folder
from .refusals import NoImage, explained
from .signatures import other_format
from .stacks import stacks_of
from .values import with_one_channel_axis


def read_images(path: str | os.PathLike, lazy: bool = False) -> list[ImageFile]:
    """Read every image of a file, such as its series or the fields of a plate.

    Parameters
    ----------
    path : path
        A file of any format that is read, or a folder of numbered files or of DICOM slices to take as a stack.
    lazy : bool
        Whether the pixels are left on disk, to be read on demand, where the format allows it.

    Returns
    -------
    list of ImageFile
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    images = _read_folder(path) if is_folder(path) else _read_file(path)
    return images if lazy else [_loaded(image, path) for image in images]


def read_image(path: str | os.PathLike, lazy: bool = False) -> ImageFile:
    """Read an image with its axes and pixel size. Of several in a file it is the first, with a warning.

    Parameters
    ----------
    path, lazy
        As for `read_images`.

    Returns
    -------
    ImageFile
    """
    image, *others = read_images(path, lazy=True)
    if others:
        note = f"{Path(path).name} holds {len(others) + 1} images, and only the first was read."
        warnings.warn(f"{note} read_images gives them all.", RestoreWarning, stacklevel=2)
        image = noted(image, note)
    return image if lazy else _loaded(image, Path(path))


def read_stack(paths: Sequence[Path]) -> list[ImageFile]:
    """Read files as one stack, or as several where they are of several series. The pixels are left on disk."""
    with explained(paths[0].absolute().parent):
        return _checked(stacks_of(paths, read_found), ())


def read_found(path: Path) -> list[ImageFile]:
    """Read a file that was found in a folder, where one row or column is a list, as of angles, and no image."""
    images = _read_file(path)
    with explained(path):
        return _checked([image for image in images if sum(length > 1 for length in image.data.shape) > 1], ())


def _read_folder(folder: Path) -> list[ImageFile]:
    paths, notes = list_folder(folder, or_results=True)
    if not paths:
        raise ValueError(f"There are no images in {folder}. Give an image file, or a folder of them.")
    first, *others = read_stack(paths)
    return [noted(first, *notes), *others]


def _read_file(path: Path) -> list[ImageFile]:
    kind = format_of(path)
    if kind is None:
        endings = " ".join(ending for each in FORMATS for ending in each.endings)
        raise ValueError(f"{path.name} is of no known format. The endings read are: {endings}.")
    with explained(path):
        try:
            images = kind.read(path.absolute())
        except Exception as error:
            if not isinstance(error, NoImage) and (refusal := other_format(path, kind)):
                raise refusal from error
            raise
        return _checked([*map(with_one_channel_axis, images)], (path.absolute(),))


def _checked(images: list[ImageFile], parts: tuple[Path, ...]) -> list[ImageFile]:
    if not images:
        raise NoImage("It holds no image. Give a file that does.")
    return [replace(image, parts=tuple(dict.fromkeys((*parts, *image.parts)))) for image in images]


def _loaded(image: ImageFile, path: Path) -> ImageFile:
    with explained(path):
        return replace(image, data=in_memory(image.data))


def read_psf(path: str | os.PathLike) -> NDArray[np.float64]:
    """Read a PSF from any file that `read_image` reads. A colour image is made grey.

    Parameters
    ----------
    path : path
    """
    return psf_of(read_image(path))


def psf_of(image: ImageFile) -> NDArray[np.float64]:
    """Return an image as a PSF, with any channels first."""
    data, axes = image.data, image.axes or ""
    if "S" in axes:
        data, axes = np.moveaxis(data, axes.index("S"), -1)[..., :3].mean(axis=-1), axes.replace("S", "")
    return checked_psf(np.moveaxis(data, axes.index("C"), 0) if "C" in axes else data)
