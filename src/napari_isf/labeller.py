"""`Labeller`, the public class on top of `interactive` and `atlas`."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._utils.boxes import Box, around, corner, shape_of, whole
from ._utils.threads import Workers
from .atlas.example import Example, checked_examples, templates_for
from .atlas.intensities import IntensityImage
from .atlas.propose import propose
from .interactive.action import Action, snapped
from .interactive.checks import (
    checked_labels,
    checked_organ,
    checked_pixels,
    checked_voxels,
)
from .interactive.draft import BACKGROUND, ArrayBase, Draft
from .interactive.model.input import Zoom
from .interactive.nearby import pieces_in
from .interactive.next_size import next_size
from .interactive.pixels import bounds
from .interactive.uncertainty import most_uncertain
from .isf.image.features import Range
from .isf.image.lattice import long_axes

_BOXED_MARKS = 200  # That stand for the voxels in a box of background.


class LastMark(NamedTuple):
    """A mark for an organ, while its answer may still be swapped for another."""

    voxels: np.ndarray
    earlier_edits: int


class LabellerState(NamedTuple):
    """The draft after an action, and which organ that was about, and where."""

    draft: Draft
    organ: int = BACKGROUND
    place: Box = ()
    zoom: Zoom | None = None
    mark: LastMark | None = None


class Labeller:
    """Label organs with a few clicks, strokes or boxes.

    After each action it divides the object's surroundings into supervoxels, at the
    object's own scale and contrast, and decides what the action changes. One click
    deep inside an object gives a first answer. To mend that, mark the middle of the
    largest mistake with the class that it should have.

    The same actions give the same labels. An action that raises changes nothing.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
        Any real dtype. Of a lazy array (dask, zarr, h5py), only the object's
        surroundings are read. Voxels that are NaN or infinite join no organ.
    spacing : sequence of float, optional
        The voxel size along each spatial axis. Only the ratios matter, but give
        them if the slices are thick.
    channel_axis : int, optional
        The axis that holds colours or channels. None means a grey image.
    intensity_range : (float, float), optional
        Values beyond these are clipped. It is seldom needed, not even for CT.
    labels : array of int, with the image's spatial shape, optional
        Organs to start from. They are trusted: a mark mends the mistake under it, and
        nothing else. It is copied.
    examples : sequence of Example, optional
        Finished scans like this one, for `propose`.

    Attributes
    ----------
    locked : set of int
        The organs that no action may change. Add to it and remove from it freely.

    Examples
    --------
    >>> rows, columns = np.indices((60, 90))
    >>> discs = np.hypot(rows - 30, columns % 45 - 22) < 14
    >>> labeller = Labeller(discs + np.random.default_rng(0).normal(0, 0.1, (60, 90)))
    >>> labeller.mark([(30, 22)], 1)
    >>> labeller.box((14, 51), (46, 83), 2)
    >>> labeller.labels[30, [2, 12, 32, 45, 57, 77]].tolist()
    [0, 1, 1, 0, 2, 2]
    """

    def __init__(
        self,
        image: Any,
        *,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
        intensity_range: Range | None = None,
        labels: ArrayLike | None = None,
        examples: Iterable[Example] | None = None,
    ) -> None:
        self._pixels = checked_pixels(image, spacing, channel_axis, intensity_range)
        self._grid = grid = self._pixels.grid
        base = None if labels is None else ArrayBase(checked_labels(labels, grid))
        self._steps = [LabellerState(Draft(base))]
        self._examples = checked_examples(examples)
        self.locked: set[int] = set()

    @property
    def labels(self) -> np.ndarray:
        """The organs so far, with the image's spatial shape; 0 elsewhere.

        It is a new array each time: uint16, or wider if the first labels need that.
        """
        return self._draft.read(whole(self._grid.shape)).reshape(self._grid.image_shape)

    def propose(self) -> None:
        """Label the examples' organs, with no click. One `undo` takes it back.

        It aligns the five examples most like this image, which may be turned, or have
        another size, spacing, field of view or brightness. So it suits anatomy, and
        not objects that lie anywhere, such as cells or lesions.

        It takes only background, and passes over organs that are locked or begun.
        A warning names each organ that matches badly, or for which nothing is found.
        """
        scan, workers = IntensityImage(self._pixels), Workers()
        proposal = propose(scan, templates_for(scan, self._examples, workers), workers)
        for edit in proposal.edits:
            checked_organ(edit.organ, self._draft.dtype)
        if caveats := proposal.caveats({}):
            warnings.warn(caveats, stacklevel=2)
        draft = proposal.added_to(self._draft, self.locked)
        if new := draft.edits[len(self._draft.edits) :]:
            self._record(LabellerState(draft, new[0].organ, new[0].box))
        else:
            self._record(LabellerState(draft))

    def mark(self, voxels: ArrayLike, organ: int) -> None:
        """Say what a click or a stroke lies on, and update the labels around it.

        Parameters
        ----------
        voxels : array of int, shape (count, ndim)
            They keep this class until they are marked again. Those that lie in a
            locked organ are passed over.
        organ : int
            From 1 up, or 0 for the background. It takes voxels from another organ
            only if the mark lies in that one.
        """
        organ, grid = self._open(organ), self._grid
        points = checked_voxels("voxels", voxels, grid)
        if not (finite := self._pixels.are_finite(points)).all():
            raise ValueError(
                f"The voxel {tuple(grid.to_image(points[~finite])[0].tolist())} is NaN "
                "or infinite. Mark a voxel that has a value."
            )
        under = self._draft.at(points)
        if not (is_open := ~np.isin(under, list(self.locked))).any():
            raise ValueError(
                f"The mark lies in organ {under[0]}, which is locked. Unlock it first."
            )
        points, under = points[is_open], under[is_open]
        draft, zoom = self._draft.marked(points, organ), None
        mark = LastMark(points, len(draft.edits)) if organ != BACKGROUND else None
        if mark:
            draft, zoom = self._addition(draft, organ, points).done()
        else:
            for organ in sorted(set(under.tolist()) - {BACKGROUND}):
                draft, zoom = self._cut(draft, organ, points[under == organ])
        self._record(LabellerState(draft, organ, bounds(points), zoom, mark))

    def next_size(self) -> bool:
        """Answer the last mark with a larger object; after the largest, the smallest.

        One click may mean a nucleus, its cell or the tissue. Returns False, and changes
        nothing, if the labeller sees no other size there.
        """
        step = self._steps[-1]
        if step.mark is None:
            raise ValueError(
                "The last action was no mark for an organ. Click inside one first."
            )
        before = replace(step.draft, edits=step.draft.edits[: step.mark.earlier_edits])
        click = self._addition(before, self._open(step.organ), step.mark.voxels)
        if found := next_size(click, step.draft):
            self._record(step._replace(draft=found[0], zoom=found[1]))
        return found is not None

    def box(self, corner: ArrayLike, opposite: ArrayLike, organ: int) -> None:
        """Label the object that a box is drawn around; with organ 0, clear the box.

        Parameters
        ----------
        corner, opposite : sequence of int
            Both lie in the box. In a volume it may be flat in one slice, and the
            object is then followed into the others.
        organ : int
            As for `mark`. What the organ has already, it keeps.
        """
        organ, grid = self._open(organ), self._grid
        ends = [checked_voxels("A corner", end, grid) for end in (corner, opposite)]
        box = bounds(np.vstack(ends))
        if organ == BACKGROUND:
            self._clear(box)
        elif len(long_axes(shape_of(box))) < 2:  # A line encloses nothing.
            self.mark(grid.to_image(_voxels(box, np.ones(shape_of(box), bool))), organ)
        else:
            self._enclose(box, organ)

    def snap(self, organ: int) -> None:
        """Fit an organ's whole border anew, to the image's edges.

        It is for labels that are a little off all round, as a model's or an atlas's
        are. Marks keep their class, and other organs their voxels.
        """
        self._snap(organ, whole(self._grid.shape))

    def undo(self) -> bool:
        """Take back the last action. Returns False if there is none."""
        if len(self._steps) == 1:
            return False
        self._steps.pop()
        return True

    def doubt(self) -> tuple[int, ...] | None:
        """The voxel most worth asking about, around the organ last worked on.

        Answer with `mark`. It is None before the first action, and if nothing is
        in doubt.
        """
        draft, organ, place, *_ = self._steps[-1]
        if organ == BACKGROUND or organ in self.locked:
            return None
        voxel = most_uncertain(self._pixels, draft, organ, place)
        return None if voxel is None else tuple(self._grid.to_image(voxel)[0].tolist())

    @property
    def _draft(self) -> Draft:
        return self._steps[-1].draft

    def _open(self, organ: Any) -> int:
        number = checked_organ(organ, self._draft.dtype)
        if number in self.locked:
            raise ValueError(f"Organ {number} is locked. Unlock it, or choose another.")
        return number

    def _record(self, step: LabellerState) -> None:
        if step.organ == BACKGROUND:  # It bore on no organ, so the last stays in focus.
            step = self._steps[-1]._replace(draft=step.draft, zoom=None, mark=None)
        self._steps.append(step)

    def _addition(self, draft: Draft, organ: int, voxels: np.ndarray) -> Action:
        others = set(draft.at(voxels).tolist()) - {organ, BACKGROUND} - self.locked
        prompt = draft.prompt(organ, voxels)
        return Action(self._pixels, draft, organ, prompt, sorted(others))

    def _snap(self, organ: int, box: Box) -> None:
        organ, draft = self._open(organ), self._draft
        if organ == BACKGROUND or not (pieces := pieces_in(draft, organ, box)):
            raise ValueError(
                f"Organ {organ} has no border to snap. Choose one that has voxels."
            )
        draft, zoom = snapped(self._pixels, draft, organ, pieces)
        self._record(LabellerState(draft, organ, around(pieces), zoom))

    def _cut(self, draft: Draft, organ: int, voxels: np.ndarray) -> tuple[Draft, Zoom]:
        prompt = draft.prompt(organ, voxels, adds=False)
        return Action(self._pixels, draft, organ, prompt).done()

    def _enclose(self, box: Box, organ: int) -> None:
        if not self._pixels.any_finite(box):
            raise ValueError(
                "Every voxel in the box is NaN or infinite. Draw it around an object."
            )
        draft = self._draft.with_box(box, organ)
        middle = np.array([[(span.start + span.stop) // 2 for span in box]])
        others = set(draft.at(middle).tolist()) - {organ, BACKGROUND} - self.locked
        action = Action(self._pixels, draft, organ, draft.prompt(organ), others)
        draft, zoom = action.done()
        self._record(LabellerState(draft, organ, box, zoom))

    def _clear(self, box: Box) -> None:
        draft, labels = self._draft.with_box(box, BACKGROUND), self._draft.read(box)
        organ, zoom = BACKGROUND, None
        for organ in sorted(
            set(np.unique(labels).tolist()) - {BACKGROUND} - self.locked
        ):
            voxels = _voxels(box, labels == organ)
            draft, zoom = self._cut(
                draft, organ, voxels[:: len(voxels) // _BOXED_MARKS + 1]
            )
            draft = draft.edited(box, labels == organ, BACKGROUND)
        self._record(LabellerState(draft, organ, box, zoom))


def _voxels(box: Box, mask: np.ndarray) -> np.ndarray:
    return np.argwhere(mask) + corner(box)


class ResumedLabeller(Labeller):
    """The labeller as the widget drives it: one action on a draft that it keeps."""

    def __init__(
        self,
        image: Any,
        spacing: Sequence[float],
        step: LabellerState,
        locked: Iterable[int] = (),
    ) -> None:
        """Resume from a state. `image` has its channels last."""
        super().__init__(image, spacing=spacing, channel_axis=-1)
        self._steps, self.locked = [step], set(locked)

    @property
    def step(self) -> LabellerState:
        return self._steps[-1]

    def snap_within(self, organ: int, box: Box) -> None:
        """Snap an organ whose box is known, so that no more of the labels is read."""
        self._snap(organ, box)
