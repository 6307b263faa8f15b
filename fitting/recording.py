"""Record what PyTorch makes of the shipped weights, for the tests of the package."""

from pathlib import Path

import numpy as np

from napari_isf.interactive.model.features import FEATURES
from napari_isf.interactive.model.inference import weights_path
from napari_isf.learning.finder import network
from napari_isf.learning.finder.contrast import network_input

RECORDED = Path(__file__).parents[1] / "tests/fitting/recorded.npz"


def features(is_flat: bool) -> np.ndarray:
    """Some sides are odd, as halving them is the likeliest place to differ."""
    cells = (1, 20, 13) if is_flat else (5, 8, 11)
    values = np.sin(np.arange(FEATURES[is_flat] * np.prod(cells)) ** 1.5)
    return np.moveaxis(values.reshape(-1, *cells), 0, -1).astype(np.float32, order="C")


def finder_task() -> tuple[np.ndarray, np.ndarray]:
    """Return a picture as `Contrast` maps it, and the mask of one example."""
    rows, columns = np.indices((42, 54))
    waves = np.sin(rows / 3) * np.sin(columns / 3.5)
    mask = (waves > 0.3) & (rows // 10 == 1) & (columns // 11 == 1)
    return np.dstack([waves.clip(0), 0 * waves]).astype(np.float32), mask


def _finder_logits() -> np.ndarray:
    from .few_shot import Task, shares_of
    from .finder import maps_of, new_optimiser

    optimiser, (values, mask) = new_optimiser(0), finder_task()
    optimiser.restore({"weights": np.load(network.WEIGHTS)})
    task = Task(network_input(values[None], 5), *shares_of(mask[None]), values, values)
    return maps_of(optimiser.parameters, task).detach().numpy()


def main() -> None:
    from .trainer import Trainer  # The tests import this module without PyTorch.

    outputs = {"finder": _finder_logits()}
    for is_flat in (True, False):
        trainer, path = Trainer(is_flat), weights_path(is_flat)
        trainer.restore({"weights": np.load(path)})
        outputs[path.stem] = trainer.predict(features(is_flat))
    np.savez(RECORDED, **outputs)


if __name__ == "__main__":
    main()
