"""Several images in one file, and one image in several files."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from instrument_files import counts, dicom, ngff, ome_set
from numpy.testing import assert_array_equal

from napari_restore import RestoreWarning
from napari_restore.files import read_image, read_images

pytestmark = pytest.mark.usefixtures("here")


def test_each_series_is_restored_with_its_own_pixel_size(run, written):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for name, size in (("../left", 1), ("right", 2)):
            tiff.write(counts(8, 8 * size), metadata={"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size})
    run("a.ome.tif")
    assert written("*.tif") == ["a_1_.._left_restored.ome.tif", "a_2_right_restored.ome.tif"]
    assert read_image("out/a_2_right_restored.ome.tif").spacing("YX") == (2, 2)
    with pytest.warns(RestoreWarning, match="holds 2 images"):
        assert read_image("a.ome.tif").data.shape == (8, 8)


def test_appended_frames_are_one_stack():
    for frame in counts(5, 8, 9):
        tifffile.imwrite("a.tif", frame, append=True)
    assert_array_equal(read_image("a.tif").data, counts(5, 8, 9))


@pytest.mark.parametrize(("reduced", "shapes"), [(0, [(64, 64), (32, 32)]), (1, [(64, 64)])])
def test_a_smaller_page_is_an_image_unless_it_is_marked_as_a_copy(reduced, shapes):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(counts(64, 64), metadata=None)
        tiff.write(counts(32, 32), metadata=None, subfiletype=reduced)
    assert [each.data.shape for each in read_images("a.tif")] == shapes


def test_pages_beyond_the_metadata_are_pointed_out():
    tifffile.imwrite("a.ome.tif", counts(2, 8, 8))
    tifffile.imwrite("a.ome.tif", counts(8, 8), append="force", ome=False, metadata=None)
    assert "1 page(s)" in read_image("a.ome.tif").notes[0]


def test_an_animated_png_gives_all_frames(here):
    frames = counts(3, 8, 9).astype(np.uint8)
    (here / "a.png").write_bytes(imagecodecs.apng_encode(frames, photometric="gray"))
    found = read_image("a.png")
    assert found.axes == "TYX" and (found.data == frames).all()


def test_every_fits_extension_is_read():
    from astropy.io import fits

    table = fits.BinTableHDU.from_columns([fits.Column("n", "J", array=[1])])
    parts = [fits.PrimaryHDU(counts(6, 7)), table, fits.CompImageHDU(counts(8, 9), name="SCI")]
    fits.HDUList(parts).writeto("a.fits")
    first, second = read_images("a.fits")
    assert (first.data == counts(6, 7)).all() and (second.data == counts(8, 9)).all() and second.name == "SCI"


def test_the_fields_of_a_plate_are_restored_all_or_one(run, written):
    zarr.open_group("p.zarr", mode="w", zarr_format=2).attrs["plate"] = {"wells": [{"path": "B/2"}, {"path": "B/10"}]}
    for field in ("B/2/0", "B/10/0", "B/2/0/labels/cells"):
        ngff(f"p.zarr/{field}", counts(8, 8), ["y space", "x space"], [1, 1])
    run("p.zarr")
    run("p.zarr/B/10/0")
    assert written("*.zarr") == [f"p_{name}_restored.ome.zarr" for name in ("1_B_2_0", "2_B_10_0", "B_10_0")]


@pytest.mark.parametrize("companion", [False, True])
def test_an_ome_set_is_restored_once_and_again_when_a_part_changes(companion, here, run, written):
    ome_set(here, counts(3, 8, 8), companion)
    assert_array_equal(read_image("z1.ome.tif").data, counts(3, 8, 8))
    assert "Passed over" not in run(".") and written("*.tif") == ["z0_restored.ome.tif"]
    tifffile.imwrite("z2.ome.tif", counts(8, 8), description=tifffile.tiffcomment("z2.ome.tif"), metadata=None)
    assert "other data" in run("z0.ome.tif", status=1)
    (here / "z2.ome.tif").unlink()
    assert "not beside it" in run("z0.ome.tif", status=1)


def test_numbered_files_are_stacked_in_the_order_of_their_numbers(here, run, written):
    (here / "scan").mkdir()
    data = counts(3, 8, 8)
    for number, plane in zip((8, 9, 10), data, strict=True):
        tifffile.imwrite(f"scan/proj_{number}.tif", plane, resolution=(500, 500), resolutionunit="CENTIMETER")
    found = read_image("scan")
    assert (found.data == data).all() and found.spacing("YX") == (0.002, 0.002) and not found.notes
    for number in (1, 2, 4):
        tifffile.imwrite(f"scan/dark_{number}.tif", data[0])
    assert "have gaps" in run("scan", "--stack", "--axes", "ZYX")
    assert written("*.tif") == ["scan_1_dark_restored.ome.tif", "scan_2_proj_restored.ome.tif"]
    tifffile.imwrite("scan/proj_11.tif", counts(8, 9))
    assert "proj_11.tif differs" in run("scan", "--stack", status=1)


def test_letters_before_the_numbers_name_the_axes(here):
    data = counts(2, 3, 6, 7)
    for time, depth in np.ndindex(2, 3):
        tifffile.imwrite(f"cell7_t{time}_z{depth:02}.tif", data[time, depth])
    found = read_image(here)
    assert found.axes == "TZYX" and (found.data == data).all()


def test_dicom_slices_go_by_their_series_and_their_positions(here):
    data, sagittal = counts(4, 6, 7), {"ImageOrientationPatient": [0, 1, 0, 0, 0, 1], "PixelSpacing": [0.5, 0.5]}
    for name, at in zip("DACB", range(4), strict=True):
        place = {"ImagePositionPatient": [20 + 2.5 * at, 3, 4], "InstanceNumber": 9 - at, "SliceThickness": 1}
        dicom(name, data[at], SeriesInstanceUID="1.2", RescaleSlope=at + 1, RescaleIntercept=0, **place, **sagittal)
    dicom("scout", data[0], SeriesInstanceUID="1.3", InstanceNumber=20)
    volume, scout = read_images(here)
    assert_array_equal(volume.data, data * np.arange(1, 5)[:, None, None])
    assert (volume.spacing(volume.axes), volume.origin) == ((2.5, 0.5, 0.5), {"Z": 20, "Y": 4, "X": 3})
    assert scout.axes == "YX"
    (here / "A").unlink()
    uneven = read_images(here)[0]
    assert "Z" not in uneven.sizes and "unevenly" in uneven.notes[0]


def test_a_number_that_counts_whole_stacks_keeps_them_apart(here):
    data = counts(2, 3, 6, 7)
    for place, depth in np.ndindex(2, 3):
        plane = {"PositionZ": [5 - depth / 2], "PositionZUnit": ["µm"]}
        tifffile.imwrite(f"pos{place}_z{depth}.ome.tif", data[place, depth], metadata={"Plane": plane})
    first, second = read_images(here)
    assert_array_equal([first.data, second.data], data)
    assert (second.name, second.axes, second.sizes, second.descending) == ("pos1_z", "ZYX", {"Z": 0.5}, True)


def test_channels_stay_apart_beside_a_number_that_names_no_axis(here):
    data = counts(3, 2, 6, 7)
    for number, channel in np.ndindex(3, 2):
        tifffile.imwrite(f"img{number}_c{channel}.tif", data[number, channel])
    found = read_image(here)
    assert found.axes == "TCYX" and (found.data == data).all() and "taken as time" in found.notes[0]


def test_signs_and_decimals_in_names_count(here):
    for angle, plane in zip(("-0.5", "-0.25", "0", "0.25", "0.5"), counts(5, 6, 7), strict=True):
        tifffile.imwrite(f"tilt_{angle}.tif", plane)
    found = read_image(here)
    assert (found.data == counts(5, 6, 7)).all() and not found.notes


def test_a_thumbnail_ahead_of_its_image_is_no_image():
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(counts(6, 6), metadata=None, subfiletype=1)
        tiff.write(counts(40, 40), metadata=None)
    assert [each.data.shape for each in read_images("a.tif")] == [(40, 40)]


@pytest.mark.parametrize("metadata", [None, {}])
def test_each_page_is_read_by_its_own_tags(metadata):
    data, palette = counts(6, 7).astype(np.uint8), 257 * (counts(3, 256) % 256)
    with tifffile.TiffWriter("a.tif") as tiff:
        for dots, orientation in ((1000, 1), (1000, 1), (1000, 3), (500, 3)):
            tags = {"resolution": (dots, dots), "resolutionunit": 3, "extratags": [(274, "H", 1, orientation)]}
            tiff.write(data, metadata=metadata, **tags)
        for table in (palette, palette[::-1]):
            tiff.write(data, metadata=metadata, colormap=table)
    pair, turned, coarse, rgb, bgr = read_images("a.tif")
    assert_array_equal([*pair.data, turned.data[::-1, ::-1]], [data] * 3)
    assert (turned.sizes["X"], coarse.sizes["X"]) == (0.001, 0.002)
    assert_array_equal(rgb.data, bgr.data[..., ::-1])


def test_a_fits_that_ends_in_an_extensions_header_is_refused(here):
    from astropy.io import fits

    fits.HDUList([fits.PrimaryHDU(counts(6, 7)), fits.ImageHDU(counts(6, 7))]).writeto("a.fits")
    (here / "a.fits").write_bytes((here / "a.fits").read_bytes()[:6000])
    with pytest.raises(ValueError, match="truncated"), pytest.warns(UserWarning):
        read_images("a.fits")
