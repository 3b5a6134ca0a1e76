"""Pixels that are left on disk, in other folders and in long files."""

import pickle

import numpy as np
import pytest
import tifffile
from instrument_files import counts, dicom

from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.dcm"])
def test_a_worker_in_another_folder_reads_the_same_file(name, here, monkeypatch):
    write = {"a.npy": np.save, "a.tif": lambda *both: tifffile.imwrite(*both, compression="zlib"), "a.dcm": dicom}[name]
    write(name, counts(8, 8))
    sent = pickle.dumps(read_image(name, lazy=True).data)
    (here / "worker").mkdir()
    monkeypatch.chdir("worker")
    write(name, counts(8, 8) + 100)
    np.testing.assert_array_equal(pickle.loads(sent)[2:5], counts(8, 8)[2:5])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_streamed_tiff_is_opened_as_often_whatever_its_length(compression, run, monkeypatch):
    opened, real = [], tifffile.TiffFile.__init__
    monkeypatch.setattr(tifffile.TiffFile, "__init__", lambda *a, **k: opened.append(1) or real(*a, **k))
    times = []
    for frames in (10, 30):
        tifffile.imwrite("a.ome.tif", counts(frames, 32, 32), metadata={"axes": "TYX"}, compression=compression)
        opened.clear()
        run("a.ome.tif", "--overwrite", "--memory-limit", "0.0005")
        times.append(len(opened))
    assert times[0] == times[1]
