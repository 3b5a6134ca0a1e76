"""The optics of each channel, from what each format records of the microscope."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ..psf.microscope import MEDIA, Values, airy_units, believed, checked_optics, joined
from ..units import convert, is_length

# The first of these patterns that a file's words for a channel match gives its kind.
_KINDS = {
    "brightfield": r"bright ?field|transmi|phase|\bdic\b|dark ?field|oblique|hoffman",
    "spinning-disk": r"spinning",
    "two-photon": r"multi.?photon|two.?photon",
    "light-sheet": r"\bspim\b|light.?sheet",
    "confocal": r"confocal",
    # These have PSFs of their own, so the user is asked.
    "": r"structured|\bsim\b|sted|palm|storm|single.?molecule|total.?internal|tirf|airyscan",
    "widefield": r"wide.?field|epifluorescence|fluorescence camera",
}
_OME_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "brightfield": "BrightField",
}
_LARGEST_IN_SAMPLE = 5  # In µm. A real pinhole is larger, and its image in the sample is smaller.
_LEAST_TWO_PHOTON = 700  # In nm. A laser from here on, whose light is detected below it, excites with two photons.


def _kind(*words: Any) -> str | None:
    text = " ".join(str(word) for word in words if word).lower()
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), None) or None


def _index(index: Any, *media: str | None) -> float | None:
    """Return a stated refractive index, or else that of the first medium that is named."""
    words = [(word or "").lower().replace("dry", "air") for word in media]
    named = (value for word in words for name, value in MEDIA.items() if word.startswith(name[:4]))
    return believed(immersion=index).get("immersion") or next(named, None)


def _with_pinhole(values: Values, diameter: float | None, magnification: Any) -> Values:
    """Add a pinhole whose diameter in µm is that in the sample, or that behind the objective."""
    wavelength = values.get("emission")
    if not (diameter and wavelength and "na" in values):
        return values
    if diameter > _LARGEST_IN_SAMPLE:
        diameter = diameter / float(magnification) if magnification and float(magnification) > 0 else 0.0
    return values | believed(pinhole=airy_units(diameter, wavelength, values["na"]))


def _length(node: Element, name: str, unit: str) -> float | None:
    value, own = node.get(name), node.get(f"{name}Unit", unit)
    return convert(float(value), own, unit) if value and is_length(own) else None


def stored_optics(text: str) -> Values:
    """Return the optics that this package stored as JSON. The pixels are of use even where those are damaged."""
    try:
        return checked_optics(json.loads(text))
    except (ValueError, TypeError):
        return {}


def from_ome(image: Element, root: Element) -> Values:
    """Return the optics of an Image element."""
    settings, objectives = image.find("{*}ObjectiveSettings"), root.findall("{*}Instrument/{*}Objective")
    settings = Element("") if settings is None else settings
    used = [each for each in objectives if each.get("ID") == settings.get("ID") or len(objectives) == 1]
    lens, channels = used[0] if used else Element(""), []
    for each in image.iterfind("{*}Pixels/{*}Channel"):
        values = believed(
            kind=_kind(*map(each.get, ("AcquisitionMode", "ContrastMethod", "IlluminationType"))),
            na=lens.get("LensNA"),
            immersion=_index(settings.get("RefractiveIndex"), lens.get("Immersion"), settings.get("Medium")),
            emission=_length(each, "EmissionWavelength", "nm"),
            excitation=_length(each, "ExcitationWavelength", "nm"),
        )
        channels.append(_with_pinhole(values, _length(each, "PinholeSize", "µm"), lens.get("NominalMagnification")))
    return joined(channels)


def into_ome(channels: list[Values], image: Element, root: Element) -> None:
    """Write what OME has a place for. An image has one objective there, so that is left out where they differ."""
    for element, values in zip(image.iter("Channel"), channels, strict=False):
        if "kind" in values:
            element.set("AcquisitionMode", _OME_MODES[values["kind"]])
        for name in values.keys() & {"emission", "excitation"}:
            element.set(f"{name.title()}Wavelength", repr(values[name]))
    shared = {name: value for name, value in joined(channels).items() if not isinstance(value, list)}
    if "na" in shared:
        root.insert(0, instrument := Element("Instrument", ID="Instrument:0"))
        SubElement(instrument, "Objective", ID="Objective:0", LensNA=repr(shared["na"]))
        index = {"RefractiveIndex": repr(shared["immersion"])} if "immersion" in shared else {}
        image[:0] = Element("InstrumentRef", ID="Instrument:0"), Element("ObjectiveSettings", index, ID="Objective:0")


def from_czi(root: Element) -> list[Values]:
    """Return the optics of each channel."""
    reference = root.find(".//Information/Image/ObjectiveSettings/ObjectiveRef")
    objectives = root.findall(".//Information/Instrument/Objectives/Objective")
    used = [each for each in objectives if reference is None or each.get("Id") == reference.get("Id")]
    lens, index = used[0] if len(used) == 1 else Element(""), root.findtext(".//ObjectiveSettings/RefractiveIndex")
    return [
        believed(
            kind=_kind(*map(each.findtext, ("AcquisitionMode", "ContrastMethod", "IlluminationType"))),
            na=lens.findtext("LensNA"),
            immersion=_index(index or lens.findtext("ImmersionRefractiveIndex"), lens.findtext("Immersion")),
            emission=each.findtext("EmissionWavelength"),
            excitation=each.findtext("ExcitationWavelength"),
            pinhole=each.findtext("PinholeSizeAiry"),
        )
        for each in root.findall(".//Image/Dimensions/Channels/Channel")
    ]


def from_nd2(channels: list[Any]) -> Values:
    """Return the optics of the channels that the nd2 package describes."""
    found = []
    for each in channels:
        lens = each.microscope
        values = believed(
            kind=_kind(*lens.modalityFlags),
            na=lens.objectiveNumericalAperture,
            immersion=lens.immersionRefractiveIndex,
            emission=each.channel.emissionLambdaNm,
            excitation=each.channel.excitationLambdaNm,
        )
        found.append(_with_pinhole(values, lens.pinholeDiameterUm, lens.objectiveMagnification))
    return joined(found)


def from_lif(image: Element, count: int) -> Values:
    """Return the optics of an image's `count` channels."""
    scanner = image.find("Attachment/ATLConfocalSettingDefinition")
    camera = image.find("Attachment/ATLCameraSettingDefinition")
    if (used := camera if scanner is None else scanner) is None:
        return {}
    lens = believed(
        na=used.get("NumericalAperture"), immersion=_index(used.get("RefractionIndex"), used.get("Immersion"))
    )
    if scanner is None:
        channels = [
            believed(
                kind=_kind(
                    each.get("ContrastingMethodName", "").replace("FLUO", "widefield").replace("TL-", "transmitted ")
                ),
                emission=each.get("EmissionWavelength"),
            )
            for each in used.iter("WideFieldChannelInfo")
        ]
    else:
        channels = [each for step in _leica_steps(image, scanner) for each in _leica_detectors(step, scanner)]
    return joined([lens | each for each in channels]) if len(channels) == count else lens


def leica_dyes(image: Element, count: int) -> list[str]:
    """Return the dye that the microscope was set to for each of `count` channels, or empty strings."""
    scanner = image.find("Attachment/ATLConfocalSettingDefinition")
    if scanner is not None:
        dyes = [
            "" if band is None else band.get("DyeName", "")
            for step in _leica_steps(image, scanner)
            for _, band in _leica_bands(step, scanner)
        ]
    else:
        cubes = image.iterfind("Attachment/ATLCameraSettingDefinition//WideFieldChannelInfo")
        dyes = [each.get("UserDefName") or each.get("FluoCubeName", "") for each in cubes]
    return dyes if len(dyes) == count else [""] * count


def _leica_steps(image: Element, scanner: Element) -> list[Element]:
    return image.findall("Attachment//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or [scanner]


def _leica_bands(step: Element, scanner: Element) -> list[tuple[Element, Element | None]]:
    """Return each active detector with its band of wavelengths, if it has one."""
    bands = {each.get("Channel"): each for settings in (scanner, step) for each in settings.iter("MultiBand")}
    return [(each, bands.get(each.get("Channel"))) for each in step.iterfind("DetectorList/Detector[@IsActive='1']")]


def _leica_detectors(step: Element, scanner: Element) -> list[Values]:
    """Return for each active detector the middle of its band, and the nearest laser line below that."""
    lines = [float(x.get("LaserLine", 0)) for x in step.iter("LaserLineSetting") if float(x.get("IntensityDev", 0)) > 0]
    # Leica states the pinhole in Airy units of one wavelength for all channels.
    size = float(scanner.get("PinholeAiry", 0)) * float(scanner.get("EmissionWavelengthForPinholeAiryCalculation", 0))
    found = []
    for detector, band in _leica_bands(step, scanner):
        if band is None:
            found.append(
                believed(kind=_kind(detector.get("ScanType"), detector.get("Name", "").replace("Trans", "transmitted")))
            )
            continue
        emission = (float(band.get("LeftWorld", 0)) + float(band.get("RightWorld", 0))) / 2
        line = max((each for each in lines if each < emission), default=None)
        # Lines above the band alone mean two photons or depletion, which the file does not tell apart.
        found.append(
            believed(kind=line and "confocal", emission=emission, excitation=line, pinhole=size / max(emission, 1))
        )
    return found


def _lsm_detectors(scan: dict[str, Any], count: int) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Return the track and the detector of each of `count` channels, or empty ones where they do not match."""
    found = [
        (track, detector)
        for track in scan.get("Tracks", ())
        if track.get("Acquire") and not track.get("IsBleachTrack")
        for detector in track.get("DetectionChannels", ())
        if detector.get("Acquire")
    ]
    return found if len(found) == count else [({}, {})] * count


def lsm_dyes(scan: dict[str, Any], count: int) -> list[str]:
    """Return the dye of each of `count` channels, or empty strings."""
    return [detector.get("DyeName", "") for _, detector in _lsm_detectors(scan, count)]


def from_lsm(scan: dict[str, Any], count: int) -> Values:
    """Return the optics of an LSM's channels. Its pinhole lies behind a magnification that it does not record."""
    name = re.search(r"x/ *(\d[.,]\d+) *(\w*)", scan.get("Objective", ""))  # As in "Plan-Apochromat 63x/1.40 Oil".
    lens: Values = {}
    if name:
        na, medium = float(name[1].replace(",", ".")), {"W": "water", "Sil": "silicone"}.get(name[2], name[2])
        dipping = re.search(r"\b(W|Imm)\b", scan["Objective"])
        unnamed = ("water" if dipping[1] == "W" else None) if dipping else "air" if na < 1 else None
        lens = believed(na=na, immersion=_index(None, medium, unnamed))
    channels = []
    for track, detector in _lsm_detectors(scan, count):
        if re.match(r"ChD|T.?PMT", detector.get("ChannelName", "")):
            channels.append(lens | {"kind": "brightfield"})
            continue
        emission = (detector.get("SpiWavelengthStart", 0) + detector.get("SpiWavelengthStop", 0)) / 2
        lines = [each.get("Wavelength", 0) for each in track.get("IlluminationChannels", ()) if each.get("Aquire", 1)]
        below = [each for each in lines if each < emission] or (lines if len(lines) == 1 else [])
        channels.append(lens | _scanned(emission, max(below, default=0)))
    return joined(channels)


def _scanned(emission: float, excitation: float) -> Values:
    """Return the kind and the wavelengths of a laser scanner's channel."""
    two = excitation >= _LEAST_TWO_PHOTON and emission < excitation
    return believed(kind=excitation and ("two-photon" if two else "confocal"), emission=emission, excitation=excitation)


def from_fluoview(channel: dict[str, Any], acquisition: dict[str, Any]) -> Values:
    """Return the optics of one of an OIB's channels. As in an LSM, the pinhole cannot be brought to the sample."""
    name = str(acquisition.get("ObjectiveLens Name", ""))
    letter = re.search(r"\dX *([OWS])", name)  # As in "UPLSAPO 60X O NA:1.35".
    values = believed(na=acquisition.get("ObjectiveLens NAValue"))
    medium = {"O": "oil", "W": "water", "S": "silicone"}[letter[1]] if letter else None
    values |= believed(immersion=medium or ("air" if values.get("na", 1) < 1 and "W" not in name else None))
    if _kind(channel.get("LightType")) == "brightfield" or str(channel.get("CH Name")).startswith("TD"):
        return values | {"kind": "brightfield"}
    band = re.fullmatch(r"BA(\d+)-(\d+)", str(channel.get("BF Name")))
    emission = channel.get("EmissionWavelength") or (band and (int(band[1]) + int(band[2])) / 2)
    return values | _scanned(emission or 0, channel.get("ExcitationWavelength") or 0)


def from_metamorph(plane: dict[str, Any]) -> Values:
    """Return the optics of a MetaSeries plane. Its `wavelength` only colours the display."""
    return believed(na=plane.get("_MagNA_"), immersion=plane.get("_MagRI_"))


def from_deltavision(lens: dict[str, Any], emission: float, excitation: float | None) -> Values:
    """Return the optics of a channel, given the objective's entry in the table of lenses."""
    index = _index(None, lens.get("immersion"))
    return believed(na=lens.get("lensNA"), immersion=index, emission=emission, excitation=excitation)


def from_imaris(entries: dict[str, str]) -> Values:
    """Return the optics of a channel, given its attributes over those of the image."""
    emission, excitation = (
        entries.get(f"LSM{each}Wavelength", "").removesuffix("nm") for each in ("Emission", "Excitation")
    )
    return believed(
        kind=_kind(entries.get("MicroscopeMode")),
        na=entries.get("NumericalAperture"),
        immersion=entries.get("RefractionIndexImmersion"),
        emission=emission,
        excitation=excitation,
    )
