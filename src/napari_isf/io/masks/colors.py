"""Masks that are drawn in colours, or in an alpha channel."""

import zlib
from dataclasses import replace

import numpy as np

from ...document.organs import MAX_ORGAN, Organ
from ..scan import Scan
from .flatness import look_like_labels

_MAX_COLORS, _SAMPLED_ROWS = 256, 256
_WHITE, _GREY = 0xFFFFFF, 0x010101
_PURE = (0xFF0000, 0x00FF00, 0xFFFF00, 0x0000FF, 0xFF00FF, 0x00FFFF)
_AS_PICTURE = "To open it as a picture, use napari's own reader."
_FROM_ALPHA = f"Its alpha channel is read as a mask. {_AS_PICTURE}"
_FROM_COLORS = (
    f"Its flat colours are read as labels, each with a number of its own. {_AS_PICTURE}"
)
MAY_BE_LABELS = 'Its colours are flat. If it holds labels, put "mask" in its name.'


def number_of(code: int) -> int:
    """Return a colour's label. It depends on the colour alone, so all masks agree."""
    if code % _GREY == 0:
        return code // _GREY
    if code in _PURE:
        return _PURE.index(code) + 1
    return 256 + zlib.crc32(code.to_bytes(3)) % (MAX_ORGAN - 255)


def as_labels(scan: Scan, listed: tuple[Organ, ...], is_likely: bool) -> Scan:
    """Convert a mask in flat colours to labels. A photograph is returned unchanged."""
    pixels = scan.data
    is_plain = isinstance(pixels, np.ndarray) and pixels.dtype == np.uint8
    if not is_plain or pixels.shape[-1] < 3 or scan.coarser:
        return scan
    if pixels.shape[-1] == 4 and (found := _from_alpha(scan, listed, is_likely)):
        return found
    rows = pixels.reshape(-1, *pixels.shape[-2:])
    sample = _codes(rows[:: max(1, len(rows) // _SAMPLED_ROWS)])
    if (sample % _GREY == 0).all() and look_like_labels(sample // _GREY, is_likely):
        is_likely = is_likely or bool(sample.any())
    if not look_like_labels(sample, is_likely=True):
        return scan
    if is_likely:
        return _numbered(scan, _codes(pixels), listed, _FROM_COLORS) or scan
    is_drawn = 1 < len(np.unique(sample)) <= _MAX_COLORS and not sample.all()
    return scan.with_notes(MAY_BE_LABELS) if is_drawn else scan


def _codes(pixels: np.ndarray) -> np.ndarray:
    red, green, blue = (pixels[..., index].astype(np.uint32) for index in range(3))
    return red << 16 | green << 8 | blue


def _from_alpha(scan: Scan, listed: tuple[Organ, ...], is_likely: bool) -> Scan | None:
    alpha = scan.data[..., 3]
    if alpha.min() == 255:
        return None
    is_soft = _has_soft_edges(alpha)
    seen, codes = alpha > is_soft * (alpha.max() // 2), _codes(scan.data)
    shown = codes[seen] if seen.any() else codes.ravel()
    if (shown != shown[0]).any():  # The colours have something to say too.
        if not is_likely or alpha.min() == alpha.max():
            return None
        is_flat = look_like_labels(codes := codes * seen, is_likely=True)
        found = _numbered(scan, codes, listed, _FROM_COLORS) if is_flat else None
        return found or _numbered(scan, seen * _WHITE, listed, _FROM_ALPHA)
    if not is_soft and np.ptp(alpha[seen] if seen.any() else 0):
        is_flat = look_like_labels(alpha, is_likely)
        return _labels(scan, alpha.copy(), (), _FROM_ALPHA) if is_flat else None
    return _numbered(scan, seen * (int(shown[0]) or _WHITE), listed, _FROM_ALPHA)


def _has_soft_edges(alpha: np.ndarray) -> bool:
    """Whether its middling values lie on slopes, and not in patches."""
    here = alpha[..., 1:, 1:]
    middling = (here > 0) & (here < alpha.max())
    flat = (here == alpha[..., :-1, 1:]) & (here == alpha[..., 1:, :-1])
    return bool(2 * (middling & flat).sum() < middling.sum())


def _numbered(
    scan: Scan, codes: np.ndarray, listed: tuple[Organ, ...], note: str
) -> Scan | None:
    used = np.union1d(codes, [0]).astype(int)
    if len(used) > _MAX_COLORS:
        return None
    known = {organ.color.lower(): organ for organ in listed}
    taken, organs, notes = {organ.value for organ in listed}, [], [note]
    for code in used[1:].tolist():
        value, color = number_of(code), f"#{code:06x}"
        while value in taken and color not in known:
            value = value % MAX_ORGAN + 1
            notes.append(f"The number of {color} was taken, so other masks may differ.")
        organs.append(known.get(color) or Organ(value, color, color))
        taken.add(organs[-1].value)
    values = np.array([0, *(organ.value for organ in organs)])
    data = values.astype(np.min_scalar_type(values.max()))[np.searchsorted(used, codes)]
    if not (listed or (used % _GREY).any()):  # Greys are values, not looks.
        organs = []
    return _labels(scan, data, tuple(organs), *dict.fromkeys(notes))


def _labels(
    scan: Scan, data: np.ndarray, organs: tuple[Organ, ...], *notes: str
) -> Scan:
    return replace(scan, data=data, axes=scan.axes[:-1], organs=organs).with_notes(
        *notes
    )
