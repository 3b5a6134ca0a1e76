"""PNG and JPEG."""

import struct
from pathlib import Path

import numpy as np

from ..calibration import with_resolution
from ..image import ImageFile, noted
from ..refusals import Refusal, check_claim
from ..values import grey_table, oriented, through_palette

_ORIENTATION = 274  # Exif's number for the tag.
_INDEXED = 3  # PNG's number for that type of colour.


def read_png(path: Path) -> list[ImageFile]:
    """Return a PNG's picture, or the frames of an animated one."""
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits.
    from PIL import Image

    content = path.read_bytes()
    if content[12:16] != b"IHDR":
        raise Refusal("It is not a PNG file. Give it the ending of its own format.")
    chunks = _chunks(content)
    width, height = struct.unpack_from(">II", chunks[b"IHDR"])
    frames = int.from_bytes(chunks.get(b"acTL", b"\1")[:4])
    check_claim((frames, height, width), np.uint8, len(content))
    data = imagecodecs.apng_decode(content) if frames > 1 else imagecodecs.png_decode(content)
    axes = ("T" * (frames > 1) + "YXS")[: data.ndim]
    palette = chunks.get(b"PLTE", b"") if chunks[b"IHDR"][9] == _INDEXED else b""
    greys = bool(palette) and palette[0::3] == palette[1::3] == palette[2::3]
    image = ImageFile(data, axes)
    if axes.endswith("S") and (greys or data.shape[-1] == 2):  # Two samples are grey and alpha.
        image = ImageFile(data[..., 0], axes[:-1], notes=("Its alpha was left out.",) * (data.shape[-1] != 3))
    elif palette and frames == 1 and grey_table(table := np.frombuffer(palette, np.uint8).reshape(-1, 3)) is not None:
        with Image.open(path) as picture:
            image = through_palette(ImageFile(np.array(picture), "YX"), table)
    x, y, per_metre = struct.unpack(">IIB", chunks.get(b"pHYs", bytes(9)))
    exif = Image.Exif()
    exif.load(chunks.get(b"eXIf", b""))
    return [oriented(with_resolution(image, (y, x), "m", "µm") if per_metre else image, exif.get(_ORIENTATION))]


def _chunks(content: bytes) -> dict[bytes, bytes]:
    """Return the first chunk of each type."""
    chunks: dict[bytes, bytes] = {}
    at = 8
    while at + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, at)
        chunks.setdefault(kind, content[at + 8 : at + 8 + length])
        at += length + 12
    return chunks


def read_jpeg(path: Path) -> list[ImageFile]:
    """Return a JPEG's picture, in grey or RGB."""
    from PIL import Image

    with Image.open(path) as picture:
        data = np.array(picture.convert("RGB") if picture.mode in ("CMYK", "YCbCr", "P") else picture)
        x, y = map(float, picture.info.get("dpi", (0, 0)))
        image = with_resolution(ImageFile(data, "YXS"[: data.ndim]), (y, x), "in", "µm")
        if (count := getattr(picture, "n_frames", 1)) > 1:
            image = noted(image, f"Only the main one of its {count} pictures was read. Export the others as files.")
        return [oriented(image, picture.getexif().get(_ORIENTATION))]
