"""From an action to the next draft: zoom, score, settle the border, and tidy."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.image.features import Scaling
from ..support import memory
from ..support.boxes import Box, around, corner, overlap, shape_of, size_of, within
from ..support.threads import Workers
from .border.change import BorderChange
from .border.terms import KEEP, settle
from .border.tidy import strays, unfrayed
from .draft import BACKGROUND, Draft
from .nearby import piece_near
from .scorer.fitted import score
from .view.grid import occupied
from .view.look import Zoom, look_at
from .view.pixels import Pixels
from .view.question import Question, ruled_by
from .view.sampling import View
from .zoom import zoomed

_ACROSS = {False: 50, True: 192}  # Samples along a side, in 3D and in 2D.
_FIRST_BOLDNESS = {False: 0.2, True: 0.5}  # An unsure answer gains by being generous.
_BYTES_A_VOXEL, _BYTES_A_VALUE = 12, 20


@dataclass(frozen=True, eq=False)
class Action:
    """A mark or a box, as it bears on one organ. The draft holds it already."""

    pixels: Pixels
    draft: Draft
    organ: int
    question: Question
    yielding: Collection[int] = ()  # The other organs that it may take voxels from.
    workers: Workers = field(default_factory=Workers)

    def ask(self, box: Box, detail: float = 1) -> BorderChange:
        """Run ISF on a box, and score it."""
        grid = self.pixels.grid
        view = View.of(grid, box, detail * _ACROSS[grid.is_flat])
        labels = self.draft.pick(view.voxels)
        mine, taken = (labels == self.organ) & (not self._is_box), self._taken(labels)
        for fence in self._fences(box):
            taken[view.samples_in(fence)] = True
        look = look_at(
            self.pixels, self._scaling, view, self.question, mine, taken, self.workers
        )
        terms, promise = score(look, self.workers)
        if not mine.any():
            terms[..., 0] += _FIRST_BOLDNESS[grid.is_flat]
        return BorderChange.of(look, terms, promise)

    def done(self) -> tuple[Draft, Zoom]:
        grid, place = self.pixels.grid, self.question.place
        piece = (
            None if self._is_box else piece_near(self.draft, grid, self.organ, place)
        )
        action = self._without_far_box(piece)
        refusals = self.draft.voxels[self.draft.organs == BACKGROUND]
        change = zoomed(action.ask, grid, action.question, piece, refusals).sharpened()
        reached = change.look.view.box_of(occupied(change.zones != KEEP) or ())
        box = grid.widened(around([reached, place]), 1)
        memory.require(
            size_of(box) * (_BYTES_A_VOXEL + _BYTES_A_VALUE * len(change.look.tones)),
            f"An object of {' × '.join(map(str, shape_of(box)))} voxels",
            "Use a coarser level of the image, or crop it.",
        )
        draft = self._settled(change, box)
        for organ in self.yielding if self.question.adds else [self.organ]:
            draft = self._without_crumbs(draft, organ, box)
        return draft, Zoom(change.look.view, change.look.supervoxels.astype(np.uint16))

    @property
    def _is_box(self) -> bool:
        return not self.question.newest.size

    @cached_property
    def _scaling(self) -> Scaling:
        return self.pixels.scaling_near(self.question.place)

    def _without_far_box(self, piece: Box | None) -> "Action":
        """An earlier box around another piece of the organ says nothing of this one."""
        box = self.question.box
        if box is None or overlap(box, piece or self.question.place):
            return self
        return replace(self, question=replace(self.question, box=None))

    def _taken(self, labels: np.ndarray) -> np.ndarray:
        taken = labels != BACKGROUND
        for organ in (self.organ, *self.yielding):
            taken &= labels != organ
        return taken

    def _fences(self, box: Box) -> list[Box]:
        """The parts of a box that the user has boxed as background."""
        frames = (frame for frame in self.draft.frames if frame.organ == BACKGROUND)
        return [part for frame in frames if (part := overlap(frame.box, box))]

    def _settled(self, change: BorderChange, box: Box) -> Draft:
        grid, question = self.pixels.grid, self.question.within(box)
        values, missing = self.pixels.read(box, self._scaling)
        labels = self.draft.read(box)
        before, allowed = labels == self.organ, ~self._taken(labels)
        if missing is not None:
            allowed &= ~missing
        for fence in self._fences(box):
            allowed[within(fence, box)] = False
        if self._is_box:
            allowed &= _confines(question.place, box)
        look, terms, hold, zones = change.look, change.terms, change.hold, change.zones
        after = settle(look, terms, hold, zones, box, values, before, self.workers)
        after = unfrayed(before, after, grid.spacing)
        after = after | before if self._is_box else after
        allowed |= before
        after &= allowed
        inside, outside = (x - corner(box) for x in (question.inside, question.outside))
        after[tuple(inside.T)], after[tuple(outside.T)] = True, False
        marks = np.vstack([inside, outside])
        after ^= strays(before, after, marks, grid.goes_beyond(box)) & allowed
        draft = self.draft.edited(box, after & ~before, self.organ)
        return draft.edited(box, before & ~after, BACKGROUND)

    def _without_crumbs(self, draft: Draft, organ: int, changed: Box) -> Draft:
        """What an organ's loss has cut off may reach far beyond the change."""
        grid = self.pixels.grid
        piece = piece_near(self.draft, grid, organ, self.question.place)
        box = grid.widened(around([piece or changed, changed]), 2)
        before, after = (each.read(box) == organ for each in (self.draft, draft))
        marks = draft.question(organ).within(box).inside - corner(box)
        crumbs = strays(before, after, marks, grid.goes_beyond(box)) & after
        return draft.edited(box, crumbs, BACKGROUND)


def _confines(drawn: Box, box: Box) -> np.ndarray:
    """Where in `box` a drawn box lets its organ be."""
    inner, allowed = within(drawn, box), np.ones(shape_of(box), bool)
    allowed[ruled_by(inner)] = False
    allowed[inner] = True
    return allowed
