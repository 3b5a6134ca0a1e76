"""Tiles, lazy arrays and clusters."""

import os
import signal
import time

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from skimage import data

from napari_restore import Settings, diagnostics, metrics, psf, restore, simulate
from napari_restore.batch.saving import restore_to_folder
from napari_restore.core.arrays import finish
from napari_restore.core.parallel import cores
from napari_restore.files.image import ImageFile
from napari_restore.files.writing import Outputs
from napari_restore.pipeline import plan


@pytest.fixture(scope="module")
def truth():
    return data.camera()[50:434, 60:444] / 255


@pytest.mark.parametrize(
    ("model", "kernel", "impulses", "limit"),
    [
        ("g-tv", None, 0, 0.004),
        ("g-tv", psf.motion(7, 30), 0, 0.005),
        ("tvawl2", psf.disk(2), 0.3, 0.011),
        ("auto", None, 0.02, 0.016),
    ],
)
def test_tiles_give_the_whole_result_with_no_seam(model, kernel, impulses, limit, truth, monkeypatch):
    observed = simulate.gaussian(truth if kernel is None else simulate.blur(truth, kernel), 0.02)
    observed = simulate.random_valued(observed, impulses, (0, 1), seed=1)
    whole = restore(observed, model, psf=kernel).image
    # A plane this small is its own sample, whose restoration would be kept.
    monkeypatch.setattr(plan, "fit_group", lambda *given, real=plan.fit_group: real(*given)._replace(whole=None))
    lazy = restore(da.from_array(observed, chunks=100), model, psf=kernel, memory_limit=cores() * limit).image
    assert lazy.numblocks[1] > 1
    for tiled in (lazy.compute(), restore(observed, model, psf=kernel, memory_limit=limit).image):
        assert abs(metrics.psnr(truth, tiled) - metrics.psnr(truth, whole)) < 0.1
        seam, difference = lazy.chunks[1][0], np.abs(tiled - whole)
        # One impulse that is judged otherwise would decide a mean of squares over so few columns.
        assert difference[:, seam - 2 : seam + 2].mean() < max(2 * difference.mean(), 1.5e-4)


def test_a_tile_is_solved_once_and_only_when_asked(shapes, monkeypatch):
    solves = []
    monkeypatch.setattr(plan, "restore_tile", lambda *given, real=plan.restore_tile: solves.append(1) or real(*given))
    series = np.stack([simulate.gaussian(shapes, 0.05, seed) for seed in range(4)])
    result = restore(da.from_array(series, chunks=(2, 50, 50)), "gm-tv", axes="TYX")
    assert not solves and all(isinstance(part, da.Array) for part in (result.image, result.residual, result.weights))
    np.asarray(result.image[2]), np.asarray(result.weights[:, 2])
    assert len(solves) == 1
    dask.compute(result.image, result.residual, result.weights)
    assert len(solves) == 4


@pytest.mark.parametrize("axes", ["TCYXS", "ZCYX"])
def test_zarr_and_masks_give_the_result_in_memory(axes, rng):
    shape = [{"T": 3, "C": 2, "Z": 4, "S": 4}.get(letter, 40) for letter in axes]
    values = rng.poisson(50, shape).astype(np.uint16)
    mask = np.zeros((40, 40), bool)
    mask[5:9, 20:30] = True
    lazy, eager = (restore(each, "rof", axes=axes, mask=mask, strength=30) for each in (zarr.array(values), values))
    for name in ("image", "residual", "weights"):
        np.testing.assert_allclose(getattr(lazy, name).compute(), getattr(eager, name), atol=0.05)


def test_a_limit_that_no_tile_fits_is_refused_with_the_size():
    with pytest.raises(ValueError, match=r"needs .* GiB"):
        restore(np.zeros((500, 500)), memory_limit=1e-5)


def test_a_cluster_gives_the_local_result_though_a_worker_dies(truth):
    from distributed import Client, LocalCluster

    series = np.stack([simulate.gaussian(truth[:200, :200], 0.05, seed) for seed in range(24)])
    result = restore(da.from_array(series, chunks=(1, 200, 200)), "gm-tv", axes="TYX")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        future = client.compute(result.image)
        deadline = time.monotonic() + 120
        while not any(client.has_what().values()) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not future.done()
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        remote = future.result(timeout=120)
    np.testing.assert_array_equal(remote, result.image.compute())


def test_lazy_work_leaves_the_process_wide_dask_callbacks_alone(shapes, tmp_path):
    """napari's cache is one while it slices, and it is not safe to share between threads."""
    tasks, source = [], ImageFile(da.from_array(simulate.gaussian(shapes, 0.05), chunks=48) + 1, "YX")
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        for limit in (None, 0.003):
            settings = Settings("rof", memory_limit=limit)
            saved = finish(restore_to_folder(source, settings, tmp_path, f"a{limit}", Outputs("zarr"), identity=""))
            diagnostics.report(saved.result)
        assert not tasks
        source.data.compute()
    assert tasks
