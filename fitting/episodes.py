"""Training episodes: a simulated user labels one object with the real labeller.

Each input that the labeller makes for the network becomes a training example.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_isf._utils.boxes import Box, around, corner, whole
from napari_isf._utils.threads import Workers
from napari_isf.interactive.action import Action
from napari_isf.interactive.border.change import BorderChange
from napari_isf.interactive.border.cleanup import changes_at_marks
from napari_isf.interactive.draft import ArrayBase, Draft
from napari_isf.interactive.model.inference import split_outputs
from napari_isf.interactive.model.input import ModelInput, Prediction
from napari_isf.interactive.pixels import Grid, Pixels, occupied
from napari_isf.interactive.prompt import ModelPrompt

from .examples import Example
from .objects import cropped, leaked, part_and_whole
from .perturbations import Perturbations
from .phantoms.scene import Phantom
from .simulated_user import SimulatedUser

Model = Callable[[Example], np.ndarray]  # Returns the network's outputs.

_ORGAN, _OTHER = 1, 2
_GIVEN_SHARE = {False: 0.34, True: 0.28}  # Of the episodes, in 3D and in 2D.
_NESTED_SHARE = {False: 0.2, True: 0.3}  # A click in a part may mean the whole.
_CROPPED_SHARE, _LEAKED_SHARE, _REDRAWN_SHARE = 0.15, 0.1, 0.5
_MOST_ACTIONS, _MOST_CORRECTIONS = (1, 2, 3, 12, 12, 12), (1, 2, 4)
_WORKERS = Workers(1)


class Episode:
    """One object of one phantom, from the first action to the last."""

    def __init__(
        self,
        rng: np.random.Generator,
        phantom: Phantom,
        mask: np.ndarray,
        model: Model,
        detail: float,
    ) -> None:
        self.rng, self.model, self.detail = rng, model, detail
        self.object = mask
        if rng.random() < _CROPPED_SHARE:
            phantom, self.object = cropped(rng, phantom, self.object)
        self._grid = grid = Grid(phantom.owners.shape, phantom.spacing)
        self._pixels = Pixels(phantom.image, grid, 3)
        labels = np.zeros(grid.shape, np.uint8)
        draw, self._part = rng.random(), self.object
        self.is_given = draw < _GIVEN_SHARE[grid.is_flat]
        self._is_nested = draw > 1 - _NESTED_SHARE[grid.is_flat]
        if self._is_nested and rng.random() < 0.8:
            self._part, self.object = part_and_whole(grid, phantom, self.object)
        if not self._is_nested and rng.random() < _REDRAWN_SHARE:
            perturbations = Perturbations(rng, grid, self.object, phantom.owners)
            self.object[perturbations.box] = perturbations.redrawn()
        self._leak = None
        if not (self.is_given or self._is_nested) and rng.random() < _LEAKED_SHARE:
            self._leak = leaked(rng, grid, phantom, self.object)
        done = rng.random(phantom.owners.max() + 1) < rng.uniform(0.1, 0.8)
        done[0] = done[phantom.owners[self.object]] = False
        if rng.random() < 0.25:  # Some neighbours are labelled already.
            labels[done[phantom.owners]] = rng.choice([_ORGAN, _OTHER], p=[0.3, 0.7])
        others = labels == _ORGAN
        if self.is_given:
            self._perturb(labels, phantom.owners)
        self.truth = self.object | others
        self._draft = Draft(ArrayBase(labels))
        if rng.random() < 0.15:  # With their marks, which are not this organ's.
            near = grid.widened(self._box, grid.side(self._box))
            theirs = np.argwhere(done[phantom.owners[near]] & ~self.truth[near])
            marks = rng.permutation(theirs[::50])[: rng.integers(1, 6)] + corner(near)
            self._draft = self._draft.marked(marks, _OTHER)
        self.found = labels == _ORGAN
        self._others, self._user = others, SimulatedUser(rng, grid, self.truth)
        # Larger organs than a phantom can hold have more noise within each sample.
        self.hidden_noise = self.between(0.05, 1.5) if rng.random() < 0.5 else 0

    def play(self) -> list[float]:
        """Run the episode, and return the Dice at the start and after each action."""
        rng, dice = self.rng, [self._dice()]
        most = rng.choice(_MOST_CORRECTIONS if self.is_given else _MOST_ACTIONS)
        if self._is_nested:
            most = self._begin_in_part()
            dice.append(self._dice())
        elif self._leak is not None and self._click_in(self.object) is not None:
            self._take(self._leak & (self._draft.read(whole(self._grid.shape)) == 0))
            most = 3
            dice.append(self._dice())
        for _ in range(most):
            if (prompt := self._next_prompt()) is None:
                break
            self._act(prompt)
            dice.append(self._dice())
            if rng.random() < np.interp(dice[-1], (0.6, 0.88, 0.97), (0.06, 0.12, 0.5)):
                break
            if rng.random() < 0.04:  # The user accepts, and goes on.
                self._draft = Draft(
                    ArrayBase(self._draft.read(whole(self._grid.shape)))
                )
        return dice

    def between(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    @property
    def _box(self) -> Box:
        return occupied(self.object) or ()

    def _perturb(self, labels: np.ndarray, owners: np.ndarray) -> None:
        perturbations = Perturbations(self.rng, self._grid, self.object, owners)
        part = labels[perturbations.box]
        part[perturbations.truth] = 0
        part[perturbations.given() & (part == 0)] = _ORGAN

    def _next_prompt(self) -> ModelPrompt | None:
        rng, grid, draft = self.rng, self._grid, self._draft
        own = occupied(self.found & ~self._others)
        is_near = own and 2 * (self.found & self.object).sum() > self.object.sum()
        if is_near and rng.random() < (0.03 if draft.edits else 0.15):
            return draft.prompt(_ORGAN).snapping(own)
        if (voxels := self._user.correction(self.found)) is None:
            return None
        is_first = not own and self.object[tuple(voxels[0])]
        if is_first and rng.random() < (0.22 if grid.is_flat else 0.16):
            self._draft = draft.with_box(self._user.box(voxels[0]), _ORGAN)
            return self._draft.prompt(_ORGAN)
        if own and rng.random() < 0.04:
            voxels = self._user.confirmation(around([own, self._box]))
        adds = bool(self.truth[tuple(voxels[0])])
        if (
            not (adds or self.found[tuple(voxels[0])])
            or (draft.at(voxels) == _OTHER).any()
        ):
            return None
        self._draft = draft.marked(voxels, _ORGAN if adds else 0)
        return self._draft.prompt(_ORGAN, voxels, adds)

    def _begin_in_part(self) -> int:
        """Ask for the whole's size, or take the part. Returns the actions to follow."""
        rng, grid, part = self.rng, self._grid, self._part
        if (voxels := self._click_in(part)) is None:
            return 0
        if part is self.object or rng.random() < 0.6:
            radius = grid.side(self._box) / 2 * self.between(0.7, 1.45)
            self._act(replace(self._draft.prompt(_ORGAN, voxels), radius=radius))
            return 0
        self._take(changes_at_marks(np.zeros_like(part), part, voxels, True))
        return 3

    def _click_in(self, mask: np.ndarray) -> np.ndarray | None:
        voxels = SimulatedUser(self.rng, self._grid, mask).correction(
            np.zeros_like(mask)
        )
        if voxels is not None:
            self._draft = self._draft.marked(voxels, _ORGAN)
        return voxels

    def _take(self, mask: np.ndarray) -> None:
        """Add a mask to the draft, as if the labeller had predicted it."""
        self._draft = self._draft.edited(whole(mask.shape), mask, _ORGAN)
        self.found |= mask

    def _act(self, prompt: ModelPrompt) -> None:
        action = _TrainingAction(
            self._pixels, self._draft, _ORGAN, prompt, (), _WORKERS, episode=self
        )
        self._draft = action.done()[0]
        self.found = self._draft.read(whole(self._grid.shape)) == _ORGAN

    def _dice(self) -> float:
        found, count = self.found & ~self._others, np.count_nonzero
        return 2 * count(found & self.object) / (count(found) + count(self.object))


@dataclass(frozen=True, eq=False)
class _TrainingAction(Action):
    """The labeller's action, with the network in training and a random zoom."""

    episode: Episode = field(kw_only=True)

    def predict(
        self, box: Box, detail: float = 1, prediction: Prediction | None = None
    ) -> BorderChange:
        episode, grid = self.episode, self.pixels.grid
        margins = episode.rng.normal(0, 0.06, (2, 3))
        if not (prediction or self.piece) and episode.rng.random() < 0.35:
            margins += episode.between(0.1, 1)  # As in a larger image than a phantom.
        ends = grid.ends(box) + margins * grid.side(box) * [[-1], [1]]
        box = around([grid.box_around(*ends), grid.widened(self.prompt.place, 2)])
        return super().predict(
            box, detail * episode.detail * episode.between(0.9, 1.1), prediction
        )

    def score(self, inputs: ModelInput) -> tuple[np.ndarray, float]:
        episode = self.episode
        texture = np.hypot(np.exp(inputs.texture) - 0.1, episode.hidden_noise) + 0.1
        inputs = replace(inputs, texture=np.log(texture, dtype=np.float32))
        values = self.pixels.read(inputs.view.box, self._scaling)[0]
        return split_outputs(
            episode.model(Example.of(episode.rng, inputs, values, *self._masks))
        )

    @cached_property
    def _masks(self) -> tuple[np.ndarray, np.ndarray]:
        """The labels that the network is shown, and those that it should give."""
        episode, prompt = self.episode, self.prompt
        if self.piece is None:
            return np.zeros_like(episode.found), episode.object
        if prompt.is_trusted:
            return episode.found, changes_at_marks(
                episode.found, episode.truth, prompt.newest, prompt.adds
            )
        return episode.found, episode.truth
