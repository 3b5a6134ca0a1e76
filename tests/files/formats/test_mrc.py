"""MRC, old and new."""

import mrcfile
import numpy as np
import pytest
from instrument_files import counts
from numpy.testing import assert_array_equal

from napari_restore.files import read_image

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(("name", "compression"), [("a.mrc", None), ("a.map.gz", "gzip")])
def test_mrc_with_its_axes_in_another_order(name, compression):
    with mrcfile.new(name, counts(4, 5, 6), compression) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.voxel_size, file.header.origin = (1.5, 2, 3), (10, 20, 30)
    found = read_image(name)
    assert_array_equal(found.data, counts(4, 5, 6).transpose(2, 0, 1))
    assert (found.axes, found.unit, found.spacing("ZYX")) == ("ZYX", "Å", (3, 2, 1.5))
    assert found.origin == {"Z": 30, "Y": 20, "X": 10}


def test_an_mrc_image_stack_is_a_series_and_imods_bytes_are_unsigned(here):
    data = counts(4, 8, 8).astype(np.uint8)
    with mrcfile.new("a.st", data.view(np.int8)) as file:
        file.set_image_stack()
    content = (here / "a.st").read_bytes()
    (here / "a.st").write_bytes(content[:152] + b"IMOD" + content[156:])
    found = read_image("a.st")
    assert (found.axes, found.sizes) == ("TYX", {}) and (found.data == data).all()


@pytest.mark.parametrize(("name", "group", "axes"), [("a.mrcs", 1, "TYX"), ("a.rec", 0, "ZYX"), ("a.mrc", 0, "TYX")])
def test_an_older_mrc_has_no_mark_and_goes_by_its_ending(name, group, axes):
    with mrcfile.new(name, counts(4, 5, 6)) as file:
        file.header.ispg, file.header.map, file.header.machst = group, b"", 0
    found = read_image(name)
    assert found.axes == axes and (found.data == counts(4, 5, 6)).all()
