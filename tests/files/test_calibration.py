"""Steps, units, positions and channels, as they are read and as they are written back."""

import numpy as np
import pytest
import tifffile
import zarr
from instrument_files import counts, dicom, ngff
from PIL import Image

from napari_restore.files import read_image
from napari_restore.units import convert

pytestmark = pytest.mark.usefixtures("here")

FORMS = pytest.mark.parametrize(("form", "suffix"), [("tiff", ".ome.tif"), ("zarr", ".ome.zarr")])


def in_micrometres(image, values=None):
    return {a: at if a == "T" else convert(at, image.unit, "µm") for a, at in (values or image.sizes).items()}


@pytest.mark.parametrize(
    ("entries", "sizes"),
    [
        ({"unit": "micron"}, {"Z": 1, "Y": 0.5, "X": 0.25}),
        ({"unit": "\\u00B5m", "spacing": -2}, {"Z": 2, "Y": 0.5, "X": 0.25}),
        ({"unit": "nm", "yunit": "um", "zunit": "mm"}, {"Z": 1000, "Y": 0.5, "X": 0.00025}),
        ({"unit": "\\u00C5", "finterval": 2, "tunit": "min"}, {"T": 120, "Z": 1e-4, "Y": 5e-5, "X": 2.5e-5}),
        ({"unit": "um", "finterval": 40, "tunit": "msec"}, {"T": 0.04, "Z": 1, "Y": 0.5, "X": 0.25}),
    ],
)
def test_imagejs_units_and_default_step(entries, sizes):
    tifffile.imwrite("a.tif", counts(2, 2, 6, 7), imagej=True, resolution=(4, 2), metadata={"axes": "TZYX", **entries})
    assert in_micrometres(read_image("a.tif")) == pytest.approx(sizes)


def test_imagejs_origin_labels_and_colours():
    tables = [np.outer(colour, np.arange(256)).astype(np.uint8) for colour in ((0, 1, 1), (1, 0, 0))]
    entries = {"axes": "ZCYX", "unit": "um", "xorigin": 8, "Labels": ["actin", "DNA"] * 3, "LUTs": tables}
    tifffile.imwrite("a.tif", counts(3, 2, 6, 7), imagej=True, resolution=(4, 4), metadata=entries)
    found = read_image("a.tif")
    assert found.origin == {"X": -2} and found.channels == (("actin", "#00ffff", False), ("DNA", "#ff0000", False))


@FORMS
@pytest.mark.parametrize(("unit", "size"), [("Å", 1e-4), ("pm", 1e-6), ("dm", 1e5), ("thou", 25.4), ("pt", 25400 / 72)])
def test_omes_rarer_units_survive(unit, size, form, suffix, run):
    sizes = {"PhysicalSizeX": 3, "PhysicalSizeXUnit": unit, "PhysicalSizeY": 2, "TimeIncrement": 5}
    tifffile.imwrite("a.ome.tif", counts(2, 8, 8), metadata={"axes": "TYX", **sizes, "TimeIncrementUnit": "ns"})
    run("a.ome.tif", "--format", form, "--spacing", "3", "--unit", unit)
    assert in_micrometres(read_image("a.ome.tif")) == pytest.approx({"T": 5e-9, "Y": 2, "X": 3 * size})
    assert in_micrometres(read_image(f"out/a_restored{suffix}")) == pytest.approx(
        {"T": 5e-9, "Y": 3 * size, "X": 3 * size}
    )


def test_omes_planes_give_the_steps_that_it_does_not_state():
    planes = {"DeltaT": [0, 0, 4, 4], "PositionZ": [7, 7.5] * 2, "PositionZUnit": ["µm"] * 4}
    tifffile.imwrite("a.ome.tif", counts(2, 2, 6, 7), metadata={"axes": "TZYX", "PhysicalSizeX": 1, "Plane": planes})
    assert read_image("a.ome.tif").sizes == {"T": 4, "Z": 0.5, "X": 1}


def test_zarrs_axes_go_by_their_types_and_each_has_its_unit():
    axes = ["when time hour", "stain channel", "height space nanometer", "u space angstrom", "v space angstrom"]
    ngff("a.zarr", counts(2, 2, 2, 6, 7), axes, [2, 1, 3, 4, 5], [0, 0, 1, 0, 9])
    found = read_image("a.zarr")
    assert (found.axes, found.unit, found.sizes) == ("TCZYX", "Å", {"T": 7200, "Z": 30, "Y": 4, "X": 5})
    assert (found.origin["Z"], found.origin["X"]) == (10, 9)


@pytest.mark.parametrize(
    ("name", "dots", "size"),
    [
        *[(name, dots, None) for name in ("a.tif", "a.png", "a.jpg") for dots in (72, 300)],
        *[(name, 2540, 10) for name in ("a.tif", "a.png", "a.jpg")],
    ],
)
def test_a_print_resolution_is_no_pixel_size(name, dots, size):
    Image.new("L", (8, 8)).save(name, dpi=(dots, dots))
    found = read_image(name)
    assert in_micrometres(found).get("X") == pytest.approx(size) and not found.notes


@pytest.mark.parametrize(("dots", "size"), [(28, None), (118.11, None), (96 / 2.54, None), (50, 0.02), (100, 0.01)])
def test_a_detectors_dots_to_the_centimetre_are_told_from_a_printers(dots, size):
    for imagej in (False, True):
        tifffile.imwrite("a.tif", counts(6, 7), resolution=(dots, dots), resolutionunit="CENTIMETER", imagej=imagej)
        found = read_image("a.tif")
        assert (found.sizes.get("X"), found.unit) == (size, size and "cm")


def test_dicoms_frame_time_and_detector_spacing():
    dicom("a.dcm", counts(3, 6, 7), FrameTime=40, ImagerPixelSpacing=[0.15, 0.15], SliceThickness=5)
    found = read_image("a.dcm")
    assert (found.axes, found.sizes) == ("TYX", {"T": 0.04, "Y": 0.15, "X": 0.15})


def test_fits_world_coordinates():
    from astropy.io import fits

    header = {"CDELT1": 2, "CUNIT1": "mm", "CRVAL1": 10, "CRPIX1": 3, "CDELT2": 1, "CUNIT2": "cm", "CUNIT3": "ms"}
    fits.writeto("a.fits", counts(2, 6, 7), fits.Header(header))
    found = read_image("a.fits")
    assert (found.axes, found.sizes, found.origin) == ("TYX", {"T": 0.001, "Y": 10, "X": 2}, {"X": 6})


def test_no_unit_or_step_is_made_up(run):
    ngff("a.zarr", counts(2, 2, 8, 8), ["t time", "z space", "y space meter", "x space meter"], [3, 1, 2, 2])
    assert "no Z step" in run("a.zarr")
    pyramid = zarr.open_group("out/a_restored.ome.zarr").attrs["ome"]["multiscales"][0]
    assert [axis.get("unit") for axis in pyramid["axes"]] == [None, None, "meter", "meter"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [3, 1, 2, 2]
    run("a.zarr", "--format", "tiff", "--overwrite")
    assert read_image("out/a_restored.ome.tif").sizes == {"Y": 2, "X": 2}


def test_an_unknown_unit_is_pointed_out_and_not_replaced(run):
    tifffile.imwrite("a.tif", counts(8, 8), imagej=True, resolution=(4, 4), metadata={"unit": "9**9**9"})
    assert "no known length" in run("a.tif")
    found = read_image("out/a_restored.ome.tif")
    assert (found.unit, found.sizes) == (None, {"Y": 0.25, "X": 0.25})


@FORMS
def test_channels_and_the_stage_position_come_through(form, suffix, run):
    planes = {"PositionX": [1.5] * 2, "PositionXUnit": ["mm"] * 2, "PositionY": [-40] * 2}
    planes |= {"PositionZ": [7] * 2, "PositionZUnit": ["µm"] * 2}
    channels = {"Name": ["α-tubulin", "a<b & c"], "Color": [-16776961, 65535]}
    entries = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": channels, "Plane": planes}
    tifffile.imwrite("a.ome.tif", counts(2, 8, 8), metadata=entries)
    run("a.ome.tif", "--format", form, "--residual", "--weights")
    for role in ("restored", "residual"):
        found = read_image(f"out/a_{role}{suffix}")
        assert found.channels == (("α-tubulin", "#ff0000", False), ("a<b & c", "#0000ff", False))
        assert (found.origin["X"], found.origin["Z"], found.stage) == (1500, 7, {"Y": -40})
    assert read_image(f"out/a_weights{suffix}").channels[0].name.startswith("α-tubulin ")


def test_a_program_that_knows_no_ome_finds_the_pixel_size_and_the_xml_fits_omes_model(run):
    from ome_types import from_tiff

    entries = {"axes": "ZYX", "unit": "um", "xorigin": 4}
    tifffile.imwrite("a.tif", counts(2, 8, 8), imagej=True, resolution=(10, 5), metadata=entries)
    run("a.tif")
    assert Image.open("out/a_restored.ome.tif").info["dpi"] == pytest.approx((254_000, 127_000))
    ome = from_tiff("out/a_restored.ome.tif")
    assert ome.images[0].pixels.planes[1].position_x == -0.4 and "rof" in ome.structured_annotations[0].value["recipe"]


def test_imagejs_colour_of_a_16_bit_image_and_the_first_line_of_a_label():
    green = (320, "H", 768, np.outer((0, 256, 0), np.arange(256)).ravel().tolist())
    tifffile.imwrite("a.tif", counts(6, 7), imagej=True, byteorder=">", extratags=[green])
    tifffile.imwrite("b.tif", counts(2, 6, 7), imagej=True, metadata={"Labels": ["DAPI\ngain 3", "GFP\ngain 1"]})
    assert read_image("a.tif").channels[0].colour == "#00ff00" and (read_image("a.tif").data == counts(6, 7)).all()
    assert [each.name for each in read_image("b.tif").channels] == ["DAPI", "GFP"]


@pytest.mark.parametrize(("matrix", "scale", "size"), [("CD", {}, 1), ("PC", {"CDELT1": 3, "CDELT2": 3}, 3)])
def test_a_rotation_in_fits_leaves_the_pixel_size_alone(matrix, scale, size):
    from astropy.io import fits

    turn = {f"{matrix}{at}": value for at, value in (("1_1", 0.8), ("1_2", -0.6), ("2_1", 0.6), ("2_2", 0.8))}
    fits.writeto("a.fits", counts(6, 7), fits.Header({**turn, **scale, "CUNIT1": "mm", "CUNIT2": "mm"}))
    assert read_image("a.fits").spacing("YX") == pytest.approx((size, size))


def test_a_stack_taken_downwards_keeps_each_planes_position(run):
    from ome_types import from_tiff

    planes = {"PositionZ": [10, 9.5, 9], "PositionZUnit": ["µm"] * 3}
    tifffile.imwrite("a.ome.tif", counts(3, 8, 8), metadata={"axes": "ZYX", "PhysicalSizeX": 0.1, "Plane": planes})
    run("a.ome.tif", "--format", "zarr")
    run("out/a_restored.ome.zarr", "--format", "tiff")
    written = from_tiff("out/a_restored_restored.ome.tif").images[0].pixels.planes
    assert [plane.position_z for plane in written] == planes["PositionZ"]
