"""Giving all scans of a training set the same channels, unit and polarity."""

from dataclasses import replace

import numpy as np

from ...annotation.organs import name_key
from ...io.scan import Scan
from ...io.space.geometry import Geometry
from ...io.window import window_of

CT = "CT"  # nnU-Net normalises a channel of this name by Hounsfield units.
_SCHEMES = "ct", "nonorm", "zscore", "rescale_to_0_1", "rgb_to_0_1"  # As it names them.
_AIR, _FAT = -1000, -100


class Channels:
    """The first scan that is kept sets them. Later ones are converted, or refused."""

    def __init__(self) -> None:
        self._names: list[str] = []  # "" where the file gives none.
        self._is_ct: list[bool | None] = []  # None while the values leave it open.
        self._geometry: Geometry | None = None

    @property
    def names(self) -> list[str]:
        pairs = enumerate(zip(self._names, self._is_ct, strict=True))
        return [CT if is_ct else name or f"channel {n}" for n, (name, is_ct) in pairs]

    def with_scan(
        self, scan: Scan, has_size: bool
    ) -> tuple["Channels", list[np.ndarray], Geometry, list[str]]:
        """Returns the set's channels with this scan in it; its arrays and their
        geometry; and notes. `has_size` says that the set's format holds voxel sizes.
        """
        arrays = [
            np.asarray(one.data)
            for channel in scan.along("C")
            for one in channel.along("S")[:3]
        ]
        names = list(scan.names_of_channels[: len(arrays)])
        names = names if len(names) == len(arrays) else [""] * len(arrays)
        order, notes = self._order(names), list[str]()
        if order != sorted(order):
            notes.append("Its channels were put in the order of the others'.")
        arrays, names = [arrays[n] for n in order], [names[n] for n in order]
        is_ct = [_is_ct(scan, *pair) for pair in zip(arrays, names, strict=True)]
        after = Channels()
        after._names = self._names if any(self._names) else names
        after._is_ct = list(map(_agreed, self._is_ct or is_ct, is_ct))
        after._geometry = geometry = self._converted(scan.geometry, has_size)
        if is_ct == [None] and after._is_ct == [None]:
            notes.append(f"If it is a CT, name its channel {CT} in dataset.json.")
        if not all(np.isfinite(array).all() for array in arrays):
            arrays = list(map(_finite, arrays, after._is_ct))
            notes.append("Its NaN got its lowest value, or in a CT that of air.")
        if scan.is_inverted:
            arrays = [array.max() - array + array.min() for array in arrays]
            notes.append("It is inverted in the set, so that low values are black.")
        return after, arrays, geometry, notes

    def _order(self, names: list[str]) -> list[int]:
        known, own = list(map(name_key, self._names)), list(map(name_key, names))
        is_lone = len(known) == 1 == len(own) and not (known[0] and own[0])
        if not known or known == own or is_lone:
            return list(range(len(names)))
        if sorted(known) == sorted(own) and len(set(own)) == len(own):
            return [own.index(name) for name in known]
        raise ValueError(
            f"It has {_listed(names)}, and the cases before it have "
            f"{_listed(self._names)}. nnU-Net needs the same in all. Name the channels "
            "in the table of cases, or skip this case."
        )

    def _converted(self, geometry: Geometry, has_size: bool) -> Geometry:
        first = self._geometry or (
            geometry.in_unit("mm") if geometry.in_patient else geometry
        )
        if geometry.ndim != first.ndim:
            raise ValueError(
                f"It is {geometry.ndim}D, and the cases before it are {first.ndim}D. "
                "Export the two kinds from separate studies."
            )
        if has_size and (geometry.unit is None) != (first.unit is None):
            raise ValueError(
                f"Its voxel size is in {geometry.unit or 'pixels'}, and that of the "
                f"cases before it in {first.unit or 'pixels'}. Type the voxel size of "
                "those in pixels, in step 1."
            )
        return replace(geometry.in_unit(first.unit), unit=first.unit)


def _listed(names: list[str]) -> str:
    if any(names):
        return f"the channels {', '.join(names)}"
    return f"{len(names)} channel{'s' * (len(names) > 1)} with no name"


def _is_ct(scan: Scan, values: np.ndarray, name: str) -> bool | None:
    """A crop may show too little to tell, but only a CT is far below 0."""
    if name.casefold() in _SCHEMES:
        return name.casefold() == CT.casefold()
    if scan.ct_window is not None or ((window := window_of(values)) and window.is_ct):
        return True
    return None if window and window.full[0] < _FAT else False


def _agreed(known: bool | None, own: bool | None) -> bool | None:
    if {known, own} == {True, False}:
        kinds = ("a CT", "are not") if own else ("no CT", "are")
        raise ValueError(
            "It is {}, and the cases before it {}. nnU-Net would normalise both alike. "
            "Skip one kind, or name their channel in the table of cases.".format(*kinds)
        )
    return own if known is None else known


def _finite(values: np.ndarray, is_ct: bool | None) -> np.ndarray:
    """nnU-Net refuses other values, and 0 would be water."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    low = _AIR if is_ct else low
    return np.nan_to_num(values, nan=low, neginf=low, posinf=high)
