"""A volume of DICOM frames as a scan, in the values that its tags call for.

A Real World Value Mapping starts from the stored values, so it takes the place of the
rescale (PS3.3, C.7.6.16.2.11).
"""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import compress
from typing import Any

import numpy as np
from pydicom.pixels import apply_color_lut, apply_modality_lut

from ...._utils.threads import core_count
from ...corrections import Correction
from ...errors import reading
from ...scan import Scan, require_memory
from ...window import SOFT_TISSUE
from .frames import Frame, Header, leniently, values_of
from .pixels import stored_pixels
from .space import geometry_of
from .volumes import Volume

_SCALE = "PixelValueTransformationSequence"
_SEQUENCE = "RealWorldValueMappingSequence"


def load(volume: Volume) -> Scan:
    frames = volume.frames
    first, headers = frames[0], dict.fromkeys(frame.header for frame in frames)
    with leniently(first.header.path):
        geometry, notes = geometry_of(volume.time_points[0], "Z" in volume.axes)
        mappings = list(map(_mapping, frames))
        data = _values(frames, mappings)
        window = _ct_window(frames[len(frames) // 2])
        is_inverted = first.text("PhotometricInterpretation") == "MONOCHROME1"
        if mapped := next(compress(frames, mappings), None):
            notes, window = notes + mapping_notes(mapped), None
    if is_inverted:
        notes += ("It is MONOCHROME1, so it is shown inverted. Its values are kept.",)
    if any(header.has_overlay for header in headers):
        notes += ("Its overlays, which are drawings over the image, are left out.",)
    colors = data.shape[3:]
    return Scan.from_stored(
        data.reshape(volume.shape + colors),
        volume.axes + "S" * len(colors),
        geometry,
        notes=notes,
        ct_window=window,
        is_inverted=is_inverted,
        dicom_frames=volume.named_frames,
    )


def _mapping(frame: Frame) -> list[Any]:
    """Return the frame's Real World Value Mapping, unless it repeats the rescale."""
    if not Correction.DICOM_VALUE_MAPPING.is_enabled:
        return []
    tags, pieces = frame.header.tags, pieces_of(frame)
    line = line_of(pieces)
    is_grey = str(tags.get("PhotometricInterpretation")).startswith("MONOCHROME")
    is_repeat = line and np.allclose(line, _scale(frame), rtol=1e-5, atol=0)
    return pieces if is_grey and not is_repeat else []


def _values(frames: Sequence[Frame], mappings: list[list[Any]]) -> np.ndarray:
    tags, places = frames[0].header.tags, defaultdict(list)
    for place, frame in enumerate(frames):
        places[frame.header].append(place)
    scales = list(map(_scale, frames))
    dtypes = set(map(_dtype, frames, scales))
    dtype = np.result_type(*dtypes, float) if any(mappings) else np.result_type(*dtypes)
    is_palette = tags.get("PhotometricInterpretation") == "PALETTE COLOR"
    colors = (3,) if is_palette or tags.get("SamplesPerPixel", 1) > 1 else ()
    shape = len(frames), tags.Rows, tags.Columns, *colors
    require_memory(
        (max(len(frames), frames[0].header.count), *shape[1:]), dtype.itemsize
    )
    data, wide = np.empty(shape, dtype), float if dtype.kind == "f" else np.int64

    def fill(header: Header) -> None:
        with reading(header.path, "DICOM"):
            pixels = stored_pixels(header)
            for place in places[header]:
                plane = pixels[frames[place].index]
                if mappings[place]:
                    data[place] = apply_mapping(plane, mappings[place])
                    continue
                if is_palette:
                    plane = apply_color_lut(plane, header.tags)[..., :3]
                    plane = plane >> 8 * (plane.itemsize - dtype.itemsize)
                elif header.tags.get("ModalityLUTSequence"):
                    plane = apply_modality_lut(plane, header.tags)
                data[place] = plane
                if scales[place] != (1, 0):  # In place, which is several times quicker.
                    slope, intercept = np.array(scales[place], wide).astype(dtype)
                    data[place] *= slope
                    data[place] += intercept

    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(fill, places))
    return data


def _scale(frame: Frame) -> tuple[float, float]:
    if frame.header.tags.get("ModalityLUTSequence"):
        return 1, 0
    slope = frame.number("RescaleSlope", _SCALE) or frame.number("DoseGridScaling")
    return slope or 1.0, frame.number("RescaleIntercept", _SCALE)


def _dtype(frame: Frame, scale: tuple[float, float]) -> np.dtype:
    """Return the smallest type that holds all that could be stored, as in ITK.

    Saved work knows its image by a checksum, which depends on this.
    """
    tags = frame.header.tags
    size, is_signed = max(1, tags.BitsAllocated // 8), tags.get("PixelRepresentation")
    if is_signed is None and size >= 4:
        return np.dtype(f"f{size}")
    if tags.get("ModalityLUTSequence"):
        return np.dtype(np.uint16)
    if scale == (1, 0):
        return np.dtype(f"{'i' if is_signed else 'u'}{size}")
    if not all(number.is_integer() for number in scale):
        return np.dtype(float)
    count = 2 ** (tags.get("BitsStored") or 8 * size)
    ends = (np.array([0, count - 1]) - bool(is_signed) * count // 2) * scale[0] + scale[
        1
    ]
    kinds = ("u1", "u2", "u4") if ends.min() >= 0 else ("i1", "i2", "i4")
    fitting = (
        kind
        for kind in kinds
        if np.iinfo(kind).min <= ends.min() and ends.max() <= np.iinfo(kind).max
    )
    return np.dtype(next(fitting, float))


def _ct_window(frame: Frame) -> tuple[float, float] | None:
    """Return the first window that a CT frame names, or else soft tissue."""
    if frame.text("Modality") != "CT":
        return None
    centre, width = (
        frame.number(keyword, "FrameVOILUTSequence", np.nan)
        for keyword in ("WindowCenter", "WindowWidth")
    )
    is_valid = np.isfinite(centre) and width > 1
    return (centre - width / 2, centre + width / 2) if is_valid else SOFT_TISSUE


def pieces_of(frame: Frame) -> list[Any]:
    """Return the first quantity's mapping items, each for a range of values."""
    items = _usable(frame)
    return [item for item in items if _quantity(item) == _quantity(items[0])]


def line_of(pieces: list[Any]) -> tuple[float, float] | None:
    """The slope and the intercept, if these are all that there is to it."""
    if len(pieces) != 1 or "RealWorldValueLUTData" in pieces[0]:
        return None
    (piece,) = pieces
    intercept = piece.get("RealWorldValueIntercept") or 0
    return float(piece.RealWorldValueSlope), float(intercept)


def apply_mapping(stored: np.ndarray, pieces: list[Any]) -> np.ndarray:
    """Map stored values.

    One outside every range takes the piece below, or the lowest.
    """
    result = np.empty(stored.shape)
    for number, piece in enumerate(sorted(pieces, key=_start)):
        where = stored >= _start(piece) if number else ...
        if line := line_of([piece]):
            result[where] = stored[where] * line[0] + line[1]
        else:
            table = np.array(values_of(piece.RealWorldValueLUTData), float)
            rows = stored[where].astype(int) - int(_start(piece))
            result[where] = table.take(rows, mode="clip")
    return result


def mapping_notes(frame: Frame) -> tuple[str, ...]:
    used, *others = dict.fromkeys(map(_quantity, _usable(frame)))
    more = f" Its other mappings are not: {', '.join(others)}." if others else ""
    return (f"Its Real World Value Mapping is applied: {used}.{more}",)


def _usable(frame: Frame) -> list[Any]:
    return [
        item
        for item in frame.items(_SEQUENCE) or frame.header.tags.get(_SEQUENCE) or ()
        if item.get("RealWorldValueSlope") or item.get("RealWorldValueLUTData")
    ]


def _start(piece: Any) -> float:
    keyword = "RealWorldValueFirstValueMapped"
    return piece.get(keyword) or piece.get(f"DoubleFloat{keyword}") or 0


def _quantity(item: Any) -> str:
    units = item.get("MeasurementUnitsCodeSequence")
    words = item.get("LUTLabel"), units and units[0].get("CodeMeaning")
    return " in ".join(map(str, filter(None, words))) or "unnamed"
