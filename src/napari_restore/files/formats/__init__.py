"""The formats that are read. Each has a module with a function from a path to the images in it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..image import ImageFile
from . import (
    czi,
    deltavision,
    detectors,
    dicom,
    fits,
    gatan,
    hdf5,
    imaris,
    lif,
    mrc,
    nd2,
    nifti,
    npy,
    oib,
    pictures,
    text,
    tiff,
    zarr,
)


class Format(NamedTuple):
    """A format's name, its endings, its reader, and a test for its files that go by no such ending."""

    name: str
    endings: tuple[str, ...]
    read: Callable[[Path], list[ImageFile]]
    recognises: Callable[[Path], bool] | None = None


FORMATS = (
    Format("TIFF", tuple(f"{ome}.{end}" for ome in (".ome", "") for end in tiff.ENDINGS), tiff.read),
    Format("Zarr", (".ome.zarr", ".zarr"), zarr.read, zarr.is_zarr),
    Format("CZI", (".czi",), czi.read),
    Format("ND2", (".nd2",), nd2.read),
    Format("LIF", (".lif",), lif.read),
    Format("LSM", (".lsm",), tiff.read),
    Format("MetaMorph STK", (".stk",), tiff.read),
    Format("DeltaVision", (".dv", ".r3d"), deltavision.read),
    Format("Olympus OIB", (".oib", ".oif"), oib.read),
    Format("Imaris", (".ims",), imaris.read),
    Format("Gatan DM", (".dm3", ".dm4"), gatan.read),
    Format("EDF", (".edf", ".edf.gz"), detectors.read_edf),
    Format("CBF", (".cbf",), detectors.read_cbf),
    Format("NIfTI", (".nii", ".nii.gz"), nifti.read),
    Format("MRC", (".mrc", ".mrcs", ".rec", ".st", ".ali", ".map", ".mrc.gz", ".map.gz"), mrc.read),
    Format("HDF5", (".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".nx5"), hdf5.read),
    Format("DICOM", (".dcm", ".dicom", ".ima"), dicom.read, dicom.is_dicom),
    Format("FITS", (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz"), fits.read),
    Format("PNG", (".png",), pictures.read_png),
    Format("JPEG", (".jpg", ".jpeg"), pictures.read_jpeg),
    Format("NumPy", (".npy",), npy.read),
    Format("Text", (".txt", ".txt.gz", ".txt.bz2", ".csv", ".tsv", ".dat"), text.read),
)


def format_of(path: Path) -> Format | None:
    """Return a file's format, by its ending or else by its content, or None."""
    by_ending = next((each for each in FORMATS if path.name.lower().endswith(each.endings)), None)
    return by_ending or next((each for each in FORMATS if each.recognises and each.recognises(path)), None)


def bare_name(path: Path) -> str:
    """Return a file's name without its format's ending. An image inside a Zarr is named from there on."""
    parts = path.resolve().parts if path.name in ("", "..") else path.absolute().parts
    start = next((at for at, part in enumerate(parts) if part.lower().endswith(".zarr")), -1)
    name, *inner = parts[start:]
    ending = max((len(end) for each in FORMATS for end in each.endings if name.lower().endswith(end)), default=0)
    return "_".join([name[: len(name) - ending], *inner])
