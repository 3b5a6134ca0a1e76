"""What a file is by its first bytes, for telling one of another format from a damaged one."""

from pathlib import Path

from .formats import FORMATS, Format
from .refusals import Refusal

# The first bytes of each format, under its name in `FORMATS` if it has one.
_SIGNATURES: dict[str, tuple[bytes, ...]] = {
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "HDF5": (b"\x89HDF\r\n\x1a\n",),
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "CZI": (b"ZISRAWFILE",),
    "ND2": (b"\xda\xce\xbe\x0a",),
    "FITS": (b"SIMPLE  =",),
    "NumPy": (b"\x93NUMPY",),
    "CBF": (b"###CBF",),
    "EDF": (b"{\nHeaderID", b"{\nEDF_", b"\n{\r\nEDF_"),
    "NIfTI": (b"\x5c\x01\0\0", b"\0\0\x01\x5c", b"\x1c\x02\0\0n+2"),
    "gzip": (b"\x1f\x8b\x08",),
    "HDF4": (b"\x0e\x03\x13\x01",),
    "netCDF 3": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "XML": (b"<?xml",),
    "GIF": (b"GIF87a", b"GIF89a"),
    "PDF": (b"%PDF-",),
    "ZIP": (b"PK\x03\x04",),
    "a Git LFS pointer": (b"version https://git-lfs",),
}
_CURES = {
    "HDF4": "Convert it to HDF5, as h4toh5 does.",
    "ZIP": "Unpack it.",
    "gzip": "Unpack it, or add .gz to its name.",
    "a Git LFS pointer": "Fetch the file that it stands for.",
}
# The formats that are built on another.
_CONTAINERS = {"LSM": "TIFF", "MetaMorph STK": "TIFF", "Imaris": "HDF5"}
_WIDTH_FIRST = ("MRC", "DeltaVision")


def other_format(path: Path, expected: Format) -> Refusal | None:
    """Return the refusal of a file that is of another format than its ending says, or None."""
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError:
        return None
    name = next((name for name, marks in _SIGNATURES.items() if start.startswith(marks)), None)
    if name in (None, expected.name, _CONTAINERS.get(expected.name)) or (name, expected.name) == ("XML", "Text"):
        return None
    # An MRC or DeltaVision file starts with its width, which can equal the size of NIfTI's header.
    if (name == "gzip" and path.suffix.lower() == ".gz") or (name == "NIfTI" and expected.name in _WIDTH_FIRST):
        return None
    if known := next((each for each in FORMATS if each.name == name), None):
        ending = next(each for each in known.endings if each.count(".") == 1)
        return Refusal(f"It is {name}, not {expected.name}. Give it the ending {ending}.")
    return Refusal(f"It is {name}, which is not read. {_CURES.get(name or '', 'Export the image as TIFF.')}")
