"""Many straight lines and dots, as the pixels of a section."""

import numpy as np

from ..layers.sections import Section
from ..state.highlights import Lines


def draw_lines(
    drawing: np.ndarray, section: Section, lines: Lines, number: int
) -> None:
    """What is off the plane but within reach gets the next, fainter number."""
    dots = lines.dots[:, None]
    across = [axis for axis in range(len(section.origin)) if axis not in section.axes]
    for ends, width in ((lines.ends, lines.width), (dots, 2 * lines.width + 1)):
        for axis in across:
            depths = np.abs(ends[..., axis] - section.origin[axis])
            ends = ends[np.minimum(depths[:, 0], depths[:, -1]) <= lines.reach[axis]]
        is_off = (np.abs(ends - section.origin)[..., across] > 0.5).any(axis=(1, 2))
        pen = np.arange(width) - width // 2
        for chosen, shade in ((is_off, number + 1), (~is_off, number)):
            rows, columns = _pixels_along(section.pixel_of(ends[chosen]), section.shape)
            rows, columns = np.broadcast_arrays(
                rows + pen[:, None, None], columns + pen[:, None]
            )
            inside = (rows >= 0) & (rows < section.shape[0])
            inside &= (columns >= 0) & (columns < section.shape[1])
            drawing[rows[inside], columns[inside]] = shade


def _pixels_along(ends: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Their rows and columns. Lines that cannot cross the picture are left out."""
    starts, stops = ends[:, 0].T, ends[:, -1].T
    crosses = (np.maximum(starts, stops) > -1) & (
        np.minimum(starts, stops) < np.c_[[*shape]]
    )
    starts, spans = (x[:, crosses.all(axis=0)] for x in (starts, stops - starts))
    steps = np.ceil(np.abs(spans).max(axis=0)).astype(int)
    counts = steps + 1
    taken = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    strides = np.repeat(spans / steps.clip(1), counts, axis=1)
    return np.rint(np.repeat(starts, counts, axis=1) + strides * taken).astype(int)
