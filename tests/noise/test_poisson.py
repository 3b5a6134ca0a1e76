"""The Poisson law, against SciPy's."""

import numpy as np
from scipy import stats

from napari_restore.noise import Curve
from napari_restore.noise.evidence import Evidence
from napari_restore.noise.law import Doubt
from napari_restore.noise.poisson import Poisson


def test_the_poisson_law_is_scipys():
    counts, nothing = np.arange(8, dtype=np.float32), np.zeros(8, np.float32)
    evidence = Evidence(2 * counts, nothing + 2 * 0.7, *[nothing] * 5)
    density = Poisson(scale=1.0, shape=Curve(0.0, 2.0)).density(evidence, Doubt(1.0, nothing))
    np.testing.assert_allclose(2 * density, stats.poisson.pmf(counts, 0.7), rtol=1e-4)
