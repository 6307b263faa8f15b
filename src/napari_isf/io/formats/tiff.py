"""TIFF: plain, ImageJ, OME and BigTIFF."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...core import memory
from .. import record
from ..errors import DAMAGED, Refusal, check_claim
from ..geometry import Geometry, conversion, known_unit
from ..lazy import lazy
from ..scan import Scan, guess_axes, no_size_note, require_memory

LAZY_BYTES = 1 << 30
_SIGNS_OF_DAMAGE = re.compile(
    "invalid (page |value )?offset|corrupted|is missing|failed to read", re.IGNORECASE
)
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # Inches are a printer's, not a scan's.
_CHUNKS = {"Y": 2048, "X": 2048, "S": -1, "C": 1, "T": 1}
_CLASSIC_BYTES = (1 << 32) - (1 << 26)

Sizes = dict[str, tuple[float, str | None]]


def read(path: Path) -> list[Scan]:
    with _damage_as_error(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("no image")
        # Further series are positions in OME, and thumbnails or labels elsewhere.
        count = len(file.series) if file.is_ome else 1
        if not file.is_ome and _is_one_stack(file.series):
            data = np.stack(
                [_voxels(path, file, i)[0] for i in range(len(file.series))]
            )
            return [_scan(file, 0, [data], "Q" + file.series[0].axes)]
        scans = [
            _scan(file, index, _voxels(path, file, index), file.series[index].axes)
            for index in range(count)
        ]
        if len(file.series) > count:
            note = f"Only the first of its {len(file.series)} images is read."
            return [scans[0].noting(note)]
        return scans


def _is_one_stack(series: list[Any]) -> bool:
    """A stack that was written one plane at a time has a series for each."""
    kinds = {(s.shape, s.dtype, s.axes) for s in series}
    return len(series) > 1 and len(kinds) == 1 and series[0].axes in ("YX", "YXS")


@contextmanager
def _damage_as_error() -> Iterator[None]:
    """tifffile only logs a cut-off file, and returns the planes that are left."""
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
    if page.compression == 1 and not series.is_multifile and all(page.databytecounts):
        check_claim(series.size * page.bitspersample // 8, path)
    last = series.pages[-1] if series.dataoffset is None else page
    if last is not None and last.parent is file:
        check_claim(int(np.add(last.dataoffsets, last.databytecounts).max()), path)
    if series.nbytes < min(LAZY_BYTES, memory.available() // 4):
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
        with tifffile.TiffFile(path) as file:
            pages = file.series[series].levels[level]
            if pages.dataoffset is not None:
                dtype = np.dtype(file.byteorder + self.dtype.char)
                mapped = np.memmap(path, dtype, "r", pages.dataoffset, self.shape)
                return np.array(mapped[key], self.dtype)
        return tifffile.imread(path, series=series, level=level, selection=key)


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
    axes, guessed = guess_axes(axes, levels[0].shape)
    sizes, channel_names, text = _metadata(file, index)
    spatial = [axis for axis in "ZYX" if axis in axes]
    unit = sizes.get("X", (1, None))[1]
    known = {
        axis: size * conversion(own, unit)
        for axis, (size, own) in sizes.items()
        if 0 < size < np.inf
    }
    if missing := "".join(axis for axis in spatial if axis not in known):
        notes.append(no_size_note(missing))
    # ImageJ leaves out a depth of one unit; elsewhere, cubes are the best guess.
    assumed = 1 if file.is_imagej else known.get("X", 1)
    geometry = Geometry(tuple(known.get(axis, assumed) for axis in spatial), unit)
    scan = Scan.from_stored(
        levels[0],
        axes,
        geometry,
        notes=(*guessed, *notes),
        channel_names=channel_names,
        coarser=levels[1:],
    )
    return record.restore(scan, text)


def _metadata(file: Any, index: int) -> tuple[Sizes, tuple[str, ...], str | None]:
    """Voxel sizes, channel names, and the text that may hold our record."""
    if file.is_ome:
        return _ome_metadata(file.ome_metadata, index)
    page, imagej = file.series[index].keyframe, file.imagej_metadata or {}
    unit = known_unit(imagej.get("unit")) or _RESOLUTION_UNITS.get(page.resolutionunit)
    x, y = page.resolution
    sizes: Sizes = {}
    if x and y and (unit or x != y or (imagej and x != 1)):
        scale = 1 if unit or imagej else x
        sizes = {
            "X": (scale / x, unit),
            "Y": (scale / y, known_unit(imagej.get("yunit")) or unit),
        }
    if "spacing" in imagej:
        sizes["Z"] = (
            abs(float(imagej["spacing"])),
            known_unit(imagej.get("zunit")) or unit,
        )
    return sizes, (), imagej.get("Info")


def _ome_metadata(xml: str, index: int) -> tuple[Sizes, tuple[str, ...], str | None]:
    images = ElementTree.fromstring(xml).findall("{*}Image")
    image = images[min(index, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    sizes = {
        axis: (float(size), known_unit(pixels.get(f"PhysicalSize{axis}Unit", "µm")))
        for axis in "ZYX"
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return sizes, names, image.findtext("{*}Description")


def write_imagej(path: Path, scan: Scan) -> None:
    """ImageJ has no 32-bit integers and no BigTIFF; such labels become OME-TIFF."""
    if scan.data.dtype.itemsize > 2 or scan.data.nbytes > _CLASSIC_BYTES:
        write_ome(path, scan)
        return
    *depth, height, width = scan.geometry.stored_spacing
    unit = (scan.geometry.unit or "pixel").replace("µm", "micron")
    metadata: dict[str, Any] = {"unit": unit, "Info": record.encode(scan)}
    if depth:
        metadata["spacing"] = depth[0]
    _write(path, scan, metadata, imagej=True, resolution=(1 / width, 1 / height))


def write_ome(path: Path, scan: Scan) -> None:
    metadata: dict[str, Any] = {"Description": record.encode(scan)}
    unit = {None: "pixel", "inch": "in"}.get(scan.geometry.unit, scan.geometry.unit)
    for axis, size in zip("XYZ", scan.geometry.stored_spacing[::-1], strict=False):
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    _write(path, scan, metadata, ome=True, bigtiff=scan.data.nbytes > _CLASSIC_BYTES)


def _write(path: Path, scan: Scan, metadata: dict[str, Any], **options: Any) -> None:
    data, axes = scan.stored, scan.axes
    if "imagej" in options:  # Or tifffile would take a width of one for the samples.
        data, axes = data[..., np.newaxis], axes + "S"
    tifffile.imwrite(
        path,
        data,
        photometric="minisblack",
        compression="zlib",
        metadata={"axes": axes, **metadata},
        **options,
    )
