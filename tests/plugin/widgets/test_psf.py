"""The widget that makes a PSF."""

import numpy as np
from helpers import spot
from workbench import quick

from napari_restore import psf
from napari_restore.plugin.widgets.jobs import settings_of
from napari_restore.plugin.widgets.psf import PsfWidget
from napari_restore.psf.computed import optics_of


def test_psf_layers_from_optics_beads_and_a_file(viewer, press, tmp_path):
    viewer.add_image(100 * spot((20, 40, 40), (10, 20, 20), 1.5), scale=(250, 80, 80), units=["nm"] * 3)
    widget = PsfWidget(viewer)
    press(widget)
    np.testing.assert_allclose(viewer.layers[-1].data, psf.widefield(1.4, 0.52, (0.25, 0.08, 0.08)), rtol=1e-5)
    widget.method.value = "Image of beads"
    press(widget)
    assert viewer.layers[-1].data.ndim == 3 and tuple(viewer.layers[-1].scale) == (250, 80, 80)
    np.savetxt(tmp_path / "p.txt", psf.disk(2))
    widget.method.value, widget.file.value = "File", tmp_path / "p.txt"
    press(widget)
    np.testing.assert_allclose(viewer.layers[-1].data, psf.disk(2), rtol=1e-6)


def test_a_computed_psf_reaches_the_run_with_its_optics(viewer, noisy, press):
    viewer.add_image(noisy)
    widget = quick(viewer)
    press(PsfWidget(viewer))
    widget.blur.use_layer(viewer.layers[-1])
    assert optics_of(settings_of(widget.whole_inputs()[1]).psf)
