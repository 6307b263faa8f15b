"""Record what PyTorch makes of the shipped weights, for the tests of the package."""

from pathlib import Path

import numpy as np

from napari_isf.interactive.model.features import FEATURES
from napari_isf.interactive.model.inference import weights_path

RECORDED = Path(__file__).parents[1] / "tests/fitting/recorded.npz"


def features(is_flat: bool) -> np.ndarray:
    """Some sides are odd, as halving them is the likeliest place to differ."""
    cells = (1, 20, 13) if is_flat else (5, 8, 11)
    values = np.sin(np.arange(FEATURES[is_flat] * np.prod(cells)) ** 1.5)
    return np.moveaxis(values.reshape(-1, *cells), 0, -1).astype(np.float32, order="C")


def main() -> None:
    from .trainer import Trainer  # The tests import this module without PyTorch.

    outputs = {}
    for is_flat in (True, False):
        trainer, path = Trainer(is_flat), weights_path(is_flat)
        trainer.restore({"weights": np.load(path)})
        outputs[path.stem] = trainer.predict(features(is_flat))
    np.savez(RECORDED, **outputs)


if __name__ == "__main__":
    main()
