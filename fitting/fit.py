"""Train a network, and write its weights into the package. It can be resumed."""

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
from .examples import Example
from .objects import any_object, selection_chance
from .phantoms import phantom
from .trainer import Trainer

_NEW, _BATCH = 2, 12  # For each step: new examples, and examples in its batch.
_REPLAY_BYTES, _FIRST_EXAMPLES = 3e9, 500  # Of all processes together.
_PHANTOMS = 12  # That episodes are drawn from.
_WARM_STEPS, _SAVE_STEPS = 100, 500


class Schedule(NamedTuple):
    is_flat: bool
    steps: int
    rate: float
    first_detail: float  # Views grow during the fit, as small ones are cheap.
    episodes_per_phantom: int
    processes: int = 1


SCHEDULES = {
    "2d": Schedule(True, 17_500, 0.005, 0.8, 1),
    "3d": Schedule(False, 21_500, 0.003, 0.84, 3),
}


class Fit:
    """The training loop: the network plays episodes and learns from a replay buffer."""

    def __init__(self, schedule: Schedule, trainer: Trainer, seed: int) -> None:
        self._schedule, self._trainer = schedule, trainer
        self._rng = np.random.default_rng([seed, trainer.steps])
        self._replay = deque[Example]()
        self._phantoms = deque(
            (phantom(self._rng, schedule.is_flat) for _ in range(_PHANTOMS)),
            _PHANTOMS,
        )
        self._episodes = self._examples = self._bytes = 0
        self._losses: list[float] = []

    def run(self, until: int) -> str:
        """Play episodes up to a step, and say how they went."""
        rng, schedule = self._rng, self._schedule
        grown, corrected, self._losses = [], [], []
        while self._trainer.steps < until:
            made = self._phantoms[rng.integers(len(self._phantoms))]
            mask = any_object(rng, made)
            if not schedule.is_flat and rng.random() > selection_chance(made, mask):
                continue
            self._episodes += 1
            if self._episodes % schedule.episodes_per_phantom == 0:
                self._phantoms.append(phantom(rng, schedule.is_flat))
            detail = np.interp(self._done, (0.4, 0.85), (schedule.first_detail, 1))
            episode = Episode(rng, made, mask, self._predict, float(detail))
            (corrected if episode.is_given else grown).append(episode.play())
        after = " ".join(f"{_mean_at(grown, n):.3f}" for n in (1, 3, 5))
        return (
            f"loss {np.mean(self._losses):.3f}; Dice after 1, 3 and 5 actions {after}; "
            f"given {_mean_at(corrected, 0):.3f}, "
            f"and after 1 {_mean_at(corrected, 1):.3f}"
        )

    @property
    def _done(self) -> float:
        return min(self._trainer.steps / self._schedule.steps, 1)

    def _predict(self, example: Example) -> np.ndarray:
        self._replay.append(example)
        self._examples += 1
        self._bytes += example.nbytes
        processes = self._schedule.processes
        while self._bytes * processes > _REPLAY_BYTES:
            self._bytes -= self._replay.popleft().nbytes
        if self._examples * processes > _FIRST_EXAMPLES and self._examples % _NEW == 0:
            self._step()
        return self._trainer.predict(example.features)

    def _step(self) -> None:
        """Take a step on examples of many episodes, as those of one are alike."""
        trainer, rng = self._trainer, self._rng
        for index in rng.integers(len(self._replay), size=_BATCH):
            self._losses.append(trainer.accumulate(self._replay[index].flipped(rng)))
        share = min((trainer.steps + 1) / _WARM_STEPS, 1, 1.2 * (1.003 - self._done))
        trainer.step(share * self._schedule.rate)


def _mean_at(episodes: list[list[float]], action: int) -> float:
    return float(
        np.mean([dice[min(action, len(dice) - 1)] for dice in episodes] or [0])
    )


def _run_worker(schedule: Schedule, trainer: Trainer, seed: int) -> None:
    """Train beside the first process, which saves the state, while that one lives."""
    fit, first = Fit(schedule, trainer, seed), os.getppid()
    while trainer.steps < schedule.steps and os.getppid() == first:
        fit.run(trainer.steps + _WARM_STEPS)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m fitting.fit", description=__doc__)
    parser.add_argument("model", choices=SCHEDULES)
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
    schedule = SCHEDULES[options.model]
    schedule = schedule._replace(
        steps=options.steps or schedule.steps, processes=options.processes
    )
    trainer = Trainer(schedule.is_flat, options.seed, options.bfloat16)
    if options.checkpoint.exists():
        trainer.restore(np.load(options.checkpoint))
    elif options.start:
        trainer.restore({"weights": np.load(options.start)})
    for other in range(1, schedule.processes):
        multiprocessing.get_context("fork").Process(
            target=_run_worker,
            args=(schedule, trainer, options.seed + other),
            daemon=True,
        ).start()
    fit, start = Fit(schedule, trainer, options.seed), time.perf_counter()
    while trainer.steps < schedule.steps:
        report = fit.run(min(trainer.steps + _SAVE_STEPS, schedule.steps))
        write_files({options.checkpoint: lambda to: np.savez(to, **trainer.state())})
        seconds = time.perf_counter() - start
        print(f"step {trainer.steps}, {seconds:.0f} s: {report}", flush=True)
    weights = trainer.state()["mean"].astype("<f2")
    path = options.into or weights_path(schedule.is_flat)
    write_files({path: lambda to: np.save(to, weights)})


if __name__ == "__main__":
    main()
