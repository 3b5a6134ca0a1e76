"""The frames of a DICOM file: their pixels, the values that those stand for, and where and when each was taken."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..image import ImageFile
from ..on_disk import Handle, Window, from_planes, mapped
from ..refusals import TRUNCATED, Refusal, check_claim, extra, no_decoder
from ..values import grey_table, rescaled, through_palette, uninverted

# The imagecodecs function for each JPEG transfer syntax, by the end of its identifier. pydicom's own plugins for
# lossless and 12-bit JPEG are under the GPL.
_JPEG = "1.2.840.10008.1.2.4."
_DECODERS = {
    **dict.fromkeys(("51", "57", "70"), "jpeg"),
    **dict.fromkeys(("80", "81"), "jpegls"),
    **dict.fromkeys(("90", "91", "201", "202", "203"), "jpeg2k"),
}
_CENTIMETRES = 3  # An ultrasound region's number for that unit.


class Frame(NamedTuple):
    """A frame, its file's header, its pixel size (Y, X) and first pixel's place (Z, Y, X) in mm, and its time in s."""

    image: ImageFile
    header: Any
    pixel: tuple[float, ...] | None
    place: tuple[float, ...] | None
    facing: tuple[float, ...]
    depth: float | None
    time: float | None


def _open(path: Path, header_only: bool = False) -> Any:
    pydicom = extra("pydicom", "dicom")
    scan = pydicom.dcmread(path, stop_before_pixels=header_only, force=True)
    if "TransferSyntaxUID" not in scan.file_meta:  # Old files start with their data, in an encoding that shows.
        uid, (implicit, little) = pydicom.uid, scan.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        scan.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return scan


def frames_of(path: Path) -> list[Frame]:
    """Return a file's frames, reading only its header."""
    header = _open(path, header_only=True)
    if "Rows" not in header:
        kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        if not kind:
            raise Refusal("It has no DICOM header. Copy it again, or give it the ending of its own format.")
        if "Image Storage" in kind.name:
            raise Refusal(TRUNCATED)
        return []  # A report or a plan.
    count, samples = int(header.get("NumberOfFrames") or 1), header.get("SamplesPerPixel", 1)
    shape = (header.Rows, header.Columns, *[samples] * (samples > 1))
    check_claim((count, *shape), np.uint8, path.stat().st_size)
    kind = "f" if "PixelRepresentation" not in header else "ui"[header.PixelRepresentation]
    dtype, handle = np.dtype(f"{kind}{max(header.BitsAllocated // 8, 1)}"), Handle(_open, path)
    frames = []
    for number in range(count):
        data = from_planes((), shape, dtype, partial(_read_frame, handle, number))
        tags = partial(tags_of, header, number)
        image = _with_values(ImageFile(data, "YXS"[: len(shape)], parts=(path,)), header, tags)
        frames.append(
            Frame(image, header, _pixel_size(header, tags), *_place(header, number, tags), _time(header, number))
        )
    return frames


def tags_of(header: Any, number: int, group: str) -> Any:
    """Return what holds a group of a frame's tags: its own entry, the one that all share, or else the header."""
    own, shared = (
        header.get("PerFrameFunctionalGroupsSequence") or [],
        header.get("SharedFunctionalGroupsSequence") or [],
    )
    holders = [*([own[number]] if number < len(own) else []), *shared]
    return next((holder.get(group)[0] for holder in holders if holder.get(group)), header)


def _with_values(image: ImageFile, header: Any, tags: Any) -> ImageFile:
    import pydicom.pixels

    kind, line = header.get("PhotometricInterpretation"), tags("PixelValueTransformationSequence")
    if kind == "PALETTE COLOR":
        colours = partial(pydicom.pixels.apply_color_lut, ds=header)
        if image.data.dtype == np.uint8 and grey_table(table := colours(np.arange(256, dtype=np.uint8))) is not None:
            return through_palette(image, table)
        return replace(image, data=mapped(image.data, colours), axes="YXS")
    if header.get("ModalityLUTSequence"):
        values = partial(mapped, function=partial(pydicom.pixels.apply_modality_lut, ds=header))
    else:
        slope = line.get("RescaleSlope") or header.get("DoseGridScaling") or 1
        values = partial(rescaled, slope=float(slope), intercept=float(line.get("RescaleIntercept") or 0))
    image = replace(image, data=values(image.data))
    if kind != "MONOCHROME1":
        return image
    bits = header.get("BitsStored", header.BitsAllocated)
    lowest = -(2 ** (bits - 1)) if header.get("PixelRepresentation") else 0
    return uninverted(image, float(np.sum(values(np.array([lowest, lowest + 2**bits - 1]))[...], dtype=float)))


def _pixel_size(header: Any, tags: Any) -> tuple[float, ...] | None:
    regions = {
        (10 * abs(each.PhysicalDeltaY), 10 * abs(each.PhysicalDeltaX))
        for each in header.get("SequenceOfUltrasoundRegions") or ()
        if each.get("PhysicalUnitsXDirection") == each.get("PhysicalUnitsYDirection") == _CENTIMETRES
    }
    sizes = (
        tags("PixelMeasuresSequence").get("PixelSpacing")
        or header.get("PixelSpacing")
        or tags("FramePixelDataPropertiesSequence").get("ImagerPixelSpacing")
        or header.get("ImagePlanePixelSpacing")
        or header.get("NominalScannedPixelSpacing")
        or (regions.pop() if len(regions) == 1 else None)
    )
    return None if sizes is None else tuple(np.resize(np.array(sizes, float), 2).tolist())


def _place(header: Any, number: int, tags: Any) -> tuple[tuple[float, ...] | None, tuple[float, ...], float | None]:
    """Return a frame's place along its own axes, the way that it faces, and the depth that its tags give a slice."""
    measures = tags("PixelMeasuresSequence")
    depth = measures.get("SpacingBetweenSlices") or header.get("SpacingBetweenSlices")
    depth = depth or (None if "FrameTime" in header or "FrameTimeVector" in header else measures.get("SliceThickness"))
    facing = np.array(tags("PlaneOrientationSequence").get("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0), float)
    position = tags("PlanePositionSequence").get("ImagePositionPatient")
    place: tuple[float, ...] | None = None
    if position:
        z, y, x = np.array([np.cross(facing[:3], facing[3:]), facing[3:], facing[:3]]) @ np.array(position, float)
        if "GridFrameOffsetVector" in header:
            offsets = np.atleast_1d(np.array(header.GridFrameOffsetVector, float))
            z += offsets[number] - offsets[0]
        elif tags("PlanePositionSequence") is header and header.get("SpacingBetweenSlices"):
            z += number * abs(float(header.SpacingBetweenSlices))  # One position for all frames is the first's.
        place = (float(z), float(y), float(x))
    elif header.get("SliceLocation") is not None and int(header.get("NumberOfFrames") or 1) == 1:
        place = (float(header.SliceLocation),)
    return place, tuple(np.round(facing, 3).tolist()), float(depth) if depth else None


def _time(header: Any, number: int) -> float | None:
    if header.get("FrameTime"):
        return number * float(header.FrameTime) / 1000
    if header.get("FrameTimeVector"):
        return float(np.atleast_1d(np.array(header.FrameTimeVector, float))[: number + 1].sum()) / 1000
    return None


def _read_frame(handle: Handle, number: int, _: int, window: Window) -> NDArray:
    import pydicom.pixels

    with handle.opened() as scan:
        syntax = scan.file_meta.TransferSyntaxUID
        if codec := _DECODERS.get(syntax.removeprefix(_JPEG)):
            return _decoded(scan, number, codec)[window]
        try:
            available = pydicom.pixels.get_decoder(syntax).is_available
        except NotImplementedError:
            available = False
        if not available:
            raise no_decoder(syntax.name)
        return pydicom.pixels.pixel_array(scan, index=number)[window]


def _decoded(scan: Any, number: int, codec: str) -> NDArray:
    import imagecodecs
    import pydicom.encaps

    content = pydicom.encaps.get_frame(scan.PixelData, number, number_of_frames=int(scan.get("NumberOfFrames") or 1))
    values = getattr(imagecodecs, f"{codec}_decode")(content)
    if values.shape[:2] != (scan.Rows, scan.Columns):
        raise Refusal(f"Its frame {number + 1} has another size than its header says. Export it again.")
    if scan.PhotometricInterpretation.startswith("YBR") and codec == "jpegls":
        return pydicom.pixels.convert_color_space(values, "YBR_FULL", "RGB")
    sign = 2 ** (scan.BitsStored - 1) * scan.PixelRepresentation  # The codecs know only unsigned values.
    return ((values.astype(np.int64) & (2**scan.BitsStored - 1)) ^ sign) - sign
