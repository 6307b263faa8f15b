"""Real masks saved as JPEG, and real pictures that must not be taken for masks."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from report import data_folder, publish

from napari_isf.document.organs import Organ
from napari_isf.io.reading import read

QUALITIES = (75, 95)
COLORS = np.array([(0, 0, 0), *(Organ.numbered(n).rgb for n in range(1, 5))], np.uint8)
LOOKS = {
    "White on black": np.array([0, 255, 255, 255, 255], np.uint8),
    "Up to four greys": np.array([0, 255, 64, 128, 192], np.uint8),
    "Up to four colours": COLORS,
}


def through_jpeg(pixels: np.ndarray, quality: int, folder: Path) -> np.ndarray | None:
    """The labels that it opens as; None if it opens as a picture."""
    Image.fromarray(pixels).save(path := folder / "mask.jpg", quality=quality)
    (scan,) = read(path)
    return None if scan.organs is None else scan.data


def least_dice(found: np.ndarray, truth: np.ndarray) -> float:
    """Of any true class, against the label that holds most of it."""
    scores = []
    for inside in (truth == value for value in np.unique(truth)):
        ours = found == np.bincount(found[inside]).argmax()
        scores.append(2 * (ours & inside).sum() / (ours.sum() + inside.sum()))
    return min(scores)


def rows(data: Path, folder: Path) -> Iterator[list[str]]:
    truths = [
        np.array(Image.open(p)) for p in sorted(data.glob("pictures/*/truth.png"))
    ]
    classes = [np.where(truth, (truth - 1) % 4 + 1, 0) for truth in truths]
    for title, look in LOOKS.items():
        for quality in QUALITIES:
            scores, exact = [], 0
            for one in classes:
                truth = one if look.ndim > 1 else look[one]
                if (found := through_jpeg(look[one], quality, folder)) is not None:
                    scores.append(least_dice(found, truth))
                    exact += len(np.unique(found)) == len(np.unique(truth))
            yield [
                f"{title}, quality {quality}",
                f"{len(scores)} of {len(classes)}",
                str(exact),
                f"{np.median(scores):.3f}; {min(scores):.3f}",
            ]
    paths = [*data.glob("pictures/*/image.png"), *data.glob("*/images/*")]
    pictures = (np.array(Image.open(path).convert("RGB")) for path in paths)
    taken = sum(through_jpeg(one, QUALITIES[0], folder) is not None for one in pictures)
    yield ["Pictures that are named as masks", f"{taken} of {len(paths)}", "", ""]


if __name__ == "__main__":
    titles = ["Saved as JPEG", "Open as labels", "With the right count of labels"]
    titles.append("Dice of the worst class: median; least")
    with TemporaryDirectory() as scratch:
        found = list(rows(data_folder(__doc__), Path(scratch)))
    publish("jpeg-masks", titles, found)
