"""Nikon's ND2."""

from types import SimpleNamespace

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


@pytest.mark.parametrize(
    ("period", "stamps", "step", "note"),
    [
        (0.0, [400, 1390, 2410, 3400, 4395, 5400], 1, ""),
        (100.0, [0, 250, 500, 750, 1000, 1250], 0.25, ""),
        (100.0, [0, 100, 200, 900, 1000, 1100], 0.1, "The usual step"),
        (100.0, [0, 100, 200, 1200, 2200, 9000], None, "no time step"),
    ],
)
def test_the_timestamps_give_the_time_step(period, stamps, step, note, here):
    channels = {"GFP": 0x00FF00, "RFP": 0x0000FF}
    instrument_files.nd2(here / "a.nd2", counts(6, 1, 2, 2, 4, 5), 0.1, 0.4, period, [("", 0.0, 0.0)], channels, stamps)
    (image,) = read_images("a.nd2")
    assert image.sizes.get("T") == step and len(image.notes) == bool(note) and note in "".join(image.notes)


@pytest.mark.parametrize("legacy", [True, False])
def test_only_the_later_versions_store_blue_first(legacy, here, monkeypatch):
    """No library writes the first version, so the nd2 package is stood in for."""
    frame, sizes = counts(4, 5, 3), {"Y": 4, "X": 5, "S": 3}
    file = SimpleNamespace(
        sizes=sizes, shape=frame.shape, dtype=frame.dtype, is_legacy=legacy, read_frame=lambda _: frame
    )
    file.attributes, file.metadata = SimpleNamespace(sequenceCount=1), SimpleNamespace(channels=[])
    monkeypatch.setattr("nd2.ND2File", lambda _: file)
    (here / "a.nd2").touch()
    assert_array_equal(read_images("a.nd2")[0].data, frame if legacy else frame[..., ::-1])
