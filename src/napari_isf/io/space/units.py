"""Units of length, as OME, OME-Zarr, ImageJ and napari spell them."""

import re
import threading
from contextlib import suppress
from functools import cache
from typing import Any

# Those that OME-Zarr has. Geometries store these symbols.
_SYMBOLS = (
    *(f"{prefix}m" for prefix in ("", *"yzafpnµmcdhkMGTPEZY")),
    *("Å", "inch", "ft", "yd", "mi", "pc"),
)
# Spellings that pint lacks, or takes for another unit.
_ALIASES = {"a": "Å", "å": "Å", "fm": "femtometer", "micron": "µm"}
# OME has these too. OME-Zarr has not, so they become multiples of a unit that it has.
_MULTIPLES = {
    "dam": (10.0, "m"),
    "thou": (1e-3, "inch"),
    "li": (1 / 12, "inch"),
    "pt": (1 / 72, "inch"),
    "ua": (149_597_870_700.0, "m"),
    "ly": (9_460_730_472_580_800.0, "m"),
}
_NO_UNIT = ("", "none", "pixel", "pixels", "px", "unknown", "reference frame")
_LOADING = threading.Lock()


@cache
def _registry() -> Any:
    """Return the registry that napari uses too. Its first use is not thread-safe."""
    import pint  # Slow to import, and most files do not need it.

    with _LOADING:
        (registry := pint.get_application_registry()).get_name("m")
    return registry


def known_unit(text: object) -> str | None:
    """Return a unit's symbol. Case counts only where it must, as in Mm and mm."""
    word = re.sub(  # As ImageJ stores letters beyond ASCII.
        r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text).strip()
    )
    if word in _SYMBOLS:
        return word
    if word.lower() in _NO_UNIT:
        return None
    symbols = {unit_name(symbol): symbol for symbol in _SYMBOLS}
    for spelling in (word, word.lower(), word.lower().removesuffix("s")):
        with suppress(AttributeError, KeyError, TypeError):  # No unit, or no length.
            return symbols[unit_name(spelling)]
    return None


def length(size: float, text: object) -> tuple[float, str | None]:
    """Return a size in a unit that OME-Zarr has, and that unit's symbol."""
    if multiple := _MULTIPLES.get(str(text)):
        return size * multiple[0], multiple[1]
    return size, known_unit(text)


def unit_notes(*texts: object) -> tuple[str, ...]:
    return tuple(
        f'Its unit "{text}" is no known length, so sizes are given in pixels. To '
        "change that, use the widget's voxel size."
        for text in dict.fromkeys(texts)
        if length(1, text)[1] is None and str(text).lower() not in _NO_UNIT
    )


@cache
def unit_name(unit: str | None) -> str:
    """Return the name that OME-Zarr and napari have for a unit."""
    return _registry().get_name(_ALIASES.get(unit, unit)) if unit else "pixel"


@cache
def conversion(unit: str | None, target: str | None) -> float:
    """Return the factor from one unit to another, or 1 if either is unknown."""
    if unit is None or target is None or unit == target:
        return 1.0
    factor = _registry().convert(1.0, unit_name(unit), unit_name(target))
    return float(f"{factor:.15g}")  # pint's last digit may be off.
