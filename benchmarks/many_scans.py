"""Memory after many scans in one window, beside napari with no widget.

It needs a screen: on a server, run it with `xvfb-run`.
"""

import gc
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from pathlib import Path

import napari
import numpy as np
import psutil
from in_napari import User
from qtpy.QtTest import QTest
from report import data_folder, publish

SCANS = 50


def label(user: User) -> None:
    """Run, click a supervoxel, and grow an organ."""
    user.widget.tabs.setCurrentIndex(0)
    user.run()
    user.widget.tabs.setCurrentIndex(1)
    user.viewer.fit_to_view()
    middle = np.floor_divide(user.organs.shape, 2)
    user.press("label supervoxels")
    user.click(middle)
    user.press("grow from marks")
    user.grow(middle + 9)
    assert user.labelling.counts, user.status


def megabytes_after_each(paths: list[Path], has_widget: bool) -> list[float]:
    viewer, taken = napari.Viewer(), []
    viewer.window.resize(1366, 740)
    user = User(viewer) if has_widget else None
    for path in paths:
        viewer.open(path, plugin="napari-isf")
        QTest.qWait(100)
        if user:
            label(user)
        else:
            viewer.add_labels(np.ones(viewer.layers[0].data.shape, np.uint16))
        viewer.layers.clear()
        user.settle() if user else gc.collect()
        QTest.qWait(100)
        taken.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{path.parent.name}: {taken[-1]:.0f} MB", flush=True)
    viewer.close()
    return taken


def main(data: Path) -> None:
    paths, rows = list(islice(cycle(sorted(data.glob("*/*/image.nii.gz"))), SCANS)), []
    for name, has_widget in (("Run and labelled", True), ("napari alone", False)):
        with ProcessPoolExecutor(1) as process:
            first, *later = process.submit(
                megabytes_after_each, paths, has_widget
            ).result()
        gains = (f"{taken - first:+.0f}" for taken in (later[-1], max(later)))
        rows.append((name, f"{first:.0f}", *gains))
    header = "Memory, MB", "After the first scan", f"After {SCANS}", "At worst"
    publish("many-scans", header, rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_ISF_DATA"] = folder
        main(data_folder(__doc__))
