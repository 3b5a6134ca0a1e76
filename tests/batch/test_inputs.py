"""No input is passed over in silence."""

import pydicom
import pytest
import tifffile
from instrument_files import counts, dicom

pytestmark = pytest.mark.usefixtures("here")


def test_a_folder_is_restored_whole_or_the_rest_is_named(here, run, written):
    tifffile.imwrite("a.tf8", counts(8, 8), bigtiff=True)
    dicom("1.2.840.7", counts(8, 8))
    for name in ("c.vsi", "about.md"):
        (here / name).write_text("?")
    (here / "day2").mkdir()
    assert "no known format: c.vsi, day2/." in run(".")
    assert written("*.tif") == ["1.2.840.7_restored.ome.tif", "a_restored.ome.tif"]


@pytest.mark.parametrize("options", [(), ("--stack",)])
def test_logs_lists_and_reports_beside_the_images_are_passed_over_by_name(options, here, run, written):
    (here / "scan.txt").write_text("Scan started\nVoltage = 80 kV\n")
    (here / "angles.txt").write_text("0\n1.5\n")
    report = pydicom.Dataset()
    report.SOPClassUID = pydicom.uid.BasicTextSRStorage
    report.save_as("report.dcm", implicit_vr=True)
    assert "no image" in run(".", *options, status=1 if options else 2)
    tifffile.imwrite("a.tif", counts(8, 8))
    told = run(".", *options)
    assert all(name in told for name in ("scan.txt", "angles.txt", "report.dcm")) and len(written("*.tif")) == 1
    assert "holds words" in run("scan.txt", status=1)


@pytest.mark.parametrize("options", [(), ("--stack",)])
def test_a_slice_that_is_cut_off_in_its_header_is_not_taken_for_a_report(options, here, run):
    for name in ("a1.dcm", "a2.dcm"):
        dicom(name, counts(8, 8))
    content = (here / "a2.dcm").read_bytes()
    (here / "a2.dcm").write_bytes(content[: content.index(b"\x28\0\x02\0")])
    assert "a2.dcm cannot be read. It holds fewer" in run(".", *options, status=1)
