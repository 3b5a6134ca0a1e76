"""DeltaVision, OIF, Imaris, DM3 and DM4, EDF, CBF and NIfTI."""

import pickle
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from instrument_files import counts
from numpy.testing import assert_array_equal

from napari_restore.files import read_image, read_images

pytestmark = pytest.mark.usefixtures("here")


def check_pixels(name, data):
    """They are the same whole and in another process, and a file that was cut short is refused."""
    image = read_image(name)
    assert_array_equal(image.data, data)
    assert_array_equal(pickle.loads(pickle.dumps(read_image(name, lazy=True).data))[1:, 1:3], data[1:, 1:3])
    content = Path(name).read_bytes()
    Path(f"cut_{name}").write_bytes(content[: -max(data.size // 2, 60)])
    with pytest.raises(ValueError, match="truncated"):
        read_image(f"cut_{name}")
    return image


@pytest.mark.parametrize("name", ["a.dv", "a.mrc"])
def test_deltavision(name):
    data, header = counts(2, 3, 2, 6, 8), bytearray(1024)
    records = b"".join(
        struct.pack("<8i14f", *[0] * 8, 0, 5.0 * time + z, 30, 40, z, *[0] * 5, (475, 575)[channel], 0, 0, 0)
        for time, z, channel in np.ndindex(2, 3, 2)
    )
    struct.pack_into("<4i24x3f", header, 0, 8, 6, 12, 6, 0.08, 0.08, 0.2)
    struct.pack_into("<i2s30x2h30xh16x2h12x3h", header, 92, len(records), b"\xa0\xc0", 8, 14, 10612, 2, 1, 2, 525, 632)
    Path(name).write_bytes(header + records + data.tobytes())
    image = check_pixels(name, data)
    assert (image.axes, image.sizes, image.origin["X"]) == ("TZCYX", {"T": 5, "Z": 0.2, "Y": 0.08, "X": 0.08}, 30)
    assert image.optics == {"na": 1.42, "immersion": 1.515, "emission": [525, 632], "excitation": [475, 575]}


def test_fluoview():
    """An OIB holds the same files as an OIF's folder."""

    def settings(path, sections):
        lines = [line for name, entries in sections.items() for line in (f"[{name}]", *entries.split(";"))]
        path.write_bytes("\ufeff".encode("utf-16-le") + "\r\n".join(lines).encode("utf-16-le"))

    data, folder = counts(2, 3, 6, 8), Path("a.oif.files")
    folder.mkdir()
    for channel, z in np.ndindex(2, 3):
        tifffile.imwrite(folder / f"s_C{channel + 1:03}Z{z + 1:03}.tif", data[channel, z])
    lens = 'ObjectiveLens NAValue=1.35;ObjectiveLens Name="UPLSAPO 60X O NA:1.35"'
    settings(folder / "s_C001Z001.pty", {"Acquisition Parameters Common": lens})
    sections = {
        "ProfileSaveInfo": 'Name="a";Version="2.0.0.0"',
        "Reference Image Parameter": 'WidthConvertValue=0.1;WidthUnit="um";HeightConvertValue=0.1;HeightUnit="um"',
        "Axis 3 Parameters Common": 'AxisCode="Z";MaxSize=3;StartPosition=900.0;EndPosition=-100.0;PixUnit="nm"',
        "Channel 1 Parameters": 'DyeName="EGFP";EmissionWavelength=510;ExcitationWavelength=488',
        "Channel 2 Parameters": 'DyeName="";CH Name="TD1"',
    }
    settings(Path("a.oif"), sections)
    image = read_image("a.oif")
    assert_array_equal(image.data, data)
    assert (image.axes, image.spacing("ZYX"), image.descending) == ("CZYX", (0.5, 0.1, 0.1), True)
    assert [each.name for each in image.channels] == ["EGFP", "TD1"]
    waves = {"emission": [510, None], "excitation": [488, None]}
    assert image.optics == {"kind": ["confocal", "brightfield"], "na": 1.35, "immersion": 1.515, **waves}


def test_imaris_loses_its_padding_and_keeps_its_pyramid():
    def describe(group, **entries):
        group.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in entries.items()})

    data = counts(2, 2, 3, 6, 10)
    with h5py.File("a.ims", "w") as file:
        for level, time, channel in np.ndindex(2, 2, 2):
            volume = data[time, channel, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}")
            group["Data"] = np.pad(volume, [(0, 2)] * 3)
            describe(group, **{f"ImageSize{letter}": n for letter, n in zip("ZYX", volume.shape, strict=True)})
        extent = {
            "ExtMin0": 10,
            "ExtMax0": 12,
            "ExtMin1": 0,
            "ExtMax1": 1.2,
            "ExtMin2": 0,
            "ExtMax2": 1.5,
            "Unit": "um",
        }
        describe(file.create_group("DataSetInfo/Image"), **extent, NumericalAperture=1.4, MicroscopeMode="SpinningDisk")
        describe(file.create_group("DataSetInfo/Channel 1"), Name="RFP", Color="1 0 0", LSMEmissionWavelength="600 nm")
        times = {"TimePoint1": "2020-02-29 23:59:59.500", "TimePoint2": "2020-03-01 00:00:01.000"}
        describe(file.create_group("DataSetInfo/TimeInfo"), **times)
    image = check_pixels("a.ims", data)
    assert_array_equal(image.levels[0], data[..., ::2, ::2])
    assert (image.axes, image.sizes, image.origin["X"]) == ("TCZYX", {"T": 1.5, "Z": 0.5, "Y": 0.2, "X": 0.2}, 10.1)
    assert image.channels[1] == ("RFP", "#ff0000", False)
    assert image.optics == {"kind": "spinning-disk", "na": 1.4, "emission": [None, 600]}


def micrograph(name, *images):
    """Each image has its data, Gatan's number for their type, and a step with its unit for each axis from X on."""
    from nionswift_plugin.DM_IO import parse_dm3

    entries = []
    for data, kind, steps in [(np.zeros((2, 2), np.int32), 23, []), *images]:
        scales = [{"Origin": -2.0, "Scale": step, "Units": unit} for step, unit in steps]
        stored = {
            "Data": parse_dm3.DataChunkWriter(data.view(np.int8)),
            "DataType": kind,
            "Dimensions": [*data.shape[::-1]],
        }
        entries.append({"ImageData": stored | {"Calibrations": {"Dimension": scales}}})
    with Path(name).open("wb") as file:
        parse_dm3.dm_write_header(file, int(name[-1]), {"ImageList": entries, "Thumbnails": [{"ImageIndex": 0}]})


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
def test_gatan(name):
    data = counts(3, 8, 10).astype(np.uint8)
    micrograph(name, (data, 6, [(0.25, "nm"), (0.25, "nm"), (0.01, "µm")]))
    image = check_pixels(name, data)
    assert (image.axes, image.spacing("ZYX"), image.unit, image.origin["X"]) == ("ZYX", (10, 0.25, 0.25), "nm", 0.5)


def test_gatans_spectra_and_transforms_are_no_images():
    spectrum, transform = (counts(9), 10, [(1.0, "eV")]), (np.ones((4, 4), np.complex64), 3, [])
    micrograph("a.dm3", spectrum, (counts(4, 5), 10, [(0.1, "1/nm")] * 2), transform)
    (image,) = read_images("a.dm3")
    assert image.unit is None and "'1/nm'" in image.notes[0] and "Spectra and complex" in image.notes[1]
    micrograph("b.dm3", spectrum)
    with pytest.raises(ValueError, match="only spectra"):
        read_images("b.dm3")


def test_edf():
    from fabio.edfimage import EdfImage

    data = counts(3, 16, 18)
    file = EdfImage(data[0], {"PSize_1": "5.5e-05 m", "PSize_2": "7.5e-05"})
    for frame in data[1:]:
        file.append_frame(data=frame)
    file.write("a.edf")
    image = check_pixels("a.edf", data)
    assert (image.spacing("YX"), image.unit) == ((75, 55), "µm")


def test_cbf():
    from fabio.cbfimage import CbfImage

    data = counts(26, 28).astype(np.int32)
    data[3] = -1
    header = {"_array_data.header_convention": "PILATUS_1.2"}
    CbfImage(data, header | {"_array_data.header_contents": "# Pixel_size 172e-6 m x 172e-6 m"}).write("a.cbf")
    image = check_pixels("a.cbf", data)
    assert image.spacing("YX") == (172, 172) and image.notes[0].startswith("28 pixel(s) are negative")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(name):
    import nibabel

    data = counts(2, 3, 16, 18)
    file = nibabel.Nifti1Image(data.T, np.diag([0.9, 0.8, 3, 1]))
    file.header.set_xyzt_units("mm", "msec")
    file.header["pixdim"][4], file.header["scl_slope"], file.header["scl_inter"] = 1500, 2, -10
    file.to_filename(name)
    image = check_pixels(name, 2.0 * data - 10)
    assert (image.axes, image.sizes, image.unit) == ("TZYX", {"T": 1.5, "Z": 3, "Y": 0.8, "X": 0.9}, "mm")
