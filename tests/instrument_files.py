"""Small files in the instruments' formats, for those whose libraries write none or need many lines to."""

import struct

import numpy as np
import pydicom
import tifffile

TABLE = np.array([[0.5, 12.25, 3], [-4, 0.001, 6], [7, 8, 1500.5]])


def counts(*shape):
    """Pixels that all differ, so that any misplaced one shows."""
    return np.random.default_rng(1).permutation(np.prod(shape)).reshape(shape).astype(np.uint16)


def dicom(path, data, photometric="MONOCHROME2", bits=16, syntax=None, encode=None, **tags):
    scan = pydicom.Dataset()
    scan.SOPClassUID = pydicom.uid.CTImageStorage
    scan.set_pixel_data(data, photometric, bits)
    scan.update(tags)
    if syntax:
        scan.PixelData = pydicom.encaps.encapsulate([bytes(encode(data))])
        scan.file_meta.TransferSyntaxUID = syntax
    scan.save_as(path, enforce_file_format=True)


def item(**tags):
    """A DICOM sequence of one item."""
    entry = pydicom.Dataset()
    entry.update(tags)
    return [entry]


def ngff(path, data, axes, scale, translation=None, **attributes):
    """An OME-Zarr of version 0.4. Each axis is a name, a type and perhaps a unit."""
    import zarr

    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("s0", data=data)
    steps = [{"type": "scale", "scale": scale}]
    steps += [{"type": "translation", "translation": translation}] if translation else []
    axes = [dict(zip(("name", "type", "unit"), axis.split(), strict=False)) for axis in axes]
    pyramid = {"version": "0.4", "axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
    group.attrs.update({"multiscales": [pyramid], **attributes})


def ome_set(folder, data, companion=False):
    """One Z stack with a file for each plane, whose metadata are in every file or in a companion."""
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(len(data))
    )
    sizes = " ".join(f'Size{axis}="{n}"' for axis, n in zip("TCZYX", (1, 1, *data.shape), strict=True))
    body = f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" {sizes} PhysicalSizeX="2">'
    body += f"{planes}</Pixels></Image></OME>"
    if companion:
        (folder / "set.companion.ome").write_text(start.format("all") + body)
        body = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:all"/></OME>'
    for z, plane in enumerate(data):
        tifffile.imwrite(folder / f"z{z}.ome.tif", plane, description=start.format(z) + body, metadata=None)


def ome_stack(path, data, spacing, emissions, mode="WideField", channel="", lens='LensNA="1.3" Immersion="Oil"'):
    """An OME-TIFF with the axes CZYX, and its optics. A channel whose wavelength is None does not state it."""
    channels = "".join(
        f'<Channel ID="Channel:0:{number}" Name="c{number}" SamplesPerPixel="1" AcquisitionMode="{mode}" {channel} '
        + (f'EmissionWavelength="{emission}"/>' if emission else "/>")
        for number, emission in enumerate(emissions)
    )
    sizes = " ".join(f'Size{axis}="{n}"' for axis, n in zip("TCZYX", (1, *data.shape), strict=True))
    sizes += "".join(f' PhysicalSize{axis}="{size}"' for axis, size in zip("ZYX", spacing, strict=True))
    description = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" {lens}/></Instrument>'
        '<Image ID="Image:0"><InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" {sizes}>{channels}<TiffData/></Pixels>'
        "</Image></OME>"
    )
    tifffile.imwrite(path, data, description=description, metadata=None, photometric="minisblack")


def lif(path, series):
    """A LIF of 16-bit images. Each has its data, its (dimension's number, length, unit) outermost first, and more XML.

    The channels, of which there are two, lie just outside Y and X.
    """
    elements, blocks = "", b""
    for number, (name, (data, dimensions, more)) in enumerate(series.items()):
        axes = [axis for axis in range(data.ndim) if axis != data.ndim - 3]
        described = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{data.shape[axis]}" Origin="0" Length="{length}" '
            f'Unit="{unit}" BytesInc="{data.strides[axis]}" BitInc="0"/>'
            for axis, (kind, length, unit) in zip(axes, dimensions, strict=True)
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" '
            f'Max="65535" Unit="" LUTName="{colour}" IsLUTInverted="0" BytesInc="{at * data.strides[-3]}" BitInc="0">'
            f"<ChannelProperty><Key>DyeName</Key><Value>Leica/{dye}</Value></ChannelProperty></ChannelDescription>"
            for at, (dye, colour) in enumerate([("DAPI", "Blue"), ("EGFP", "Green")])
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
            f"{described}</Dimensions></ImageDescription>{more}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
        )
        label = f"MemBlock_{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 0x70, 14 + len(label), 0x2A, data.nbytes, 0x2A, len(label) // 2)
        blocks += label + data.tobytes()
    xml = f'<Element Name="project"><Data/><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{xml}</LMSDataContainerHeader>'.encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + len(xml), 0x2A, len(xml) // 2) + xml + blocks)


def _variant(name, value):
    """An entry of ND2's binary metadata."""
    kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
    head = struct.pack("BB", kind, len(name) + 1) + f"{name}\0".encode("utf-16-le")
    if kind == 11:
        body = b"".join(_variant(*entry) for entry in value.items())
        return head + struct.pack("<IQ", len(value), len(head) + 12 + len(body)) + body + bytes(8 * len(value))
    return head + (
        f"{value}\0".encode("utf-16-le") if kind == 8 else struct.pack({1: "?", 3: "<I", 6: "<d"}[kind], value)
    )


def nd2(path, data, pixel, step, period, points, channels, stamps=None):
    """An ND2 of 16-bit data with the axes (T, position, Z, C, Y, X). `channels` maps names to colours as 0xBBGGRR.

    `stamps` are the milliseconds at which the time points were taken, if not as the period asked.
    """
    times, _, depth, count, height, width = data.shape
    stamps = period * np.arange(times) if stamps is None else stamps
    frames = np.moveaxis(data, 3, -1).reshape(-1, height, width, count)
    size = {"uiWidth": width, "uiWidthBytes": 2 * width * count, "uiHeight": height, "uiComp": count}
    attributes = {**size, "uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(frames)}
    dye = {"pFluorescentProbe": {"m_sName": "dye"}}
    planes = {f"a{at}": {"sDescription": name, "uiColor": channels[name], **dye} for at, name in enumerate(channels)}
    picture = {"bCalibrated": True, "dCalibration": pixel, "sPicturePlanes": {"uiCount": count, "sPlaneNew": planes}}
    stage = {f"i{at:010}": {"dPosX": x, "dPosY": y, "dPosName": name} for at, (name, x, y) in enumerate(points)}
    loops = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": step}}
    timing = {"uiCount": times, "dStart": 0.0, "dPeriod": period, "dDuration": 0.0}
    for kind, parameters in ((2, {"Points": stage}), (1, timing)):
        loops = {"eType": kind, "uLoopPars": parameters, "ppNextLevelEx": {"i0000000000": loops}}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        "ImageMetadataLV!": _variant("SLxExperiment", loops),
        "CustomData|AcqTimesCache!": np.add.outer(stamps, np.arange(len(frames) // times, dtype=float)).tobytes(),
        **{f"ImageDataSeq|{at}!": bytes(8) + frame.tobytes() for at, frame in enumerate(frames)},
    }

    def chunk(name, body, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.encode().ljust(room, b"\0") + body

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(name, body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
