"""The metrics, against known values and scikit-image."""

import numpy as np
import pytest

from napari_restore import metrics, simulate


def test_metrics_against_hand_values_and_scikit_image(camera):
    from skimage.metrics import peak_signal_noise_ratio

    truth, noisy, restored = np.array([1.0, 3.0]), np.array([2.0, 2.0]), np.array([1.1, 3.1])
    assert metrics.snr(truth, noisy) == pytest.approx(10 * np.log10(5))
    assert metrics.isnr(truth, noisy, restored) == pytest.approx(20)
    assert metrics.bsnr(truth, [1.5, 2.5], noisy) == pytest.approx(0)
    assert metrics.relative_error(truth, noisy) == pytest.approx(0.2)
    degraded = simulate.gaussian(camera, 0.1)
    assert metrics.psnr(camera, degraded) == pytest.approx(peak_signal_noise_ratio(camera, degraded, data_range=1))
    assert metrics.ssim(camera, degraded) < 0.6 < metrics.ssim(camera, camera) == pytest.approx(1)
    with pytest.raises(ValueError, match="one shape"):
        metrics.psnr(camera, truth)
