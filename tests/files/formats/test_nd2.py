"""Nikon's ND2."""

import instrument_files
import numpy as np
import pytest
from instrument_files import counts
from numpy.testing import assert_array_equal

from napari_restore.files import read_images

pytestmark = pytest.mark.usefixtures("here")


def test_nd2_gives_an_image_for_each_position(here, run, written):
    data, points = counts(2, 2, 3, 2, 8, 10), [("A1", 100.0, -50.0), ("B1", 900.0, 70.0)]
    instrument_files.nd2(here / "a.nd2", data, 0.16, 0.4, 250.0, points, {"GFP": 0x00FF00, "RFP": 0x0000FF})
    first, second = read_images("a.nd2")
    assert_array_equal(np.stack([first.data, second.data], 1), data)
    assert (second.axes, second.sizes) == ("TZCYX", {"T": 0.25, "Z": 0.4, "Y": 0.16, "X": 0.16})
    assert (second.origin["X"], second.origin["Y"], second.channels[1]) == (900, 70, ("RFP", "#ff0000", False))
    run("a.nd2")
    assert written("*.tif") == ["a_1_A1_restored.ome.tif", "a_2_B1_restored.ome.tif"]
