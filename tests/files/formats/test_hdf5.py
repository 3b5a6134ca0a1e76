"""HDF5 and NeXus."""

import h5py
import numpy as np
import pytest
from instrument_files import counts
from numpy.testing import assert_array_equal

from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")


def test_channels_of_an_hdf5_volume_keep_their_depth():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=counts(2, 3, 8, 8)).attrs["element_size_um"] = (2, 1, 1)
    assert read_image("a.h5").axes == "CZYX"


def test_links_to_missing_files_are_named():
    with h5py.File("a.h5", "w") as file:
        file["flat"], file["entry/data/data_000001"] = counts(8, 8), h5py.ExternalLink("gone.h5", "data")
    assert "data_000001" in read_image("a.h5").notes[0]
    with h5py.File("a.h5", "a") as file:
        file["entry/data"].attrs["NX_class"] = "NXdata"
    with pytest.raises(ValueError, match="missing: /entry/data/data_000001"):
        read_image("a.h5")


def test_a_nexus_signal_with_its_axes_and_correction():
    with h5py.File("a.nxs", "w") as file:
        file["entry/instrument/detector/data"], file["entry/instrument/detector/mask"] = counts(3, 6, 7), counts(6, 7)
        group = file.create_group("entry/plot")
        group.attrs.update(NX_class="NXdata", signal="light", axes=["delay", "v", "u"])
        group["light"] = h5py.SoftLink("/entry/instrument/detector/data")
        group["light_offset"], group["light_scaling_factor"] = -10, 0.5
        for name, places, unit in (("delay", [0, 2, 4], "ms"), ("v", np.arange(6) + 3, "mm"), ("u", range(8), "cm")):
            group.create_dataset(name, data=places).attrs["units"] = unit
    found = read_image("a.nxs")
    assert_array_equal(found.data, (counts(3, 6, 7) - 10.0) / 2)
    assert (found.axes, found.unit, found.sizes) == ("TYX", "cm", {"T": 0.002, "Y": 0.1, "X": 1})
    assert (found.origin["Y"], found.origin["X"]) == (0.3, 0.5) and "mask" in found.notes[0]


def test_a_nexus_detector_gives_its_pixel_size():
    with h5py.File("a.nxs", "w") as file:
        file.create_group("entry/instrument").attrs["NX_class"] = "NXinstrument"
        detector, plot = file.create_group("entry/instrument/camera"), file.create_group("entry/data")
        plot["data"] = detector.create_dataset("data", data=counts(6, 7))
        plot.attrs["signal"] = "data"
        for name in ("x_pixel_size", "y_pixel_size"):
            detector.create_dataset(name, data=55).attrs["units"] = "um"
    assert read_image("a.nxs").spacing("YX") == (55, 55)


def test_every_image_of_a_plain_hdf5_is_restored(run, written):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("raw/volume", data=counts(3, 8, 8), compression="gzip").attrs["element_size_um"] = (2, 1, 1)
        file["plane"], file["matrix"], file["title"], file["raw/loop"] = counts(8, 8), np.eye(3), "text", file["raw"]
    run("a.h5")
    assert written("*.tif") == ["a_1_plane_restored.ome.tif", "a_2_raw_volume_restored.ome.tif"]
    found = read_image("out/a_2_raw_volume_restored.ome.tif")
    assert (found.axes, found.spacing("ZYX")) == ("ZYX", (2, 1, 1))


def test_a_virtual_dataset_without_its_source_is_refused():
    layout = h5py.VirtualLayout((8, 8), "u2")
    layout[...] = h5py.VirtualSource("frames.h5", "data", (8, 8))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(ValueError, match=r"missing: frames\.h5"):
        read_image("a.h5")
