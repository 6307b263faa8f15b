"""The scorer's network in PyTorch, with its loss and its optimiser."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_isf.labeller.scorer.network import network

from .lessons import Lesson

_MOMENTUM, _DECAY = 0.92, 0.03
_ADAM_SHARE = 0.15  # Of the learning rate, for biases and the last layer.


class Learner:
    """The weights, made when they are first used. Cells are (z, y, x, channels)."""

    def __init__(self, is_flat: bool, features: int, seed: int) -> None:
        self._is_flat, self._used = is_flat, 0
        self._generator = torch.Generator().manual_seed(seed)
        self.parameters: list[Tensor] = []
        self._forward(torch.zeros(1 if is_flat else 4, 4, 4, features))
        self._matrices = self.parameters[:-2:2]
        self._velocities = [torch.zeros_like(matrix) for matrix in self._matrices]
        others = [*self.parameters[1::2], self.parameters[-2]]
        self._adam = torch.optim.Adam(others, betas=(0.9, 0.98))

    def flat(self) -> np.ndarray:
        return torch.cat([p.detach().ravel() for p in self.parameters]).numpy()

    def study(self, lesson: Lesson) -> tuple[np.ndarray, float, Tensor]:
        """The network's outputs, its loss, and the gradient of that."""
        features = torch.from_numpy(np.moveaxis(lesson.features, 0, -1).copy())
        outputs = self._forward(features.float())
        loss = _loss(outputs[..., :-1], outputs[..., -1].mean(), lesson)
        parts = torch.autograd.grad(loss, self.parameters)
        gradient = torch.cat([part.reshape(-1) for part in parts])
        # One freak phantom must not outweigh the rest of its batch.
        gradient /= gradient.norm().clamp(min=1e-6) ** 0.5
        return outputs.detach().numpy(), loss.item(), gradient

    @torch.no_grad()
    def step(self, gradient: Tensor, rate: float) -> None:
        """Muon (Jordan et al., 2024), which needs far fewer lessons than Adam."""
        sizes = [p.numel() for p in self.parameters]
        for parameter, part in zip(self.parameters, gradient.split(sizes), strict=True):
            parameter.grad = part.view_as(parameter)
        for matrix, velocity in zip(self._matrices, self._velocities, strict=True):
            velocity.mul_(_MOMENTUM).add_(matrix.grad)
            update = _orthogonal(matrix.grad + _MOMENTUM * velocity)
            matrix.mul_(1 - rate * _DECAY).sub_(update, alpha=rate)
        self._adam.param_groups[0]["lr"] = _ADAM_SHARE * rate
        self._adam.step()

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

    def _forward(self, features: Tensor) -> Any:
        self._used = 0
        return network(self, features, self._is_flat)

    def _next(self, width: int, inputs: int, gain: float) -> list[Tensor]:
        if self._used == len(self.parameters):
            weights = torch.randn(width, inputs, generator=self._generator)
            weights *= gain * (0.03 if width % 4 else 1) / inputs**0.5
            self.parameters += [
                weights.requires_grad_(),
                torch.zeros(width, requires_grad=True),
            ]
        self._used += 2
        return self.parameters[self._used - 2 : self._used]


def _loss(terms: Tensor, promise: Tensor, lesson: Lesson) -> Tensor:
    """Cross-entropy, what the Dice falls short by, and the error of its promise."""
    places = torch.from_numpy(lesson.places[:, ::-1].copy())
    at_points = functional.grid_sample(
        terms.permute(3, 0, 1, 2)[None],
        places[None, None, None],
        padding_mode="border",
        align_corners=False,
    )[0, :, 0, 0]
    scores = (at_points.T * torch.from_numpy(lesson.factors)).sum(dim=1)
    truths = torch.from_numpy(lesson.truths).float()
    weights = torch.from_numpy(lesson.weights)
    entropy = functional.binary_cross_entropy_with_logits(
        scores, truths, weights, reduction="sum"
    )
    size, found = (weights * truths).sum(), weights * scores.sigmoid()
    dice = (2 * (found * truths).sum() + 1) / (found.sum() + size + 1)
    chosen = scores > 0
    kept = 2 * truths[chosen].sum() / (chosen.sum() + truths.sum() + lesson.unseen + 1)
    boast = functional.binary_cross_entropy_with_logits(promise, kept)
    return 0.5 * entropy / (size + 0.02 * weights.sum()) + 1 - dice + 0.5 * boast


def _orthogonal(matrix: Tensor) -> Tensor:
    """The nearest matrix with singular values of 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    scales = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-20).rsqrt()
    return (vectors * scales) @ vectors.T @ matrix
