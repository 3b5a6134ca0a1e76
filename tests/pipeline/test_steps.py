"""Nothing is computed twice, or thrown away."""

import numpy as np
import pytest

from napari_restore import psf, restore, simulate
from napari_restore.pipeline import steps
from napari_restore.pipeline.blind import seek


@pytest.fixture
def count(monkeypatch):
    """Spy on a function under its name in some modules, and return the list of its calls' first arguments."""

    def spy(name, *modules):
        calls, real = [], getattr(modules[0], name)
        for module in modules:
            monkeypatch.setattr(module, name, lambda *given, **named: calls.append(given[0]) or real(*given, **named))
        return calls

    return spy


@pytest.mark.parametrize(("model", "measurements"), [("auto", 1), ("g-tv", 2)])
def test_seeking_the_blur_and_fitting_share_a_prediction(model, measurements, camera, count):
    frame = simulate.gaussian(simulate.blur(camera, psf.gaussian(2)), 0.01)
    predicted, measured = count("predict", steps, seek), count("measure", steps, seek)
    sought = restore(frame, model, psf="auto")
    assert (len(predicted), len(measured)) == (1, measurements)
    np.testing.assert_allclose(sought.image, restore(frame, model, psf=sought.psf).image, atol=2e-3)
