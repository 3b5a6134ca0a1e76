"""A missing library or decoder is named, and not called damage."""

import sys

import h5py
import instrument_files
import pytest
import tifffile
from instrument_files import counts

from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.czi", "czifile", "czi"),
        ("a.nd2", "nd2", "nd2"),
        ("a.lif", "liffile", "lif"),
        ("a.mrc", "mrcfile", "mrc"),
        ("a.nxs", "h5py", "hdf5"),
        ("a.dcm", "pydicom", "dicom"),
        ("a.dv", "mrc", "deltavision"),
        ("a.oib", "oiffile", "oib"),
        ("a.ims", "h5py", "hdf5"),
        ("a.dm4", "nionswift_plugin.DM_IO.parse_dm3", "gatan"),
        ("a.edf", "fabio.edfimage", "xray"),
        ("a.cbf", "fabio.cbfimage", "xray"),
        ("a.nii", "nibabel", "nifti"),
        ("a.fits", "astropy.io.fits", "fits"),
    ],
)
def test_a_missing_extra_is_named_and_rubbish_is_refused(name, module, extra, here, monkeypatch):
    (here / name).write_bytes(b"rubbish" * 500)
    with pytest.raises(ValueError, match=f"{name} cannot be read"):
        read_image(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'napari-restore\[{extra}\]"\.$'):
        read_image(name)


def test_a_missing_decoder_is_not_called_damage(here):
    import zarr

    tifffile.imwrite("a.tif", counts(8, 8), compression="zlib")
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(32809)  # ThunderScan.
    instrument_files.dicom("a.dcm", counts(8, 8), syntax="1.2.840.10008.1.2.4.100", encode=bytes)  # MPEG-2.
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", (8, 8), "u2", compression=400, allow_unknown_filter=True)
    zarr.create_array("a.zarr", data=counts(8, 8))
    (here / "a.zarr/zarr.json").write_text((here / "a.zarr/zarr.json").read_text().replace("zstd", "novel"))
    zarr.create_array("b.zarr", data=counts(8, 8), zarr_format=2, compressors={"id": "zlib"})
    (here / "b.zarr/.zarray").write_text((here / "b.zarr/.zarray").read_text().replace("zlib", "novel"))
    for name in ("a.tif", "a.dcm", "a.h5", "a.zarr", "b.zarr"):
        with pytest.raises(ValueError, match=r"no decoder is installed.*compression\.$"):
            read_image(name)
