"""A text file with one seed on each line."""

import re
from pathlib import Path

import numpy as np

from .errors import Refusal, reading
from .scan import Scan
from .text import read_text


def read_seeds(path: Path, scan: Scan) -> np.ndarray:
    """Voxel indices on the file's own grid, turned to the shown one."""
    geometry, rows = scan.geometry, []
    with reading(path, "a list of seeds"):
        for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
            words = [word for word in re.split(r'[\s,;"]+', line) if word]
            if not words or line.startswith("#"):
                continue
            if len(words) != geometry.ndim or not all(map(str.isdecimal, words)):
                raise Refusal(
                    f"line {number} is not {geometry.ndim} whole numbers. Mend it, or "
                    "start it with #."
                )
            rows.append(list(map(int, words)))
    points = np.reshape(rows, (-1, geometry.ndim))[:, geometry.order]
    return np.where(geometry.flips, np.subtract(scan.spatial_shape, 1) - points, points)
