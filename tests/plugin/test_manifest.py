"""The manifest's widgets, samples and titles."""

from fnmatch import fnmatch

import numpy as np
import pytest
from helpers import ALL_MODELS
from npe2 import PluginManifest

from napari_restore import samples
from napari_restore.files.formats import FORMATS
from napari_restore.models import MODELS
from napari_restore.plugin.widgets import restore as restoring


def test_the_manifest_has_a_widget_and_a_sample_for_each_model():
    offered = PluginManifest.from_distribution("napari-restore").contributions
    commands = {command.id: command for command in offered.commands}
    classes = [commands[widget.command].python_name.rpartition(":")[2] for widget in offered.widgets]
    assert [getattr(restoring, name).model for name in classes if name.startswith("for_")] == ALL_MODELS
    assert len(offered.menus["napari-restore/restore"]) == len(offered.widgets)
    for sample in offered.sample_data:
        assert all(np.isfinite(layer[0]).all() for layer in getattr(samples, sample.key)())


@pytest.mark.parametrize("model", ALL_MODELS[1:])
def test_each_papers_model_says_what_it_is_for(model):
    from napari_restore.plugin.widgets.docks import purpose_of

    titles = [each.title for each in PluginManifest.from_distribution("napari-restore").contributions.commands]
    assert f"{MODELS[model].title}: f{purpose_of(model)[1:-1]}" in titles and purpose_of(model).startswith("For ")


def test_the_reader_is_offered_for_its_own_formats_only():
    (reader,) = PluginManifest.from_distribution("napari-restore").contributions.readers
    endings = {ending for each in FORMATS for ending in each.endings}
    assert {pattern.removeprefix("*") for pattern in reader.filename_patterns} <= endings
    left = {end for end in endings if not any(fnmatch(f"a{end}", pattern) for pattern in reader.filename_patterns)}
    assert left == {".png", ".jpg", ".jpeg", ".csv", ".npy"}
