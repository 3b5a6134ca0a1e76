"""The samples, as layers."""

import numpy as np

from napari_restore import samples


def test_the_samples_share_a_unit_and_a_size(viewer):
    names = [name for name, each in vars(samples).items() if getattr(each, "__module__", "") == samples.__name__]
    layers = [layer for name in names if not name.startswith("_") for layer in getattr(samples, name)()]
    images = [viewer.add_image(data, **keywords) for data, keywords, _ in layers if keywords.get("visible", True)]
    widths = [np.ptp(layer.extent.world[:, -1]) for layer in images]
    assert len(images) == 15 and max(widths) < 2.1 * min(widths)
    assert {unit for _, keywords, _ in layers for unit in keywords["units"]} == {"µm"}
