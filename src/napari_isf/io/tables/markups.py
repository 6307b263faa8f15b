"""3D Slicer's point lists, .mrk.json and .fcsv, as its plain table of points."""

import csv
import json
import re

from ..errors import Refusal

_SYSTEMS = {"RAS": "RAS", "0": "RAS", "LPS": "LPS", "1": "LPS"}


def as_table(text: str) -> str:
    """Rewrite markups under a header such as L, P, S. Other text is left as it is."""
    if text.lstrip().startswith("{"):
        return _from_json(text)
    if not text.startswith("# Markups"):
        return text
    system = re.search(r"^# CoordinateSystem *= *(\w+)", text, re.MULTILINE)
    lines = [line for line in text.split("\n") if not line.startswith("#")]
    points = [row[1:4] for row in csv.reader(lines) if row]
    return _table(system[1] if system else "RAS", "mm", points)


def _from_json(text: str) -> str:
    markups = json.loads(text)["markups"]
    spaces = {
        (one.get("coordinateSystem", "LPS"), one.get("coordinateUnits", "mm"))
        for one in markups
    }
    if len(spaces) != 1:
        raise Refusal("it must hold points in one space. Save one point list alone.")
    points = [
        point["position"]
        for one in markups
        for point in one.get("controlPoints", ())
        if point.get("positionStatus", "defined") == "defined"
    ]
    return _table(*spaces.pop(), points)


def _table(system: str, unit: str, points: list[list]) -> str:
    if system not in _SYSTEMS:
        raise Refusal("its points are not in LPS or RAS. Save them again in 3D Slicer.")
    header = [f"{axis} ({unit})" for axis in _SYSTEMS[system]]
    return "\n".join(",".join(map(str, row)) for row in (header, *points))
