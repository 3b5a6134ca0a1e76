"""Bad settings are refused by their cause."""

import numpy as np
import pytest

from napari_restore import restore


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": "tv"}, "Choose one of"),
        ({"strength": -1}, "above zero"),
        ({"strength": "strong"}, "or 'auto'"),
        ({"strenght": 1}, "Did you mean 'strength'"),
        ({"boundary": "wrap"}, "open, mirror"),
        ({"axes": "ZYX"}, "names 3 axes"),
        ({"axes": "AB"}, "unknown letter"),
        ({"spacing": (1, 1, 1)}, "spatial axes YX"),
        ({"spacing": (1, 0)}, "above zero"),
        ({"mask": np.zeros((3, 3))}, "does not fit"),
        ({"mask": np.ones((8, 8))}, "masked"),
        ({"abel_axis": 20}, "outside the image"),
        ({"model": "rof", "components": 2}, "gm-tv"),
    ],
)
def test_bad_arguments_are_refused_by_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(np.ones((8, 8)), **arguments)
