"""An organ's name, colour and state, and the preset lists of organs."""

import colorsys
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

MAX_ORGAN = 65535
UNLABELLED = -1  # In other programs' masks.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
# No blue, which is the colour of the supervoxels' outline.
_PALETTE = ["#e6550d", "#31a354", "#8e5bd9", "#f2c500", "#c2185b", "#8c6d31"]
PRESETS = {
    "brain": ["left hemisphere", "right hemisphere", "cerebellum"],
    "knee": ["patella", "femur", "tibia", "fibula"],
}


@dataclass(frozen=True)
class Organ:
    """One entry of the list of organs."""

    value: int
    name: str
    color: str
    visible: bool = True
    locked: bool = False
    atlas_number: int = 0  # Its number in files, if that is too high for `value`.
    terminology: str = ""  # Its anatomical codes, as 3D Slicer writes them.
    overlapped: int = 0  # The voxels that it lost to other segments of its file.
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


def name_key(name: str) -> str:
    """Return a key that ignores a name's capitals, spaces and underscores."""
    words = unicodedata.normalize("NFC", name).casefold().replace("_", " ").split()
    return " ".join(words)


def hex_color(*rgb: int) -> str:
    return "#" + bytes(rgb).hex()


def overlap_notes(organs: Iterable[Organ] | None) -> list[str]:
    losses = [f"{o.name} {o.overlapped:,}" for o in organs or () if o.overlapped]
    note = (
        "Organs cannot overlap, so these lost voxels to later segments of their file: "
        f"{'; '.join(losses)}. Keep that file if you need them."
    )
    return [note] if losses else []
