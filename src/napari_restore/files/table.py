"""Tables as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from .staging import write_whole


def write_table(path: Path, headings: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Write rows. NaN is left empty, and text that a spreadsheet would run as a formula is quoted."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headings, *(map(_cell, cells) for cells in rows)])
    write_whole(path, "\ufeff" + text.getvalue())  # Excel needs the mark to read UTF-8.


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return "" if value != value else value
