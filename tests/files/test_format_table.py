"""The manual's table of formats is complete."""

from pathlib import Path

import pytest

from napari_restore.files.formats import FORMATS

pytestmark = pytest.mark.usefixtures("here")


def test_the_manual_lists_every_format():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    assert [each.name for each in FORMATS if f"| {each.name}" not in page] == []
