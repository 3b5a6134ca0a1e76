"""The separable filter, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from napari_restore.core.filters import separable


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 20, 31)])
def test_the_separable_filter_is_scipys(shape, rng):
    image, along_y, along_x = (rng.random(each, np.float32) for each in (shape, 9, 5))
    expected = ndimage.correlate1d(ndimage.correlate1d(image, along_y, -2), along_x, -1)
    np.testing.assert_allclose(separable(image, along_y, along_x), expected, rtol=1e-5)
