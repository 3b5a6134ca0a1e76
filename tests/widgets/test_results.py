"""How results look, what they are called, and how a run's layers come and go."""

import numpy as np
import pytest
from helpers import spot
from workbench import quick, restored, roles, shown

from napari_restore import load_recipe, psf, restore, restore_layer, samples, simulate
from napari_restore.files import read_image
from napari_restore.plugin.layers.names import apart, as_shown
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.compare import CompareWidget


def composite(viewer, noisy):
    """Return two channels as napari splits them: the lower covers, and the upper adds."""
    return viewer.add_image(
        np.stack([noisy, noisy[::-1]]), channel_axis=0, name=["red", "green"], colormap=["red", "green"]
    )


def test_a_deconvolution_is_not_burnt_out(viewer):
    kernel = psf.gaussian(2.5)
    scene = 100 + 3000 * sum(spot((48, 48), centre, 1.2) for centre in ((12, 12), (30, 20), (20, 36)))
    source = viewer.add_image(simulate.gaussian(simulate.blur(scene, kernel), 2))
    image = restore_layer(viewer, source, "g-tv", psf=kernel).image
    assert image.max() > 1.5 * source.contrast_limits[1]
    assert viewer.layers[-1].contrast_limits[1] == pytest.approx(image.max(), rel=0.01)


@pytest.mark.parametrize("chosen", [False, True])
def test_denoising_keeps_a_chosen_contrast_but_not_one_that_hot_pixels_set(chosen, viewer, shapes):
    source = viewer.add_image(simulate.hot_pixels(simulate.gaussian(shapes, 0.02), 0.003, 5, seed=1))
    if chosen:
        source.contrast_limits = 0, 4
    restore_layer(viewer, source, "tv-l1")
    assert viewer.layers[-1].contrast_limits == ([0, 4] if chosen else pytest.approx([0.2, 0.7], abs=0.1))


@pytest.mark.parametrize("scope", ["all the data", "this plane or volume"])
def test_one_run_restores_the_selected_channels_into_a_composite(scope, viewer, noisy, press):
    channels = composite(viewer, noisy)
    widget = quick(viewer)
    viewer.layers.selection = channels
    widget.scope.value = scope
    assert widget.run_button.text == "Run on 2 layers"
    press(widget)
    for source, result in zip(channels, restored(viewer), strict=True):
        np.testing.assert_array_equal(result.data, restore(source.data, "rof", strength=10).image)
        assert (result.colormap.name, result.blending) == (source.colormap.name, source.blending)
    assert shown(viewer) == ["red", "red rof restored", "green rof restored"]
    assert [line.split()[:2] for line in widget.status.text().splitlines()] == [["red:", "Found"], ["green:", "Found"]]
    press(widget, "results.remove_button")
    assert list(viewer.layers) == channels and shown(viewer) == ["red", "green"]


def test_a_layer_that_fails_does_not_keep_the_others_from_being_restored(viewer, noisy, press, told):
    layers = viewer.add_image(np.full((9, 9), np.nan), name="void", contrast_limits=(0, 1)), viewer.add_image(noisy)
    widget = quick(viewer)
    viewer.layers.selection = layers
    press(widget)
    assert len(restored(viewer)) == 1 and told[0].startswith("void: The image holds no data")
    assert widget.status.text().startswith("void: The image holds no data")


def test_a_channels_preview_stands_in_for_it_in_the_composite(viewer, noisy, press):
    composite(viewer, noisy)
    widget = quick(viewer)
    widget.preview.enabled.value = True
    press(widget, None)
    assert shown(viewer) == ["red", "green preview"] and viewer.layers[-1].blending == "additive"
    widget.preview.enabled.value = False
    assert shown(viewer) == ["red", "green"]


def test_a_rerun_replaces_its_models_last_run_on_request(viewer, noisy, press):
    viewer.add_image(noisy)
    widget = quick(viewer)
    for each in (widget, widget, quick(viewer, "g-tv")):
        press(each)
    before = len(viewer.layers)
    widget.replacing.value, widget.strength.value = True, 40
    press(widget)
    assert len(viewer.layers) == before and [result_of(each).strength for each in restored(viewer)] == [10, 40, 10]
    for layer in viewer.layers[4:7]:
        assert result_of(layer) is result_of(restored(viewer)[1])
    np.testing.assert_array_equal(restored(viewer)[1].data, restore(noisy, "rof", strength=40).image)


def test_a_replaced_run_leaves_none_of_its_layers_behind(viewer, noisy, press):
    viewer.add_image(np.stack([noisy[:24, :24]] * 2))
    widget = quick(viewer)
    press(widget)
    widget.replacing.value, widget.scope.value = True, "this plane or volume"
    press(widget)
    assert roles(viewer) == [None, "weight", "residual", "restored"] and viewer.layers[-1].data.shape == (1, 24, 24)


def test_a_cancelled_run_says_so_and_replaces_nothing(endless, viewer, press):
    press(endless, "cancel_button")
    assert viewer.layers[-1].name.endswith("g-tv unfinished") and endless.status.text().startswith("Unfinished")
    earlier, endless.replacing.value = result_of(viewer.layers[-1]), True
    endless.run_button.native.click()
    press(endless, "cancel_button")
    assert "nfinished" in endless.status.text() and result_of(restored(viewer)[0]) is earlier


def test_names_stay_apart_when_their_middles_are_cut(viewer):
    taken = [f"2024-03-01_experiment_{channel}_deskewed_stack" for channel in ("dapi", "gfp")]
    for source in list(taken):
        for model in ("auto", "gamma", "gamma"):
            parts = "weight: additive noise", "weight: multiplicative noise", "residual", "restored"
            taken += apart([f"{source} {model} {part}" for part in parts], taken)
    assert len({*map(as_shown, taken[2:])}) == len(taken) - 2
    assert taken[5] == f"{taken[0]} auto restored" and taken[9].startswith("gamma: ") and taken[17].startswith("gfp: ")


def test_save_writes_the_result_with_its_calibration_and_recipe(viewer, noisy, press, dialog, tmp_path, told):
    viewer.add_image(noisy, scale=(0.5, 0.5), units=("µm", "µm"))
    widget = quick(viewer)
    press(widget)
    dialog(tmp_path / "a")
    press(widget, "results.save_button")
    saved = read_image(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(saved.data, viewer.layers[-1].data)
    assert saved.spacing("YX") == (0.5, 0.5) and load_recipe(tmp_path / "a.ome.tif")["strength"] == 10
    press(widget, "results.save_button")
    assert "a.ome.tif exists" in told[-1]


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


def test_the_samples_share_a_unit_and_a_size(viewer):
    names = [name for name, each in vars(samples).items() if getattr(each, "__module__", "") == samples.__name__]
    layers = [layer for name in names if not name.startswith("_") for layer in getattr(samples, name)()]
    images = [viewer.add_image(data, **keywords) for data, keywords, _ in layers if keywords.get("visible", True)]
    widths = [np.ptp(layer.extent.world[:, -1]) for layer in images]
    assert len(images) == 13 and max(widths) < 2.1 * min(widths)
    assert {unit for _, keywords, _ in layers for unit in keywords["units"]} == {"µm"}
