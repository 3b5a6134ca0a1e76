"""The Compare widget, and Simulate as its source of truth."""

import csv

import numpy as np
import pytest
from workbench import restored, shown

from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.compare import CompareWidget
from napari_restore.plugin.widgets.simulate import SimulateWidget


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


def test_compare_scores_the_input_and_goes_back_to_the_view_as_it_was(viewer, shapes, noisy, press):
    truth, source = viewer.add_image(shapes[:64, :56], visible=False), viewer.add_image(noisy, name="noisy", gamma=0.8)
    viewer.add_points(name="marks")
    camera, grid = getattr(viewer, "scene", viewer).camera, getattr(viewer, "canvas", viewer).grid
    camera.zoom, camera.center = 33, (0, 5, 7)

    def view():
        looks = [(each.visible, [*each.contrast_limits], each.gamma) for each in (truth, source)]
        return looks, shown(viewer), camera.zoom, camera.center, grid.enabled, viewer.layers.selection.active

    before, widget = view(), CompareWidget(viewer)
    widget.reference.value, widget.models["auto"].value = truth, False
    for _ in range(2):
        press(widget)
    name, *_, error, _, _, isnr, _ = widget.rows[0]
    assert (name, isnr) == ("input", 0) and error == pytest.approx(np.std(noisy - truth.data), rel=0.1)
    viewer.layers[-1].contrast_limits, viewer.layers[-1].gamma = (0.3, 0.4), 2
    assert grid.enabled and source.gamma == 2
    press(widget, "back_button")
    viewer.layers[-1].gamma = 1.5
    assert view() == before and len(viewer.layers) == 5
    press(widget, "remove_button")
    assert len(viewer.layers) == 3


def test_compare_says_what_blur_it_found(viewer, noisy, press):
    viewer.add_image(noisy)
    compare = CompareWidget(viewer)
    compare.models["auto"].value, compare.strengths.value, compare.blur.kind.value = False, "10", "Automatic"
    press(compare)
    assert result_of(restored(viewer)[0]).fits[0].blur in compare.status.text()
