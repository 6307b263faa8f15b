"""An organ's name, colour and state, and the preset lists of organs."""

import colorsys
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

MAX_ORGAN = 65535
MAX_OBJECTS = 1_000_000  # On one layer.
LISTED_ORGANS = 2000  # The most that the list shows. More with no names are objects.
OBJECTS = -1  # As `Organ.layer`, it makes a layer of objects.
UNLABELLED = -1  # In other programs' masks.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
# No blue, which is the colour of the supervoxels' outline.
_PALETTE = ["#e6550d", "#31a354", "#8e5bd9", "#f2c500", "#c2185b", "#8c6d31"]
PRESETS = {
    "brain": ["left hemisphere", "right hemisphere", "cerebellum"],
    "brain tissue": ["grey matter", "white matter", "cerebrospinal fluid"],
    "knee": ["patella", "femur", "tibia", "fibula"],
}


@dataclass(frozen=True)
class Organ:
    """One entry of the list of organs: an organ, or a whole layer of objects."""

    value: int
    name: str
    color: str
    visible: bool = True
    locked: bool = False
    atlas_number: int = 0  # Its number in files, if that is too high for `value`.
    terminology: str = ""  # Its anatomical codes, as 3D Slicer writes them.
    overlapped: int = 0  # The voxels that it lost, in a release that had no layers.
    layer: int = 0  # Organs' layers count from 0. That of objects is minus `value`.
    identity: str = field(default="", compare=False)  # Which organ of a study it is.

    def __post_init__(self) -> None:
        if not isinstance(self.value, int) or self.value < 1:
            raise ValueError(
                f"An organ's number must be 1 or more, not {self.value!r}."
            )
        if not re.fullmatch("#[0-9a-fA-F]{6}", self.color):
            raise ValueError(f"An organ's colour must be #rrggbb, not {self.color!r}.")
        # A name stays on one line in every format.
        name = " ".join(_UNPRINTABLE.sub(" ", self.name).split())
        object.__setattr__(self, "name", name or f"organ {self.number}")
        codes = _UNPRINTABLE.sub(" ", self.terminology).replace("|", " ")
        object.__setattr__(self, "terminology", codes)
        if self.is_objects:
            object.__setattr__(self, "layer", -self.value)

    @classmethod
    def numbered(cls, value: int, name: str = "") -> "Organ":
        if 0 < value <= len(_PALETTE):
            return cls(value, name, _PALETTE[value - 1])
        shares = colorsys.hsv_to_rgb(value * 0.618034 % 1, 0.7, 0.95)
        return cls(value, name, hex_color(*(round(255 * s) for s in shares)))

    def for_another_image(self) -> "Organ":
        """Return the organ without the state that is true of this image alone."""
        return replace(self, visible=True, locked=False, overlapped=0)

    @property
    def is_objects(self) -> bool:
        return self.layer < 0

    @property
    def number(self) -> int:
        return self.atlas_number or self.value

    @property
    def is_numbered(self) -> bool:
        """Whether its number is all that it is known by."""
        return self.name == f"organ {self.number}"

    @property
    def is_named(self) -> bool:
        """Whether it has a real name, and not just a number or a colour's code."""
        return not (self.is_numbered or re.fullmatch("#[0-9a-f]{6}", self.name))

    @property
    def rgb(self) -> tuple[int, ...]:
        return tuple(bytes.fromhex(self.color[1:]))


def by_layer(organs: Iterable[Organ]) -> dict[int, tuple[Organ, ...]]:
    """Group organs by layer, from the bottom up. Objects lie above all organs."""
    ordered = sorted(organs, key=lambda organ: (organ.is_objects, abs(organ.layer)))
    return {key: tuple(own) for key, own in groupby(ordered, lambda o: o.layer)}


def each_object(row: Organ, numbers: Iterable[int]) -> Iterator[Organ]:
    """Yield an organ for each object, for formats in which every label is listed."""
    for number in numbers:
        organ = Organ.numbered(number, f"{row.name} {number}")
        yield replace(organ, terminology=row.terminology)


def names_of(organs: Iterable[Organ]) -> str:
    """List the first few names, for a message."""
    names = [organ.name for organ in organs]
    more = f" and {len(names) - 3:,} more" if names[3:] else ""
    return (", ".join(names[:3]) or "no organ") + more


def name_key(name: str) -> str:
    """Return a key that ignores a name's capitals, spaces and underscores."""
    words = unicodedata.normalize("NFC", name).casefold().replace("_", " ").split()
    return " ".join(words)


def hex_color(*rgb: int) -> str:
    return "#" + bytes(rgb).hex()


def overlap_notes(organs: Iterable[Organ] | None) -> list[str]:
    losses = [f"{o.name} {o.overlapped:,}" for o in organs or () if o.overlapped]
    note = (
        "An older napari-isf let no organs overlap, so these lost voxels: "
        f"{'; '.join(losses)}. Import their file again to get those back."
    )
    return [note] if losses else []
