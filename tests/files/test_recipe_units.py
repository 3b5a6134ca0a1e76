"""A recipe on other data: its lengths have a unit, and a file's own axes and pixel size win."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from instrument_files import counts

from napari_restore import load_recipe, psf, restore, save_recipe
from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")

FINE_PSF = {"model": "rof", "psf": psf.gaussian(2), "spacing": (0.2, 0.2), "psf_spacing": (0.1, 0.1)}


def as_version_1(path):
    content = json.loads(Path(path).read_text())
    assert content["version"] == 2 and content["settings"].pop("unit") == "µm"
    Path(path).write_text(json.dumps(content | {"version": 1}))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("unit", "size"), [("um", 0.2), ("nm", 200), ("cm", 2e-5)])
def test_the_psf_keeps_its_size_in_any_unit(version, unit, size, run):
    save_recipe("r.json", {**FINE_PSF, "unit": "µm"})
    if version == 1:
        as_version_1("r.json")
    tifffile.imwrite("a.tif", counts(16, 16), imagej=True, resolution=(1 / size,) * 2, metadata={"unit": unit})
    told = run("a.tif", "--recipe", "r.json")
    expected = restore(counts(16, 16), **FINE_PSF, strength=20, max_iterations=2).image
    np.testing.assert_allclose(read_image("out/a_restored.ome.tif").data, expected, atol=0.01)
    assert ("names no unit" in told) == (version == 1 and unit != "um")


@pytest.mark.parametrize(("version", "unit"), [(1, None), (2, "µm")])
def test_an_uncalibrated_file_takes_the_recipes_pixels_and_only_a_known_unit(version, unit, run):
    save_recipe("r.json", {"model": "rof", "spacing": (0.5, 0.2, 0.1), "unit": "µm"})
    if version == 1:
        as_version_1("r.json")
    np.save("a.npy", counts(8, 8))
    assert "the recipe's was used" in run("a.npy", "--recipe", "r.json")
    found = read_image("out/a_restored.ome.tif")
    assert (found.sizes, found.unit, load_recipe("r.json").get("unit")) == ({"Y": 0.2, "X": 0.1}, unit, unit)


def test_a_psf_file_replaces_the_recipes_psf_with_its_pixel_size(run):
    save_recipe("r.json", {**FINE_PSF, "unit": "µm"})
    np.save("a.npy", counts(16, 16))
    np.save("psf.npy", psf.gaussian(1))
    run("a.npy", "--recipe", "r.json", "--psf", "psf.npy")
    assert "psf_spacing" not in load_recipe("out/a_recipe.json")


def test_a_files_axes_win_over_a_recipes_and_a_flag_wins_over_both(run):
    save_recipe("r.json", {"model": "rof", "axes": "TYX"})
    tifffile.imwrite("a.ome.tif", counts(2, 8, 8), metadata={"axes": "ZYX"})
    tifffile.imwrite("b.tif", counts(2, 8, 8))
    assert "axes ZYX were used" in run("a.ome.tif", "b.tif", "--recipe", "r.json")
    assert [read_image(f"out/{name}_restored.ome.tif").axes for name in "ab"] == ["ZYX", "TYX"]
    run("a.ome.tif", "--recipe", "r.json", "--axes", "CYX", "--overwrite")
    assert read_image("out/a_restored.ome.tif").axes == "CYX"


def test_a_recipe_edited_in_another_program_opens():
    text = '{"format": "napari-restore recipe", "version": 2.0, "settings": {"spacing": [2], "unit": "µm"}}'
    Path("r.json").write_bytes(text.encode("cp1252"))
    assert load_recipe("r.json") == {"model": "auto", "spacing": (2,), "unit": "µm"}


def test_a_unit_has_to_be_a_length():
    with pytest.raises(ValueError, match="unit of length"):
        restore(counts(8, 8), spacing=1, unit="ms")
