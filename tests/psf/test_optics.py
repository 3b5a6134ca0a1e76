"""PSFs from optics, against independent constructions."""

import numpy as np
import pytest
from scipy import fft, special

from napari_restore import psf


def test_the_plane_of_focus_is_the_airy_pattern():
    kernel = psf.widefield(0.8, 0.5, 0.02, (61, 61), immersion_index=1.0)
    v = 2 * np.pi * 0.8 / 0.5 * 0.02 * np.arange(1, 31)
    np.testing.assert_allclose(kernel[30, 31:] / kernel[30, 30], (2 * special.j1(v) / v) ** 2, atol=2e-3)


def test_an_aberrated_psf_agrees_with_the_pupils_fourier_transform():
    na, wavelength, oil, water, depth, pixel, step = 1.2, 0.52, 1.515, 1.33, 6.0, 0.04, 0.2
    ours = psf.widefield(
        na, wavelength, (step, pixel, pixel), (15, 41, 41), immersion_index=oil, sample_index=water, depth=depth
    )
    sines = wavelength * np.hypot(*np.meshgrid(*[fft.fftfreq(1024, pixel)] * 2))
    inside = sines < na
    in_oil, in_water = (np.sqrt(index**2 - (sines * inside) ** 2) for index in (oil, water))

    def pupil(stage):
        return inside * np.exp(2j * np.pi / wavelength * (depth * in_water + stage * in_oil))

    stages = np.linspace(-10, -5, 1001)
    rays = in_water[inside][::7], in_oil[inside][::7]
    focus = stages[
        np.abs(np.exp(2j * np.pi / wavelength * (depth * rays[0] + stages[:, None] * rays[1])).sum(axis=1)).argmax()
    ]
    theirs = np.array(
        [np.abs(fft.fftshift(fft.ifft2(pupil(focus + step * z))))[492:533, 492:533] ** 2 for z in range(-7, 8)]
    )
    assert np.abs(ours - theirs / theirs.sum()).max() < 0.02 * ours.max()
    assert np.abs(ours - ours[::-1]).max() > 0.05 * ours.max()


def test_a_closed_pinhole_gives_the_product_of_two_widefield_psfs():
    grid = (0.2, 0.02, 0.02), (7, 31, 31)
    product = psf.widefield(1.2, 0.52, *grid) * psf.widefield(1.2, 0.488, *grid)
    confocal = psf.confocal(1.2, 0.52, *grid, excitation=0.488, pinhole=0.05)
    assert np.abs(confocal - product / product.sum()).max() < 0.01 * confocal.max()


@pytest.mark.parametrize(("arguments", "cause"), [((1.6, 0.5, 0.1), "immersion"), ((1.4, 520, 0.1), "one unit")])
def test_impossible_optics_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        psf.widefield(*arguments)


@pytest.mark.parametrize("pinhole", [0.3, 1, 2])
def test_the_confocal_pinhole_is_round_on_oblong_pixels(pinhole):
    square = psf.confocal(1.2, 0.6, 0.02, (45, 45), pinhole=pinhole)
    oblong = psf.confocal(1.2, 0.6, (0.06, 0.02), (15, 45), pinhole=pinhole)
    np.testing.assert_allclose(oblong / oblong.max(), square[1::3] / square.max(), atol=0.01)


def test_two_photons_square_the_beam():
    beam, both = (kind(1.0, 0.9, (0.3, 0.02, 0.02), (9, 41, 41)) for kind in (psf.widefield, psf.two_photon))
    np.testing.assert_allclose(both / both.max(), (beam / beam.max()) ** 2, atol=0.005)


def test_a_light_sheet_halves_the_light_at_half_its_thickness():
    common = 0.8, 0.52, (0.5, 0.15, 0.15), (9, 31, 31)
    ratio = psf.light_sheet(*common, thickness=2) / psf.widefield(*common, immersion_index=1.333)
    np.testing.assert_allclose(ratio[[2, 6]] / ratio[4], 0.5, rtol=1e-3)
