"""NumPy's .npy. One that holds Python objects is refused, as opening it runs code."""

from pathlib import Path

import numpy as np

from ..errors import Refusal
from ..lazy import loaded_or_lazy
from ..scan import Scan, guess_axes, no_size_note, unnamed_axes
from ..space.geometry import Geometry


def read(path: Path) -> list[Scan]:
    with path.open("rb") as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0
            if is_first
            else np.lib.format.read_array_header_2_0
        )(file)
    if dtype.kind not in "buif" or len(shape) < 2 or 0 in shape:
        content = "pickled objects" if dtype.hasobject else f"{dtype} of shape {shape}"
        raise Refusal(f"it holds {content}, not an image. Save one array of numbers.")
    data = loaded_or_lazy(np.load(path, "r", allow_pickle=False), path)
    axes, notes = guess_axes(unnamed_axes(data), shape)
    spatial = "".join(axis for axis in "ZYX" if axis in axes)
    geometry = Geometry((1,) * len(spatial))
    return [
        Scan.from_stored(data, axes, geometry, notes=(*notes, no_size_note(spatial)))
    ]
