"""A computed PSF remembers its optics."""

import pickle

import numpy as np

from napari_restore import load_recipe, psf, save_recipe
from napari_restore.psf.computed import optics_of
from napari_restore.psf.optics import at_depth


def test_a_computed_psf_keeps_its_optics_until_it_is_changed(tmp_path):
    kernel = psf.confocal(1.2, 0.5, (0.3, 0.1, 0.1), (7, 9, 9), pinhole=2, sample_index=1.33, depth=3)
    save_recipe(tmp_path / "a.json", {"psf": kernel})
    for copy in (load_recipe(tmp_path / "a.json")["psf"], pickle.loads(pickle.dumps(kernel))):
        np.testing.assert_allclose(at_depth(optics_of(copy), copy.shape, 6), kernel)
    assert type(2 * kernel) is np.ndarray and np.isscalar(kernel.sum()) and optics_of(kernel[::-1]) is None
