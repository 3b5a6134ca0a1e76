"""Applying a recipe to a folder."""

import threading
from collections.abc import Generator
from functools import partial
from html import escape
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QTextEdit

from ...batch.runner import Batch, Finished
from ...files.recipe import load_recipe
from ...files.writing import Outputs
from ...noise.description import counted
from .controls import form, row, tip
from .panel import Panel, notifying

_LOG_HEIGHT = 160  # In pixels.


class BatchWidget(Panel):
    """Restores every image of a folder, and lists how each went."""

    def __init__(self, napari_viewer: Any) -> None:
        purpose = "Applies a recipe to a folder. After a stop, Run goes on where it was."
        super().__init__(napari_viewer, purpose, "large-data.md#the-command-line")
        self.inputs = FileEdit(label="Images", mode="d", tooltip=tip("The folder of images to restore."))
        self.recipe = FileEdit(
            label="Recipe",
            mode="r",
            filter="*.json",
            tooltip=tip("Settings from Save recipe. With none, the automatic model is used."),
        )
        self.output = FileEdit(label="Results", mode="d", tooltip=tip("The folder to write to."))
        for box in (self.inputs, self.recipe, self.output):
            box.choose_btn.text = "Choose"
            box.line_edit.min_width = 120
        self.format = ComboBox(
            label="Format",
            choices=[("OME-TIFF", "tiff"), ("OME-Zarr", "zarr")],
            tooltip=tip("The format of the results."),
        )
        self.residual = CheckBox(text="Residual", tooltip=tip("Also write the residual."))
        self.weights = CheckBox(text="Weights", tooltip=tip("Also write the weight maps."))
        self.uncertainty = CheckBox(text="Uncertainty", tooltip=tip("Also write each pixel's standard error."))
        self.pattern = CheckBox(
            text="Pattern", tooltip=tip("Also write the stripes and fixed offsets, where the recipe removes them.")
        )
        self.overwrite = CheckBox(
            text="Overwrite", tooltip=tip("Replace results that are there. An input is never replaced.")
        )
        self.stack = CheckBox(
            text="One stack", tooltip=tip("Take the folder's numbered files or DICOM slices as one stack.")
        )
        self.log = QTextEdit(readOnly=True, minimumHeight=_LOG_HEIGHT, placeholderText="How each file went")
        self.finished: list[Finished] = []
        self.add(form(self.inputs, self.recipe, self.output, self.format))
        self.add(row(self.residual, self.weights), row(self.uncertainty, self.pattern), row(self.overwrite, self.stack))
        self.add_run_row()
        self.add(self.log, stretch=1)

    @notifying
    def run(self) -> None:
        """Restore the folder."""
        if not all(box.line_edit.value.strip() for box in (self.inputs, self.output)):
            raise ValueError("Choose a folder of images and a folder for the results.")
        recipe = load_recipe(self.recipe.value) if self.recipe.line_edit.value.strip() else {}
        outputs = Outputs(
            self.format.value,
            residual=self.residual.value,
            weights=self.weights.value,
            uncertainty=self.uncertainty.value,
            pattern=self.pattern.value,
        )
        batch = Batch(
            [self.inputs.value],
            self.output.value,
            outputs,
            recipe,
            overwrite=self.overwrite.value,
            stack=self.stack.value,
        )
        self.finished = []
        self.log.clear()
        self.start(partial(_steps, batch), self._conclude)

    def on_yield(self, event: Any) -> None:
        super().on_yield(event)
        if isinstance(event, Finished):
            self.finished.append(event)
            self.log.append(self._entry(event))

    def _entry(self, each: Finished) -> str:
        """Return a paragraph on a file, which wraps where a table's cell would be cut off."""
        colour = f"color: {get_theme(self.viewer.theme).warning.as_hex()};" * (each.status == "failed")
        heading = escape(f"{each.path.name} {each.image}".strip() + f": {each.status}")
        text = escape(self.worded("\n".join(filter(None, [each.message, *each.notes])))).replace("\n", "<br>")
        return f'<p style="margin: 0 0 6px 0;"><b style="{colour}">{heading}</b><br>{text}</p>'

    def _conclude(self, stopped: bool) -> None:
        failed = sum(each.status == "failed" for each in self.finished)
        done = sum(each.status not in ("failed", "skipped") for each in self.finished)
        self.status.setText(f"{'Stopped, and left unfinished: ' * stopped}{done} done, {failed} failed.")
        if failed:
            self.warn([f"{counted(failed, 'files')} could not be restored. The list in Batch says why."])


def _steps(batch: Batch, stop: threading.Event) -> Generator[Any, None, bool]:
    for event in batch.steps(stop):
        yield event
        if stop.is_set():
            break
    return stop.is_set()
