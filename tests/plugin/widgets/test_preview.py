"""The preview follows its region, settings and source, and shows what Run gives."""

import numpy as np
from workbench import composite, quick, shown, widget_for

from napari_restore import restore, simulate
from napari_restore.plugin.layers.results import result_of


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


def test_a_channels_preview_stands_in_for_it_in_the_composite(viewer, noisy, press):
    composite(viewer, noisy)
    widget = quick(viewer)
    widget.preview.enabled.value = True
    press(widget, None)
    assert shown(viewer) == ["red", "green preview"] and viewer.layers[-1].blending == "additive"
    widget.preview.enabled.value = False
    assert shown(viewer) == ["red", "green"]
