"""Progress that follows the time, and regions under the whole image's fit."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import rms

from napari_restore import Restoration, Settings, psf, restore, simulate
from napari_restore.core.arrays import finish
from napari_restore.core.parallel import thread_limit
from napari_restore.pipeline.excerpt import Excerpts
from napari_restore.pipeline.pace import Pace
from napari_restore.pipeline.predict import networks


@pytest.mark.parametrize("slowness", [0.3, 1, 5])
def test_the_fraction_is_the_share_of_the_time_on_a_machine_of_any_speed(slowness):
    costs, now = [1.0, 0.5, 8.5], SimpleNamespace(seconds=0.0)
    pace = Pace(lambda: now.seconds)
    for stage, cost in enumerate(costs):
        for part in np.arange(0, 1, 0.1):
            now.seconds = slowness * (sum(costs[:stage]) + part * cost)
            fraction = pace.fraction(stage, cost, sum(costs[stage + 1 :]))
            assert fraction == pytest.approx(now.seconds / slowness / 10, abs=0.12)


def test_a_series_reports_the_share_of_its_work(camera, monkeypatch):
    """The clock counts the pixels that pass through the networks, so that the test does not depend on the machine."""
    work, run = SimpleNamespace(pixels=0), networks._run

    def counted(name, **inputs):
        work.pixels += inputs["detail"][0].size
        return run(name, **inputs)

    monkeypatch.setattr(networks, "_run", counted)
    monkeypatch.setattr(
        "napari_restore.pipeline.restoration.time", SimpleNamespace(perf_counter=lambda: work.pixels * 2e-6)
    )
    with thread_limit(1):
        job = Restoration(simulate.gaussian(np.stack([camera] * 24), 0.05), Settings(axes="TYX", quality="fast"))
        fractions, done = np.transpose([(progress.fraction, work.pixels) for progress in job])
    assert np.abs(fractions - done / done[-1]).max() < 0.15 and fractions[-1] == 1


@pytest.mark.parametrize(
    "settings",
    [{"model": "g-tv", "psf": psf.gaussian(1.2)}, {"along_time": True}, {"model": "rof", "stripes": "columns"}],
)
def test_a_region_is_restored_as_in_the_whole(settings, camera, rng):
    scene = np.array([1, 30])[:, None, None] * simulate.blur(camera, psf.gaussian(1.2))[:96]
    image = scene * (1 + rng.normal(0, 0.04, (3, *scene.shape)) + rng.normal(0, 0.04, 128) * ("stripes" in settings))
    region = np.s_[1:2, 1:2, 40:80, 0:50]
    whole, part = restore(image, axes="TCYX", **settings), Excerpts(image, Settings(axes="TCYX", **settings))
    for _ in zip(range(2), part.restore(region), strict=False):  # A job that is dropped half way.
        pass
    found = finish(part.restore(region))
    assert found.strength == whole.fits[1].strength
    assert rms(found.image - whole.image[region]) < 0.1 * rms(whole.residual[region])
