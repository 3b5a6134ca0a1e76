"""Every file of a result comes from one run, and no input is passed over in silence."""

import pickle
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from instrument_files import counts, dicom

from napari_restore import load_recipe
from napari_restore.batch.runner import Batch, Finished
from napari_restore.files import read_image


def test_a_second_run_waits_for_the_first_and_leaves_its_files_alone(written):
    tifffile.imwrite("a.tif", counts(8, 8))
    first, second = (Batch([Path("a.tif")], Path("out"), given={"model": "rof", "strength": n}).steps() for n in (2, 9))
    next(first)
    assert "Waiting" in next(second).message
    ends = [[each.status for each in steps if isinstance(each, Finished)] for steps in (first, second)]
    assert ends == [["restored"], ["failed"]] and load_recipe("out/a_restored.ome.tif")["strength"] == 2
    assert written() == ["a_noise.json", "a_recipe.json", "a_restored.ome.tif"]


def test_outputs_that_a_rerun_does_not_write_go_with_their_run(run, written):
    tifffile.imwrite("a.tif", counts(8, 8))
    run("a.tif", "--weights", "--residual")
    run("a.tif", "--format", "zarr", status=1)
    assert len(written()) == 5
    run("a.tif", "--format", "zarr", "--overwrite")
    assert written() == ["a_noise.json", "a_recipe.json", "a_restored.ome.zarr"]


def test_results_of_images_that_a_file_no_longer_holds_go_too(run, written):
    for side in (8, 9):
        tifffile.imwrite("a.tif", counts(side, side), append=True)
    run("a.tif")
    tifffile.imwrite("a.tif", counts(8, 8))
    assert "a_2_* in out are from an earlier run" in run("a.tif")
    run("a.tif", "--overwrite")
    assert written() == ["a_noise.json", "a_recipe.json", "a_restored.ome.tif"]


def test_a_stack_of_other_files_from_one_folder_removes_nothing(here, run, written):
    (here / "in").mkdir()
    for name in ("dark1", "dark2", "proj1", "proj2"):
        tifffile.imwrite(f"in/{name}.tif", counts(8, 8))
    run("in", "--stack")
    run("in/proj1.tif", "in/proj2.tif", "--stack", "--overwrite")
    assert written("*.tif") == [f"{name}_restored.ome.tif" for name in ("in_1_dark", "in_2_proj", "in")]


def test_an_image_of_one_file_does_not_take_another_files_name(run, written):
    for side in (8, 9):
        tifffile.imwrite("a.tif", counts(side, side), append=True)
    tifffile.imwrite("a_1.tif", counts(10, 10))
    run(".")
    assert len(written("*.tif")) == 3 and read_image("out/a_1_restored.ome.tif").data.shape == (10, 10)


def test_a_folder_is_restored_whole_or_the_rest_is_named(here, run, written):
    tifffile.imwrite("a.tf8", counts(8, 8), bigtiff=True)
    dicom("1.2.840.7", counts(8, 8))
    for name in ("c.oib", "about.md"):
        (here / name).write_text("?")
    (here / "day2").mkdir()
    assert "no known format: c.oib, day2/." in run(".")
    assert written("*.tif") == ["1.2.840.7_restored.ome.tif", "a_restored.ome.tif"]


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


@pytest.mark.parametrize("options", [(), ("--stack",)])
def test_logs_lists_and_reports_beside_the_images_are_passed_over_by_name(options, here, run, written):
    (here / "scan.txt").write_text("Scan started\nVoltage = 80 kV\n")
    (here / "angles.txt").write_text("0\n1.5\n")
    report = pydicom.Dataset()
    report.SOPClassUID = pydicom.uid.BasicTextSRStorage
    report.save_as("report.dcm", implicit_vr=True)
    assert "no image" in run(".", *options, status=1 if options else 2)
    tifffile.imwrite("a.tif", counts(8, 8))
    told = run(".", *options)
    assert all(name in told for name in ("scan.txt", "angles.txt", "report.dcm")) and len(written("*.tif")) == 1
    assert "holds words" in run("scan.txt", status=1)


@pytest.mark.parametrize("options", [(), ("--stack",)])
def test_a_slice_that_is_cut_off_in_its_header_is_not_taken_for_a_report(options, here, run):
    for name in ("a1.dcm", "a2.dcm"):
        dicom(name, counts(8, 8))
    content = (here / "a2.dcm").read_bytes()
    (here / "a2.dcm").write_bytes(content[: content.index(b"\x28\0\x02\0")])
    assert "a2.dcm cannot be read. It holds fewer" in run(".", *options, status=1)
