"""Reading TIFF: plain, ImageJ, OME, BigTIFF and slides."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ... import record
from ...corrections import Correction
from ...errors import DAMAGED, Refusal, check_claim
from ...lazy import is_large, lazy
from ...scan import Scan, guess_axes, no_size_note, require_memory
from ...space.exif import turned
from ...space.geometry import Geometry
from ...space.units import conversion
from . import ome_xml, voxel_sizes

ENDINGS = (".tif", ".tiff", ".btf", ".tf8", ".tf2")
SLIDE_ENDINGS = (".svs", ".ndpi", ".scn", ".bif", ".qptiff")
_SIGNS_OF_DAMAGE = re.compile(
    "invalid (page |value )?offset|corrupted|is missing|failed to read", re.IGNORECASE
)
_CHUNKS = {"Y": 2048, "X": 2048, "S": -1, "C": 1, "T": 1}
_USUAL_DPI = np.array([72, 96, 144, 150, 300, 600])
_ROUNDING = 5e-4
_CMYK = 1  # As the tag InkSet says, or its absence.


def read(path: Path) -> list[Scan]:
    with _damage_as_error(), ome_xml.opened(path) as file:
        series = file.series
        if not series:
            raise ValueError("no image")
        if not file.is_ome and _is_one_stack(series):
            data = np.stack([_voxels(path, file, i)[0] for i in range(len(series))])
            return [_scan(file, 0, [data], "Q" + series[0].axes)]
        # Further series are positions in OME, and thumbnails or labels elsewhere.
        indices = list(range(len(series))) if file.is_ome else [0]
        if path.suffix.lower() in SLIDE_ENDINGS:
            indices = [int(np.argmax([one.size for one in series]))]
        scans = [
            _scan(file, i, _voxels(path, file, i), series[i].axes) for i in indices
        ]
        others = ", ".join(
            f"{one.name or 'an image'} of shape {one.shape}"
            for index, one in enumerate(series[:6])
            if index not in indices
        )
        if len(series) > len(indices):
            note = f"Only one of its {len(series)} images is read, and not: {others}."
            return [scans[0].with_notes(note)]
        return scans


def has_positions(path: Path) -> bool:
    """Whether `read` gives several scans, by the header alone."""
    with _damage_as_error(), ome_xml.opened(path) as file:
        return file.is_ome and len(file.series) > 1


def _is_one_stack(series: list[Any]) -> bool:
    """Whether the series are the planes of one stack, written one at a time."""
    kinds = {(s.shape, s.dtype, s.axes) for s in series}
    return len(series) > 1 and len(kinds) == 1 and series[0].axes in ("YX", "YXS")


@contextmanager
def _damage_as_error() -> Iterator[None]:
    """Raise an error for a truncated file, which tifffile would only log."""
    thread, complaints = threading.get_ident(), []

    def listen(entry: logging.LogRecord) -> bool:
        if entry.thread == thread and _SIGNS_OF_DAMAGE.search(entry.getMessage()):
            complaints.append(entry.getMessage())
        return entry.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(listen)
    try:
        yield
    finally:
        logger.removeFilter(listen)
    if complaints:
        raise ValueError(complaints[0])


def _voxels(path: Path, file: Any, index: int) -> list[Any]:
    """The levels of one series."""
    series = file.series[index]
    page = series.keyframe
    if len(page.dataoffsets) < math.prod(page.chunked) or page.dtype is None:
        raise Refusal(
            f"its header claims the shape {series.shape}, with no data. {DAMAGED}"
        )
    described = file.shaped_metadata[index]["shape"] if series.kind == "shaped" else ()
    if math.prod(described) > series.size:
        raise Refusal(
            f"its header claims the shape {described}, but planes are missing. "
            f"{DAMAGED}"
        )
    own = Path(file.filehandle.path)
    if page.compression == 1 and not series.is_multifile and all(page.databytecounts):
        check_claim(series.size * page.bitspersample // 8, own)
    last = series.pages[-1] if series.dataoffset is None else page
    if last is not None and last.parent is file:
        check_claim(int(np.add(last.dataoffsets, last.databytecounts).max()), own)
    is_slide = path.suffix.lower() in SLIDE_ENDINGS and len(series.levels) > 1
    if not (is_slide or is_large(series.nbytes)):
        return [series.asarray()]
    require_memory((1, 1) if page.is_final else page.chunks, series.dtype.itemsize)
    return [
        lazy(
            _LazyLevel(path, index, number, level.shape, level.dtype),
            path,
            tuple(_CHUNKS.get(axis, 64) for axis in level.axes),
        )
        for number, level in enumerate(series.levels)
    ]


class _LazyLevel:
    """Opens its file for each read, so that it can be sent to other machines."""

    def __init__(
        self, path: Path, series: int, level: int, shape: tuple[int, ...], dtype: Any
    ) -> None:
        self._where = path.resolve(), series, level
        self.shape, self.dtype = shape, dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        path, series, level = self._where
        with ome_xml.opened(path) as file:
            pages, own = file.series[series].levels[level], file.filehandle.path
            if pages.dataoffset is not None and not pages.is_multifile:
                dtype = np.dtype(file.byteorder + self.dtype.char)
                mapped = np.memmap(own, dtype, "r", pages.dataoffset, self.shape)
                return np.array(mapped[key], self.dtype)
            import zarr  # Slow to import, and seldom used.

            with file.aszarr(series=series, level=level) as store:
                return np.asarray(zarr.open_array(store, mode="r")[key])


def _scan(file: Any, index: int, levels: list[Any], axes: str) -> Scan:
    series = file.series[index]
    page, notes = series.keyframe, []
    colors = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    if "S" in axes and series.kind == "shaped" and not axes.endswith("S"):
        axes = axes.replace("S", "Q")  # How tifffile stores any 3 or 4 planes.
    elif "S" in axes and page.photometric not in colors:
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        notes.append("Its stored values are read, without its colour table.")
    if len(series.levels) > len(levels):
        notes.append("It fits in memory, so its coarser levels are not read.")
    axes, guessed = guess_axes(axes, levels[0].shape)
    imagej = file.imagej_metadata
    if {"ROI", "Overlays"} & set(imagej or ()):
        notes.append("Its ImageJ ROIs and overlays are left out.")
    found = (
        ome_xml.described(file.ome_metadata, index)
        if file.is_ome
        else voxel_sizes.described(file, index)
    )
    geometry, assumed = voxel_sizes.geometry_of(found, axes, imagej)
    scan = Scan.from_stored(
        levels[0],
        axes,
        geometry,
        notes=(*guessed, *notes, *assumed),
        channel_names=found.channel_names,
        coarser=levels[1:],
        is_inverted=page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
        is_lossy=page.compression == tifffile.COMPRESSION.JPEG,
    )
    if Correction.IMAGEJ_CALIBRATION.is_enabled:
        scan = _calibrated(scan, imagej)
    if record.decode(found.record):
        return record.restore(scan, found.record)
    if Correction.TIFF_PICTURES.is_enabled:
        return _as_displayed(scan, page, not (imagej or file.is_ome))
    return scan


def _calibrated(scan: Scan, imagej: dict[str, Any] | None) -> Scan:
    table, notes = voxel_sizes.calibration(imagej, scan.data.dtype)
    if table is None or "S" in scan.axes:
        return scan.with_notes(*notes) if table is None else scan
    data = scan.data
    if isinstance(data, np.ndarray):
        data = table[data]
    else:
        data = data.map_blocks(table.take, dtype=table.dtype)
    return replace(scan, data=data).with_notes(*notes)


def _as_displayed(scan: Scan, page: Any, is_plain: bool) -> Scan:
    """Drop a screen's resolution, convert CMYK, and apply a plain file's orientation.

    ImageJ and OME ignore the orientation tag, so their files are not turned.
    """
    result = _with_no_screen_size(scan)
    is_inked = page.photometric == tifffile.PHOTOMETRIC.SEPARATED
    if is_inked and page.tags.valueof("InkSet", _CMYK) == _CMYK:
        result = _in_rgb(result)
    if is_plain and result.geometry.ndim == 2:
        geometry = turned(result.geometry, page.tags.valueof("Orientation", 1))
        result = result if geometry is result.geometry else result.rearranged(geometry)
    return result


def _with_no_screen_size(scan: Scan) -> Scan:
    """Drop a pixel size that is only a screen's or a printer's usual resolution."""
    geometry = scan.geometry
    if geometry.unit is None or (geometry.ndim == 3 and not scan.is_size_assumed):
        return scan
    dots = 1 / (np.array(geometry.spacing[-2:]) * conversion(geometry.unit, "inch"))
    if not (np.abs(dots[:, None] / _USUAL_DPI - 1) < _ROUNDING).all(axis=0).any():
        return scan
    return replace(scan, geometry=Geometry((1,) * geometry.ndim)).with_notes(
        f"Its resolution of {dots[0]:.0f} dpi is a screen's or a printer's.",
        no_size_note("YX"),
    )


def _in_rgb(scan: Scan) -> Scan:
    inks = scan.data
    if scan.axes[0] != "C" or len(inks) < 4 or inks.dtype.kind != "u":
        return scan.with_notes(
            "Its channels are inks, and are not turned into CMYK's colours."
        )
    full = np.iinfo(inks.dtype).max

    def rgb(level: Any) -> Any:
        light = (full - level[:3]) * ((full - level[3]) / np.float32(full))
        return np.moveaxis(light.round().astype(level.dtype), 0, -1)

    more = ["Its alpha channel is left out."] if len(inks) > 4 else []
    return replace(
        scan,
        data=rgb(inks),
        coarser=tuple(map(rgb, scan.coarser)),
        axes=scan.axes[1:] + "S",
        file_axes="",
    ).with_notes("Its CMYK inks are turned into RGB, with no colour profile.", *more)
