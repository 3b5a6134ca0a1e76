"""Small building blocks for the widgets."""

import html
from collections.abc import Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QLabel, QScrollArea, QTableWidget, QTableWidgetItem
from superqt import QCollapsible


class LayerBox(ComboBox):
    """A list of layers that keeps its choice when the layer is renamed."""

    value: Any

    def reset_choices(self, *_: Any) -> None:
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.value = before
        if self.value is not before:
            self.changed.emit(self.value)


def tip(text: str) -> str:
    """Return a tooltip. As rich text it is wrapped, where plain text would be one long line."""
    return f"<p>{html.escape(text)}</p>"


def plain(text: str) -> str:
    """Return text that a label which guesses its format cannot take for markup."""
    return text.replace("<", "<\u200b").replace("&lt;", "&\u200blt;")


def note(text: str) -> QLabel:
    """Return a wrapped line of explanation."""
    return QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText)


def form(*widgets: Any) -> Container:
    """Return widgets one under another, with their labels."""
    box = Container()
    box.extend(widgets)  # Adding them one by one is what makes magicgui align the labels.
    box.margins = (0, 0, 0, 0)
    return box


def row(*widgets: Any, label: str = "") -> Container:
    """Return widgets side by side."""
    box = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    box.margins = (0, 0, 0, 0)
    return box


def number(
    label: str, value: float, help: str, least: float = 0.0, most: float = 1e9, decimals: int = 2
) -> FloatSpinBox:
    """Return a box for a number, whose arrows step in proportion to its size."""
    box = FloatSpinBox(label=label, min=least, max=most, tooltip=tip(help))
    box.native.setDecimals(decimals)
    box.native.setStepType(box.native.StepType.AdaptiveDecimalStepType)
    box.native.setKeyboardTracking(False)
    box.native.setMinimumWidth(70)
    box.value = value
    return box


def folded(title: str, content: Container, height: int = 230) -> QCollapsible:
    """Return a closed section, which scrolls where it would push the buttons off a small screen."""
    area = QScrollArea(widgetResizable=True, horizontalScrollBarPolicy=Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content.native)
    area.setFixedHeight(min(height, content.native.sizeHint().height() + 8))
    # superqt's own arrows are black in a dark theme.
    section = QCollapsible(f"▸ {title}", expandedIcon=" ", collapsedIcon=" ")
    section.toggled.connect(lambda shown: section.setText(f"{'▾' if shown else '▸'} {title}"))
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.content().layout().setContentsMargins(0, 0, 0, 0)
    section.addWidget(area)
    return section


def table(headings: Sequence[str]) -> QTableWidget:
    """Return a table that can be read and copied from, whose first column takes the spare width."""
    widget = QTableWidget(0, len(headings))
    widget.setHorizontalHeaderLabels(headings)
    widget.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    widget.verticalHeader().hide()
    widget.verticalHeader().setDefaultSectionSize(22)
    widget.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    widget.horizontalHeader().setStretchLastSection(True)
    return widget


def fill_table(widget: QTableWidget, rows: Sequence[Sequence[str | float]]) -> None:
    """Show rows of text and numbers. A number that was not measured is a dash."""
    widget.setRowCount(len(rows))
    for at, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            text = (
                cell
                if isinstance(cell, str)
                else "–"
                if cell != cell
                else f"{cell:.4g}"
                if abs(cell) >= 10
                else f"{cell:.3g}"
            )
            widget.setItem(at, column, QTableWidgetItem(text))
