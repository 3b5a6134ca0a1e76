"""The Abel projection, against the analytic one and PyAbel's."""

import abel
import numpy as np

from napari_restore.operators import Abel


def test_projection_of_a_gaussian_is_the_analytic_one_and_pyabels():
    operator = Abel((1, 3, 101), axis=50)
    profile = np.exp(-(np.arange(operator.shape[2]) ** 2) / 200)
    ours = operator.forward(np.broadcast_to(profile, (1, *operator.shape)))[0, 0, 1, 50:] * operator.length
    np.testing.assert_allclose(ours, profile[:51] * np.sqrt(200 * np.pi), atol=0.1)
    theirs = abel.daun.daun_transform(profile[None, :51], direction="forward", basis_dir=None, verbose=False)
    np.testing.assert_allclose(ours, theirs.ravel(), atol=1e-3)
