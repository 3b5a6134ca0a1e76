"""Precision and recall of `auto`'s outlier map on photographs: ``python benchmarks/outliers.py``."""

import numpy as np
from common import photograph
from skimage import data

from napari_restore import restore, simulate

NOISE = 0.03


def main():
    scenes = {"camera": photograph(256), "coins": data.coins()[:256, :256] / 255, "moon": data.moon()[::2, ::2] / 255}
    print("| Image | Impulses | Precision | Recall |\n|---|---|---|---|")
    for name, truth in scenes.items():
        noisy = simulate.gaussian(truth, NOISE)
        for share in (0.01, 0.1):
            observed = simulate.random_valued(noisy, share, (0, 1), seed=1)
            found, struck = restore(observed).outlier_probability > 0.5, observed != noisy
            visible = struck & (np.abs(observed - truth) > 5 * NOISE)
            print(f"| {name} | {100 * share:g} % | {struck[found].mean():.2f} | {found[visible].mean():.2f} |")


if __name__ == "__main__":
    main()
