"""The widgets, from click to layers. Only the tests marked `canvas` need a display."""

import csv
import gc
import threading
import weakref

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import ALL_MODELS, rms, spot
from npe2 import PluginManifest
from qtpy.QtWidgets import QApplication
from workbench import roles, widget_for

from napari_restore import load_recipe, psf, restore, samples, save_recipe, simulate
from napari_restore.pipeline import block
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets import restore as restoring
from napari_restore.plugin.widgets.batch import BatchWidget
from napari_restore.plugin.widgets.compare import CompareWidget
from napari_restore.plugin.widgets.flat_field import FlatFieldWidget
from napari_restore.plugin.widgets.psf import PsfWidget
from napari_restore.plugin.widgets.report import ReportWidget
from napari_restore.plugin.widgets.simulate import SimulateWidget


def test_the_manifest_has_a_widget_and_a_sample_for_each_model():
    offered = PluginManifest.from_distribution("napari-restore").contributions
    commands = {command.id: command for command in offered.commands}
    classes = [commands[widget.command].python_name.rpartition(":")[2] for widget in offered.widgets]
    assert [getattr(restoring, name).model for name in classes if name.startswith("for_")] == ALL_MODELS
    assert len(offered.menus["napari-restore/restore"]) == len(offered.widgets)
    for sample in offered.sample_data:
        assert all(np.isfinite(layer[0]).all() for layer in getattr(samples, sample.key)())


@pytest.mark.parametrize("model", ALL_MODELS)
def test_run_adds_what_the_function_gives(model, viewer, noisy, press, told):
    noisy[3, 3] = np.nan
    viewer.add_image(noisy, contrast_limits=(0, 1))
    widget = widget_for(model, viewer)
    widget.blur.kind.value, widget.blur.size.value = "Gaussian", 0.9
    press(widget)
    assert {"weight", "residual"} < set(roles(viewer)) and roles(viewer)[-1] == "restored"
    np.testing.assert_array_equal(viewer.layers[-1].data, restore(noisy, model, psf=psf.gaussian(0.9)).image)
    assert widget.run_button.enabled and widget.image.value is viewer.layers[0] and "1 pixel was NaN" in told[0]


def test_cancel_keeps_what_was_reached(endless, viewer, camera, press, told):
    assert "restoring" in viewer.layers[-1].name
    press(endless, "cancel_button")
    assert roles(viewer) == [None, "weight", "residual", "restored"] and "stopped early" in told[0]
    assert not result_of(viewer.layers[-1]).converged and rms(viewer.layers[-1].data - camera) < 0.06


def test_deleting_the_source_ends_the_run(endless, viewer, press):
    del viewer.layers[0]
    press(endless, None)
    assert len(viewer.layers) == 0 and endless.run_button.enabled


def test_closing_the_dock_ends_the_run(endless, viewer, press):
    endless.native_parent_changed.emit(None)
    press(endless, None)
    assert len(viewer.layers) == 1


def test_mistakes_are_plain_notifications(viewer, noisy, press, told):
    widget = widget_for("auto", viewer)
    press(widget)
    viewer.add_image(noisy)
    viewer.layers[0].name = "<b>"
    widget.blur.kind.value, widget.blur.layer.value = "From a layer", viewer.layers[0]
    press(widget)
    viewer.add_image(np.zeros((3, 3)), metadata={"is_psf": True})
    widget.blur.layer.value = viewer.layers[-1]
    press(widget)
    assert "no layer" in told[0] and "both the image and its PSF" in told[1] and "all zero" in told[2]
    assert "<b>" not in told[1] and widget.run_button.enabled


def test_two_widgets_at_once_and_nothing_kept_after_its_layers_go(viewer, noisy, press):
    viewer.add_image(noisy)
    widgets = [widget_for(model, viewer) for model in ("rof", "tv-l1")]
    for _ in range(2):
        for widget in widgets:
            widget.run_button.native.click()
        for widget in widgets:
            press(widget, None)
    assert roles(viewer).count("restored") == 4
    results = [weakref.ref(result_of(layer)) for layer in viewer.layers[1:]]
    del viewer.layers[1:]
    QApplication.processEvents()
    gc.collect()
    assert len({id(result()) for result in results if result()}) <= 1  # napari remembers its last current layer.


def test_lazy_data_are_read_off_the_gui_thread(viewer, noisy, press):
    readers = set()
    stack = da.from_array(np.stack([noisy] * 3), chunks=(1, -1, -1))
    viewer.add_image(
        stack.map_blocks(lambda chunk, block_id: readers.add(block_id[0]) or chunk, meta=stack._meta),
        contrast_limits=(0, 1),
    )
    widget = widget_for("rof", viewer)
    readers.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(restoring.RestoreWidget, "start", lambda *_: None)
        widget.run_button.native.click()
    assert not readers
    press(widget)
    assert readers == {0, 1, 2} and isinstance(viewer.layers[-1].data, np.ndarray)


def test_planes_are_restored_as_they_are_viewed(viewer, noisy, press, qtbot, monkeypatch):
    threads = []
    monkeypatch.setattr(
        block.Block,
        "outcome",
        lambda self, real=block.Block.outcome: threads.append(threading.current_thread()) or real(self),
    )
    viewer.add_image(da.from_array(np.stack([noisy] * 12), chunks=(1, -1, -1)))
    widget = widget_for("rof", viewer)
    widget.scope.value = restoring.VIEWED
    press(widget)
    assert len(threads) == 1 and viewer.layers[-1].data.shape == (12, *noisy.shape)
    viewer.dims.set_current_step(0, 9)
    qtbot.waitUntil(lambda: len(threads) == 2, timeout=60_000)
    assert threading.main_thread() not in threads


@pytest.mark.parametrize("rgb", [False, True])
def test_results_go_to_ome_zarr_and_open_from_there(rgb, viewer, noisy, press, dialog, tmp_path):
    stack = np.stack([np.dstack([noisy, 2 * noisy, noisy]) if rgb else noisy] * 2)
    viewer.add_image(da.from_array(stack), name="a/b", scale=(1, 0.5, 0.5), rgb=rgb)
    widget = widget_for("tvawl2", viewer)
    widget.scope.value = restoring.ZARR
    dialog(tmp_path)
    press(widget)
    expected = restore(stack, "tvawl2")
    assert (tmp_path / "a_b_tvawl2_restored.ome.zarr").is_dir()
    np.testing.assert_allclose(viewer.layers[-1].data, expected.image, atol=1e-5)
    np.testing.assert_allclose(result_of(viewer.layers[-1]).weights, expected.weights, atol=1e-5)


def test_a_preview_follows_its_rectangle_and_settings_in_one_layer(viewer, noisy, press, qtbot):
    viewer.add_image(np.stack([noisy] * 2), translate=(0, 100, 0))
    widget = widget_for("g-tv", viewer)
    widget.preview.region.value = viewer.add_shapes([[110, 8], [140, 50]], shape_type="rectangle")
    widget.preview.enabled.value = True
    press(widget, None)
    layer = viewer.layers[-1]
    first = layer.data
    assert first.shape[0] == 1 and tuple(layer.translate[1:]) == (110, 8) and abs(first.shape[1] - 30) <= 1
    widget.automatic.value, widget.strength.value = False, 200
    qtbot.waitUntil(lambda: result_of(layer) is not None and result_of(layer).strength == 200, timeout=60_000)
    assert viewer.layers[-1] is layer and len(viewer.layers) == 3 and layer.data.std() < first.std()
    widget.preview.enabled.value = False
    assert len(viewer.layers) == 2


def test_the_abel_axis_is_found_shown_and_can_be_moved(viewer, press):
    viewer.add_image(simulate.gaussian(simulate.nested_spheres(65, [20], [1])[0][:, 4:], 0.3))
    widget = widget_for("mlg-tvbh", viewer)
    widget.abel.enabled.value = True
    press(widget)
    line = viewer.layers[-1]
    assert line.data[0][:, 1] == pytest.approx([28, 28], abs=0.1) and roles(viewer)[-2] == "restored"
    line.data = [(line.data[0] + [0, 1.5], "line")]
    press(widget)
    assert result_of(viewer.layers[-2]).fits[0].abel_axis == pytest.approx(29.5, abs=0.1)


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


def test_the_report_follows_the_selection_and_uses_the_weights(viewer, noisy, press):
    viewer.add_image(noisy, scale=(2, 2))
    for model in ("rof", "auto"):
        press(widget_for(model, viewer))
    report = ReportWidget(viewer)
    press(report, None)
    assert "Automatic" in report.status.text() and report.table.rowCount() == 2
    for button in ("label_button", "replace_button", "split_button"):
        press(report, button)
    labels, replaced, wide, clean = viewer.layers[-4:]
    np.testing.assert_array_equal(labels.data > 0, replaced.data != noisy)
    np.testing.assert_allclose(wide.data + clean.data, noisy, atol=1e-6)
    assert labels.data.any() and tuple(labels.scale) == (2, 2)
    viewer.layers.selection.active = viewer.layers[2]
    press(report, None)
    assert "ROF" in report.status.text()


def test_simulate_then_compare_against_the_truth(viewer, shapes, press, dialog, tmp_path):
    truth = viewer.add_image(shapes[:64, :64], name="truth")
    degrade = SimulateWidget(viewer)
    degrade.blur.kind.value, degrade.outliers.value = "Disk", "Salt and pepper"
    press(degrade)
    other = viewer.add_image(np.full((64, 64), 0.4), name="=other")
    compare = CompareWidget(viewer)
    compare.image.value, compare.reference.value, compare.strengths.value = (
        viewer.layers["truth degraded"],
        truth,
        "auto, 30",
    )
    compare.others.value = [other]
    assert compare.blur.value is viewer.layers["truth PSF"]
    press(compare)
    dialog(tmp_path / "t.csv")
    press(compare, "save_button")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        psnr = {row["result"]: float(row["psnr"]) for row in csv.DictReader(file)}
    assert list(psnr) == ["input", "'=other", "auto", "auto at 30", "g-tv", "g-tv at 30"]
    assert max(psnr, key=psnr.get).startswith("auto")
    viewer.layers[-1].contrast_limits = 0.1, 0.3
    assert other.contrast_limits == [0.1, 0.3] and sum(layer.visible for layer in viewer.layers) == 6


def test_psf_layers_from_optics_beads_and_a_file(viewer, press, tmp_path):
    viewer.add_image(100 * spot((20, 40, 40), (10, 20, 20), 1.5), scale=(250, 80, 80), units=["nm"] * 3)
    widget = PsfWidget(viewer)
    press(widget)
    np.testing.assert_allclose(viewer.layers[-1].data, psf.widefield(1.4, 0.52, (0.25, 0.08, 0.08)), rtol=1e-5)
    widget.method.value = "Image of beads"
    press(widget)
    assert viewer.layers[-1].data.ndim == 3 and tuple(viewer.layers[-1].scale) == (250, 80, 80)
    np.savetxt(tmp_path / "p.txt", psf.disk(2))
    widget.method.value, widget.file.value = "File", tmp_path / "p.txt"
    press(widget)
    np.testing.assert_allclose(viewer.layers[-1].data, psf.disk(2), rtol=1e-6)


def test_flat_field_hands_its_missing_pixels_on(viewer, press):
    for data, keywords, _ in samples.raw_radiograph():
        viewer.add_image(data, **keywords)
    viewer.layers[-1].data[9, 9] = 0
    press(FlatFieldWidget(viewer))
    assert np.median(viewer.layers[-1].data[:10]) == pytest.approx(0, abs=0.005)
    assert widget_for("auto", viewer).mask.value.data[9, 9] == 1


def test_batch_applies_a_recipe_to_a_folder(viewer, noisy, press, tmp_path, told):
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    (tmp_path / "b.tif").write_text("not an image")
    save_recipe(tmp_path / "r.json", {"model": "tv-l1"})
    widget = BatchWidget(viewer)
    widget.inputs.value, widget.recipe.value, widget.output.value = tmp_path, tmp_path / "r.json", tmp_path / "out"
    press(widget)
    assert [each.status for each in widget.finished] == ["restored", "failed"]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a_restored.ome.tif"), restore(noisy, "tv-l1").image)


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
