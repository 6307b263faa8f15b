"""The scorer's wiring, a small U-Net. Fitting and scoring both run this function."""

from itertools import pairwise
from typing import Any, Protocol

from ..view.contrast import TONES

TERMS = 3 + TONES  # See `border.terms`.
_SOLID_WIDTHS, _FLAT_WIDTHS = (16, 48, 64, 64), (24, 40, 56, 64, 64)


class Layers(Protocol):
    """Each call that takes a width uses the next weights."""

    def mix(self, cells: Any, width: int, relu: bool = False) -> Any:
        """Each cell's channels, alone."""

    def blend(self, cells: Any, width: int) -> Any:
        """Three cells along each axis, of which only what is positive counts."""

    def halve(self, cells: Any, width: int) -> Any:
        """Two cells along each axis into one."""

    def double(self, cells: Any, like: Any) -> Any:
        """Each cell repeated, to the shape of `like`."""


def network(layers: Layers, features: Any, is_flat: bool) -> Any:
    """For each cell, the border's terms and a vote on how good the whole answer is."""
    top, *widths = _FLAT_WIDTHS if is_flat else _SOLID_WIDTHS
    read = layers.mix(features, 2 * top, relu=True)
    cells = layers.mix(read, top)
    cells = cells + layers.blend(cells, top)
    skipped = []
    for finer_width, width in pairwise([top, *widths]):
        skipped.append((cells, finer_width))
        cells = layers.halve(cells, width)
        cells = cells + layers.blend(layers.blend(cells, width), width)
    for finer, width in reversed(skipped):
        cells = finer + layers.double(layers.mix(cells, width), finer)
        if not is_flat and width != top:  # A volume's shapes need more steps to follow.
            cells = cells + layers.blend(layers.blend(cells, width), width)
        cells = cells + layers.blend(cells, width)
    return layers.mix(layers.mix(cells, 2 * top, relu=True) + read, TERMS + 1)
