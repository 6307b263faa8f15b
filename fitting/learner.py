"""The scorer's network in PyTorch, with its loss and its optimiser."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_isf.labeller.scorer.features import FEATURES
from napari_isf.labeller.scorer.network import network

from .lessons import Lesson

_MOMENTUM, _SQUARES_MOMENTUM, _DECAY = 0.92, 0.98, 0.02
_ADAM_SHARE = 0.15  # Of the learning rate, for biases and the last layer.


class Learner:
    """The weights, made when they are first used. Cells are (z, y, x, channels)."""

    def __init__(self, is_flat: bool, seed: int = 0, is_bfloat16: bool = False) -> None:
        self._is_flat, self._is_bfloat16, self._used = is_flat, is_bfloat16, 0
        self._generator = torch.Generator().manual_seed(seed)
        self._parameters: list[Tensor] = []
        self._forward(np.zeros((FEATURES[is_flat], 1 if is_flat else 4, 4, 4), "f4"))
        self._weights = torch.cat([p.detach().ravel() for p in self._parameters])
        self._parameters = [p.requires_grad_() for p in self._parts(self._weights)]
        self._gradient, self._velocity, self._squares = torch.zeros(
            3, len(self._weights)
        )
        self.steps = 0

    def state(self) -> dict[str, Any]:
        """All that a fit needs to go on."""
        tensors = {name: x.numpy().copy() for name, x in self._tensors().items()}
        return tensors | {"steps": self.steps}

    def restore(self, state: Mapping[str, Any]) -> None:
        """From a state, or a part of one."""
        self.steps = int(state.get("steps", 0))
        for name, tensor in self._tensors().items():
            if name in state:
                tensor.copy_(torch.from_numpy(state[name]))

    @torch.no_grad()
    def answer(self, features: np.ndarray) -> np.ndarray:
        return self._forward(features).numpy()

    def study(self, lesson: Lesson) -> float:
        """The network's loss. The next step learns from that."""
        outputs = self._forward(lesson.features)
        loss = _loss(outputs[..., :-1], outputs[..., -1].mean(), lesson)
        parts = torch.autograd.grad(loss, self._parameters)
        gradient = torch.cat([part.reshape(-1) for part in parts])
        # One freak phantom must not outweigh the rest of its batch.
        if math.isfinite(size := float(gradient.norm())):
            self._gradient.add_(gradient, alpha=max(size, 1e-6) ** -0.5)
        return loss.item()

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Muon (Jordan et al., 2024), which needs far fewer lessons than Adam."""
        self.steps += 1
        self._velocity.lerp_(self._gradient, 1 - _MOMENTUM)
        self._squares.lerp_(self._gradient**2, 1 - _SQUARES_MOMENTUM)
        squares = self._squares / (1 - _SQUARES_MOMENTUM**self.steps)
        update = _ADAM_SHARE * self._velocity / (squares.sqrt() + 1e-8)
        ahead = self._parts(self._gradient.lerp(self._velocity, _MOMENTUM))
        matrices = zip(self._parts(update), ahead, self._parameters, strict=True)
        for part, direction, matrix in list(matrices)[:-2:2]:
            part.copy_(_orthogonal(direction) + _DECAY * matrix)
        self._weights.sub_(update, alpha=rate)
        self._gradient.zero_()

    def mix(self, cells: Tensor, width: int, relu: bool = False) -> Tensor:
        mixed = functional.linear(cells, *self._next(width, cells.shape[-1], 1))
        return mixed.relu() if relu else mixed

    def blend(self, cells: Tensor, width: int) -> Tensor:
        depth, height, length, channels = cells.shape
        sides = (3,) * (3 - self._is_flat)
        weights, bias = self._next(width, channels * math.prod(sides), 0.7)
        weights, cells = weights.view(width, channels, *sides), cells.relu()
        if self._is_flat:
            image = cells.permute(0, 3, 1, 2)
            return functional.conv2d(image, weights, bias, padding=1).permute(
                0, 2, 3, 1
            )
        # As two halves: for a batch of one, PyTorch takes a path four times as slow.
        half = (depth + 1) // 2
        padded = functional.pad(cells, (0, 0, 0, 0, 0, 0, 1, 1 + depth % 2))
        halves = torch.stack([padded[: half + 2], padded[half:]]).permute(0, 4, 1, 2, 3)
        blended = functional.conv3d(halves, weights, bias, padding=(0, 1, 1))
        return blended.permute(0, 2, 3, 4, 1).reshape(-1, height, length, width)[:depth]

    def halve(self, cells: Tensor, width: int) -> Tensor:
        deep = 2 - self._is_flat
        z, y, x, channels = cells.shape
        if z % deep or y % 2 or x % 2:
            cells = functional.pad(cells, (0, 0, 0, x % 2, 0, y % 2, 0, z % deep))
        z, y, x = -(-z // deep), -(-y // 2), -(-x // 2)
        parts = cells.reshape(z, deep, y, 2, x, 2, channels).permute(
            0, 2, 4, 1, 3, 5, 6
        )
        return self.mix(parts.reshape(z, y, x, -1), width)

    def double(self, cells: Tensor, like: Tensor) -> Tensor:
        factors = 2 - self._is_flat, 2, 2
        volume = functional.interpolate(
            cells[None].movedim(-1, 1), scale_factor=factors
        )
        doubled = volume[0].movedim(0, -1)
        if doubled.shape == like.shape:
            return doubled
        return doubled[: like.shape[0], : like.shape[1], : like.shape[2]]

    def _forward(self, features: np.ndarray) -> Tensor:
        self._used = 0
        cells = torch.from_numpy(np.moveaxis(features, 0, -1).copy())
        with torch.autocast("cpu", enabled=self._is_bfloat16):
            cells = cells.bfloat16() if self._is_bfloat16 else cells.float()
            return network(self, cells, self._is_flat).float()

    def _tensors(self) -> dict[str, Tensor]:
        return {
            "weights": self._weights,
            "velocity": self._velocity,
            "squares": self._squares,
        }

    def _parts(self, flat: Tensor) -> list[Tensor]:
        """Views of it, shaped as the layers' weights and biases."""
        parts = flat.split([p.numel() for p in self._parameters])
        return [
            x.view_as(p).detach() for x, p in zip(parts, self._parameters, strict=True)
        ]

    def _next(self, width: int, inputs: int, gain: float) -> list[Tensor]:
        if self._used == len(self._parameters):
            weights = torch.randn(width, inputs, generator=self._generator)
            weights *= gain * (0.03 if width % 4 else 1) / inputs**0.5
            self._parameters += [weights, torch.zeros(width)]
        self._used += 2
        return self._parameters[self._used - 2 : self._used]


def _loss(terms: Tensor, promise: Tensor, lesson: Lesson) -> Tensor:
    """Cross-entropy, what the Dice falls short by, and the error of its promise.

    The first two count against the mistake that there was to mend. Otherwise a nearly
    right mask would teach next to nothing.
    """
    places = torch.from_numpy(lesson.places[:, ::-1].copy())
    at_points = functional.grid_sample(
        terms.permute(3, 0, 1, 2)[None],
        places[None, None, None],
        padding_mode="border",
        align_corners=False,
    )[0, :, 0, 0]
    factors = torch.from_numpy(lesson.factors).float()
    scores = (at_points.T * factors).sum(dim=1)
    truths = torch.from_numpy(lesson.truths).float()
    weights, before = torch.from_numpy(lesson.weights), factors[:, -1] > 0
    size = weights @ truths

    def shortfall(found: Tensor, unseen: float = 0) -> Tensor:
        both, total = weights @ (found * truths), weights @ found + size + unseen
        return 1 - (2 * both + 1e-4) / (total + 1e-4)

    entropy = functional.binary_cross_entropy_with_logits(
        scores, truths, weights, reduction="sum"
    )
    mistake = weights @ (before != truths).float()
    kept = 1 - shortfall((scores > 0).float(), lesson.unseen)
    return (
        0.5 * entropy / (mistake + 0.1 * size + 0.015)
        + shortfall(scores.sigmoid()) / (shortfall(before.float()) + 0.06)
        + 0.5 * functional.binary_cross_entropy_with_logits(promise, kept.clamp(0, 1))
    )


def _orthogonal(matrix: Tensor) -> Tensor:
    """The nearest matrix with singular values of 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    scales = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-20).rsqrt()
    return (vectors * scales) @ vectors.T @ matrix
