"""The outlines of a 2D image's labels: as GeoJSON for QuPath, and as ImageJ ROIs.

Both programs count pixels from the corner of the image as its file stores it. An
outline follows the pixels' edges, so it holds just its own pixels.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...document.organs import Organ
from ..names import safe_name, unused
from ..scan import Scan

_MOVE, _LINE, _CLOSE = 0, 1, 4  # The steps of a composite ROI's path.


class _Outline(NamedTuple):
    shape: Any  # A polygon of shapely's, or several.
    organ: Organ
    number: int  # Of an object, or else 0.
    time: int | None

    @property
    def name(self) -> str:
        return f"{self.organ.name} {self.number}" if self.number else self.organ.name


def notes(_: Scan) -> list[str]:
    return ["napari-isf does not read outlines. To go on later, save your work too."]


def write_geojson(path: Path, scan: Scan) -> None:
    """Write organs as QuPath's annotations, and objects as its detections."""
    features = []
    for outline in _outlines(scan):
        plane = {"c": -1, "z": 0, "t": outline.time}
        geometry = outline.shape.__geo_interface__
        properties = {
            "objectType": "detection" if outline.number else "annotation",
            "name": outline.name,
            "classification": {"name": outline.organ.name, "color": outline.organ.rgb},
        }
        feature = {
            "type": "Feature",
            "geometry": geometry | {"plane": plane} if outline.time else geometry,
            "properties": properties,
        }
        features.append(json.dumps(feature))
    rows = ",\n".join(features)
    path.write_text(
        f'{{"type": "FeatureCollection", "features": [\n{rows}\n]}}\n', "ascii"
    )


def write_rois(path: Path, scan: Scan) -> None:
    """Write a zip for ImageJ's ROI Manager."""
    import roifile

    outlines, taken = list(_outlines(scan)), set[str]()
    names = (
        unused(f"{safe_name(x.organ.name)}_{x.number or x.organ.value}", taken)
        for x in outlines
    )
    roifile.roiwrite(path, map(_roi, outlines), name=names, mode="w")


def _roi(outline: _Outline) -> Any:
    import roifile
    import shapely

    rings = shapely.get_rings(shapely.get_parts(outline.shape))
    corners = [shapely.get_coordinates(ring)[:-1] for ring in rings]
    points = np.vstack(corners)
    is_whole = (points == points.round()).all()
    roi = roifile.ImagejRoi.frompoints(
        points.astype(int) if is_whole else points,
        name=outline.name,
        position=outline.time,
    )
    roi.roitype = roifile.ROI_TYPE.POLYGON
    roi.stroke_color = bytes((255, *outline.organ.rgb))
    if corners[1:]:  # It has holes or several pieces.
        steps = []
        for ring in corners:
            kinds = np.where(np.arange(len(ring)), _LINE, _MOVE)
            steps += [*np.column_stack([kinds, ring]).ravel(), _CLOSE]
        roi.roitype = roifile.ROI_TYPE.RECT
        roi.n_coordinates = 0
        roi.shape_roi_size = len(steps)
        roi.options &= ~roifile.ROI_OPTIONS.SUB_PIXEL_RESOLUTION
        roi.integer_coordinates = roi.subpixel_coordinates = None
        roi.multi_coordinates = np.array(steps, np.float32)
    return roi


def _outlines(scan: Scan) -> Iterator[_Outline]:
    import shapely

    start, step = np.array(scan.window or ((0, 0), (1, 1)))
    for layer in scan.label_layers:
        organs = {organ.value: organ for organ in layer.organs or ()}
        for time, frame in enumerate(layer.along("T")):
            for value, runs in _runs(frame.stored.reshape(frame.stored.shape[-2:])):
                corners = (runs.reshape(-1, 2, 2) * step + start).reshape(-1, 4)
                shape = shapely.union_all(shapely.box(*corners.T))
                shape = shapely.orient_polygons(shapely.simplify(shape, 0))
                when = time if "T" in layer.axes else None
                if layer.is_objects:
                    yield _Outline(shape, next(iter(organs.values())), value, when)
                else:
                    yield _Outline(
                        shape, organs.get(value) or Organ.numbered(value), 0, when
                    )


def _runs(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each value with its runs along the rows, as left, top, right and bottom."""
    begins = np.ones(labels.shape, bool)
    begins[:, 1:] = labels[:, 1:] != labels[:, :-1]
    rows, lefts = np.nonzero(begins)
    rights = np.where(np.roll(lefts, -1), np.roll(lefts, -1), labels.shape[1])
    values = labels[rows, lefts]
    order = np.argsort(values, kind="stable")
    distinct, firsts = np.unique(values[order], return_index=True)
    runs = np.split(np.column_stack([lefts, rows, rights, rows + 1])[order], firsts[1:])
    yield from (pair for pair in zip(distinct.tolist(), runs, strict=True) if pair[0])
