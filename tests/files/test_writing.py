"""Written results keep their axes, pixel size and colour, in the type and format asked for."""

import numpy as np
import pytest
import tifffile
from command_line import run

from napari_restore import restore
from napari_restore.files import read_image


@pytest.mark.parametrize("kind", ["imagej", "ome", "compressed"])
@pytest.mark.parametrize("form", ["tiff", "zarr"])
def test_axes_and_pixel_size_are_read_and_written_back(kind, form, folder, image):
    stack = np.stack([[[image, 2 * image]] * 3] * 2)
    name = "cellule é 1.TIF"
    if kind == "imagej":
        metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "finterval": 2.0}
        tifffile.imwrite(name, stack, imagej=True, resolution=(10, 5), metadata=metadata)
    else:
        metadata = {
            "axes": "TZCYX",
            "PhysicalSizeZ": 500,
            "PhysicalSizeZUnit": "nm",
            "PhysicalSizeY": 0.2,
            "PhysicalSizeX": 0.1,
            "TimeIncrement": 2.0,
        }
        tifffile.imwrite(name, stack, ome=True, metadata=metadata, compression="zlib" if kind == "compressed" else None)
    assert run(name, "--model", "gm-tv", "--format", form, "--weights", "--max-iterations", "20") == 0
    suffix = ".ome.tif" if form == "tiff" else ".ome.zarr"
    found, weights = (read_image(f"out/cellule é 1_{role}{suffix}") for role in ("restored", "weights"))
    assert found.axes == ("TZCYX" if form == "tiff" else "TCZYX") and found.unit == "µm"
    assert found.sizes == pytest.approx({"T": 2, "Z": 0.5, "Y": 0.2, "X": 0.1})
    expected = restore(stack, "gm-tv", axes="TZCYX", spacing=(0.5, 0.2, 0.1), max_iterations=20)
    order = (0, 1, 2, 3, 4) if form == "tiff" else (0, 2, 1, 3, 4)
    np.testing.assert_allclose(found.data.transpose(order), expected.image, atol=1e-3)
    np.testing.assert_allclose(weights.data.transpose(order)[:, :, 3 + 1], expected.weights[1, :, :, 1], atol=1e-4)


@pytest.mark.parametrize("form", ["tiff", "zarr"])
@pytest.mark.parametrize("limit", ["1", "0.0003"], ids=["in memory", "streamed"])
def test_colour_survives(form, limit, folder, image):
    colour = np.stack([image, image // 2, image[::-1]], axis=-1)
    np.save("a.npy", np.stack([colour] * 2))
    assert (
        run(
            "a.npy",
            "--model",
            "tvawl2",
            "--format",
            form,
            "--weights",
            "--memory-limit",
            str(float(limit) * 10),
            "--axes",
            "TYXS",
        )
        == 0
    )
    found = read_image(next((folder / "out").glob("a_restored*")))
    assert np.abs((found.data if form == "tiff" else np.moveaxis(found.data, 1, -1)) - colour).mean() < 20


def test_integers_are_rounded_and_clipped_with_a_count(folder, capsys):
    np.save("a.npy", np.repeat([-20.0, 99.7, 300], 200).reshape(30, 20))
    assert run("a.npy", "--model", "rof", "--dtype", "uint8") == 0
    assert np.unique(tifffile.imread("out/a_restored.ome.tif")).tolist() == [0, 100, 255]
    assert "400 value(s) were clipped" in capsys.readouterr().err


def test_ome_zarr_is_valid_and_has_a_pyramid(folder, rng):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    np.save("a.npy", rng.random((20, 2100)))
    assert run("a.npy", "--model", "rof", "--format", "zarr", "--spacing", "0.5") == 0
    node = next(iter(Reader(parse_url(folder / "out/a_restored.ome.zarr"))()))
    assert [level.shape for level in node.data] == [(20, 2100), (10, 1050), (5, 525)]
    assert node.metadata["coordinateTransformations"][1][0]["scale"] == [1, 1]
