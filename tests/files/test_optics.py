"""A file's optics are read for each channel, used from the command line, and written to the result."""

import numpy as np
import pytest
import tifffile
from instrument_files import counts, lif, ome_stack

from napari_restore import load_recipe
from napari_restore.files import read_image

SPACING = 0.3, 0.1, 0.1


def test_ome_gives_each_channels_optics(folder):
    lens, pinhole = 'LensNA="1.2" Immersion="Water" NominalMagnification="60"', 'PinholeSize="30.5"'
    ome_stack("a.ome.tif", counts(2, 3, 8, 8), SPACING, (500, None), "LaserScanningConfocalMicroscopy", pinhole, lens)
    optics = read_image("a.ome.tif").optics
    # An Airy unit is 1.22 × 0.5 µm / 1.2 in the sample, and 60 times that at the pinhole.
    assert optics.pop("pinhole") == [pytest.approx(1), None]
    assert optics == {"kind": "confocal", "na": 1.2, "immersion": 1.333, "emission": [500, None]}


@pytest.mark.parametrize("mode", ["StructuredIllumination", "STED", "Other"])
def test_what_cannot_be_right_or_modelled_is_left_out(mode, folder):
    ome_stack("a.ome.tif", counts(1, 3, 8, 8), SPACING, (-1,), mode, lens='LensNA="0" Immersion="Other"')
    assert not read_image("a.ome.tif").optics


def test_leica_gives_the_middle_of_each_band_and_the_line_below_it(folder):
    scanner = (
        '<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518" PinholeAiry="1" '
        'EmissionWavelengthForPinholeAiryCalculation="580"><DetectorList><Detector Channel="1" IsActive="1"/>'
        '<Detector Channel="2" IsActive="0"/><Detector Channel="3" IsActive="1"/></DetectorList>'
        '<MultiBand Channel="1" LeftWorld="420" RightWorld="480"/><MultiBand Channel="3" LeftWorld="560" '
        'RightWorld="600"/><LaserLineSetting LaserLine="405" IntensityDev="2"/><LaserLineSetting LaserLine="552" '
        'IntensityDev="5"/><LaserLineSetting LaserLine="561" IntensityDev="0"/></ATLConfocalSettingDefinition>'
        "</Attachment>"
    )
    lif(folder / "a.lif", {"a": (counts(2, 8, 8), [(2, 1e-6, "m"), (1, 1e-6, "m")], scanner)})
    optics = read_image("a.lif").optics
    assert optics.pop("pinhole") == pytest.approx([580 / 450, 1])
    assert optics == {
        "kind": "confocal",
        "na": 1.4,
        "immersion": 1.518,
        "emission": [450, 580],
        "excitation": [405, 552],
    }


@pytest.mark.parametrize("form", ["tiff", "zarr"])
def test_a_missing_value_is_named_and_once_given_is_saved(form, folder, run, written, rng):
    ome_stack("a.ome.tif", rng.poisson(50, (2, 6, 24, 24)).astype(np.uint16), SPACING, (460, None))
    assert "emission wavelength of channel 2" in run("a.ome.tif", "--psf", "optics", status=1)
    run("a.ome.tif", "--psf", "optics", "--optics", "emission=,670", "--format", form)
    (name,) = written("a_restored*")
    expected = {"kind": "widefield", "na": 1.3, "immersion": 1.515, "emission": [460, 670]}
    assert read_image(f"out/{name}").optics == expected and load_recipe(f"out/{name}")["psf"] == "optics"


def test_a_typed_pixel_size_is_saved_in_micrometres(folder, run, written, rng):
    tifffile.imwrite("a.tif", rng.poisson(50, (6, 24, 24)).astype(np.uint16), metadata={"axes": "ZYX"})
    optics = ("kind=widefield", "na=1.3", "immersion=1.515", "emission=520")
    run("a.tif", "--psf", "optics", "--optics", " ".join(optics), "--spacing", *map(str, SPACING))
    saved = read_image(f"out/{written('a_restored*')[0]}")
    assert saved.unit == "µm" and saved.spacing("ZYX") == pytest.approx(SPACING)
