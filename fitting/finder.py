"""Train the object finder's network, and write its weights into the package."""

import argparse
import multiprocessing
import os
import time
from collections import deque
from pathlib import Path

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from napari_isf.io.atomic import write_files
from napari_isf.learning.finder import network
from napari_isf.learning.finder.contrast import as_pixels

from .few_shot import Task, draw_task, picture
from .trainer import Optimiser, TorchLayers

_STEPS, _BATCH, _RATE = 10_000, 5, 0.01
_WARM_STEPS, _SAVE_STEPS, _MEAN_STEPS = 60, 250, 200
_PICTURES = 300  # That tasks are drawn from. Each step adds one.


def maps_of(parameters: list[Tensor], task: Task) -> Tensor:
    """Run the network on a task, for the logits of its maps."""
    layers = TorchLayers(parameters, is_flat=True)
    features = network.encode(layers, torch.from_numpy(task.cells))
    rows = features.reshape(-1, network.FEATURES)
    prototypes = torch.from_numpy(task.insides) @ rows
    support = network.support_of(torch, rows, torch.from_numpy(task.shares), prototypes)
    return as_pixels(network.decode(torch, layers, features, support))[0]


def _loss(maps: Tensor, task: Task) -> Tensor:
    targets, weights = torch.from_numpy(task.targets), torch.from_numpy(task.weights)
    least = -torch.xlogy(targets, targets) - torch.xlogy(1 - targets, 1 - targets)
    return ((cross_entropy(maps, targets, reduction="none") - least) * weights).sum()


def _train(
    optimiser: Optimiser, steps: int, seed: int, checkpoint: Path | None
) -> None:
    rng, start = np.random.default_rng([seed, optimiser.steps]), time.perf_counter()
    pictures = deque((picture(rng) for _ in range(4 * _BATCH)), _PICTURES)
    losses, saved = [], optimiser.steps
    while optimiser.steps < steps:
        pictures.append(picture(rng))
        for index in rng.integers(len(pictures), size=_BATCH):
            task = draw_task(rng, pictures[index])
            loss = _loss(maps_of(optimiser.parameters, task), task)
            losses.append(optimiser.add_gradient(loss))
        warmth, left = (optimiser.steps + 1) / _WARM_STEPS, 1 - optimiser.steps / steps
        optimiser.step(_RATE * min(warmth, 1, 1.15 * left + 0.01))
        if checkpoint and optimiser.steps >= saved + _SAVE_STEPS:
            write_files({checkpoint: lambda to: np.savez(to, **optimiser.state())})
            saved, seconds = optimiser.steps, time.perf_counter() - start
            print(
                f"step {saved}, {seconds:.0f} s: loss {np.mean(losses):.3f}", flush=True
            )
            losses.clear()


def new_optimiser(seed: int) -> Optimiser:
    rng, parameters = np.random.default_rng(seed), list[Tensor]()
    torch.manual_seed(seed)
    maps_of(parameters, draw_task(rng, picture(rng)))
    parameters[-2] *= 0.05  # It starts undecided.
    return Optimiser(parameters, _MEAN_STEPS)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m fitting.finder", description=__doc__)
    parser.add_argument("checkpoint", type=Path, help="an .npz file, made if missing")
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument("--processes", type=int, default=1, help="one for each core")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--into", type=Path, default=network.WEIGHTS)
    options = parser.parse_args(arguments)
    optimiser = new_optimiser(options.seed)
    if options.checkpoint.exists():
        optimiser.restore(np.load(options.checkpoint))
    for other in range(1, options.processes):
        multiprocessing.get_context("fork").Process(
            target=_train,
            args=(optimiser, options.steps, options.seed + other, None),
            daemon=True,
        ).start()
    _train(optimiser, options.steps, options.seed, options.checkpoint)
    weights = optimiser.state()["mean"].astype("<f2")
    write_files({options.into: lambda to: np.save(to, weights)})


if __name__ == "__main__":
    main()
