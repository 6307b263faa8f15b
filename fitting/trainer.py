"""The labeller's network in PyTorch, with its loss and its optimiser."""

import math
import multiprocessing
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_isf.interactive.model.features import FEATURES
from napari_isf.interactive.model.network import unet

from .examples import Example

_MOMENTUM, _SQUARES_MOMENTUM, _DECAY = 0.92, 0.98, 0.02
_MEAN_STEPS = 1500
_ADAM_SHARE = 0.15  # Of the learning rate, for biases and the last layer.


class TorchLayers:
    """One pass through the weights. Cells have the shape (z, y, x, channels)."""

    def __init__(self, parameters: list[Tensor], is_flat: bool) -> None:
        """Take alternating weights and biases. Missing ones are drawn at random."""
        self._parameters, self._is_flat, self._used = parameters, is_flat, 0

    def conv1x1(self, cells: Tensor, width: int, relu: bool = False) -> Tensor:
        mixed = functional.linear(cells, *self._next(width, cells.shape[-1], 1))
        return mixed.relu() if relu else mixed

    def conv3x3(self, cells: Tensor, width: int) -> Tensor:
        taps = (3,) * (3 - self._is_flat) + cells.shape[-1:]
        weights, bias = self._next(width, math.prod(taps), 0.7)
        batch = cells.relu() if self._is_flat else cells.relu()[None]
        convolve = functional.conv2d if self._is_flat else functional.conv3d
        weights = weights.view(width, *taps).movedim(-1, 1)
        blended = convolve(batch.movedim(-1, 1), weights, bias, padding=1)
        return blended.movedim(1, -1).reshape(*cells.shape[:3], width)

    def downsample(self, cells: Tensor, width: int) -> Tensor:
        deep = 2 - self._is_flat
        z, y, x, channels = cells.shape
        if z % deep or y % 2 or x % 2:
            cells = functional.pad(cells, (0, 0, 0, x % 2, 0, y % 2, 0, z % deep))
        z, y, x = -(-z // deep), -(-y // 2), -(-x // 2)
        parts = cells.reshape(z, deep, y, 2, x, 2 * channels).permute(0, 2, 4, 1, 3, 5)
        return self.conv1x1(parts.reshape(z, y, x, -1), width)

    def upsample(self, cells: Tensor, like: Tensor) -> Tensor:
        factors = 2 - self._is_flat, 2, 2
        volume = functional.interpolate(
            cells[None].movedim(-1, 1), scale_factor=factors
        )
        doubled = volume.movedim(1, -1).squeeze(0)
        if doubled.shape == like.shape:
            return doubled
        return doubled[: like.shape[0], : like.shape[1], : like.shape[2]]

    def _next(self, width: int, inputs: int, gain: float) -> list[Tensor]:
        if self._used == len(self._parameters):
            gain *= (0.03 if width % 4 else 1) / inputs**0.5
            self._parameters += [gain * torch.randn(width, inputs), torch.zeros(width)]
        self._used += 2
        return self._parameters[self._used - 2 : self._used]


class Optimiser:
    """A network's weights and their optimiser, in memory that processes share."""

    def __init__(
        self,
        parameters: list[Tensor],
        mean_steps: int = _MEAN_STEPS,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self.parameters, self._mean_steps, self._dtype = parameters, mean_steps, dtype
        weights = torch.cat([p.ravel() for p in parameters])
        self._gradient = torch.zeros_like(weights)
        self._state = {
            "weights": weights,
            "mean": weights.clone(),  # A moving average, which leaks less.
            "velocity": torch.zeros_like(weights),
            "squares": torch.zeros_like(weights),
            "steps": torch.tensor(0),
        }
        for tensor in self._state.values():
            tensor.share_memory_()
        self._lock = multiprocessing.Lock()
        self._fetch()

    @property
    def steps(self) -> int:
        return int(self._state["steps"])

    def state(self) -> dict[str, np.ndarray]:
        """Return a checkpoint: all that is needed to resume."""
        with self._lock:
            return {name: x.numpy().copy() for name, x in self._state.items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Load a checkpoint, or a part of one."""
        for name in self._state.keys() & state.keys():
            self._state[name].copy_(torch.from_numpy(state[name]))
        self._fetch()

    def add_gradient(self, loss: Tensor) -> float:
        """Add a loss's gradient to the next step, and return the loss."""
        parts = torch.autograd.grad(loss, self.parameters)
        gradient = torch.cat([part.reshape(-1) for part in parts]).float()
        # One freak phantom must not outweigh the rest of its batch.
        if math.isfinite(size := float(gradient @ gradient) ** 0.5):
            self._gradient.add_(gradient, alpha=max(size, 1e-6) ** -0.5)
        return loss.item()

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Step by Muon (Jordan et al. 2024), which needs fewer examples than Adam."""
        weights, mean, velocity, squares, steps = self._state.values()
        with self._lock:
            steps += 1
            velocity.lerp_(self._gradient, 1 - _MOMENTUM)
            squares.lerp_(self._gradient**2, 1 - _SQUARES_MOMENTUM)
            usual = (squares / (1 - _SQUARES_MOMENTUM**self.steps)).sqrt_()
            update = _ADAM_SHARE * velocity / (usual + 1e-8)
            ahead = self._gradient.lerp(velocity, _MOMENTUM)
            layers = zip(*map(self._parts, (update, ahead, weights)), strict=True)
            for part, direction, matrix in list(layers)[:-2:2]:
                part.copy_(_orthogonal(direction) + _DECAY * matrix)
            weights.sub_(update, alpha=rate)
            mean.lerp_(weights, 1 / min(self.steps, self._mean_steps))
            self._fetch()
        self._gradient.zero_()

    def _fetch(self) -> None:
        """Copy the shared weights, so that they do not change during a pass."""
        weights = self._state["weights"].to(self._dtype, copy=True)
        self.parameters = [part.requires_grad_() for part in self._parts(weights)]

    def _parts(self, flat: Tensor) -> list[Tensor]:
        """Return views of a flat tensor, shaped as the layers' weights and biases."""
        parts = flat.split([p.numel() for p in self.parameters])
        return [
            x.view_as(p).detach() for x, p in zip(parts, self.parameters, strict=True)
        ]


class Trainer(Optimiser):
    """The optimiser of one of the labeller's networks."""

    def __init__(self, is_flat: bool, seed: int = 0, is_bfloat16: bool = False) -> None:
        self._is_flat, self._dtype, self.parameters = is_flat, torch.float32, []
        torch.manual_seed(seed)
        self._forward(np.zeros((1 if is_flat else 4, 4, 4, FEATURES[is_flat]), "f4"))
        dtype = torch.bfloat16 if is_bfloat16 else torch.float32
        super().__init__(self.parameters, dtype=dtype)

    @torch.no_grad()
    def predict(self, features: np.ndarray) -> np.ndarray:
        return self._forward(features).numpy()

    def accumulate(self, example: Example) -> float:
        """Add an example's gradient to the next step, and return its loss."""
        outputs = self._forward(example.features)
        return self.add_gradient(
            _loss(outputs[..., :-1], outputs[..., -1].mean(), example)
        )

    def _forward(self, features: np.ndarray) -> Tensor:
        cells = torch.from_numpy(features).to(self._dtype)
        layers = TorchLayers(self.parameters, self._is_flat)
        return unet(layers, cells, self._is_flat).float()


def _loss(coefficients: Tensor, predicted_dice: Tensor, example: Example) -> Tensor:
    """Return the sum of cross-entropy, soft Dice loss and the predicted Dice's loss.

    The first two are relative to the error of the labels so far. Otherwise a nearly
    right mask would give almost no gradient.
    """
    places = torch.from_numpy(example.places[:, ::-1].copy())
    at_points = functional.grid_sample(
        coefficients.permute(3, 0, 1, 2)[None],
        places[None, None, None],
        padding_mode="border",
        align_corners=False,
    )[0, :, 0, 0]
    factors = torch.from_numpy(example.factors).float()
    scores = (at_points.T * factors).sum(dim=1)
    truths = torch.from_numpy(example.truths).float()
    weights, before = torch.from_numpy(example.weights), factors[:, -1] > 0
    size = weights @ truths

    def dice_loss(found: Tensor, unseen: float = 0) -> Tensor:
        both, total = weights @ (found * truths), weights @ found + size + unseen
        return 1 - (2 * both + 1e-4) / (total + 1e-4)

    entropy = functional.binary_cross_entropy_with_logits(
        scores, truths, weights, reduction="sum"
    )
    mistake = weights @ (before != truths).float()
    kept = 1 - dice_loss((scores > 0).float(), example.unseen)
    return (
        0.5 * entropy / (mistake + 0.15 * size + 0.015)
        + dice_loss(scores.sigmoid()) / (dice_loss(before.float()) + 0.12)
        + 0.5
        * functional.binary_cross_entropy_with_logits(predicted_dice, kept.clamp(0, 1))
    )


def _orthogonal(matrix: Tensor) -> Tensor:
    """The nearest matrix with singular values of 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix.double()  # In single precision, a dead channel's row gives NaN.
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    scales = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-20).rsqrt()
    return (vectors * scales) @ vectors.T @ matrix
