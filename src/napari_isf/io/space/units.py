"""Units of length, as OME, OME-Zarr, ImageJ and napari spell them."""

import re

_PREFIXES = {
    **{"yocto": ("y", -24), "zepto": ("z", -21), "atto": ("a", -18)},
    **{"femto": ("f", -15), "pico": ("p", -12), "nano": ("n", -9)},
    **{"micro": ("µ", -6), "milli": ("m", -3), "centi": ("c", -2), "deci": ("d", -1)},
    **{"": ("", 0), "hecto": ("h", 2), "kilo": ("k", 3), "mega": ("M", 6)},
    **{"giga": ("G", 9), "tera": ("T", 12), "peta": ("P", 15), "exa": ("E", 18)},
    **{"zetta": ("Z", 21), "yotta": ("Y", 24)},
}
# Each symbol's name in OME-Zarr and napari, and its millimetres.
_UNITS = {
    f"{letter}m": (f"{prefix}meter", 10.0 ** (power + 3))
    for prefix, (letter, power) in _PREFIXES.items()
} | {
    "Å": ("angstrom", 1e-7),
    "inch": ("inch", 25.4),
    "ft": ("foot", 304.8),
    "yd": ("yard", 914.4),
    "mi": ("mile", 1_609_344.0),
    "pc": ("parsec", 3.0856775814913673e19),
}
_SPELLINGS = {name: symbol for symbol, (name, _) in _UNITS.items()} | {
    **dict.fromkeys(("um", "μm", "micron"), "µm"),
    **dict.fromkeys(("å", "a", "ångström"), "Å"),
    **dict.fromkeys(("in", "inche"), "inch"),
    "feet": "ft",
}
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


def known_unit(text: object) -> str | None:
    """Its symbol. Case counts only where it must, as in Mm and mm."""
    word = re.sub(  # As ImageJ stores letters beyond ASCII.
        r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text).strip()
    )
    plain = word.lower().removesuffix("s").replace("metre", "meter")
    return next((w for w in (word, plain) if w in _UNITS), _SPELLINGS.get(plain))


def length(size: float, text: object) -> tuple[float, str | None]:
    factor, unit = _MULTIPLES.get(str(text), (1.0, known_unit(text)))
    return size * factor, unit


def unit_notes(*texts: object) -> tuple[str, ...]:
    return tuple(
        f'Its unit "{text}" is no known length, so sizes are given in pixels. To '
        "change that, use the widget's voxel size."
        for text in dict.fromkeys(texts)
        if length(1, text)[1] is None and str(text).lower() not in _NO_UNIT
    )


def unit_name(unit: str | None) -> str:
    return _UNITS[unit][0] if unit else "pixel"


def conversion(unit: str | None, target: str | None) -> float:
    """The factor from one unit to another; 1 if either is unknown."""
    if unit is None or target is None or unit == target:
        return 1.0
    return _UNITS[unit][1] / _UNITS[target][1]
