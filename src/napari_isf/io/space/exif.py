"""The tag by which a camera says how its picture is to be turned."""

from dataclasses import replace

from .geometry import Geometry

# For each orientation: whether rows and columns swap, then which run backwards.
_ORIENTATIONS = {
    2: ((0, 1), (False, True)),
    3: ((0, 1), (True, True)),
    4: ((0, 1), (True, False)),
    5: ((1, 0), (False, False)),
    6: ((1, 0), (False, True)),
    7: ((1, 0), (True, True)),
    8: ((1, 0), (True, False)),
}


def turned(geometry: Geometry, orientation: int) -> Geometry:
    if orientation not in _ORIENTATIONS:
        return geometry
    order, flips = _ORIENTATIONS[orientation]
    spacing = tuple(geometry.stored_spacing[axis] for axis in order)
    return replace(geometry, spacing=spacing, order=order, flips=flips)


def orientation_of(geometry: Geometry) -> int | None:
    """Return the EXIF orientation of a picture that is shown turned, or else None."""
    turn = geometry.order, geometry.flips
    return next((tag for tag, known in _ORIENTATIONS.items() if known == turn), None)
