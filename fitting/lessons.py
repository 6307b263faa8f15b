"""Looks to learn from: the states that the scorer's own answers lead a user to."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_isf.core.image.features import Scaling
from napari_isf.labeller.border.change import BorderChange
from napari_isf.labeller.border.terms import factors_at, settle
from napari_isf.labeller.scorer.features import cell_features, turned
from napari_isf.labeller.scorer.fitted import verdict
from napari_isf.labeller.view.grid import Grid, occupied
from napari_isf.labeller.view.look import look_at
from napari_isf.labeller.view.pixels import Pixels
from napari_isf.labeller.view.question import Question
from napari_isf.labeller.view.sampling import View, picked
from napari_isf.support.boxes import Box, around, corner, shape_of, size_of
from napari_isf.support.threads import Workers

from .phantoms.noise import noise
from .phantoms.scene import Phantom
from .user import Clicker

_POINTS = 10_000
_MOST_ACTIONS = 1, 2, 14, 14, 14  # Short episodes show more objects.
_FADE = 1.5, 4  # Its own, so that tuning the labeller's does not alter the fit.
_NONE = np.zeros((0, 3), int)
_WORKERS = Workers(1)


class Lesson(NamedTuple):
    """A look's features, and the right answer at some of its voxels."""

    features: np.ndarray
    places: np.ndarray  # From -1 to 1 across the view.
    factors: np.ndarray
    truths: np.ndarray
    weights: np.ndarray
    unseen: float  # The organ beyond the view, in points.

    def turned(self, rng: np.random.Generator) -> "Lesson":
        """The same from another side, which is nearly as good as a new one."""
        flat = int(self.features.shape[1] == 1)
        flips = tuple(np.flatnonzero(rng.random(3) < 0.5).tolist())
        order = [0] * flat + rng.permutation(range(flat, 3)).tolist()
        places = self.places.copy()
        places[:, flips] *= -1
        return self._replace(
            features=turned(self.features, flips, order), places=places[:, order]
        )


class Episode:
    """One object of one phantom, from the first action to the last."""

    def __init__(
        self, rng: np.random.Generator, phantom: Phantom, across: float
    ) -> None:
        self._rng, self._across = rng, across
        self._grid = grid = Grid(phantom.owners.shape, phantom.spacing)
        weights = np.array(list(phantom.objects.values()))
        owner = rng.choice(list(phantom.objects), p=weights / weights.sum())
        self._truth = phantom.owners == owner
        self._box = occupied(self._truth) or ()
        pieces = ndimage.label(self._truth[self._box])[0]
        sizes = np.bincount(pieces.ravel())
        sizes[0] = 0
        self._truth[self._box] = (sizes >= sizes.max() / 2)[pieces]
        self._box = occupied(self._truth) or ()
        channels = phantom.image.shape[-1]
        self._pixels = Pixels(phantom.image, grid, 3)
        top = 100 if phantom.image[..., 0].mean() > 10 else 1
        self._scaling = Scaling(((0, top),) * channels, clips=False, is_lab=False)
        self._found = np.zeros(grid.shape, bool)
        self._taken, self._their_marks = np.zeros(grid.shape, bool), _NONE
        if rng.random() < 0.2:  # Some neighbours are labelled already.
            done = rng.random(phantom.owners.max() + 1) < 0.5
            done[[0, owner]] = False
            self._taken = done[phantom.owners]
            near = grid.widened(self._box, grid.side(self._box))
            theirs = np.argwhere(self._taken[near]) + corner(near)
            self._their_marks = rng.permutation(theirs[::50])[: rng.integers(8)]
        self._clicker = Clicker(rng, grid, self._truth)
        # Larger organs than a phantom can hold have more noise within each sample.
        self._hidden = self._between(0.05, 1.5) if rng.random() < 0.5 else 0
        self.dice: list[float] = []

    def lessons(self) -> Generator[Lesson, np.ndarray, None]:
        """Each lesson is answered with the network's outputs."""
        rng, question = self._rng, Question(_NONE, self._their_marks, _NONE)
        if rng.random() < 0.12:
            self._found = self._spoiled()
        for action in range(rng.choice(_MOST_ACTIONS)):
            if (aim := self._clicker.correction(self._found)) is None:
                return
            voxels, depth = aim
            if not self._found.any():
                if rng.random() < (0.45 if self._grid.is_flat else 0.22) and not action:
                    question = replace(question, box=self._clicker.box(voxels[0]))
                else:
                    question = self._asked(question, voxels)
                change = yield from self._first_looks(question, depth)
            else:
                if rng.random() < 0.08:
                    voxels = self._clicker.confirmation(self._found)
                question = self._asked(question, voxels)
                change = yield from self._later_looks(question, depth)
            self._apply(change)
            if rng.random() < np.interp(
                self.dice[-1], (0.6, 0.88, 0.97), (0.08, 0.15, 0.6)
            ):
                return

    def _asked(self, question: Question, voxels: np.ndarray) -> Question:
        adds = bool(self._truth[tuple(voxels[0])])
        inside = np.vstack([question.inside, voxels if adds else _NONE])
        outside = np.vstack([question.outside, _NONE if adds else voxels])
        return Question(inside, outside, voxels, adds, question.box)

    def _first_looks(
        self, question: Question, depth: float
    ) -> Generator[Lesson, np.ndarray, BorderChange]:
        """At a guessed scale, and then at that of the answer."""
        grid, place = self._grid, question.place
        if question.newest.size:
            box = grid.widened(
                place, grid.side(self._box) * self._between(0.18, 2.8) + 4
            )
        else:
            low, high = grid.ends(place)
            sides = (high - low)[np.array(shape_of(place)) > 1]
            margins = np.where(np.array(shape_of(place)) > 1, 0.3, 0.9)
            box = grid.widened(
                place, margins * sides.mean() * self._between(0.6, 1.7) + 3
            )
        change = yield from self._look(question, box, depth)
        if self._rng.random() < 0.6:
            box = self._widened(around([change.box, place]), 0.15, 0.7)
            change = yield from self._look(question, box, depth)
        return change

    def _later_looks(
        self, question: Question, depth: float
    ) -> Generator[Lesson, np.ndarray, BorderChange]:
        """At the whole organ, and then closer, at what would change."""
        grid, found = self._grid, occupied(self._found) or ()
        both = around([found, grid.widened(question.place, 0.1 * grid.side(found) + 3)])
        box = self._widened(both, 0.15, 0.9 if question.adds else 0.45)
        change = yield from self._look(question, box, depth)
        # A wide look with no labels teaches that marks on its parts mean the whole.
        if question.adds and change.promise < self._rng.uniform(0.45, 0.95):
            wide = self._widened(both, 0.4, 2.5)
            afresh = yield from self._look(question, wide, depth, is_afresh=True)
            if afresh.promise > change.promise:
                return afresh
        close = grid.widened(self._widened(change.box, 0.25, 1), self._between(2, 9))
        if self._rng.random() < 0.5 and grid.side(close) < 0.85 * grid.side(box):
            change = yield from self._look(question, close, depth)
        return change

    def _widened(self, box: Box, least: float, most: float) -> Box:
        margin = self._grid.side(box) * self._between(least, most)
        return self._grid.widened(box, margin + 3)

    def _between(self, low: float, high: float) -> float:
        return float(np.exp(self._rng.uniform(np.log(low), np.log(high))))

    def _look(
        self, question: Question, box: Box, depth: float, is_afresh: bool = False
    ) -> Generator[Lesson, np.ndarray, BorderChange]:
        view = View.of(self._grid, box, self._across * self._between(0.9, 1.1))
        mine, taken = (picked(x, view.voxels) for x in (self._found, self._taken))
        mine &= not is_afresh
        look = look_at(
            self._pixels, self._scaling, view, question, mine, taken, _WORKERS
        )
        texture = np.hypot(np.exp(look.texture) - 0.1, self._hidden) + 0.1
        look = replace(look, texture=np.log(texture, dtype=np.float32))
        voxels = self._rng.integers(0, shape_of(box), (_POINTS, 3))
        factors = factors_at(look, self._pixels.read(box, self._scaling)[0], voxels)
        voxels += corner(box)
        weights = np.ones(_POINTS, np.float32)
        if mine.any():  # What the mark is about counts most.
            apart = (voxels - question.newest.mean(axis=0)) * self._grid.spacing
            weights += 4 * np.exp(-(apart**2).sum(axis=1) / (2.5 * depth + 3) ** 2)
        truths = self._truth[tuple(voxels.T)]
        unseen = np.count_nonzero(self._truth) - np.count_nonzero(self._truth[box])
        outputs = yield Lesson(
            cell_features(look).astype(np.float16),
            ((2 * view.in_cells(voxels) + 1) / view.cells - 1).astype(np.float32),
            factors,
            truths,
            weights,
            unseen * _POINTS / size_of(box),
        )
        return replace(BorderChange.of(look, *verdict(outputs)), fade=_FADE)

    def _apply(self, change: BorderChange) -> None:
        look = change.look
        box = look.view.box
        values = self._pixels.read(box, self._scaling)[0]
        self._found[box] = ~self._taken[box] & settle(
            look,
            change.terms,
            change.hold,
            change.zones,
            box,
            values,
            self._found[box],
            _WORKERS,
        )
        self._found[tuple(look.question.inside.T)] = True
        self._found[tuple(look.question.outside.T)] = False
        found, truth = self._found, self._truth
        both = np.count_nonzero(found[self._box] & truth[self._box])
        self.dice.append(2 * both / (np.count_nonzero(found) + np.count_nonzero(truth)))

    def _spoiled(self) -> np.ndarray:
        """As another tool might leave it: with a piece missing, or with a leak."""
        rng, grid = self._rng, self._grid
        side = grid.side(self._box)
        box = grid.widened(self._box, side / 2)
        truth = self._truth[box]
        rim = np.argwhere(
            truth ^ ndimage.binary_erosion(truth, np.ones((3 - 2 * grid.is_flat, 3, 3)))
        )
        found = np.zeros(grid.shape, bool)
        found[box] = truth
        for centre in rng.choice(rim, rng.integers(1, 3)):
            axes = zip(
                np.indices(truth.shape, sparse=True), centre, grid.spacing, strict=True
            )
            apart = np.sqrt(sum(((i - at) * step) ** 2 for i, at, step in axes))
            wobble = noise(rng, grid.is_flat, truth.shape, grid.spacing, side / 6)
            patch = apart < side * self._between(0.15, 0.5) * (1 + 0.2 * wobble)
            found[box][patch] = rng.random() < 0.5
        return found & ~self._taken
