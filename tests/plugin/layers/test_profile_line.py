"""What a line crosses of a layer."""

import numpy as np
import pytest

from napari_restore.diagnostics import along_line


def test_a_slanted_line_through_colours_is_interpolated():
    ramp = np.dstack([np.add.outer(10 * np.arange(5.0), np.arange(6))] * 3) + np.array([0, 1, 2])
    assert along_line(ramp, np.array([[0, 0], [3, 1.5]]), 3) == pytest.approx([1, 16.75, 32.5])
