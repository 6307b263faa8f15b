"""Fit the scorer from nothing, and write its weights into the package."""

import argparse
import os
import time
from collections import deque
from collections.abc import Generator
from pathlib import Path
from typing import Any, NamedTuple

os.environ |= {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "ONEDNN_PRIMITIVE_CACHE_CAPACITY": "30000",  # Views come in many shapes.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),  # Fresh pages cost more than their sums.
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
}

import numpy as np
import torch
from torch import multiprocessing

from napari_isf.io.atomic import write_files
from napari_isf.labeller.scorer.fitted import weights_path

from .learner import Learner
from .lessons import Episode, Lesson
from .phantoms import phantom

_PROCESSES = 2
_REPEATS, _REMEMBERED = 3, 3500  # Old lessons that join each new one: they cost half.
_EPISODES, _PHANTOMS = 24, 40  # That a process takes turns among.
_RATE, _WARM_STEPS = 0.007, 60
_REPORT_STEPS = 500


class Course(NamedTuple):
    is_flat: bool
    steps: int
    across: tuple[int, int]  # Views grow during the fit, as small ones are cheap.
    steps_per_phantom: int


COURSES = {
    "2d": Course(True, 3500, (128, 192), 7),
    "3d": Course(False, 16000, (36, 48), 16),
}


def _study(
    rank: int, course: Course, seed: int, path: Path, shared: Any, barrier: Any
) -> None:
    """Every process keeps the same weights, as all apply the same mean gradient."""
    rng = np.random.default_rng([seed, rank])
    phantoms = [phantom(rng, course.is_flat) for _ in range(8)]
    across, finished, losses = course.across[0], [], []

    def endless() -> Generator[Lesson, np.ndarray, None]:
        while True:
            episode = Episode(rng, phantoms[rng.integers(len(phantoms))], across)
            yield from episode.lessons()
            finished.append(episode.dice)

    streams = [endless() for _ in range(_EPISODES)]
    waiting = [next(stream) for stream in streams]
    learner = Learner(course.is_flat, len(waiting[0].features), seed)
    past = deque(waiting, _REMEMBERED)
    start, size = time.perf_counter(), learner.flat().size
    for step in range(1, course.steps + 1):
        done = step / course.steps
        across = np.interp(done, (0.25, 0.8), course.across)
        if step % course.steps_per_phantom == 0:
            phantoms[:] = [*phantoms[1 - _PHANTOMS :], phantom(rng, course.is_flat)]
        gradients = shared[step % 2, :, :size]  # In turns, so one barrier is enough.
        turn = step % _EPISODES
        outputs, loss, gradients[rank] = learner.study(waiting[turn])
        losses.append(loss)
        past.append(waiting[turn])
        waiting[turn] = streams[turn].send(outputs)
        for index in rng.integers(len(past), size=_REPEATS):
            gradients[rank] += learner.study(past[index].turned(rng))[2]
        barrier.wait()
        rate = _RATE * min(step / _WARM_STEPS, 1, 1.15 * (1.01 - done))
        learner.step(gradients.sum(dim=0), rate)
        if rank == 0 and (step % _REPORT_STEPS == 0 or done == 1):
            weights = learner.flat().astype("<f2")
            write_files({path: lambda draft, w=weights: np.save(draft, w)})
            _report(step, time.perf_counter() - start, losses, finished)


def _report(step: int, seconds: float, losses: list, finished: list) -> None:
    dice = [np.mean([d[n] for d in finished if len(d) > n] or [0]) for n in (0, 2, 4)]
    print(
        f"step {step}, {seconds:.0f} s: loss {np.mean(losses):.3f};",
        "Dice after 1, 3 and 5 actions",
        *(f"{value:.3f}" for value in dice),
        flush=True,
    )
    losses.clear()
    finished.clear()


def main() -> None:
    parser = argparse.ArgumentParser("python -m fitting.fit", description=__doc__)
    parser.add_argument("--only", choices=COURSES, help="fit one of the two scorers")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, help="fewer, for a trial")
    parser.add_argument("--into", type=Path, help="another folder for the weights")
    options = parser.parse_args()
    for name in [options.only] if options.only else COURSES:
        course = COURSES[name]._replace(steps=options.steps or COURSES[name].steps)
        path = weights_path(course.is_flat)
        path = (options.into or path.parent) / path.name
        shared = torch.zeros(2, _PROCESSES, 1 << 19).share_memory_()
        barrier = multiprocessing.get_context("spawn").Barrier(_PROCESSES)
        multiprocessing.spawn(
            _study, (course, options.seed, path, shared, barrier), _PROCESSES
        )


if __name__ == "__main__":
    main()
