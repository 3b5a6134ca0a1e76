"""Restoring a sample: in napari where there is a display, and otherwise into a folder."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from . import metrics, samples
from .batch.saving import restore_to_folder
from .core.arrays import finish
from .files.image import ImageFile
from .files.writing import Outputs
from .settings import Settings

# Qt aborts the process when it finds no display, so it is asked in a process of its own.
_PROBE = """
from qtpy.QtGui import QGuiApplication, QOpenGLContext
app = QGuiApplication([])
raise SystemExit(app.platformName() in ("offscreen", "minimal") or not QOpenGLContext().create())
"""


def demo(folder: Path | None = None) -> None:
    """Run the demonstration, in a window unless a folder is given or none can be opened."""
    if folder is None and can_open_window():
        import napari

        _viewer = open_in_napari()
        napari.run()
        return
    if folder is None:
        print("There is no display or no Qt binding, so the results go to a folder instead of napari.")
    _write(folder or Path("napari-restore-demo"))


def can_open_window() -> bool:
    """Tell whether Qt can open a window with OpenGL here."""
    return subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, check=False).returncode == 0


def open_in_napari() -> Any:
    """Open a viewer on the sample, and press Run in the automatic widget."""
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-restore", "cells")
    viewer.window.add_plugin_dock_widget("napari-restore", "Automatic")[1].run_button.clicked()
    return viewer


def _write(folder: Path) -> None:
    from matplotlib.figure import Figure

    truth, observed = (layer[0] for layer in samples.cells())
    outputs = Outputs(residual=True, weights=True)
    job = restore_to_folder(ImageFile(observed), Settings(), folder, "cells", outputs, identity="demo", overwrite=True)
    result = finish(job).result
    assert result is not None
    figure = Figure((12, 4.4), layout="constrained")
    top = float(np.quantile(truth, 0.9995))
    panels = {
        f"Before: {metrics.psnr(truth, observed):.1f} dB": (observed, "gray", top),
        f"After: {metrics.psnr(truth, result.image):.1f} dB": (result.image, "gray", top),
        "Probability of an outlier": (result.outlier_probability, "magma", 1),
    }
    for axis, (title, (image, colours, most)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axis.imshow(image, cmap=colours, vmin=0, vmax=most)
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(folder / "before_after.png", dpi=110)
    print(f"Found {result.summary}.\nWrote the results and before_after.png to {folder.resolve()}")
