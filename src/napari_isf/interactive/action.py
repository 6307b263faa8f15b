"""From an action to the next draft: zoom, score, settle the border, and tidy."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._utils import memory
from .._utils.boxes import Box, around, corner, overlap, shape_of, size_of, within
from .._utils.threads import Workers
from ..isf.image.features import Scaling
from . import zoom
from .border.change import BorderChange
from .border.cleanup import mended, strays, unfrayed
from .border.refinement import KEEP, settle
from .draft import BACKGROUND, Draft
from .model.features import size_hint
from .model.inference import score
from .model.input import Guess, Look, Zoom, look_at
from .nearby import piece_near
from .pixels import Pixels, occupied
from .prompt import Question, ruled_by
from .view import View
from .zoom import zoomed

_ACROSS = {False: 50, True: 128}  # Samples along a side, in 3D and in 2D.
_FIRST_BOLDNESS = {False: -0.2, True: 0.5}  # One scorer is generous, the other shy.
_SIZE_BOLDNESS = 5  # In a first look only, so that later ones find a real edge.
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

    piece: Box | None = None  # The organ's nearby voxels, if the action mends those.

    def ask(
        self, box: Box, detail: float = 1, guess: Guess | None = None
    ) -> BorderChange:
        """Run ISF on a box, and score it."""
        grid = self.pixels.grid
        view = View.of(grid, box, detail * _ACROSS[grid.is_flat])
        labels = self.draft.pick(view.voxels)
        mine, taken = (labels == self.organ) & bool(self.piece), self._taken(labels)
        for fence in self._fences(box):
            taken[view.samples_in(fence)] = True
        look = look_at(
            self.pixels,
            self._scaling,
            view,
            self.question,
            mine,
            taken,
            self.workers,
            guess,
        )
        terms, promise = self.score(look)
        if not mine.any():
            terms[..., 0] += _FIRST_BOLDNESS[grid.is_flat]
        if guess is None:  # Or the scorer may stop at a sharp edge within that size.
            terms[..., 0] += _SIZE_BOLDNESS * size_hint(look)
        return BorderChange.of(look, terms, promise)

    def score(self, look: Look) -> tuple[np.ndarray, float]:
        """A fit answers with the network that it is fitting."""
        return score(look, self.workers)

    def done(self) -> tuple[Draft, Zoom]:
        action, change = self._placed()._answered()
        return action._applied(change.sharpened())

    def _placed(self) -> Self:
        """Knowing which piece of the organ it mends, and whether to trust that."""
        grid, question = self.pixels.grid, self.question
        place, piece, box = question.place, question.snapped, question.box
        if question.newest.size and not question.radius:
            piece = piece_near(self.draft, grid, self.organ, place)
            piece = piece or (None if question.adds else place)
        if box and not overlap(box, piece or place):
            box = None  # Drawn around another piece, it says nothing of this one.
        is_trusted = bool(
            piece and not question.snapped and self.draft.given(piece, self.organ).any()
        )
        question = replace(question, box=box, is_trusted=is_trusted)
        return replace(self, question=question, piece=piece)

    def _answered(self) -> tuple[Self, BorderChange]:
        """With a smoothed image, if a first mark finds its object better there."""
        grid, question = self.pixels.grid, self.question
        action, change = self, zoomed(self.ask, grid, question, self.piece)
        if self.piece or question.radius or not question.newest.size:
            return action, change
        if zoom.is_flood(change) or zoom.is_drowned(change):
            smooth = replace(self, pixels=replace(self.pixels, sigma=zoom.SIGMA))
            other = zoomed(smooth.ask, grid, question, None)
            if zoom.merit(other) > zoom.merit(change):
                action, change = smooth, other
        if zoom.is_flood(change):
            change = zoom.near_marks(action.ask, change, question)
        return action, change

    def _applied(self, change: BorderChange) -> tuple[Draft, Zoom]:
        grid, question = self.pixels.grid, self.question
        look, (terms, zones) = change.look, change.faded()
        reached = look.view.box_of(occupied(zones != KEEP) or ())
        box = grid.widened(around([reached, question.place]), 1)
        memory.require(
            size_of(box) * (_BYTES_A_VOXEL + _BYTES_A_VALUE * len(look.tones)),
            f"An object of {' × '.join(map(str, shape_of(box)))} voxels",
            "Use a coarser level of the image, or crop it.",
        )
        draft = self._settled(look, terms, zones, box)
        for organ in self.yielding if question.adds else [self.organ]:
            draft = self._without_crumbs(draft, organ, box)
        return draft, Zoom(look.view, look.supervoxels.astype(np.uint16))

    @cached_property
    def _scaling(self) -> Scaling:
        return self.pixels.scaling_near(self.question.place)

    def _taken(self, labels: np.ndarray) -> np.ndarray:
        taken = labels != BACKGROUND
        for organ in (self.organ, *self.yielding):
            taken &= labels != organ
        return taken

    def _fences(self, box: Box) -> list[Box]:
        """The parts of a box that the user has boxed as background."""
        frames = (frame for frame in self.draft.frames if frame.organ == BACKGROUND)
        return [part for frame in frames if (part := overlap(frame.box, box))]

    def _settled(
        self, look: Look, terms: np.ndarray, zones: np.ndarray, box: Box
    ) -> Draft:
        grid, question = self.pixels.grid, self.question.within(box)
        values, missing = self.pixels.read(box, self._scaling)
        labels = self.draft.read(box)
        before, allowed = labels == self.organ, ~self._taken(labels)
        if missing is not None:
            allowed &= ~missing
        for fence in self._fences(box):
            allowed[within(fence, box)] = False
        if not (question.newest.size or question.snapped):
            allowed &= _confines(question.place, box)
        after = settle(look, terms, zones, box, values, before, self.workers)
        after = unfrayed(before, after, grid.spacing)
        if self.piece is None:
            after |= before
        elif not (question.is_trusted or question.snapped):
            after |= before & self.draft.given(box, self.organ)
        allowed |= before
        after &= allowed
        inside, outside = (x - corner(box) for x in (question.inside, question.outside))
        after[tuple(inside.T)], after[tuple(outside.T)] = True, False
        if question.is_trusted:
            after = mended(before, after, question.newest - corner(box), question.adds)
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


def snapped(
    pixels: Pixels, draft: Draft, organ: int, pieces: list[Box]
) -> tuple[Draft, Zoom | None]:
    zoom = None
    for piece in pieces:
        question = draft.question(organ).snapping(piece)
        draft, zoom = Action(pixels, draft, organ, question).done()
    return draft, zoom
