"""Fit a scorer, and write its weights into the package. A stopped fit goes on."""

import argparse
import multiprocessing
import os
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

os.environ |= {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "ONEDNN_PRIMITIVE_CACHE_CAPACITY": "8000",  # Views come in many shapes.
}

import numpy as np

from napari_isf.interactive.model.inference import weights_path
from napari_isf.io.atomic import write_files

from .episodes import Episode
from .examples import Lesson
from .objects import any_object, appeal
from .phantoms import phantom
from .trainer import Learner

_NEW, _BATCH = 2, 12  # Lessons that come in for each step, and that it learns from.
_REMEMBERED_BYTES, _FIRST_LESSONS = 3e9, 500  # Of all processes together.
_PHANTOMS = 12  # That episodes are drawn from.
_WARM_STEPS, _SAVE_STEPS = 100, 500


class Course(NamedTuple):
    is_flat: bool
    steps: int
    rate: float
    first_detail: float  # Views grow during the fit, as small ones are cheap.
    episodes_per_phantom: int
    processes: int = 1


COURSES = {
    "2d": Course(True, 17_500, 0.005, 0.8, 1),
    "3d": Course(False, 21_500, 0.003, 0.84, 3),
}


class Fit:
    """The network answers each look of an episode, and learns from past looks."""

    def __init__(self, course: Course, learner: Learner, seed: int) -> None:
        self._course, self._learner = course, learner
        self._rng = np.random.default_rng([seed, learner.steps])
        self._past = deque[Lesson]()
        self._phantoms = deque(
            (phantom(self._rng, course.is_flat) for _ in range(_PHANTOMS)),
            _PHANTOMS,
        )
        self._episodes = self._lessons = self._bytes = 0
        self._losses: list[float] = []

    def run(self, until: int) -> str:
        """Play episodes up to a step, and say how they went."""
        rng, course = self._rng, self._course
        grown, corrected, self._losses = [], [], []
        while self._learner.steps < until:
            made = self._phantoms[rng.integers(len(self._phantoms))]
            mask = any_object(rng, made)
            if not course.is_flat and rng.random() > appeal(made, mask):
                continue
            self._episodes += 1
            if self._episodes % course.episodes_per_phantom == 0:
                self._phantoms.append(phantom(rng, course.is_flat))
            detail = np.interp(self._done, (0.4, 0.85), (course.first_detail, 1))
            episode = Episode(rng, made, mask, self._answer, float(detail))
            (corrected if episode.is_given else grown).append(episode.play())
        after = " ".join(f"{_mean_at(grown, n):.3f}" for n in (1, 3, 5))
        return (
            f"loss {np.mean(self._losses):.3f}; Dice after 1, 3 and 5 actions {after}; "
            f"given {_mean_at(corrected, 0):.3f}, and after 1 {_mean_at(corrected, 1):.3f}"
        )

    @property
    def _done(self) -> float:
        return min(self._learner.steps / self._course.steps, 1)

    def _answer(self, lesson: Lesson) -> np.ndarray:
        self._past.append(lesson)
        self._lessons += 1
        self._bytes += lesson.nbytes
        processes = self._course.processes
        while self._bytes * processes > _REMEMBERED_BYTES:
            self._bytes -= self._past.popleft().nbytes
        if self._lessons * processes > _FIRST_LESSONS and self._lessons % _NEW == 0:
            self._step()
        return self._learner.answer(lesson.features)

    def _step(self) -> None:
        """An episode's looks are alike, so a batch is drawn from many episodes."""
        learner, rng = self._learner, self._rng
        for index in rng.integers(len(self._past), size=_BATCH):
            self._losses.append(learner.study(self._past[index].flipped_features(rng)))
        share = min((learner.steps + 1) / _WARM_STEPS, 1, 1.2 * (1.003 - self._done))
        learner.step(share * self._course.rate)


def _mean_at(episodes: list[list[float]], action: int) -> float:
    return float(
        np.mean([dice[min(action, len(dice) - 1)] for dice in episodes] or [0])
    )


def _help(course: Course, learner: Learner, seed: int) -> None:
    """Take steps beside the first process, which saves them, while that one lives."""
    fit, first = Fit(course, learner, seed), os.getppid()
    while learner.steps < course.steps and os.getppid() == first:
        fit.run(learner.steps + _WARM_STEPS)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m fitting.fit", description=__doc__)
    parser.add_argument("scorer", choices=COURSES)
    parser.add_argument("checkpoint", type=Path, help="an .npz file, made if missing")
    parser.add_argument("--start", type=Path, help="weights to begin with")
    parser.add_argument("--steps", type=int, help="in all, with those already done")
    parser.add_argument("--processes", type=int, default=1, help="one for each core")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--into", type=Path, help="another file for the weights")
    parser.add_argument(
        "--bfloat16", action="store_true", help="quicker, if the processor has it"
    )
    options = parser.parse_args(arguments)
    course = COURSES[options.scorer]
    course = course._replace(
        steps=options.steps or course.steps, processes=options.processes
    )
    learner = Learner(course.is_flat, options.seed, options.bfloat16)
    if options.checkpoint.exists():
        learner.restore(np.load(options.checkpoint))
    elif options.start:
        learner.restore({"weights": np.load(options.start)})
    for other in range(1, course.processes):
        multiprocessing.get_context("fork").Process(
            target=_help, args=(course, learner, options.seed + other), daemon=True
        ).start()
    fit, start = Fit(course, learner, options.seed), time.perf_counter()
    while learner.steps < course.steps:
        report = fit.run(min(learner.steps + _SAVE_STEPS, course.steps))
        write_files({options.checkpoint: lambda to: np.savez(to, **learner.state())})
        seconds = time.perf_counter() - start
        print(f"step {learner.steps}, {seconds:.0f} s: {report}", flush=True)
    weights = learner.state()["mean"].astype("<f2")
    path = options.into or weights_path(course.is_flat)
    write_files({path: lambda to: np.save(to, weights)})


if __name__ == "__main__":
    main()
