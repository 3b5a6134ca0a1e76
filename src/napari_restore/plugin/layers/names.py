"""Layer names that stay apart where napari's list cuts their middles out."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain, count
from typing import Any

# The letters at each end of a name that the layer list shows at its narrowest.
_SHOWN = 9


def as_shown(name: str) -> str:
    """Return what is sure to be seen of a name."""
    return name if len(name) <= 2 * _SHOWN + 1 else f"{name[:_SHOWN]}…{name[-_SHOWN:]}"


def apart(names: Sequence[str], taken: Iterable[str]) -> list[str]:
    """Return the names of layers that belong together, led by a tag if one could be mistaken for a `taken` name.

    The tag is a word that tells them from those layers, such as the channel or the model, or else a number.
    """
    if len({*map(as_shown, names)}) < len(names):  # The weights of two noises can end alike.
        names = [name.removesuffix(" noise") for name in names]
    others, own = list(taken), {*map(as_shown, names)}
    seen = {*map(as_shown, others)}
    rivals = [name for name in others if as_shown(name) in own]
    if not rivals:
        return list(names)
    common = {word for name in rivals for word in _words(name)}
    telling = [word for word in _words(names[-1]) if word not in common and all(word in name for name in names)]
    tags = chain((word[1 - _SHOWN :] for word in telling), map(str, count(2)))
    choices = ([f"{tag}: {name}" for name in names] for tag in tags)
    return next(choice for choice in choices if seen.isdisjoint(map(as_shown, choice)))


def free_name(viewer: Any, name: str) -> str:
    """Return a name for one new layer that stays apart from those of a viewer's layers."""
    return apart([name], (layer.name for layer in viewer.layers))[0]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\s_:]+", name)
