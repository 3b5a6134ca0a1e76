"""What a TIFF's samples mean: grey, colours, inks, the rows of a palette, or channels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..image import Channel, ImageFile, channel_of, noted
from ..on_disk import mapped, picked, turned
from ..refusals import Refusal
from ..values import LUMA, through_palette, uninverted

# As in ImageJ, a palette whose steps vary by less than this of 255 colours a measured value. Another holds colours.
_SMOOTH_PALETTE = 20
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)


def interpreted(image: ImageFile, page: Any) -> ImageFile:
    """Return an image, whose axes are still tifffile's, with the values that its page's tags give it."""
    kind, axes = page.photometric, image.axes or ""
    # Their tables only say how to show the values.
    measured = page.parent.is_imagej or page.parent.is_ome or page.parent.is_stk or page.is_metaseries
    if kind in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB):
        raise Refusal("Its colours are stored as L*a*b*. Export it as RGB.")
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None and "S" not in axes:
        return _through_palette(image, page.colormap, measured)
    if "S" in axes:
        image = _samples(image, page)
    elif page.parent.is_imagej and np.shape(page.colormap) == (3, 256):  # As it stores the table of 16 or 32 bits.
        image = replace(image, channels=(channel_of(page.colormap >> 8),))
    if kind != PHOTOMETRIC.MINISWHITE or "PhotometricInterpretation" not in page.tags:
        return image
    if page.parent.is_imagej or page.dtype.kind == "f":
        note = "The file shows its lowest value as white. The values are kept as they are stored."
        return noted(replace(image, channels=(Channel(inverted=True),)), note)
    return uninverted(image, -1 if page.dtype.kind == "i" else 2**page.bitspersample - 1)


def _through_palette(image: ImageFile, palette: NDArray, measured: bool) -> ImageFile:
    if palette.max() > 255 and ((palette % 256 == 0) | (palette % 257 == 0)).all():
        palette = palette >> 8
    palette = palette.astype(np.uint8) if palette.max() <= 255 else palette
    shown = palette * (255 / np.iinfo(palette.dtype).max)
    look = channel_of(shown)
    if look.colour or (measured and look.inverted):
        return replace(image, channels=(look,))
    if measured and np.diff(shown).std(axis=1).max() < _SMOOTH_PALETTE:
        return noted(image, "Its colour table is for display, so the values were read as they are stored.")
    return through_palette(image, palette.T)


def _samples(image: ImageFile, page: Any) -> ImageFile:
    kind, axes = page.photometric, image.axes or ""
    at, count = axes.index("S"), page.samplesperpixel
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    inks = kind == PHOTOMETRIC.SEPARATED and count >= 4 and page.tags.valueof("InkSet", 1) == 1
    if inks or (kind == PHOTOMETRIC.YCBCR and page.compression not in _JPEG):
        top = 1 if page.dtype.kind == "f" else 2**page.bitspersample - 1
        last = turned(image.data, [*(axis for axis in range(len(axes)) if axis != at), at])
        data = mapped(last, partial(_from_inks if inks else _from_luma, top), samples=True)
        return replace(image, data=data, axes=axes.replace("S", "") + "S")
    if kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and count == 3 + alpha:
        if not (alpha and at < len(axes) - 1 and page.parent.is_shaped):
            return image
        # tifffile stores any array of four planes in this way, unless it is told otherwise.
        image = noted(image, "Its four planes are marked as RGB and alpha, and were read as four channels.")
    elif count == 2 and alpha:
        grey = replace(image, data=picked(image.data, {at: 0}), axes=axes.replace("S", ""))
        return noted(grey, "Its alpha was left out.")
    return replace(image, axes=axes.replace("S", "C"))


def _from_inks(top: int, values: NDArray) -> NDArray:
    return ((top - values[..., :3].astype(float)) * (1 - values[..., 3:4] / top)).astype(np.float32)


def _from_luma(top: int, values: NDArray) -> NDArray:
    luma, middle = values[..., 0].astype(float), (top + 1) / 2
    red, blue = (luma + (values[..., at] - middle) * (2 - 2 * LUMA[own]) for at, own in ((2, 0), (1, 2)))
    green = (luma - LUMA[0] * red - LUMA[2] * blue) / LUMA[1]
    return np.stack([red, green, blue], axis=-1).astype(np.float32)
