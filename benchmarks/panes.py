"""What the panes cost, beside two other ways to show three planes.

It needs a screen: on a server, run it with `xvfb-run`.
"""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import napari
import numpy as np
from in_napari import HastyUser, User
from napari.components import ViewerModel
from napari.qt import QtViewer
from napari_orthogonal_views.ortho_view_manager import show_orthogonal_views
from report import data_folder, publish
from scipy import ndimage

ROUNDS, CLICKS, SLICES = 3, 6, range(20, 40)
TISSUE = 30  # The least grey of it on the screen.


class PatientUser(HastyUser):
    """An action is shown once the planes show it too. The surface comes later."""

    def seconds_until_drawn(
        self, act: Callable, done: Callable = lambda: True
    ) -> float:
        self.settle()
        planes = self.panes[:2] if self.widget.panes.strip else ()
        return super().seconds_until_drawn(
            act, lambda: done() and not any(plane.is_busy for plane in planes)
        )


def start(path: Path) -> PatientUser:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user = PatientUser(viewer)
    viewer.open(path, plugin="napari-isf")
    user.run()
    viewer.fit_to_view()
    return user


def scroll(user: PatientUser) -> float:
    go = user.viewer.dims.set_current_step
    return np.median([user.seconds_until_drawn(partial(go, 0, z)) for z in SLICES])


def label(user: PatientUser, voxels: np.ndarray) -> float:
    user.press("label supervoxels")
    seconds = [user.timed_click(voxel) for voxel in voxels]
    for _ in voxels:
        user.undo()
    return np.median(seconds)


def grow(user: PatientUser, voxels: np.ndarray) -> float:
    user.press("grow from marks")
    seconds = [user.timed_mark(voxel) for voxel in voxels]
    user.press("Clear marks")
    return np.median(seconds)


def more_viewers(viewer: napari.Viewer) -> None:
    """As in napari's multiple-viewer example: each has the layers, and follows."""
    for order in ((1, 0, 2), (2, 0, 1)):
        other = ViewerModel()
        viewer.window.add_dock_widget(QtViewer(other), name=str(order), area="bottom")
        for layer in viewer.layers:
            other.add_layer(napari.layers.Layer.create(*layer.as_layer_data_tuple()))
        other.dims.order = order
        viewer.dims.events.point.connect(
            lambda _, dims=other.dims: setattr(dims, "point", viewer.dims.point)
        )


def cell(bare: float, seconds: float) -> str:
    return f"{seconds / bare:.1f}× ({1000 * seconds:.0f} against {1000 * bare:.0f} ms)"


def costs(data: Path) -> None:
    user = start(data / "liver/ct.nii.gz")
    (truth,) = user.viewer.open(data / "liver/truth.nii.gz", plugin="napari-isf")
    deep = np.argwhere(ndimage.minimum_filter(truth.data, 9))
    voxels = np.random.default_rng(0).choice(deep, CLICKS)
    user.viewer.layers.remove(truth)
    works = {
        "Scrolling a slice": scroll,
        "Labelling a supervoxel": partial(label, voxels=voxels),
        "Growing from a click": partial(grow, voxels=voxels),
    }
    seconds = []
    for _ in range(2 * (ROUNDS + 1)):  # The first round compiles.
        seconds.append([work(user) for work in works.values()])
        user.press("3 planes")
        User.wait(user, 300)
        user.viewer.fit_to_view()
    bare, ours = (np.median(seconds[first::2], axis=0) for first in (2, 3))
    rows = [[t, cell(*pair)] for t, *pair in zip(works, bare, ours, strict=True)]
    user.viewer.close()
    for title, show in (
        ("two more napari viewers", more_viewers),
        ("napari-orthogonal-views", show_orthogonal_views),
    ):
        user = start(data / "liver/ct.nii.gz")
        alone = scroll(user)
        show(user.viewer)
        User.wait(user, 1000)
        rows.append([f"Scrolling, with {title} instead", cell(alone, scroll(user))])
        user.window.hide()
    publish("panes", ("Until drawn", "With all panes, against none"), rows)


def outlines(data: Path) -> None:
    user, cells = start(data / "knee/mr.nii.gz"), []
    for _ in range(2):
        shares = []
        for index in range(8, 16):
            user.viewer.dims.set_current_step(0, index)
            pictures = []
            for user.viewer.layers["supervoxels"].visible in (False, True):
                user.settle()
                pictures.append(user.viewer.screenshot(flash=False)[..., :3])
            bare, lined = pictures
            is_tissue = (bare[..., 0] > TISSUE) & (np.ptp(bare, axis=-1) == 0)
            shares.append((bare != lined).any(axis=-1)[is_tissue].mean())
        cells.append(f"{np.mean(shares):.0%}, and at most {max(shares):.0%}")
        user.press("3 planes")
        User.wait(user, 300)
    header = "The knee, slices 8 to 15", "Alone", "Above the panes"
    publish("outlines", header, [["Tissue under outlines", *cells]])
    user.viewer.close()


if __name__ == "__main__":
    folder = data_folder(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NAPARI_ISF_DATA"] = scratch
        outlines(folder)
        costs(folder)
