import gc

import napari
import numpy as np
import pytest
from phantoms import ball, noisy
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QFileDialog
from window import User


@pytest.fixture(scope="session", autouse=True)
def quick_collections():
    """napari collects garbage for each layer that goes. Let it skip the modules."""
    gc.freeze()


@pytest.fixture
def user(qtbot):
    """qtbot fails the test if any slot raises."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    someone = User(viewer)
    yield someone
    viewer.close()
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
def choose_file(monkeypatch):
    def choose(path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        return path

    return choose
