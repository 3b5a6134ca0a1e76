"""Text as people's programs save it: any Unicode form, any delimiter, decimal points or commas."""

import bz2
import codecs
import csv
import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..image import ImageFile
from ..refusals import NoImage, Refusal

_MOST_BYTES, _LAST_LINES = 2**29, 3
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error in the first cell is a bad value, not a comment.
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMENT = re.compile(rf"\s*(?!{_ERROR.pattern})#")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")  # Thousands as French and Swiss programs write them.
_THIN_SPACE = re.compile(r"(?<=\d)[\u2009\u202f](?=\d{3}(?!\d))")  # It parts thousands, and never cells.

_Rows = list[tuple[int, list[str]]]  # The number and the cells of each line.


def read(path: Path) -> list[ImageFile]:
    """Return the table of numbers as an image."""
    opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)
    with opener(path, "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise Refusal("It holds more than 512 MiB of text. Save it as TIFF.")
    table = parse_image(decode(content))
    counting = [len(row) > 2 and (np.diff(row) == 1).all() for row in table[:2]]
    note = "Its first row counts the columns, and was read as pixels. Remove it if it is a header."
    return [ImageFile(table, "YX", notes=(note,) if counting == [True, False] and table[0, 0] in (0, 1) else ())]


def decode(content: bytes) -> str:
    """Return a file's text, with one kind of line end."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:  # A legacy code page. They agree on digits and punctuation.
        text = content.decode("cp1252", "replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a\0")


def parse_image(text: str) -> NDArray[np.float64]:
    """Return the table of numbers in a text, below any title or header and beside any row numbers."""
    numbered = enumerate(_THIN_SPACE.sub("'", text).replace("−", "-").split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    if not lines:
        raise NoImage("It holds no numbers.")
    if _is_prose(lines):
        number, line = lines[-1]
        raise NoImage(f"It holds words, as in line {number}, {line.strip()[:20]!r}. Give a table of numbers.")
    rows, delimiter = _split(lines)
    spaced = any(_SPACED.fullmatch(cell) for _, cells in rows for cell in cells)
    if spaced:
        rows = [(number, [*map(_unspaced, cells)]) for number, cells in rows]
    headers = []
    while len(rows) > 1 and _is_header(rows[0][1]):
        headers.append(rows.pop(0)[1])
    rows = rows if spaced else _ungrouped(rows, delimiter)  # Beside spaces, a point or a comma marks decimals.
    width = len(rows[0][1])
    table = np.empty((len(rows), width))
    for row, (number, cells) in zip(table, rows, strict=True):
        if len(cells) != width:
            raise Refusal(
                f"Line {number} has {len(cells)} values and line {rows[0][0]} has {width}. Give every row as many."
            )
        try:
            row[:] = [_number(cell) for cell in cells]
        except ValueError:
            bad = next(cell for cell in cells if not _is_number(cell))
            raise Refusal(
                f"Line {number} holds {bad[:20]!r}, which is not a number. Write NaN for a missing pixel."
            ) from None
    counts_rows = width > 1 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
    unnamed = any(names[0] == "" for names in headers) or (bool(headers) and len(headers[-1]) == width - 1)
    return table[:, 1:] if counts_rows and unnamed else table


def _unspaced(cell: str) -> str:
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def _is_prose(lines: list[tuple[int, str]]) -> bool:
    """Tell a log or a list of settings by its end, since an image may have any title and a slip or two."""
    ends = [re.findall(r'[^\s,;|"]+', line) for _, line in lines[-_LAST_LINES:]]
    return all(not all(_is_number(_unspaced(cell)) for cell in cells) for cells in ends)


def _split(lines: list[tuple[int, str]]) -> tuple[_Rows, str | None]:
    sample = re.sub(r'"[^"]*"', "0", lines[len(lines) // 2][1] if len(lines) > 4 else lines[-1][1]).strip()
    delimiter = next((mark for mark in ";|\t" if mark in sample), None)
    # Commas between digits, with spaces between numbers, are decimal commas.
    if delimiter is None and "," in sample and not re.search(r"\d +[-+]?\d", sample):
        delimiter = ","
    if delimiter == "\t" and re.search(r",\s|\s,", sample):
        delimiter = ","
    texts = (line if delimiter else line.strip() for _, line in lines)
    rows = [
        [cell.strip() for cell in cells]
        for cells in csv.reader(texts, delimiter=delimiter or " ", skipinitialspace=True)
    ]
    if len(rows) != len(lines):
        raise Refusal("It has a quotation mark that is never closed. Remove it.")
    for cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    margin = min(next((at for at, cell in enumerate(cells) if cell), 0) for cells in rows[len(rows) // 2 :])
    return [
        (number, cells if any(cells[:margin]) else cells[margin:])
        for (number, _), cells in zip(lines, rows, strict=True)
    ], delimiter


def _number(cell: str) -> float:
    if "," in cell and "." in cell:  # Whichever comes last is the decimal mark.
        cell = cell.replace("," if cell.rindex(".") > cell.rindex(",") else ".", "")
    return float(cell.replace(",", ".").replace("_", "?"))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _is_header(cells: list[str]) -> bool:
    """Tell a title or column names from a row of data with a slip in it."""
    if cells[0] == "" and cells[1:] in ([str(n + first) for n in range(len(cells) - 1)] for first in (0, 1)):
        return True
    words = sum(bool(cell) and not _is_number(cell) for cell in cells)
    return words > 0 and words >= sum(map(_is_number, cells)) and not any(map(_ERROR.match, cells))


def _ungrouped(rows: _Rows, delimiter: str | None) -> _Rows:
    """Return rows without thousands separators. Whether "1.234" has one only the table's other numbers can tell."""

    def cells() -> Iterator[tuple[int, str]]:
        return ((number, cell) for number, row in rows for cell in row)

    def is_decimal(mark: str, other: str) -> bool:
        last = (cell for _, cell in cells() if cell.rfind(mark) > cell.rfind(other))
        return any(not _GROUPED[mark].fullmatch(cell) and _is_number(cell.replace(other, "")) for cell in last)

    for mark, other in (",.", ".,"):
        doubtful = next(((n, cell) for n, cell in cells() if mark in cell and _GROUPED[mark].fullmatch(cell)), None)
        if doubtful is None or is_decimal(mark, other):
            continue
        if is_decimal(other, mark):
            return [(number, [cell.replace(mark, "") for cell in row]) for number, row in rows]
        # Programs write three decimals for every number. A spreadsheet groups only those from 1000 on.
        digits = max((len(cell) for _, row in rows for cell in row[1:] if cell.isdigit()), default=0)
        if mark == "," or (delimiter in (";", "\t") and 0 < digits <= 3):
            raise Refusal(
                f"Line {doubtful[0]} holds {doubtful[1]!r}, whose {mark!r} may mark thousands or decimals. "
                "Save it with no thousands separator, and with more or fewer than three decimals."
            )
    return rows
