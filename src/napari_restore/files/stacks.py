"""Numbered files as one stack."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import NamedTuple

from ..psf.microscope import joined
from .calibration import even_step
from .formats import bare_name, dicom, format_of
from .image import ImageFile, axis_letter, channel_optics, noted
from .naming import listed, natural_order
from .on_disk import stacked
from .refusals import Refusal, Unreadable, holds_no_image

# After a letter or a digit, a dash parts words and is no sign.
_NUMBER = re.compile(r"((?:(?<=_)-)?[0-9]+(?:\.[0-9]+)?)")


class _Member(NamedTuple):
    """An image of a file, with the numbers in the file's name and the words around them."""

    path: Path
    image: ImageFile
    words: tuple[str, ...]
    numbers: tuple[Fraction, ...]


class _Count(NamedTuple):
    """A number that varies among names: its place, the axis that its word names (as in "z003"), and its values."""

    at: int
    letter: str
    values: list[Fraction]


def stacks_of(paths: Sequence[Path], read: Callable[[Path], list[ImageFile]]) -> list[ImageFile]:
    """Return a stack for each DICOM series, and for each set of files whose names differ only in their numbers."""
    slices, others, sets = [], [], defaultdict(list)
    taken: set[Path] = set()
    for path in natural_order(paths):
        if getattr(format_of(path), "name", None) == "DICOM":
            slices.append(path)
        elif path.resolve() not in taken:  # The first file of an OME set brings the others.
            try:
                images = read(path)
            except Unreadable as error:
                if not holds_no_image(error):
                    raise
                others.append(path.name)
                continue
            taken |= {part.resolve() for image in images for part in image.parts}
            pieces = _NUMBER.split(bare_name(path))
            for number, image in enumerate(images):
                member = _Member(path, image, tuple(pieces[::2]), tuple(map(Fraction, pieces[1::2])))
                sets[_NUMBER.sub("0", path.name), number].append(member)
    stacks = dicom.read_slices(slices)
    scanned = {part for stack in stacks for part in stack.parts}
    others += [path.name for path in slices if path not in scanned]
    stacks += [stack for members in sets.values() for stack in _stacks(members)]
    if stacks and others:
        stacks[0] = noted(stacks[0], f"Passed over, as they hold no image: {listed(others)}.")
    return stacks


def _stacks(members: list[_Member]) -> Iterator[ImageFile]:
    members = sorted(members, key=lambda member: member.numbers)
    counts = _counts(members)
    if prod(len(count.values) for count in counts) != len(members):
        note = "The files' numbers form no full grid, so the files were stacked along one axis, in their order."
        yield noted(_joined(members, counts, [("", len(members))]), note)
        return
    # A number that names no axis and counts whole stacks, as in "pos2_z05", tells positions or samples apart.
    for count, *later in (counts[at:] for at in range(len(counts))):
        if not count.letter and any(each.letter != "C" for each in later):
            for value in count.values:
                yield from _stacks([member for member in members if member.numbers[count.at] == value])
            return
    stack = _joined(members, counts, [(count.letter, len(count.values)) for count in counts])
    if any(len({after - before for before, after in pairwise(count.values)}) > 1 for count in counts):
        first, last = members[0].path.name, members[-1].path.name
        stack = noted(stack, f"The numbers from {first} to {last} have gaps. Is a file missing?")
    yield stack


def _counts(members: list[_Member]) -> list[_Count]:
    counts, used = [], members[0].image.axes or ""
    for at, words in enumerate(members[0].words[:-1]):
        values = sorted({member.numbers[at] for member in members})
        word = re.split(r"[^a-z]+", words.lower().rstrip("_- "))[-1]
        # "frame" and "slice" are used for any kind of stack.
        letter = "" if re.fullmatch("(frame|slice|plane)s?", word) else axis_letter(word)
        if len(values) > 1:
            counts.append(_Count(at, letter if letter in "TCZ" and letter not in used else "", values))
            used += letter
    return counts


def _joined(members: list[_Member], counts: list[_Count], leading: list[tuple[str, int]]) -> ImageFile:
    """Return files as one image, under leading axes of the given letters (empty where unknown) and lengths."""
    (path, first, *_), images = members[0], [member.image for member in members]
    if len(members) == 1:
        return replace(first, name=f"{bare_name(path)} {first.name}".strip())
    for other, image, *_ in members:
        if (image.data.shape, image.axes, image.unit) != (first.data.shape, first.axes, first.unit) or any(
            image.sizes.get(letter) != first.sizes.get(letter) for letter in "YX"
        ):
            raise Refusal(f"{other.name} differs from {path.name} in shape or pixel size. Move it to another folder.")
    lengths, letters = [length for _, length in leading], [letter for letter, _ in leading]
    along = [images[:: prod(lengths[at + 1 :])][:length] for at, length in enumerate(lengths)]
    own, notes = first.axes or "", [note for image in images for note in image.notes]
    for at, letter in enumerate(letters):
        if letter == "Z" or (not letter and "Z" not in (*own, *letters)):
            if depth := even_step([image.origin.get("Z", 0) for image in along[at]]):
                first = replace(first, sizes=first.sizes | {"Z": abs(depth)}, descending=depth < 0)
            letters[at] = "Z" if "Z" in first.sizes else letter
    # Planes with nothing to say what they are stay unnamed, so that the guess is pointed out where it is made.
    unnamed = not own or (letters == [""] and own in ("YX", "YXS"))
    axes = "".join(letter or "T" for letter in letters) + own
    if "" in letters and not unnamed:
        notes.append(f"A number in the files' names was taken as time, for the axes {axes}. Give `axes` otherwise.")
    channels = [each for image in along[letters.index("C")] for each in image.channels] if "C" in letters else []
    optics = joined([channel_optics(each, 1)[0] for each in along[letters.index("C")]]) if "C" in letters else {}
    return replace(
        first,
        optics=optics or first.optics,
        data=stacked([image.data for image in images], lengths),
        axes=None if unnamed else axes,
        channels=tuple(channels) or first.channels,
        name=_name(path, counts),
        notes=tuple(dict.fromkeys(notes)),
        levels=(),
        parts=tuple(part for image in images for part in image.parts),
    )


def _name(path: Path, counts: list[_Count]) -> str:
    """Return a file's name without the numbers that count through its stack."""
    varying = {2 * count.at + 1 for count in counts}
    return "".join(piece for at, piece in enumerate(_NUMBER.split(bare_name(path))) if at not in varying).strip("_-. ")
