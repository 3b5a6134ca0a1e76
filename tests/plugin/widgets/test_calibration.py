"""Offering the calibration that napari's own reader leaves in a file."""

import instrument_files
import numpy as np
import pytest
import tifffile
from instrument_files import counts
from PIL import Image
from workbench import quick


@pytest.fixture
def opened(viewer, npe2pm, press):
    def with_naparis_reader(path):
        npe2pm.register("napari")
        (layer,) = viewer.open(path, plugin="napari")
        widget = quick(viewer)
        press(widget, None)
        return layer, widget

    return with_naparis_reader


def test_a_files_calibration_is_offered_and_applied(opened, tmp_path):
    instrument_files.ome_stack(tmp_path / "a.ome.tif", counts(2, 3, 8, 10), (0.5, 0.1, 0.1), [460, 520])
    layer, widget = opened(tmp_path / "a.ome.tif")
    offer = widget.calibration
    assert not offer.widget.isHidden() and "pixels of 0.1 µm and a Z step of 0.5 µm" in offer.words.text()
    assert list(layer.scale) == [1] * 4
    offer.apply_button.native.click()
    assert list(layer.scale) == [1, 0.5, 0.1, 0.1] and str(layer.units[-1]) == "micrometer"
    assert widget.axes.value == "CZYX" and layer.metadata["optics"]["emission"] == [460, 520]
    assert offer.widget.isHidden()


def test_a_data_bar_is_pointed_out_and_a_scale_of_the_users_ends_the_offer(opened, tmp_path):
    entries = "[Scan]\nPixelWidth=2e-8\nPixelHeight=2e-8\n[Image]\nResolutionY=16"
    tifffile.imwrite(tmp_path / "a.tif", counts(20, 24), extratags=[(34682, "s", 0, entries, True)], metadata=None)
    layer, widget = opened(tmp_path / "a.tif")
    assert "0.02 µm" in widget.calibration.words.text() and "data bar" in widget.calibration.words.text()
    layer.scale = (3, 3)
    assert widget.calibration.widget.isHidden()


@pytest.mark.parametrize(("dots", "offered"), [(25400, True), (96, False)])
def test_a_picture_is_offered_only_a_measured_resolution(dots, offered, opened, tmp_path):
    Image.fromarray(counts(8, 10, 3).astype(np.uint8)).save(tmp_path / "a.png", dpi=(dots, dots))
    _, widget = opened(tmp_path / "a.png")
    assert widget.calibration.widget.isHidden() != offered
