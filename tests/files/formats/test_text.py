"""Tables of numbers in text, as programs save them."""

import bz2

import numpy as np
import pytest
from instrument_files import TABLE

from napari_restore.files import read_image, read_psf

ROWS = [["0.5", "12.25", "3"], ["-4", "1E-03", "6"], ["7", "8", "1500.5"]]


def text(delimiter, end="\n", before="", comma=False):
    body = "".join(delimiter.join(row) + end for row in ROWS)
    return before + (body.replace(".", "\0").replace("\0", ",") if comma else body)


@pytest.mark.parametrize(
    "content",
    [
        text(" ").encode(),
        text("\t", "\r\n").encode("utf-16"),
        text("\t").encode("utf-16-le"),
        text(",", "\r\n").encode("utf-8-sig"),
        text(", ", "\r").encode(),
        text(";", ";\r\n", "sep=;\r\n", comma=True).encode(),
        text("  ", comma=True).encode(),
        text("\t", "\n\n", "PSF à 520 µm\n# a comment\n").encode("cp1252"),
        b" \tX0\tX1\tX2\n1\t0.5\t12.25\t3\n2\t-4\t0.001\t6\n3\t7\t8\t1500.5\n",
        b',0,1,2\n0,"0.5",12.25,3\n1,-4,0.001,6\n2,7,8,"1,500.5"\n',
        b" ,X0,X1,X2\nrow,um,um,um\n1,0.5,12.25,3\n2,-4,0.001,6\n3,7,8,1500.5\n",
    ],
)
def test_text_as_programs_save_it(content, tmp_path):
    (tmp_path / "a.TXT").write_bytes(content)
    (tmp_path / "a.txt.bz2").write_bytes(bz2.compress(content))
    for name in ("a.TXT", "a.txt.bz2"):
        np.testing.assert_array_equal(read_psf(tmp_path / name), TABLE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 2 3\n4 5\n", "Line 2 has 2"),
        ("1 2 3\n4 x 6\n", "Line 2 holds 'x'"),
        ("1,234;5\n6;7\n", "thousands"),
        ("1.234;5\n6;7\n", "thousands"),
        ("#N/A;#N/A;3\n4;5;6\n", "Line 1 holds"),
        ("Scan started\nVoltage 80\n", "holds words"),
        ("#DIV/0!;2;3\n4;5;6\n", "Line 1 holds"),
        ("", "no numbers"),
    ],
)
def test_bad_text_is_refused_by_line(content, cause, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("1.200;0,5\n3;4", 1200),
        ("1,200;0.5\n3;4", 1200),
        ("1,200;0,5\n3;4", 1.2),
        ("1.200\t2.000\n3.000\t4.000", 1.2),
        ("1.200,2\n3,4", 1.2),
        ("1.200;2\n3;4000", 1.2),
    ],
)
def test_the_other_numbers_tell_thousands_from_decimals(content, first, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    assert read_image(tmp_path / "a.csv").data[0, 0] == first


def test_a_first_row_that_may_be_a_header_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text(text(",", before="0,1,2\n"))
    assert "header" in read_image(tmp_path / "a.csv").notes[0]
