"""Damaged files are refused."""

import struct
import zlib

import numpy as np
import pytest
import tifffile

from napari_restore.files import read_image


def test_absurd_headers_are_refused(tmp_path):
    import zarr

    header = b"IHDR" + struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0)
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)))
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8), np.uint8), compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(10**6)
    zarr.create_array(tmp_path / "a.zarr", shape=(10**8, 10**8), chunks=(100, 100), dtype="u1")
    for name in ("a.png", "a.tif", "a.zarr"):
        with pytest.raises(ValueError, match="header claims"):
            read_image(tmp_path / name)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}])
def test_a_truncated_tiff_is_refused(options, tmp_path, rng):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, rng.integers(0, 999, (6, 40, 40), np.uint16), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)
