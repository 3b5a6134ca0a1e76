"""The values and the picture that a format's own software shows."""

import pickle
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from instrument_files import counts, dicom, item
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from pydicom import uid

from napari_restore.files import read_image, read_images

pytestmark = pytest.mark.usefixtures("here")

BYTES = counts(9, 14).astype(np.uint8)
RAMP = np.arange(256)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_an_orientation_tag_turns_the_picture_as_pillow_does(name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(BYTES).save(name, exif=exif)
    with Path(name).open("rb") as file:
        assert_array_equal(read_image(name).data, ImageOps.exif_transpose(Image.open(file)))


def test_a_quarter_turn_swaps_the_pixel_size():
    tifffile.imwrite("a.tif", BYTES, resolution=(1000, 500), resolutionunit=3, extratags=[(274, "H", 1, 8, True)])
    assert read_image("a.tif").spacing("YX") == (0.001, 0.002)


def test_a_stack_of_colour_pages_is_turned_within_its_planes():
    data = counts(2, 5, 6, 3)
    tifffile.imwrite("a.tif", data, photometric="rgb", metadata=None, extratags=[(274, "H", 1, 6, False)])
    assert_array_equal(read_image("a.tif").data, np.rot90(data, -1, (1, 2)))


def test_a_palette_gives_its_colours_or_its_greys(rng):
    palette = rng.integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("colours.tif", BYTES, colormap=257 * palette)
    tifffile.imwrite("greys.tif", BYTES, colormap=256 * palette[[0, 0, 0]])
    assert_array_equal(read_image("colours.tif").data, Image.open("colours.tif").convert("RGB"))
    Image.open("greys.tif").save("greys.png")
    for name in ("greys.tif", "greys.png"):
        assert_array_equal(read_image(name).data, palette[0][BYTES])


@pytest.mark.parametrize(
    ("table", "look"),
    [
        ([0 * RAMP, RAMP, 0 * RAMP], ("", "#00ff00", False)),
        ([255 - RAMP] * 3, ("", None, True)),
        ([RAMP, RAMP**2 // 255, 255 - RAMP], ("", None, False)),
    ],
)
def test_imagejs_lookup_table_leaves_the_values_alone(table, look):
    tifffile.imwrite("a.tif", BYTES, imagej=True, colormap=256 * np.array(table, np.uint16))
    found = read_image("a.tif")
    assert_array_equal(found.data, BYTES)
    assert found.channels == (look,)


@pytest.mark.parametrize(
    ("entries", "function"),
    [
        ({"cf": 0, "c0": -20, "c1": 0.5}, lambda x: x / 2 - 20),
        ({"cf": 0, "c0": -20, "c1": 0.5, "zeroclip": "true"}, lambda x: np.maximum(x / 2 - 20, 0)),
        ({"cf": 1, "c0": 1, "c1": 0, "c2": 3}, lambda x: 1 + 3 * x * x),
        ({"cf": 4, "c0": 2, "c1": 0.01}, lambda x: 2 * np.e ** (x / 100)),
        ({"cf": 7, "c0": 0, "c1": 1, "c2": 50, "c3": 4}, lambda x: 4 * x / (50 + x)),
        ({"cf": 21}, lambda x: -np.log10(x / 255)),
    ],
)
def test_imagejs_calibration_function_is_applied(entries, function):
    tifffile.imwrite("a.tif", BYTES + 1, imagej=True, metadata={**entries, "vunit": "OD"})
    assert_allclose(read_image("a.tif").data, function(BYTES + 1.0))


def test_imagejs_signed_values_are_not_shifted_twice():
    values = BYTES.astype(np.int16) - 50
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1, "vunit": "Gray Value"})
    assert_array_equal(read_image("a.tif").data, values)


def test_an_inverted_scale_is_turned_over_and_said_so(run):
    tifffile.imwrite("a.tif", BYTES, photometric="miniswhite")
    dicom("b.dcm", counts(9, 14), "MONOCHROME1", 12, RescaleSlope=2, RescaleIntercept=10)
    assert_array_equal(read_image("a.tif").data, Image.open("a.tif"))
    assert_array_equal(read_image("b.dcm").data, 2 * (4095 - counts(9, 14)) + 10)
    assert "255 − v" in run("a.tif")


@pytest.mark.parametrize(("name", "mode"), [("a.tif", "CMYK"), ("a.jpg", "CMYK"), ("a.tif", "YCbCr")])
def test_inks_and_luma_become_rgb(name, mode):
    Image.new("RGB", (12, 10), (200, 90, 30)).convert(mode).save(name)
    found = read_image(name)
    assert found.axes == "YXS"
    assert_allclose(found.data[4, 4], (200, 90, 30), atol=3)


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((9, 8, 4), {"photometric": "rgb", "extrasamples": ["unassalpha"]}, "YXS"),
        ((9, 8, 4), {"photometric": "rgb", "extrasamples": ["unspecified"]}, "YXC"),
        ((9, 8, 3), {"photometric": "minisblack", "planarconfig": "contig"}, "YXC"),
        ((4, 9, 8), {"photometric": "rgb", "planarconfig": "separate"}, "CYX"),
        ((9, 8, 2), {"photometric": "minisblack", "extrasamples": ["unassalpha"]}, "YX"),
    ],
)
def test_only_alpha_is_taken_for_alpha(shape, options, axes):
    tifffile.imwrite("a.tif", counts(*shape), **options)
    assert read_image("a.tif").axes == axes


def test_each_frame_of_an_enhanced_dicom_has_its_own_rescale_and_place():
    frames = [
        item(
            PixelValueTransformationSequence=item(RescaleSlope=slope, RescaleIntercept=-5),
            PlanePositionSequence=item(ImagePositionPatient=[1, 2, z]),
        )[0]
        for slope, z in ((1, 13), (2, 10), (3, 11.5))
    ]
    shared = item(PixelMeasuresSequence=item(PixelSpacing=[0.2, 0.4], SliceThickness=3))
    data = counts(3, 6, 7)
    dicom("a.dcm", data, PerFrameFunctionalGroupsSequence=frames, SharedFunctionalGroupsSequence=shared)
    found = read_image("a.dcm")
    assert_array_equal(found.data, [2.0 * data[1] - 5, 3.0 * data[2] - 5, 1.0 * data[0] - 5])
    assert (found.spacing(found.axes), found.origin) == ((1.5, 0.2, 0.4), {"Z": 10, "Y": 2, "X": 1})


def test_dicoms_tables_are_applied():
    table = (RAMP * 200).astype("<u2")
    tags = {}
    for colour, entries in (("Red", table), ("Green", table // 2), ("Blue", table[::-1])):
        name = f"{colour}PaletteColorLookupTable"
        tags |= {f"{name}Descriptor": [256, 0, 16], f"{name}Data": entries.tobytes()}
    dicom("a.dcm", BYTES, "PALETTE COLOR", 8, **tags)
    dicom("b.dcm", BYTES, bits=8, ModalityLUTSequence=item(LUTDescriptor=[256, 0, 16], LUTData=table.tobytes()))
    assert_array_equal(read_image("a.dcm").data, np.stack([table, table // 2, table[::-1]], -1)[BYTES])
    assert_array_equal(read_image("b.dcm").data, table[BYTES])


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEG2000Lossless, lambda data: imagecodecs.jpeg2k_encode(data.view(np.int16), codecformat="j2k")),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEGLosslessSV1, lambda data: imagecodecs.jpeg8_encode(data, lossless=True, bitspersample=16)),
    ],
)
def test_losslessly_compressed_dicom_keeps_its_signed_values(syntax, encode):
    data = counts(16, 20).astype(np.int16) - 100
    dicom("a.dcm", data, syntax=syntax, encode=lambda values: encode(values.view(np.uint16)))
    assert_array_equal(read_image("a.dcm").data, data)


def test_an_old_dicom_with_no_file_header_is_read():
    dicom("a.dcm", counts(6, 7))
    pydicom.dcmwrite("b.dcm", pydicom.Dataset(dict(pydicom.dcmread("a.dcm").items())), implicit_vr=True)
    assert b"DICM" not in Path("b.dcm").read_bytes()
    assert_array_equal(read_image("b.dcm").data, counts(6, 7))


def test_fits_is_rescaled_and_its_blanks_are_missing():
    from astropy.io import fits

    part = fits.PrimaryHDU(BYTES.astype(np.int16))
    part.header.update(BZERO=32768, BSCALE=1, BLANK=7)
    part.writeto("a.fits")
    assert_array_equal(read_image("a.fits").data, np.where(BYTES == 7, np.nan, BYTES + 32768.0))


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"compression": "zlib", "rowsperstrip": 7},
        {"compression": "zlib", "predictor": True, "tile": (16, 16)},
        {"tile": (16, 32), "planarconfig": "separate"},
    ],
)
def test_any_window_of_a_tiff_is_that_of_its_array_in_any_process(options):
    data = counts(2, 3, 40, 50) if "planarconfig" in options else counts(2, 40, 50, 3)
    tifffile.imwrite("a.tif", data, photometric="rgb", **options)
    lazy = pickle.loads(pickle.dumps(read_image("a.tif", lazy=True).data))
    for index in np.s_[1, ..., 5:2], np.s_[:, 1:, 17:35, 2], np.s_[::-1, 2, 30:3:-4], np.s_[..., 1:3], 0, ([1, 0],):
        assert_array_equal(lazy[index], data[index])


def test_hdf5s_own_images_have_their_palette_scale_and_colours(rng):
    import h5py

    palette = rng.integers(0, 256, (256, 3), np.uint8)
    with h5py.File("a.h5", "w") as file:
        tables = np.array([file.create_dataset("palette", data=palette).ref], h5py.ref_dtype)
        file.create_dataset("a", data=BYTES).attrs.update(CLASS="IMAGE", IMAGE_SUBCLASS="IMAGE_INDEXED", PALETTE=tables)
        file.create_dataset("b", data=BYTES).attrs.update(CLASS="IMAGE", IMAGE_WHITE_IS_ZERO=1)
        file.create_dataset("c", data=[BYTES] * 3).attrs.update(CLASS="IMAGE", INTERLACE_MODE="INTERLACE_PLANE")
    indexed, inverted, planar = read_images("a.h5")
    assert_array_equal(indexed.data, palette[BYTES])
    assert (indexed.axes, planar.axes) == ("YXS", "SYX") and (inverted.data == 255 - BYTES).all()


def test_a_pngs_alpha_is_not_dropped_in_silence():
    Image.fromarray(BYTES).convert("LA").save("a.png")
    assert "alpha" in read_image("a.png").notes[0]
