"""Zeiss's CZI."""

import numpy as np
import pytest
from instrument_files import counts
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from napari_restore.files import read_image, read_images

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("compression", ["uncompressed:", "zstd0:", "zstd1:PreProcess=HiLoByteUnpack"])
def test_czi_as_zeiss_writes_it(compression):
    data = counts(2, 2, 3, 10, 24)
    orange = czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, czi.Rgb8Color(255, 128, 0), 0, 1)
    with czi.create_czi("a.czi", compression_options=compression) as file:
        for scene, c, z, left in np.ndindex(2, 2, 3, 2):  # Each plane is a mosaic of two tiles.
            tile = data[scene, c, z, :, 12 * left : 12 * left + 12, None].copy()
            file.write(tile, (100 * scene + 12 * left, 0), {"C": c, "Z": z}, scene=scene)
        sizes = {"scale_x": 1e-7, "scale_y": 1e-7, "scale_z": 5e-7}
        file.write_metadata(channel_names={0: "Cy3", 1: "DAPI"}, display_settings={0: orange}, **sizes)
    first, second = read_images("a.czi", lazy=True)
    assert_array_equal([first.data, second.data], data)
    assert_array_equal(second.data[1, :, 2:5, 9:15], data[1, 1, :, 2:5, 9:15])
    assert (second.axes, second.spacing("ZYX"), second.unit) == ("CZYX", (0.5, 0.1, 0.1), "µm")
    assert second.origin["X"] == 10 and second.channels[0] == ("Cy3", "#ff8000", False)


@pytest.mark.parametrize("compression", ["uncompressed:", "zstd0:"])
def test_czis_colours_are_put_in_order(compression):
    blue_first = counts(8, 9, 3).astype(np.uint8)
    with czi.create_czi("a.czi", compression_options=compression) as file:
        file.write(blue_first)
    found = read_image("a.czi")
    assert found.axes == "YXS" and not found.sizes and (found.data == blue_first[..., ::-1]).all()
