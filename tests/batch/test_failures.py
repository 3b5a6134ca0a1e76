"""A bad file, a full disk or an interruption loses nothing, and nothing is overwritten unasked."""

import errno
import os

import numpy as np
import pytest
import tifffile
import zarr
from command_line import listing, run

from napari_restore import restore
from napari_restore.files import read_image
from napari_restore.files.tiff import TiffSink
from napari_restore.files.zarr import ZarrSink
from napari_restore.pipeline import plan


def test_a_bad_file_does_not_stop_the_rest_and_a_second_run_does_only_that(folder, image, capsys):
    (folder / "in").mkdir()
    for name in ("a.tif", "b.tif", "c.tif"):
        tifffile.imwrite(f"in/{name}", image)
    np.save("in/c.npy", image)
    whole = (folder / "in/b.tif").read_bytes()
    (folder / "in/b.tif").write_bytes(whole[:2000])
    assert run("in", "--model", "rof") == 1
    assert "b.tif cannot be read" in capsys.readouterr().err
    assert [name for name in listing(folder) if "restored" in name] == [
        f"{stem}_restored.ome.tif" for stem in ("a", "c_npy", "c_tif")
    ]
    written = (folder / "out/a_restored.ome.tif").stat().st_mtime_ns
    (folder / "in/b.tif").write_bytes(whole)
    assert run("in", "--model", "rof") == 0
    assert (folder / "out/a_restored.ome.tif").stat().st_mtime_ns == written and len(listing(folder)) == 12


def test_nothing_is_overwritten_unasked_and_never_an_input(folder, image, capsys):
    tifffile.imwrite("a.tif", image)
    assert run("a.tif", "--model", "rof") == 0
    first = (folder / "out/a_restored.ome.tif").read_bytes()
    assert run("a.tif", "--model", "tv-l1") == 1
    assert run("a.tif|out/a_restored.ome.tif", "--model", "tv-l1", "--overwrite") == 1
    assert (folder / "out/a_restored.ome.tif").read_bytes() == first
    assert "one of the inputs" in capsys.readouterr().err
    assert run("a.tif", "--model", "tv-l1", "--overwrite") == 0
    assert (folder / "out/a_restored.ome.tif").read_bytes() != first


def test_a_full_disk_leaves_nothing(folder, image, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tifffile.imwrite("a.tif", image)
    monkeypatch.setattr(TiffSink, "write", full)
    assert run("a.tif", "--model", "rof") == 1
    assert listing(folder) == [] and "No space" in capsys.readouterr().err


@pytest.mark.parametrize("sink", [ZarrSink, TiffSink])
def test_an_interrupted_job_goes_on_where_it_stopped(sink, folder, image, monkeypatch):
    series = np.stack([np.roll(image, frame, 1) for frame in range(600)])[:, :32, :32]
    zarr.create_array("a.zarr", data=series, chunks=(50, 32, 32))
    arguments = (
        "a.zarr",
        "--model",
        "rof",
        "--axes",
        "TYX",
        "--memory-limit",
        "0.01",
        "--format",
        "zarr" if sink is ZarrSink else "tiff",
    )
    solves, write = [], sink.write
    monkeypatch.setattr(plan, "restore_tile", lambda *given, real=plan.restore_tile: solves.append(1) or real(*given))

    def interrupting(self, shape, window, values):
        if window[0].start == 500:
            monkeypatch.setattr(sink, "write", write)
            raise KeyboardInterrupt
        write(self, shape, window, values)

    monkeypatch.setattr(sink, "write", interrupting)
    assert run(*arguments) == 130
    assert listing(folder) == [".a.partial"]
    solves.clear()
    assert run(*arguments) == 0
    assert len(solves) < 450 and ".a.partial" not in listing(folder)
    found = read_image(f"out/a_restored{sink.suffix}").data
    np.testing.assert_allclose(found, restore(series, "rof", axes="TYX").image, atol=1e-3)
