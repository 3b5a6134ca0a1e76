"""Kinds of file that are easily taken for something else, in each format that has them."""

import json
from pathlib import Path

import h5py
import instrument_files
import mrcfile
import numpy as np
import pytest
import tifffile
from instrument_files import counts, item
from numpy.testing import assert_array_equal
from PIL import Image

from napari_restore import load_recipe
from napari_restore.files import read_image, read_images

pytestmark = pytest.mark.usefixtures("here")


def test_a_negative_size_is_unknown():
    with mrcfile.new("a.mrc", counts(3, 6, 8)) as file:
        file.voxel_size = -10
    instrument_files.dicom("a.dcm", counts(6, 8), PixelSpacing=[-1, -1])
    tifffile.imwrite("a.ome.tif", counts(6, 8), metadata={"PhysicalSizeX": -1, "PhysicalSizeY": -1})
    assert [read_image(name).sizes for name in ("a.mrc", "a.dcm", "a.ome.tif")] == [{}] * 3


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.h5", "a.dcm"])
def test_a_grey_palette_with_a_few_colours_gives_grey(name):
    data, palette = counts(16, 16).astype(np.uint8), np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, 1)
    palette[9::9] = 0, 255, 0
    if name == "a.tif":
        tifffile.imwrite(name, data, photometric="palette", colormap=palette.T.astype(np.uint16) * 257)
    elif name == "a.png":
        (picture := Image.fromarray(data)).putpalette(palette.tobytes())
        picture.save(name)
    elif name == "a.h5":
        with h5py.File(name, "w") as file:
            file["image"], file["palette"] = data, palette
            file["image"].attrs.update(CLASS="IMAGE", IMAGE_SUBCLASS="IMAGE_INDEXED", PALETTE=file["palette"].ref)
    else:
        tables = {}
        for colour, table in zip(("Red", "Green", "Blue"), palette.T, strict=True):
            tables[f"{colour}PaletteColorLookupTableDescriptor"] = [256, 0, 8]
            tables[f"{colour}PaletteColorLookupTableData"] = table.tobytes()
        instrument_files.dicom(name, data, "PALETTE COLOR", 8, **tables)
    image = read_image(name)
    assert_array_equal(image.data, data)
    assert "read as grey" in image.notes[0]


def test_pages_of_samples_have_one_channel_axis():
    layout = {"photometric": "minisblack", "planarconfig": "contig"}
    data = counts(2, 6, 7, 3)
    tifffile.imwrite("a.tif", data, metadata=None, **layout)
    assert read_image("a.tif").axes == "TYXC"
    tifffile.imwrite("b.tif", data, metadata={"axes": "CYXS"}, **layout)
    image = read_image("b.tif")
    assert image.axes == "CYX"
    assert_array_equal(image.data, np.moveaxis(data, -1, 1).reshape(6, 6, 7))


@pytest.mark.parametrize("full", [True, False])
def test_a_slides_tiles_are_put_together(full):
    whole = 1 + counts(8, 15)
    corners = [(top, left) for top in (0, 4) for left in (0, 5, 10)][:: 1 if full else -2]
    tags = {"TotalPixelMatrixRows": 7, "TotalPixelMatrixColumns": 13, "DimensionOrganizationType": "TILED_FULL"}
    tags["SharedFunctionalGroupsSequence"] = item(PixelMeasuresSequence=item(PixelSpacing=[5e-4] * 2, SliceThickness=1))
    expected = whole * full
    if not full:
        places = [
            item(RowPositionInTotalImagePixelMatrix=y + 1, ColumnPositionInTotalImagePixelMatrix=x + 1)
            for y, x in corners
        ]
        tags["PerFrameFunctionalGroupsSequence"] = [item(PlanePositionSlideSequence=each)[0] for each in places]
        tags["DimensionOrganizationType"] = "TILED_SPARSE"
        for y, x in corners:
            expected[y : y + 4, x : x + 5] = whole[y : y + 4, x : x + 5]
    instrument_files.dicom("a.dcm", np.array([whole[y : y + 4, x : x + 5] for y, x in corners]), **tags)
    image = read_image("a.dcm", lazy=True)
    assert_array_equal(image.data, expected[:7, :13])
    assert_array_equal(image.data[3:6, 4:11], expected[3:6, 4:11])
    assert (image.axes, image.sizes, len(image.notes)) == ("YX", {"Y": 0.5, "X": 0.5}, not full)


def master(blocks):
    """A Dectris master file, open for more."""
    file = h5py.File("master.h5", "w")
    for path, kind in {"data": "data", "instrument": "instrument", "instrument/beam": "beam"}.items():
        file.create_group(f"entry/{path}").attrs["NX_class"] = f"NX{kind}"
    for number in range(1, blocks + 1):
        file[f"entry/data/data_{number:06}"] = h5py.ExternalLink(f"block{number}.h5", "data")
    detector = file.create_group("entry/instrument/detector")
    detector["flatfield"] = np.ones((6, 8))
    for letter in "xy":
        detector.create_dataset(f"{letter}_pixel_size", data=75).attrs["units"] = "um"
    return file


def test_each_block_of_a_dectris_series_has_the_detectors_pixel_size():
    import hdf5plugin

    data = counts(2, 3, 6, 8)
    master(2).close()
    for number, block in enumerate(data, 1):
        with h5py.File(f"block{number}.h5", "w") as file:
            file.create_dataset("data", data=block, **hdf5plugin.Bitshuffle())
    images = read_images("master.h5")
    assert_array_equal([each.data for each in images], data)
    assert [each.spacing("YX") for each in images] == [(75, 75)] * 2


@pytest.mark.parametrize("fault", ["no file", "no dataset"])
def test_a_virtual_dataset_whose_source_is_absent_is_refused(fault):
    with master(1) as file:
        layout = h5py.VirtualLayout((3, 6, 8), "u2")
        layout[:] = h5py.VirtualSource(".", "/entry/data/data_000001", (3, 6, 8))
        file["entry/data"].create_virtual_dataset("data", layout)
        file["entry/data"].attrs["signal"] = "data"
    if fault == "no dataset":
        h5py.File("block1.h5", "w").close()
    with pytest.raises(ValueError, match=r"missing: .* block1\.h5"):
        read_images("master.h5")


def test_leicas_dyes_come_from_the_active_detectors(here):
    bands = "".join(f'<MultiBand Channel="{n}" DyeName="Leica/{dye}"/>' for n, dye in enumerate(["FITC", "Cy3", "Cy5"]))
    detectors = "".join(f'<Detector Channel="{n}" IsActive="{int(n != 1)}"/>' for n in range(3))
    scanner = (
        f"<ATLConfocalSettingDefinition>{bands}<DetectorList>{detectors}</DetectorList></ATLConfocalSettingDefinition>"
    )
    series = counts(2, 6, 8), [(2, 5e-7, "m"), (1, 7e-7, "m")], f"<Attachment>{scanner}</Attachment>"
    instrument_files.lif(here / "a.lif", {"cell": series})
    older = Path("a.lif").read_bytes().replace(*(f"<Key>{key}".encode("utf-16-le") for key in ("DyeName", "Unknown")))
    Path("a.lif").write_bytes(older)
    assert [each.name for each in read_image("a.lif").channels] == ["FITC", "Cy5"]


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "It is HDF4, which is not read"),
        ("a.h5", b"CDF\x01", "It is netCDF 3"),
        ("a.tif", b"\xff\xd8\xff", "It is JPEG, not TIFF. Give it the ending .jpg"),
        ("a.czi", b"version https://git-lfs", "Fetch the file"),
        ("a.cbf", b"{\nHeaderID", "It is EDF, not CBF"),
        ("a.tif", b"\x5c\x01\0\0", "It is NIfTI, not TIFF. Give it the ending .nii"),
        ("a.nii", b"\x1f\x8b\x08", "add .gz to its name"),
        ("a.edf", b"0       ", "European Data Format"),
    ],
)
def test_a_file_of_another_format_is_named_and_not_called_damaged(name, start, words):
    Path(name).write_bytes(start + bytes(600))
    with pytest.raises(ValueError, match=words) as refusal:
        read_images(name)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("space", "encoding"), [(" ", "ascii"), ("\xa0", "cp1252"), ("\u202f", "utf-8"), ("'", "ascii")]
)
@pytest.mark.parametrize("delimiter", ";\t")
def test_spaces_may_part_thousands(space, encoding, delimiter):
    text = "1_234,5;12;-2_000\r\n1,250;1_000_000;7\r\n".replace("_", space).replace(";", delimiter)
    Path("a.csv").write_bytes(text.encode(encoding))
    assert_array_equal(read_image("a.csv").data, [[1234.5, 12, -2000], [1.25, 1e6, 7]])


def test_a_recipes_choices_may_be_in_capitals():
    settings = {"model": "AUTO", "psf": "Auto", "stripes": " ROWS", "unit": "Mm"}
    Path("a.json").write_text(json.dumps({"format": "napari-restore recipe", "version": 2, "settings": settings}))
    assert load_recipe("a.json") == {"model": "auto", "psf": "auto", "stripes": "rows", "unit": "Mm"}
