"""The Batch widget."""

import numpy as np
import tifffile

from napari_restore import restore, save_recipe
from napari_restore.plugin.widgets.batch import BatchWidget


def test_batch_applies_a_recipe_to_a_folder(viewer, noisy, press, tmp_path, told):
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    (tmp_path / "b.tif").write_text("not an image")
    save_recipe(tmp_path / "r.json", {"model": "tv-l1"})
    widget = BatchWidget(viewer)
    widget.inputs.value, widget.recipe.value, widget.output.value = tmp_path, tmp_path / "r.json", tmp_path / "out"
    press(widget)
    assert [each.status for each in widget.finished] == ["restored", "failed"]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a_restored.ome.tif"), restore(noisy, "tv-l1").image)


def test_batch_says_what_its_pattern_box_needs(viewer, noisy, press, tmp_path):
    np.save(tmp_path / "a.npy", noisy)
    batch = BatchWidget(viewer)
    batch.inputs.value, batch.output.value, batch.pattern.value = tmp_path, tmp_path / "out", True
    press(batch)
    assert "untick Pattern" in batch.log.toPlainText()
