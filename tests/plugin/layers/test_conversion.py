"""Layers to settings, and results to layers, with no window."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_restore import psf, restore, restore_layer, simulate
from napari_restore.plugin.layers.axis_line import read_axis, show_axis
from napari_restore.plugin.layers.source import propose_axes

PLACE = {
    "scale": (2, 0.5, 0.25),
    "translate": (4, -7, 30),
    "rotate": 25,
    "units": ("s", "µm", "µm"),
    "axis_labels": "tyx",
}


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def noisy(shapes):
    return simulate.gaussian(shapes[:48, :40], 0.05)


@pytest.mark.parametrize("region", [(), np.s_[1:2, 10:40, 5:30]])
def test_every_result_lies_on_its_source(region, viewer, noisy):
    affine = np.array([[1, 0, 0, 0], [0, 1, 0.2, 5], [0, 0, 1.5, -3], [0, 0, 0, 1]])
    source = viewer.add_image(
        np.stack([noisy] * 2), colormap="green", affine=affine, **{**PLACE, "axis_labels": list("tyx")}
    )
    result = restore_layer(viewer, source, "gm-tv", region=region)
    corner = np.array([part.start for part in region] or [0, 0, 0])
    assert [layer.metadata["role"] for layer in viewer.layers[1:]] == ["weight"] * 3 + ["residual", "restored"]
    for layer in viewer.layers[1:]:
        np.testing.assert_allclose(layer.data_to_world((0, 7, 9)), source.data_to_world(np.add(corner, (0, 7, 9))))
        assert layer.units == source.units and layer.metadata["settings"]["spacing"] == (0.5, 0.25)
    residual, restored = viewer.layers[-2:]
    assert residual.contrast_limits[0] == -residual.contrast_limits[1] < 0
    assert restored.colormap.name == "green" and restored.visible and restored.data is result.image


@pytest.mark.parametrize(
    ("shape", "keywords", "axes"),
    [
        ((3, 20, 20), {}, "CYX"),
        ((30, 20, 20), {}, "TYX"),
        ((30, 20, 20), {"scale": (0.3, 0.1, 0.1)}, "ZYX"),
        ((4, 20, 20), {"scale": (5, 1, 1), "units": ("s", "µm", "µm")}, "TYX"),
        ((2, 2, 9, 20, 20), {}, "TCZYX"),
        ((4, 2, 20, 20), {"axis_labels": ("Z (µm)", "channel", "y", "x")}, "ZCYX"),
        ((20, 20, 3), {"rgb": True}, "YXS"),
        ((20, 20, 3), {"rgb": False}, "TYX"),
    ],
)
def test_axes_are_proposed(shape, keywords, axes, viewer):
    assert propose_axes(viewer.add_image(np.zeros(shape), **keywords)) == axes


def test_a_colour_layer_gives_colour_and_grey_maps(viewer, noisy):
    restore_layer(viewer, viewer.add_image(np.dstack([noisy] * 4), rgb=True), "g-tv")
    assert [(layer.rgb, layer.ndim) for layer in viewer.layers[1:]] == [(False, 2), (False, 2), (True, 2)]


def test_a_multiscale_layer_is_restored_at_full_resolution(viewer, noisy):
    result = restore_layer(viewer, viewer.add_image([da.from_array(noisy), da.from_array(noisy[::2, ::2])]), "rof")
    np.testing.assert_allclose(viewer.layers[-1].data.compute(), restore(noisy, "rof").image, atol=0.02)
    assert isinstance(result.image, da.Array)


def test_a_psf_layer_in_other_units_is_resampled_and_labels_mask(viewer, noisy):
    source = viewer.add_image(noisy, scale=(0.2, 0.2), units=("µm", "µm"))
    kernel = viewer.add_image(psf.gaussian(2), scale=(100, 100), units=("nm", "nm"))
    labels = viewer.add_labels(np.eye(*noisy.shape, dtype=int) * 3, scale=(0.2, 0.2), units=("µm", "µm"))
    result = restore_layer(viewer, source.name, "rof", psf=kernel, mask=labels)
    assert "from pixels of 0.1 × 0.1" in result.notes[0] and not result.residual.diagonal().any()


@pytest.mark.parametrize("axis", [(17.25, 0.0), (20.5, -3.0), (22.0, 91.5)])
def test_the_axis_line_reads_back_as_it_was_drawn(axis, viewer, noisy):
    source = viewer.add_image(noisy, scale=(0.5, 0.25), translate=(3, 9), rotate=10)
    show_axis(viewer, source, "YX", 5.0, 0.0)
    show_axis(viewer, source, "YX", *axis)
    assert len(viewer.layers) == 2 and read_axis(viewer, source, "YX") == pytest.approx(axis, abs=0.01)
