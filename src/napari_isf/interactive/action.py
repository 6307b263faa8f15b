"""Applying one mark or box: zoom, run the model, refine the border, and clean up."""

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
from .border.cleanup import changes_at_marks, fragments_and_holes, smoothed_in_slices
from .border.refinement import KEEP, refine_border
from .draft import BACKGROUND, Draft
from .model.features import size_hint
from .model.inference import score
from .model.input import ModelInput, Prediction, Zoom, build_input
from .nearby import piece_near
from .pixels import Pixels, occupied
from .prompt import ModelPrompt, ruled_by
from .view import View
from .zoom import predict_zoomed

_ACROSS = {False: 50, True: 128}  # Samples along a side, in 3D and in 2D.
_FIRST_BIAS = {
    False: -0.2,
    True: 0.5,
}  # The 3D model takes too much, the 2D too little.
_SIZE_BIAS = 5  # In the first pass only, so that later ones find a real edge.
_BYTES_A_VOXEL, _BYTES_A_VALUE = 12, 20


@dataclass(frozen=True, eq=False)
class Action:
    """A mark or a box, as it affects one organ. The draft holds it already."""

    pixels: Pixels
    draft: Draft
    organ: int
    prompt: ModelPrompt
    overridable: Collection[int] = ()  # The other organs that it may take voxels from.
    workers: Workers = field(default_factory=Workers)

    piece: Box | None = None  # The organ's nearby voxels, if the action mends those.

    def predict(
        self, box: Box, detail: float = 1, prediction: Prediction | None = None
    ) -> BorderChange:
        """Divide a box into supervoxels, and run the model on it."""
        grid = self.pixels.grid
        view = View.of(grid, box, detail * _ACROSS[grid.is_flat])
        labels = self.draft.pick(view.voxels)
        current_mask = (labels == self.organ) & bool(self.piece)
        forbidden = self._forbidden(labels)
        for excluded in self._background_boxes(box):
            forbidden[view.samples_in(excluded)] = True
        inputs = build_input(
            self.pixels,
            self._scaling,
            view,
            self.prompt,
            current_mask,
            forbidden,
            self.workers,
            prediction,
        )
        coefficients, predicted_dice = self.score(inputs)
        if not current_mask.any():
            coefficients[..., 0] += _FIRST_BIAS[grid.is_flat]
        if prediction is None:  # Or the model may stop at an edge within that size.
            coefficients[..., 0] += _SIZE_BIAS * size_hint(inputs)
        return BorderChange.of(inputs, coefficients, predicted_dice)

    def score(self, inputs: ModelInput) -> tuple[np.ndarray, float]:
        """Run the shipped model, which training replaces with its own."""
        return score(inputs, self.workers)

    def done(self) -> tuple[Draft, Zoom]:
        """Return the draft after the action, and the supervoxels of its last view."""
        action, change = self._with_component()._predicted()
        return action._applied(change.sharpened())

    def _with_component(self) -> Self:
        """Return the action with the component that it corrects, and its trust."""
        grid, prompt = self.pixels.grid, self.prompt
        place, piece, box = prompt.place, prompt.snapped, prompt.box
        if prompt.newest.size and not prompt.radius:
            piece = piece_near(self.draft, grid, self.organ, place)
            piece = piece or (None if prompt.adds else place)
        if box and not overlap(box, piece or place):
            box = None  # Drawn around another piece, it says nothing of this one.
        is_trusted = bool(
            piece and not prompt.snapped and self.draft.given(piece, self.organ).any()
        )
        prompt = replace(prompt, box=box, is_trusted=is_trusted)
        return replace(self, prompt=prompt, piece=piece)

    def _predicted(self) -> tuple[Self, BorderChange]:
        """Predict the change.

        A first mark is tried on a smoothed image too, if need be.

        The action that is returned has the image that gave the better prediction.
        """
        grid, prompt = self.pixels.grid, self.prompt
        action, change = self, predict_zoomed(self.predict, grid, prompt, self.piece)
        if self.piece or prompt.radius or not prompt.newest.size:
            return action, change
        if zoom.is_leak(change) or zoom.is_noisy(change):
            smooth = replace(self, pixels=replace(self.pixels, sigma=zoom.SIGMA))
            other = predict_zoomed(smooth.predict, grid, prompt, None)
            if zoom.quality(other) > zoom.quality(change):
                action, change = smooth, other
        if zoom.is_leak(change):
            change = zoom.near_marks(action.predict, change, prompt)
        return action, change

    def _applied(self, change: BorderChange) -> tuple[Draft, Zoom]:
        grid, prompt = self.pixels.grid, self.prompt
        inputs, (coefficients, zones) = change.inputs, change.faded()
        reached = inputs.view.box_of(occupied(zones != KEEP) or ())
        box = grid.widened(around([reached, prompt.place]), 1)
        memory.require(
            size_of(box) * (_BYTES_A_VOXEL + _BYTES_A_VALUE * len(inputs.intensities)),
            f"An object of {' × '.join(map(str, shape_of(box)))} voxels",
            "Use a coarser level of the image, or crop it.",
        )
        draft = self._refined(inputs, coefficients, zones, box)
        for organ in self.overridable if prompt.adds else [self.organ]:
            draft = self._without_fragments(draft, organ, box)
        return draft, Zoom(inputs.view, inputs.supervoxels.astype(np.uint16))

    @cached_property
    def _scaling(self) -> Scaling:
        return self.pixels.scaling_near(self.prompt.place)

    def _forbidden(self, labels: np.ndarray) -> np.ndarray:
        forbidden = labels != BACKGROUND
        for organ in (self.organ, *self.overridable):
            forbidden &= labels != organ
        return forbidden

    def _background_boxes(self, box: Box) -> list[Box]:
        """The parts of a box that the user has boxed as background."""
        drawn_boxes = (
            drawn for drawn in self.draft.drawn_boxes if drawn.organ == BACKGROUND
        )
        return [part for drawn in drawn_boxes if (part := overlap(drawn.box, box))]

    def _refined(
        self, inputs: ModelInput, coefficients: np.ndarray, zones: np.ndarray, box: Box
    ) -> Draft:
        grid, prompt = self.pixels.grid, self.prompt.within(box)
        values, missing = self.pixels.read(box, self._scaling)
        labels = self.draft.read(box)
        before, allowed = labels == self.organ, ~self._forbidden(labels)
        if missing is not None:
            allowed &= ~missing
        for excluded in self._background_boxes(box):
            allowed[within(excluded, box)] = False
        if not (prompt.newest.size or prompt.snapped):
            allowed &= _allowed_by_box(prompt.place, box)
        after = refine_border(
            inputs, coefficients, zones, box, values, before, self.workers
        )
        after = smoothed_in_slices(before, after, grid.spacing)
        if self.piece is None:
            after |= before
        elif not (prompt.is_trusted or prompt.snapped):
            after |= before & self.draft.given(box, self.organ)
        allowed |= before
        after &= allowed
        inside, outside = (x - corner(box) for x in (prompt.inside, prompt.outside))
        after[tuple(inside.T)], after[tuple(outside.T)] = True, False
        if prompt.is_trusted:
            after = changes_at_marks(
                before, after, prompt.newest - corner(box), prompt.adds
            )
        marks = np.vstack([inside, outside])
        after ^= (
            fragments_and_holes(before, after, marks, grid.goes_beyond(box)) & allowed
        )
        draft = self.draft.edited(box, after & ~before, self.organ)
        return draft.edited(box, before & ~after, BACKGROUND)

    def _without_fragments(self, draft: Draft, organ: int, changed: Box) -> Draft:
        """Remove the fragments that a loss has cut off, even far beyond the change."""
        grid = self.pixels.grid
        piece = piece_near(self.draft, grid, organ, self.prompt.place)
        box = grid.widened(around([piece or changed, changed]), 2)
        before, after = (each.read(box) == organ for each in (self.draft, draft))
        marks = draft.prompt(organ).within(box).inside - corner(box)
        fragments = (
            fragments_and_holes(before, after, marks, grid.goes_beyond(box)) & after
        )
        return draft.edited(box, fragments, BACKGROUND)


def _allowed_by_box(drawn: Box, box: Box) -> np.ndarray:
    """Where in `box` a drawn box lets its organ be."""
    inner, allowed = within(drawn, box), np.ones(shape_of(box), bool)
    allowed[ruled_by(inner)] = False
    allowed[inner] = True
    return allowed


def snapped(
    pixels: Pixels, draft: Draft, organ: int, pieces: list[Box]
) -> tuple[Draft, Zoom | None]:
    """Fit the border of each of an organ's components anew, to the image's edges."""
    zoom = None
    for piece in pieces:
        prompt = draft.prompt(organ).snapping(piece)
        draft, zoom = Action(pixels, draft, organ, prompt).done()
    return draft, zoom
