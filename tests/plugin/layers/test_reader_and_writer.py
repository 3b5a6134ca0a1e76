"""Opening and saving layers."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from instrument_files import counts, ngff
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

from napari_restore import RestoreWarning, load_recipe, psf, restore_layer
from napari_restore.files import read_image
from napari_restore.plugin.layers import reader
from napari_restore.plugin.layers.source import Inputs
from napari_restore.plugin.layers.writer import write_layers

pytestmark = pytest.mark.usefixtures("here")

OURS = {"plugin": "napari-restore"}
NAMES = pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])


@pytest.fixture
def viewer(npe2pm):
    npe2pm.register("napari-restore")
    return ViewerModel()


@pytest.fixture
def stack():
    data = counts(2, 3, 2, 8, 9)
    sizes = {"PhysicalSizeZ": 400, "PhysicalSizeZUnit": "nm", "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    planes = {"PositionX": [25] * 12, "PositionXUnit": ["µm"] * 12}
    channels = {"Name": ["nuclei", "the rest"], "Color": [65535, -8388353]}
    entries = {"axes": "TZCYX", "TimeIncrement": 30, **sizes, "Plane": planes, "Channel": channels}
    tifffile.imwrite("a.ome.tif", data, metadata=entries)
    return data


def described(layer):
    return [*layer.scale], [*layer.translate], [*map(str, layer.units)], layer.axis_labels, layer.colormap.name


@pytest.mark.parametrize("large", [False, True])
def test_each_channel_is_a_layer_with_its_calibration(large, viewer, stack, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_LOADED", 0 if large else 10**6)
    nuclei, rest = viewer.open("a.ome.tif", **OURS)
    units = ["second", *["micrometer"] * 3]
    assert described(nuclei) == ([30, 0.4, 0.1, 0.1], [0, 0, 0, 25], units, tuple("TZYX"), "blue")
    assert (nuclei.name, rest.blending, isinstance(rest.data, da.Array)) == ("nuclei", "additive", large)
    assert_allclose(rest.colormap.colors[-1], (1, 0.5, 0, 1), atol=0.01)
    assert_array_equal(rest.data, stack[:, :, 1])


@NAMES
def test_a_result_is_saved_with_its_calibration_and_recipe(name, viewer, stack):
    source = viewer.open("a.ome.tif", **OURS)[0]
    result = restore_layer(viewer, source, "rof", psf=psf.box(3), strength=7, max_iterations=2)
    assert [each.visible for each in (*viewer.layers[:2], viewer.layers[-1])] == [False, True, True]
    viewer.layers[-1].name = 'a "name" <with> & marks'
    viewer.layers[-1].save(name, **OURS)
    (again,) = viewer.open(name, **OURS)
    assert described(again) == described(source) and again.name.startswith('a "name" <with> & marks')
    assert_array_equal(again.data, result.image)
    again.save(f"c{name[1:]}", **OURS)
    recipe = load_recipe(f"c{name[1:]}")
    assert (recipe["strength"], recipe["spacing"], recipe["unit"]) == (7, (0.4, 0.1, 0.1), "µm")


@pytest.mark.parametrize(("form", "suffix"), [("tiff", ".ome.tif"), ("zarr", ".ome.zarr")])
def test_a_batchs_output_reopens_as_its_input_does(form, suffix, viewer, stack, run):
    tifffile.imwrite("colour.tif", counts(8, 9, 3), photometric="rgb")
    np.save("plain.npy", counts(2, 8, 9))
    run("a.ome.tif", "colour.tif", "plain.npy", "--format", form)
    assert [each.data.shape for each in viewer.open(f"out/plain_restored{suffix}", **OURS)] == [(2, 8, 9)]
    before, after = (ViewerModel().open(name, **OURS) for name in ("a.ome.tif", f"out/a_restored{suffix}"))
    assert [(each.name, described(each)) for each in after] == [(each.name, described(each)) for each in before]
    (colour,) = viewer.open(f"out/colour_restored{suffix}", **OURS)
    assert colour.rgb and colour.data.shape == (8, 9, 3) and colour.metadata["settings"]["model"] == "rof"


@NAMES
def test_layers_that_lie_on_each_other_are_saved_as_channels(name, viewer, stack):
    layers = viewer.open("a.ome.tif", **OURS)
    viewer.layers.save(name, **OURS)
    found = read_image(name)
    assert found.channels == read_image("a.ome.tif").channels
    assert_array_equal(found.data.transpose([found.axes.index(letter) for letter in "TZCYX"]), stack)
    layers[1].translate = (0, 0, 5, 0)
    with pytest.raises(ValueError, match="one at a time"):
        write_layers(name, [each.as_layer_data_tuple() for each in layers])


@NAMES
@pytest.mark.parametrize("dtype", [bool, np.int64, ">u2"])
def test_a_plain_layer_gets_no_calibration_and_keeps_its_values(dtype, name, viewer):
    data = counts(8, 9).astype(dtype)
    layer = viewer.add_image(data, colormap="gray_r")
    for _ in range(2):
        layer.save(name, **OURS)
    found = read_image(name)
    assert (found.sizes, found.unit, found.channels[0].inverted) == ({}, None, True) and (found.data == data).all()


def test_what_a_file_cannot_hold_is_pointed_out(viewer):
    with pytest.warns(RestoreWarning, match="rotated"):
        viewer.add_image(counts(8, 9), rotate=30).save("b.ome.tif", **OURS)


def test_a_large_pyramid_opens_multiscale_and_is_saved_in_full(viewer, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_LOADED", 0)
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        tiff.write(counts(64, 64), subifds=1, tile=(16, 16))
        tiff.write(counts(64, 64)[::2, ::2], subfiletype=1, tile=(16, 16))
    (layer,) = viewer.open("a.ome.tif", **OURS)
    assert_array_equal(layer.data[1], counts(64, 64)[::2, ::2])
    layer.save("b.ome.tif", **OURS)
    assert_array_equal(tifffile.imread("b.ome.tif"), counts(64, 64))


def test_text_folders_and_lists_open_and_other_files_are_declined(viewer, here):
    (here / "slices").mkdir()
    for z, plane in enumerate(counts(3, 8, 9)):
        tifffile.imwrite(f"slices/z{z}.tif", plane)
    np.savetxt("a.txt.bz2", counts(8, 9))
    (here / "a.xyz").write_text("?")
    assert_array_equal(viewer.open("a.txt.bz2", **OURS)[0].data, counts(8, 9))
    for opened in (viewer.open("slices", **OURS), viewer.open([*map(str, here.glob("slices/*"))], stack=True, **OURS)):
        assert opened[0].axis_labels == tuple("ZYX") and (opened[0].data == counts(3, 8, 9)).all()
    assert reader.get_reader("a.xyz") is None


def test_a_layer_gets_the_settings_that_the_command_line_does(viewer, run):
    entries = {"axes": "ZYX", "PhysicalSizeX": 200, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.2}
    tifffile.imwrite("a.ome.tif", counts(2, 8, 9), metadata=entries)
    run("a.ome.tif")
    keywords = Inputs.of(viewer.open("a.ome.tif", **OURS)[0], psf_spacing=(0.1,), unit="µm").keywords
    assert keywords["spacing"] == load_recipe("out/a_recipe.json")["spacing"] == (200, 200, 200)
    assert (keywords["psf_spacing"], keywords["unit"]) == ((100,), "nm")


@NAMES
def test_a_short_stack_with_no_labels_reopens_as_one_layer(name, viewer):
    viewer.add_image(counts(3, 8, 9)).save(name, **OURS)
    (again,) = viewer.open(name, **OURS)
    assert_array_equal(again.data, counts(3, 8, 9))


def test_a_big_endian_zarr_opens_in_the_machines_order(viewer):
    ngff("a.zarr", counts(8, 9).astype(">u2"), ["y space", "x space"], [1, 1])
    (layer,) = viewer.open("a.zarr", **OURS)
    assert layer.data.dtype.isnative and (layer.data == counts(8, 9)).all()


def test_a_layer_is_not_saved_over_the_file_that_it_is_read_from(viewer, stack, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_LOADED", 0)
    layer = viewer.open("a.ome.tif", **OURS)[0]
    with pytest.raises(ValueError, match="another name"):
        write_layers("a.ome.tif", [layer.as_layer_data_tuple()])
    assert_array_equal(tifffile.imread("a.ome.tif"), stack)


def test_a_folder_of_results_opens_as_the_stack_of_its_restored_images(viewer, run):
    for z, plane in enumerate(counts(2, 8, 9)):
        tifffile.imwrite(f"z{z}.tif", plane)
    run(".", "--residual")
    (layer,) = viewer.open("out", **OURS)
    assert_array_equal(layer.data[1], tifffile.imread("out/z1_restored.ome.tif"))
