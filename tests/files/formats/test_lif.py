"""Leica's LIF."""

import instrument_files
import pytest
from instrument_files import counts

from napari_restore.files import read_images

pytestmark = pytest.mark.usefixtures("here")


def test_lif_gives_each_series_and_tile(here):
    stack, tiles, plane = counts(3, 2, 6, 11), counts(2, 2, 6, 11), [(2, 1e-6, "m"), (1, 2e-6, "m")]
    stage = '<Attachment Name="TileScanInfo"><Tile PosX="0.01" PosY="0"/><Tile PosX="0.02" PosY="0.005"/></Attachment>'
    series = {"stack": (stack, [(3, -3e-6, "m"), *plane], ""), "scan": (tiles, [(10, 1, ""), *plane], stage)}
    series["side"] = (tiles[0], [(3, 5e-6, "m"), plane[1]], "")
    instrument_files.lif(here / "a.lif", series)
    volume, _, tile, side = read_images("a.lif")
    assert (volume.data == stack).all() and (tile.data == tiles[1]).all()
    assert (volume.axes, volume.spacing("ZYX"), volume.unit) == ("ZCYX", (1.5, 0.2, 0.2), "µm")
    assert volume.channels == (("DAPI", "#0000ff", False), ("EGFP", "#00ff00", False))
    assert (tile.name, tile.origin) == ("scan M2", {"Y": 5000, "X": 20000})
    assert (side.axes, side.spacing("YX")) == ("CYX", (1, 0.2))
    (here / "a.lif").write_bytes((here / "a.lif").read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read_images("a.lif")
