"""Recipes repeat their results, open in older versions, or are refused by their cause."""

import json

import numpy as np
import pytest

from napari_restore import load_recipe, psf, restore, save_recipe


@pytest.mark.parametrize("kernel", [psf.motion(5, 20), psf.gaussian(6), [psf.disk(2), psf.gaussian(1)]])
def test_a_recipe_reproduces_its_result(kernel, shapes, tmp_path):
    image = np.stack([shapes[:48, :48]] * 2)
    result = restore(image, "gm-tv", psf=kernel, components=2, spacing=np.array([0.1, 0.2]), max_iterations=20)
    save_recipe(tmp_path / "r.json", result)
    np.testing.assert_array_equal(restore(image, **load_recipe(tmp_path / "r.json")).image, result.image)


VERSION_1 = """{"format": "napari-restore recipe", "version": 1, "written_by": "0.1.0", "settings": {
 "model": "tvawl2", "strength": 2.5, "spacing": [0.3, 0.1, 0.1], "nonnegative": true, "psf": [
  {"values": [[0.25, 0.5, 0.25]]}, {"shape": [1, 2], "dtype": "<f4", "zlib_base64": "eJxjYGiwZ2BgcAAABIMBAA=="}]}}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_version_1_recipe_opens_whole(encoding, tmp_path):
    (tmp_path / "r.json").write_bytes(VERSION_1.replace("\n", "\r\n").encode(encoding))
    recipe = load_recipe(tmp_path / "r.json")
    assert [each.tolist() for each in recipe.pop("psf")] == [[[0.25, 0.5, 0.25]], [[1, 2]]]
    assert recipe == {"model": "tvawl2", "strength": 2.5, "spacing": (0.3, 0.1, 0.1), "nonnegative": True}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VERSION_1.replace('"version": 1', '"version": 3'), "Upgrade"),
        (VERSION_1.replace("strength", "strenght"), "Did you mean"),
        (VERSION_1.replace("2.5", "2,5"), "line 2"),
        (VERSION_1.replace("eJx", "AAA"), "PSF is damaged"),
        (VERSION_1.replace('"strength": 2.5', '"axes": "ZYX."'), "unknown letter"),
        (json.dumps([1]), "something else"),
    ],
)
def test_bad_recipes_are_refused_by_cause(content, cause, tmp_path):
    (tmp_path / "r.json").write_text(content)
    with pytest.raises(ValueError, match=cause):
        load_recipe(tmp_path / "r.json")
