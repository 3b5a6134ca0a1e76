"""One plain image in PNG, DICOM and FITS."""

import imagecodecs
import numpy as np
from instrument_files import TABLE

from napari_restore.files import read_image


def test_16_bit_colour_png_keeps_its_depth(tmp_path, rng):
    image = rng.integers(0, 65_536, (9, 8, 3), np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(image))
    found = read_image(tmp_path / "a.png")
    assert found.axes == "YXS" and (found.data == image).all()


def test_dicom_gives_its_rescaled_values_and_pixel_size(tmp_path):
    from pydicom import Dataset, uid

    scan = Dataset()
    scan.SOPClassUID, scan.PixelSpacing, scan.RescaleSlope, scan.RescaleIntercept = (
        uid.CTImageStorage,
        [0.5, 0.25],
        2,
        -10,
    )
    scan.set_pixel_data(np.arange(12, dtype=np.uint16).reshape(3, 4), "MONOCHROME2", 12)
    scan.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    found = read_image(tmp_path / "a.dcm")
    assert (found.data[2, 3], found.spacing("YX"), found.unit) == (12, (0.5, 0.25), "mm")


def test_fits(tmp_path):
    from astropy.io import fits

    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(TABLE)]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(read_image(tmp_path / "a.fits").data, TABLE)
