"""Raw frames of colour cameras."""

import numpy as np
import pytest
from helpers import rms
from instruments import tissue

from napari_restore import RestoreWarning, restore


@pytest.mark.parametrize("model", ["auto", "g-tv"])
def test_a_bayer_frames_sites_are_restored_apart(model, rng):
    truth = ((40 + 200 * tissue(rng)) * np.tile([[0.4, 1], [1, 0.6]], (64, 64)))[:127, :125]
    frame = rng.poisson(truth)
    with pytest.warns(RestoreWarning, match="Bayer"):
        restored = restore(frame, model).image
    for y, x in np.ndindex(2, 2):
        assert restored[y::2, x::2].mean() == pytest.approx(truth[y::2, x::2].mean(), rel=0.01)
    assert rms(restored - truth) < 0.8 * rms(frame - truth)
