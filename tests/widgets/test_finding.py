"""What the widget finds besides the image: the blur, stripes, and the whole image's fit for a preview."""

import numpy as np
import pytest
from workbench import offered, quick, restored, roles, widget_for

from napari_restore import load_recipe, psf, restore, simulate
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.batch import BatchWidget
from napari_restore.plugin.widgets.compare import CompareWidget
from napari_restore.plugin.widgets.jobs import settings_of
from napari_restore.plugin.widgets.profile import ProfileWidget
from napari_restore.plugin.widgets.psf import PsfWidget
from napari_restore.plugin.widgets.report import ReportWidget
from napari_restore.psf.computed import optics_of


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


def test_a_computed_psf_reaches_the_run_with_its_optics(viewer, noisy, press):
    viewer.add_image(noisy)
    widget = quick(viewer)
    press(PsfWidget(viewer))
    widget.blur.use_layer(viewer.layers[-1])
    assert optics_of(settings_of(widget.whole_inputs()[1]).psf)


@pytest.mark.parametrize("scope", ["all the data", "all, into OME-Zarr"])
def test_stripes_get_a_layer(scope, viewer, camera, rng, press, dialog, tmp_path):
    offsets = rng.normal(0, 0.05, (128, 1))
    viewer.add_image(simulate.gaussian(camera, 0.02) + offsets, name="a")
    widget = quick(viewer)
    widget.more.controls["stripes"].value, widget.scope.value = "auto", scope
    dialog(tmp_path)
    press(widget)
    assert np.corrcoef(np.asarray(viewer.layers["a rof stripes"].data).mean(axis=1), offsets[:, 0])[0, 1] > 0.9


def test_the_preview_shows_what_run_gives(viewer, camera, press):
    frame = simulate.gaussian(camera, 0.05)
    viewer.add_image(frame)
    widget, whole = widget_for("g-tv", viewer), restore(frame, "g-tv")
    widget.preview.region.value = viewer.add_shapes([[2, 90], [30, 126]], shape_type="rectangle")
    widget.preview.enabled.value = True
    press(widget, None)
    layer = viewer.layers[-1]
    assert result_of(layer).strength == whole.strength != restore(frame[2:30, 90:126], "g-tv").strength
    assert result_of(layer).history  # For the report's plot of the steps.
    np.testing.assert_allclose(layer.data, whole.image[layer.metadata["region"]], atol=1e-6)


def test_the_preview_follows_its_mask_and_its_source(viewer, noisy, press, qtbot):
    source = viewer.add_image(noisy)
    widget, mask = quick(viewer), viewer.add_labels(np.zeros(noisy.shape, np.uint8))
    widget.mask.value, widget.preview.enabled.value = mask, True
    press(widget, None)
    layer = widget.preview.live.layer
    mask.paint((30, 30), 1)
    qtbot.waitUntil(lambda: result_of(layer) is not None and not result_of(layer).residual[28:32, 28:32].any())
    source.data = noisy + 100
    qtbot.waitUntil(lambda: not widget.busy and layer.data.mean() > 100)
    viewer.layers.remove(source)
    qtbot.waitUntil(lambda: layer not in viewer.layers)


@pytest.mark.parametrize("previewing", [False, True])
def test_the_report_and_the_profile_follow_a_layer_that_is_used_again(previewing, viewer, noisy, press, qtbot):
    viewer.add_image(noisy)
    widget = quick(viewer)
    widget.replacing.value, widget.preview.enabled.value = True, previewing
    press(widget, None if previewing else "run_button")
    layer, report, profile = viewer.layers[-1], ReportWidget(viewer), ProfileWidget(viewer)
    profile.band.value = False
    profile.line.choose(viewer.add_shapes([[[30, 0], [30, 55]]], shape_type="line"))
    viewer.layers.selection.active = layer
    press(profile, None)
    widget.strength.value = 2
    press(widget, None if previewing else "run_button")
    qtbot.waitUntil(lambda: "at strength 2" in report.status.text())
    press(profile, None)
    assert ("in the preview" in report.status.text()) == previewing
    np.testing.assert_allclose(profile.curves[1].values, layer.data[30], atol=1e-5)


def test_batch_says_what_its_pattern_box_needs(viewer, noisy, press, tmp_path):
    np.save(tmp_path / "a.npy", noisy)
    batch = BatchWidget(viewer)
    batch.inputs.value, batch.output.value, batch.pattern.value = tmp_path, tmp_path / "out", True
    press(batch)
    assert "untick Pattern" in batch.log.toPlainText()


def test_compare_says_what_blur_it_found(viewer, noisy, press):
    viewer.add_image(noisy)
    compare = CompareWidget(viewer)
    compare.models["auto"].value, compare.strengths.value, compare.blur.kind.value = False, "10", "Automatic"
    press(compare)
    assert result_of(restored(viewer)[0]).fits[0].blur in compare.status.text()
