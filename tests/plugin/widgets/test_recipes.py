"""Recipes, from a widget and back into one."""

import numpy as np
import pytest
from helpers import rms
from qtpy.QtWidgets import QApplication
from workbench import offered, quick, restored, roles, widget_for

from napari_restore import load_recipe, psf, restore, save_recipe, simulate
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.jobs import settings_of


def test_a_loaded_recipe_sets_the_widget(viewer, noisy, press, dialog, tmp_path):
    recipe = {
        "model": "gm-tv",
        "psf": psf.motion(4, 10),
        "strength": 3.5,
        "components": 2,
        "nonnegative": False,
        "spacing": (2, 1),
    }
    save_recipe(tmp_path / "r.json", recipe)
    viewer.add_image(noisy)
    widget = widget_for("gm-tv", viewer)
    dialog(tmp_path / "r.json")
    press(widget, "recipes.load_button")
    press(widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, restore(noisy, **recipe).image)


def test_a_loaded_recipe_yields_to_a_layers_axes_and_unit(viewer, noisy, press, dialog, tmp_path):
    lengths = {"spacing": (0.1, 0.1), "psf_spacing": (0.05, 0.05), "unit": "µm"}
    save_recipe(tmp_path / "r.json", {"model": "rof", "axes": "TYX", "psf": psf.box(3), **lengths})
    viewer.add_image(
        np.stack([noisy[:16, :16]] * 2), axis_labels=("C", "Y", "X"), scale=(1, 100, 100), units=(None, "nm", "nm")
    )
    widget = widget_for("rof", viewer)
    dialog(tmp_path / "r.json")
    press(widget, "recipes.load_button")
    press(widget)
    used = result_of(viewer.layers[-1]).settings
    assert (used.axes, used.spacing, used.psf_spacing, used.unit) == ("CYX", (100, 100), (50, 50), "nm")


@pytest.mark.canvas
def test_from_a_sample_to_a_recipe_in_a_real_viewer(real_viewer, press, dialog, tmp_path):
    viewer = real_viewer
    source = viewer.layers[viewer.open_sample("napari-restore", "shaken_camera")[-1].name]
    widget, report, compare = (
        viewer.window.add_plugin_dock_widget("napari-restore", name)[1] for name in ("G-TV", "Noise report", "Compare")
    )
    widget.preview.enabled.value = True
    press(widget, None)
    assert viewer.layers[-1].name == "shaken camera preview"
    press(widget)
    restored = viewer.layers[-1]
    assert rms(restored.data - viewer.layers[0].data) < 0.5 * rms(source.data - viewer.layers[0].data)
    press(report, None)
    assert report.report.noise[0].scale == pytest.approx(0.005, rel=0.15)
    press(compare)
    assert [row[0] for row in compare.rows] == ["input", "auto", "g-tv"]
    dialog(tmp_path / "r.json")
    press(widget, "recipes.save_button")
    np.testing.assert_array_equal(restore(source.data, **load_recipe(tmp_path / "r.json")).image, restored.data)
    source.name = 'it\'s "odd"\\'
    press(widget, "recipes.copy_button")
    console = {"viewer": viewer}
    exec(QApplication.clipboard().text(), console)
    np.testing.assert_array_equal(console["result"].image, restored.data)


def test_the_found_blur_is_a_layer_that_a_recipe_can_keep(viewer, camera, press, dialog, tmp_path):
    frame = simulate.gaussian(simulate.blur(camera, psf.disk(3)), 0.003)
    viewer.add_image(frame, name="a", scale=(0.5, 0.5), units=("µm", "µm"))
    widget = quick(viewer)
    widget.blur.kind.value, widget.replacing.value = "Automatic", True
    assert not offered(widget.more.controls["refine_psf"])
    press(widget)
    press(widget)
    found = viewer.layers["a rof PSF"]
    assert roles(viewer).count("psf") == 1 and not found.visible and tuple(found.scale) == (0.5, 0.5)
    assert float(widget.status.text().split("radius ")[1].split(" µm")[0]) == pytest.approx(1.5, rel=0.05)
    first = restored(viewer)[0].data
    widget.blur.kind.value = "From a layer"
    assert widget.blur.layer.value is found and offered(widget.more.controls["refine_psf"])
    press(widget)
    assert found in viewer.layers
    np.testing.assert_allclose(restored(viewer)[0].data, first, atol=1e-3)
    dialog(tmp_path / "r.json")
    press(widget, "recipes.save_button")
    np.testing.assert_allclose(load_recipe(tmp_path / "r.json")["psf"], found.data)


def test_an_automatic_blur_goes_into_a_recipe_and_comes_back(viewer, noisy, press, dialog, tmp_path):
    viewer.add_image(noisy)
    widget = quick(viewer)
    widget.more.controls["refine_psf"].value, widget.blur.kind.value = True, "Automatic"
    dialog(tmp_path / "r.json")
    press(widget, "recipes.save_button")
    widget.blur.kind.value = "None"
    assert not settings_of(widget.whole_inputs()[1]).refine_psf
    press(widget, "recipes.load_button")
    assert widget.blur.value == "auto" and widget.blur.code_for(widget.image.value) == "'auto'"
