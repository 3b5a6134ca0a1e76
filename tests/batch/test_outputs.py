"""Every file of a result comes from one run."""

from pathlib import Path

import pytest
import tifffile
from instrument_files import counts

from napari_restore import load_recipe
from napari_restore.batch.runner import Batch, Finished
from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")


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
