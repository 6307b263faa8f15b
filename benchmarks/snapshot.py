"""What it costs the GUI thread to hand a large labelling to a worker.

It needs a screen: on a server, run it with `xvfb-run`.
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import datasets
import napari
import numpy as np
from in_napari import User
from report import data_folder, publish, timed

SHAPE, ROUNDS = (600, 512, 512), 9


def enlarged(path: Path) -> np.ndarray:
    volume = datasets.volume(path).T
    sides = zip(SHAPE, volume.shape, strict=True)
    return volume[np.ix_(*(np.arange(new) * old // new for new, old in sides))]


def main(data: Path, folder: Path) -> None:
    case, viewer = data / "organs/abdomen_ct_1", napari.Viewer()
    user = User(viewer)
    viewer.add_image(enlarged(case / "image.nii.gz"))
    labels = viewer.add_labels(enlarged(case / "truth.nii.gz"))
    user.widget.opener.import_layer(user.sources.source, labels)
    user.settle()
    document, snapshots = user.workspace.document, []
    save = partial(user.widget.storage.save, document, folder / "work.isf")
    acts = {
        "Take a snapshot": partial(document.editor.read, snapshots.append),
        "Start to save it": save,
        "Copy the layer's array, for comparison": labels.data.copy,
    }
    times = np.zeros((ROUNDS, len(acts)))
    for turn in range(ROUNDS):
        user.brush((300, 200 + 10 * turn, 256), size=9)
        for column, act in enumerate(acts.values()):
            user.settle()
            times[turn, column] = 1000 * timed(act)[0]
    assert len({snapshot.labelling for snapshot in snapshots}) == ROUNDS
    rows = zip(acts, np.median(times, axis=0), times.max(axis=0), strict=True)
    publish(
        "snapshot",
        ("On the GUI thread", "Median, ms", "At worst"),
        [(name, f"{usual:.2f}", f"{worst:.2f}") for name, usual, worst in rows],
    )
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ["NAPARI_ISF_DATA"] = name
        main(data_folder(__doc__), Path(name))
