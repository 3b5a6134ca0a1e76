"""Zeiss's CZI."""

import re
from pathlib import Path
from types import SimpleNamespace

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


def described_as(monkeypatch, dimensions):
    """Zeiss's writer takes no such metadata."""
    xml = f"<Document><Information><Image><Dimensions>{dimensions}</Dimensions></Image></Information></Document>"
    monkeypatch.setattr("czifile.CziFile.metadata", lambda _: xml)


@pytest.mark.parametrize("listed", [True, False])
def test_the_timestamps_give_the_time_step(listed, monkeypatch):
    with czi.create_czi("a.czi") as file:
        for time, plane in enumerate(counts(3, 4, 5, 1)):
            file.write(plane, plane={"T": time})
    described_as(monkeypatch, "<T><Positions><List><Offsets>0 59.5 120</Offsets></List></Positions></T>" * listed)
    stamps = SimpleNamespace(attachment_entry=SimpleNamespace(name="TimeStamps"), data=lambda: [7.0, 9.0, 11.0])
    monkeypatch.setattr("czifile.CziFile.attachments", lambda _: [stamps])
    assert read_image("a.czi").sizes == {"T": 60 if listed else 2}


def test_raw_airyscan_is_added_up_and_named(monkeypatch):
    elements = 60000 + counts(4, 6, 5, 1)
    with czi.create_czi("a.czi") as file:
        for number, plane in enumerate([*elements, elements[0]]):
            file.write(plane, plane={"C": number // 4, "T": number % 4})
    content = Path("a.czi").read_bytes()  # Nor does it write phases, so the entries for T are renamed.
    Path("a.czi").write_bytes(re.sub(rb"T(\0{3}[\0-\3]\0{3}\x01\0{3})", rb"H\1", content))
    raw = '<Channel Name="ChA"><ChannelType>AiryScanRawSr</ChannelType><PinholeSizeAiry>5</PinholeSizeAiry></Channel>'
    described_as(monkeypatch, f"<Channels>{raw}<Channel/></Channels>")
    (image,) = read_images("a.czi")
    assert_array_equal(image.data, elements.sum(axis=0)[..., 0])
    assert "raw Airyscan data. Its 4 detector elements" in image.notes[0] and "pinhole" not in image.optics
