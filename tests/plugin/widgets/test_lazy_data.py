"""Lazy layers are read off the GUI thread, and restored as they are viewed or into OME-Zarr."""

import threading

import dask.array as da
import numpy as np
import pytest
from workbench import widget_for

from napari_restore import restore
from napari_restore.pipeline import plan
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets import restore as restoring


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
        plan,
        "restore_tile",
        lambda *given, real=plan.restore_tile: threads.append(threading.current_thread()) or real(*given),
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
