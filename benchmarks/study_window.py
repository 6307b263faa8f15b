"""A study in a real window: going to the next case, and listing very many."""

import os
import shutil
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import napari
import numpy as np
from in_napari import HastyUser
from qtpy.QtCore import Qt, QTimer
from qtpy.QtTest import QTest
from report import data_folder, publish

from napari_isf._utils.threads import Workers
from napari_isf.plugin.qt.docks import study_widget
from napari_isf.study.cases import Study
from napari_isf.study.creating import add_cases
from napari_isf.study.discovery.finding import find_cases
from napari_isf.study.study_file import path_in

MANY = 5000


def study_of(scans: list[Path], masks: list[Path], folder: Path) -> Path:
    folder.mkdir()
    for name, paths in (("{}", scans), ("{}_mask", masks)):
        for number, path in enumerate(paths):
            ending = "".join(path.suffixes)
            shutil.copy(path, folder / f"case_{name.format(number)}{ending}")
    rows = find_cases(folder, Study(path_in(folder)), Workers()).rows
    return add_cases(path_in(folder), rows, True).path


def walk(user: HastyUser, dock: object, study: Path) -> list[str]:
    """Accept each proposal, and go on."""
    dock.open_folder(study)
    user.settle()
    session, moves, proposals, ticks = dock.session, [], [], []
    timer = QTimer(interval=10)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start()
    for name in list(session.study.cases)[2:]:
        user.key(Qt.Key.Key_Return)
        user.settle()
        QTest.qWait(500)
        moves.append(
            user.seconds_until_drawn(
                dock.done_button.click,
                lambda name=name: session.case and session.case.name == name,
            )
        )
        start = time.perf_counter()
        while session.proposer.is_running or user.editor.waiting:
            QTest.qWait(50)
        proposals.append(time.perf_counter() - start)
    timer.stop()
    pause = max(later - earlier for earlier, later in pairwise(ticks))
    spans = (f"{np.median(x):.2f} ({max(x):.2f})" for x in (moves, proposals))
    return [*spans, f"{pause:.2f}"]


def main() -> None:
    data, rows = data_folder(__doc__), []
    with tempfile.TemporaryDirectory() as name:
        os.environ["NAPARI_ISF_DATA"], root = name, Path(name)
        viewer = napari.Viewer()
        viewer.window.resize(1366, 740)
        user, dock = HastyUser(viewer), study_widget(viewer)
        for kind in ("chest_xray", "abdomen_mr", "head_mr"):
            scans, masks = (
                sorted(data.glob(f"studies/{kind}_*/{x}.*")) for x in ("image", "truth")
            )
            study = study_of(scans * 2, masks[:1], root / kind)
            rows.append([kind.replace("_", " "), *walk(user, dock, study)])
        scan, mask = data / "liver/ct.nii.gz", data / "liver/truth.nii.gz"
        study = study_of([scan] * 5, [mask], root / "liver")
        rows.append(["liver CT, 512 × 512 × 78", *walk(user, dock, study)])
        study = study_of(
            [data / "studies/chest_xray_1/image.png"] * MANY, [], root / "all"
        )
        listing = user.seconds_until_drawn(
            lambda: dock.open_folder(study), lambda: dock.model.rowCount() == MANY
        )
        user.settle()
        rows.append([f"Listing {MANY} cases", f"{listing:.2f}", "", ""])
        viewer.close()
    header = (
        "Study",
        "From Done until the next scan is drawn",
        "Then to its proposal",
        "Longest pause",
    )
    publish("study-window", header, rows)


if __name__ == "__main__":
    main()
