"""Arrays of any layout and size are taken, or refused by their cause."""

import numpy as np
import pytest
from helpers import every_model

from napari_restore import psf, restore, simulate


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.ones((8, 8), complex), "complex"),
        (np.ones((0, 8)), "empty"),
        (np.ones(8), "1-D"),
        (np.full((8, 8), np.nan), "NaN"),
        (np.full((2, 700, 700), np.nan), "NaN"),
        (np.full((8, 8), "a"), "not numbers"),
        (None, "not numbers"),
        ([[1, 2], [3]], "differ in length"),
    ],
)
def test_bad_images_are_refused_by_cause(image, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(image)


@every_model
def test_memory_layout_does_not_matter(model, shapes):
    noisy = simulate.gaussian(shapes, 0.03)
    image = noisy[:61, :47].copy()
    image.flags.writeable = False
    plain = restore(image, model).image
    for other in (np.asfortranarray(image), np.repeat(image, 2, axis=1)[:, ::2], image[None], np.ma.array(image)):
        np.testing.assert_allclose(restore(other, model).image.reshape(plain.shape), plain, atol=1e-4)


@every_model
@pytest.mark.parametrize("shape", [(5, 5), (1, 9), (2, 2), (1, 1), (40, 2)])
def test_tiny_images_work(model, shape, rng):
    image = rng.random(shape)
    for kernel in (None, psf.gaussian(1)):
        result = restore(image, model, psf=kernel)
        assert result.image.shape == shape and np.isfinite(result.image).all()


def test_results_too_large_for_memory_are_refused_with_their_size():
    with pytest.raises(ValueError, match="GiB"):
        restore(np.broadcast_to(np.uint8(0), (10**6, 10**6)))
