"""Other sizes for one click, which may mean a nucleus, its cell, or the tissue."""

from dataclasses import replace

from .._utils.boxes import around
from .action import Action
from .draft import Draft, Edit
from .model.input import Zoom
from .zoom import radii

_DISTINCT = 1.5  # An answer must hold so many times the voxels of another.


def next_size(click: Action, shown: Draft) -> tuple[Draft, Zoom] | None:
    """The next larger answer, and after the largest the smallest, if one differs."""
    grid, gains = click.pixels.grid, _gains(click, shown)
    size, boxes = _size(gains), [edit.box for edit in gains]
    own = grid.side(around([click.prompt.place, *boxes])) / 2
    for radius in sorted(radii(grid), key=lambda radius: (radius <= own, radius)):
        prompt = replace(click.prompt, radius=radius)
        draft, zoom = replace(click, prompt=prompt).done()
        ratio = _size(_gains(click, draft)) / size
        if ratio > _DISTINCT if radius > own else ratio < 1 / _DISTINCT:
            return draft, zoom
    return None


def _gains(click: Action, after: Draft) -> list[Edit]:
    edits = after.edits[len(click.draft.edits) :]
    return [edit for edit in edits if edit.organ == click.organ]


def _size(edits: list[Edit]) -> int:
    return max(1, sum(edit.size for edit in edits))
