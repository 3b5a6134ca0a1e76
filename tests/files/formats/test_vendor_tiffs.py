"""The calibration that instruments keep in their TIFFs."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from instrument_files import counts
from numpy.testing import assert_array_equal

from napari_restore.files import read_image, read_images
from napari_restore.plugin.layers.reader import read_layers

pytestmark = pytest.mark.usefixtures("here")


def write(data, tags=(), name="a.tif", **keywords):
    extra = [(code, kind, 1, value, True) for code, kind, value in tags]
    tifffile.imwrite(name, data, extratags=extra, metadata=None, **{"photometric": "minisblack", **keywords})


def append(name, content):
    """Add bytes to a file, and return where they start."""
    with Path(name).open("ab") as file:
        at = file.tell()
        file.write(content)
    return at


def blank(code):
    """A tag that `point` makes into one of a vendor's, once what it points at is written."""
    return 30000 + code % 1000, "I", 0


def point(name, *tags):
    """Fill in blank tags of the first page. Each has its code, its type, its count and its offset."""
    content = bytearray(Path(name).read_bytes())
    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        for tag in tags:
            struct.pack_into("<HHII", content, tiff.pages[0].tags[blank(tag[0])[0]].offset, *tag)
    Path(name).write_bytes(content)


@pytest.mark.parametrize(
    ("entries", "size"),
    [
        ("[Scan]\nPixelWidth=2e-008\nPixelHeight=2e-008\n[Image]\nResolutionY=16", 0.02),
        ("[IRBeam]\nHFW=0.0024\nVFW=0.0016\n[Image]\nResolutionX=24\nResolutionY=16", 100),
        ("[Scan]\nPixelWidth=\nPixelHeight=-1.#IND\n[PrivateFei]\nDatabarHeight=4", None),
    ],
)
def test_fei_has_its_pixel_size_and_its_data_bar(entries, size):
    data = counts(20, 24)
    write(data, [(34682, "s", entries)], resolution=(64, 64))
    image = read_image("a.tif")
    assert_array_equal(image.data, data)
    assert image.sizes == ({"Y": size, "X": size} if size else {})
    assert (image.data_bar, image.notes) == (4, ())


def test_a_data_bar_is_neither_restored_nor_part_of_the_layer(run):
    data = counts(20, 24)
    write(data, [(34682, "s", "[Image]\nResolutionY=16")])
    write(np.eye(20, 24, dtype=np.uint8), name="mask.tif")
    run("a.tif", "--mask", "mask.tif")
    assert read_image(next(Path().rglob("a_restored.ome.tif"))).data.shape == (16, 24)
    with pytest.warns(UserWarning, match="data bar was left out: the last 4 of its 20 rows"):
        ((shown, *_),) = read_layers("a.tif")
    assert_array_equal(shown, data[:16])


@pytest.mark.parametrize("foot", ["bar", "scene", "clipped"])
def test_zeiss_sem_is_scaled_to_its_width_and_its_bar_is_found(foot):
    data = np.random.default_rng(0).integers(1, 250, (64, 128), np.uint8)
    if foot != "scene":
        data[52:63] = 0
    if foot == "bar":
        data[53:62], data[56:59, 10:100:4] = 255, 0
    write(data, [(34118, "s", "0\r\n0\r\n0\r\n1e-009\r\nAP_PIXEL_SIZE\r\nPixel Size = 1.000 nm\r\n")])
    image = read_image("a.tif")
    assert image.data_bar == (12 if foot == "bar" else 0)
    assert (image.sizes, image.unit) == ({"Y": 0.008, "X": 0.008}, "µm")


@pytest.mark.parametrize(("unit", "known"), [("nm", "nm"), ("1/nm", None)])
def test_gatan(unit, known):
    steps = [(65009, "d", 0.25), (65010, "d", 0.5), (65011, "d", 2.0), (65006, "d", 7.0)]
    write(counts(5, 6, 7), [(65003, "s", unit), (65004, "s", unit), (65005, "s", "s"), *steps])
    image = read_image("a.tif")
    assert (image.axes, image.sizes, image.unit) == ("TYX", {"X": 0.25, "Y": 0.5, "T": 2}, known)
    assert image.origin["X"] == 7


def test_olympus_sis():
    write(counts(6, 7), [blank(33560)])
    scale = append("a.tif", struct.pack("<10xhdd8xd2x34s32s", -9, 2.5, 2.5, 1000, b"Veleta", b""))
    header = struct.pack("<4s6x5h6x32sH", b"SIS0", 0, 0, 1, 0, 120, b"a", 1) + struct.pack("<hhI", 1, 0, scale)
    point("a.tif", (33560, 4, 1, append("a.tif", header)))
    assert read_image("a.tif").spacing("YX") == (0.0025, 0.0025)


@pytest.mark.parametrize(("mode", "sizes"), [("MAG", {"X": 0.5, "Y": 0.5}), ("DIFF", {})])
def test_jeols_tem_is_scaled_from_the_camera_to_the_specimen(mode, sizes):
    lenses = f"<ModeString>{mode}</ModeString><SelectorValue>20000</SelectorValue>"
    xml = f"<TemReporter><Eos><EosMode>eosTEM</EosMode></Eos><ImageFormingSystem>{lenses}</ImageFormingSystem>"
    write(counts(6, 7), description=f"{xml}</TemReporter>", resolution=(1000, 1000), resolutionunit="centimeter")
    assert read_image("a.tif").sizes == sizes


def test_jeols_sem_has_a_text_file_beside_it():
    write(counts(20, 24))
    Path("a.txt").write_bytes(b"$CM_FULL_SIZE 24 18\r\n$$SM_MICRON_BAR 8\r\n$$SM_MICRON_MARKER 100nm\r\n")
    image = read_image("a.tif")
    assert (image.data_bar, image.spacing("YX"), image.unit) == (2, (12.5, 12.5), "nm")


def test_pixels_open_where_the_vendors_metadata_are_broken():
    write(counts(6, 7), description="<TemReporter><Eos>")
    image = read_image("a.tif")
    assert image.data.shape == (6, 7) and "not understood" in image.notes[0]


@pytest.mark.parametrize(
    ("rise", "state", "axes", "sizes"),
    [(2, "on", "ZYX", {"Z": 2, "Y": 0.3, "X": 0.3}), (0, "off", "TYX", {"T": 1.05})],
)
def test_metaseries(rise, state, axes, sizes):
    with tifffile.TiffWriter("a.tif") as tiff:
        for number, plane in enumerate(counts(3, 6, 7)):
            entries = {f"spatial-calibration-{key}": value for key, value in (("state", state), ("x", 0.3), ("y", 0.3))}
            entries |= {"spatial-calibration-units": "um", "z-position": 10 + rise * number, "_MagNA_": 0.95}
            entries |= {"_IllumSetting_": "FITC", "acquisition-time-local": f"20240709 13:13:0{number}.{50 * number}"}
            listed = "".join(f'<prop id="{key}" type="string" value="{value}"/>' for key, value in entries.items())
            description = f"<MetaData><PlaneInfo>{listed}</PlaneInfo></MetaData>"
            tiff.write(plane, description=description, software="MetaSeries", metadata=None)
    image = read_image("a.tif")
    assert (image.axes, image.sizes, image.optics, image.channels[0].name) == (axes, sizes, {"na": 0.95}, "FITC")


@pytest.mark.parametrize(("rise", "axes", "step"), [(1, "ZYX", {"Z": 0.5}), (0, "TYX", {"T": 0.2})])
def test_stk(rise, axes, step):
    data = counts(3, 6, 8)
    write(data[0], [blank(33628), blank(33629)], "a.stk")
    append("a.stk", data[1:].tobytes())
    size, unit = append("a.stk", struct.pack("<II", 13, 100)), append("a.stk", struct.pack("<I4s", 3, b"um"))
    settings = append("a.stk", struct.pack("<8I", 3, 1, 4, size, 5, size, 6, unit))
    planes = b"".join(struct.pack("<6I", rise, 2, 2460000, 200 * number, 2460000, 0) for number in range(3))
    point("a.stk", (33628, 4, 4, settings), (33629, 5, 3, append("a.stk", planes)))
    image = read_image("a.stk")
    assert_array_equal(image.data, data)
    assert (image.axes, image.sizes, image.unit) == (axes, {"X": 0.13, "Y": 0.13, **step}, "µm")


def test_lsm_has_its_channels_steps_and_optics(monkeypatch):
    data = counts(2, 3, 6, 8)
    with tifffile.TiffWriter("a.lsm") as tiff:
        for planes in data:
            layout = {"photometric": "minisblack", "planarconfig": "separate", "metadata": None}
            tiff.write(planes, extratags=[(blank(34412)[0], "I", 1, 0, True)], **layout)
            tiff.write(planes[:, :2, :2], subfiletype=1, **layout)
    header = struct.pack("<Ii8i3d", 0x400494C, 224, 8, 6, 2, 3, 1, 2, 2, 2, 1e-7, 1e-7, 4e-7).ljust(224, b"\0")
    point("a.lsm", (34412, 1, len(header), append("a.lsm", header)))
    detectors = [{"SpiWavelengthStart": 500, "SpiWavelengthStop": 540, "DyeName": "EGFP"}, {"ChannelName": "ChD"}]
    detectors.append({"SpiWavelengthStart": 580, "SpiWavelengthStop": 620})
    lasers = [{"Wavelength": 488}, {"Wavelength": 561}]
    track = {"Acquire": 1, "DetectionChannels": [{"Acquire": 1, **each} for each in detectors]}
    scan = {"Objective": "C-Apochromat 40x/1.20 W Korr", "Tracks": [track | {"IlluminationChannels": lasers}]}
    parsed = tifffile.TiffFile.lsm_metadata  # The block of settings is given as tifffile parses it.
    whole = property(lambda tiff: parsed.__get__(tiff) | {"ScanInformation": scan})
    monkeypatch.setattr(tifffile.TiffFile, "lsm_metadata", whole)
    (image,) = read_images("a.lsm")
    assert_array_equal(image.data, data)
    assert (image.axes, image.spacing("ZYX"), image.channels[0].name) == ("ZCYX", (0.4, 0.1, 0.1), "EGFP")
    waves = {"emission": [520, None, 600], "excitation": [488, None, 561]}
    assert image.optics == {"kind": ["confocal", "brightfield", "confocal"], "na": 1.2, "immersion": 1.333, **waves}


def test_scanimage_of_the_first_versions():
    entries = "numberOfChannelsSave=2 numberOfZSlices=1 numberOfFrames=99 numAvgFramesSave=2 frameRate=8"
    data = counts(6, 4, 5)
    write(data, description="\r".join(f"state.acq.{each}" for each in entries.split()))
    image = read_image("a.tif")
    assert_array_equal(image.data, data.reshape(3, 2, 4, 5))
    assert (image.axes, image.sizes) == ("TCYX", {"T": 0.25})


def test_scanimage_volumes_lose_their_flyback_frames():
    entries = {
        "hChannels.channelSave": "[1;3]",
        "hFastZ.enable": "true",
        "hStackManager.actualNumSlices": 3,
        "hStackManager.numFramesPerVolumeWithFlyback": 4,
        "hStackManager.actualStackZStepSize": 2.5,
        "hRoiManager.scanFrameRate": 20,
        "hRoiManager.imagingFovUm": "[-5 -2;5 -2;5 2;-5 2]",
    }
    data = counts(17, 4, 5)
    write(data, software="\n".join(f"SI.{key} = {value}" for key, value in entries.items()), bigtiff=True)
    image = read_image("a.tif")
    assert_array_equal(image.data, data[:16].reshape(2, 4, 2, 4, 5)[:, :3])
    assert (image.axes, image.sizes) == ("TZCYX", {"T": 0.2, "Z": 2.5, "Y": 1, "X": 2})
    assert image.channels[1].name == "Channel 3" and "last 1 page(s)" in image.notes[0]


def ndtiff(planes):
    """Each plane has its place, its pixels and its metadata."""
    write(planes[0][1], [(51123, "s", '{"a": "plane"}')], "page.tif")
    page, index = bytearray(Path("page.tif").read_bytes()), b""
    with tifffile.TiffFile("page.tif") as tiff:
        directory = page[8 : 8 + 2 + 12 * len(tiff.pages[0].tags) + 4]
    page[4:28] = struct.pack("<6I", len(page), 483729, 3, 0, 2355492, 0)  # Its mark lies where that directory was.
    Path("a.tif").write_bytes(page + directory)
    for place, pixels, metadata in planes:
        axes, text = json.dumps(place).encode(), json.dumps(metadata).encode()
        offsets = append("a.tif", pixels.tobytes()), *pixels.shape[::-1], 1, 0, append("a.tif", text), len(text), 0
        index += struct.pack("<I", len(axes)) + axes + struct.pack("<I", 5) + b"a.tif" + struct.pack("<8I", *offsets)
    Path("NDTiff.index").write_bytes(index)


def test_ndtiff_has_its_names_and_steps_and_may_be_sparse():
    data, planes = 1 + counts(2, 2, 2, 3, 4, 5), []
    for tile, time, channel, z in [*np.ndindex(2, 2, 2, 3)][:-1]:
        place = {"row": tile, "column": tile, "time": time, "channel": ["GFP", "Cy5"][channel], "z": z - 1}
        metadata = {"PixelSizeUm": 0.2, "ZPosition_um_Intended": 0.4 * z, "ElapsedTime-ms": 500 * time + z}
        planes.append((place, data[tile, time, channel, z], metadata))
    ndtiff(planes)
    first, second = read_images("a.tif")
    data[-1, -1, -1, -1] = 0
    assert_array_equal([first.data, second.data], data)
    assert (first.axes, first.sizes) == ("TCZYX", {"T": 0.5, "Z": 0.4, "Y": 0.2, "X": 0.2})
    assert [each.name for each in first.channels] == ["GFP", "Cy5"] and second.name == "column 1 row 1"
    assert not first.notes and "1 plane(s) were not acquired" in second.notes[0]
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        read_images("a.tif")
