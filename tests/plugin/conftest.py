import gc

import napari
import numpy as np
import pytest
from phantoms import ball, noisy
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QFileDialog
from window import User


@pytest.fixture(scope="module")
def viewer(qapp):
    """Opening a window takes as long as a test, so a file's tests share one."""
    gc.freeze()  # napari collects garbage for each layer that goes.
    shared = napari.Viewer()
    shared.window.resize(1366, 740)
    yield shared
    shared.close()


@pytest.fixture
def user(qtbot, viewer):
    """With a new widget. qtbot fails the test if any slot raises."""
    someone = User(viewer)
    yield someone
    someone.widget.panes.close()
    someone.widget.side_by_side.close()
    for widget in list(viewer.window.dock_widgets.values()):
        viewer.window.remove_dock_widget(widget.native)
    viewer.layers.clear()
    viewer.dims.ndisplay, viewer.dims.order = 2, tuple(range(viewer.dims.ndim))
    viewer.theme, viewer.canvas.grid.enabled = "dark", False
    someone.wait(10)
    assert QThreadPool.globalInstance().waitForDone(30_000)


@pytest.fixture
def balls():
    """Two balls, as truth 1 and 2, and a noisy image of them."""
    shape = (24, 44, 60)
    truth = ball(shape, (12, 22, 16), 9) + 2 * ball(shape, (12, 22, 43), 9)
    return noisy(np.array([20.0, 120, 200])[truth], 3), truth


@pytest.fixture
def ready(user, balls):
    """A user who has run on the two balls."""
    user.viewer.add_image(balls[0], name="scan")
    user.run(150)
    return user


@pytest.fixture
def growing(user, balls):
    """A user who went straight to Label."""
    user.viewer.add_image(balls[0], name="scan")
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    return user


@pytest.fixture
def choose_file(monkeypatch):
    def choose(path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        return path

    return choose
