"""How closely the slice in view follows the alpha slider, on the liver CT."""

import os
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from report import data_folder, publish

from napari_isf.plugin.supervoxels.precompiler import precompiler

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from window import User

_ALPHAS = np.resize([0.2, 0.25, 0.32, 0.4, 0.5, 0.63, 0.5, 0.4, 0.32, 0.25], 30)


class Follower:
    """Notes the alpha of the supervoxels in each frame on the screen."""

    def __init__(self, user: User) -> None:
        self._user, self._frames = user, []
        user.canvas.frameSwapped.connect(self._note)

    def _note(self) -> None:
        shown = self._user.workspace.document.supervoxels
        self._frames.append(
            (time.perf_counter(), shown.settings.alpha, shown.is_preview)
        )

    def _wait_for(self, alpha: float, whole: bool) -> float:
        def found() -> list[float]:
            frames = (x for x in self._frames if not (whole and x[2]))
            return [at for at, shown, _ in frames if shown == alpha]

        self._user.until(found)
        return found()[0]

    def move(self, alpha: float, whole: bool = False) -> float:
        self._frames.clear()
        start = time.perf_counter()
        self._user.form.alpha.value = alpha
        return self._wait_for(alpha, whole) - start

    def after_pauses(self, milliseconds: int | None, whole: bool = False) -> list:
        """With no pause given, each move waits until all work has ended."""
        times = []
        for alpha in _ALPHAS if milliseconds else _ALPHAS[:10]:
            self._user.wait(milliseconds) if milliseconds else self._user.settle()
            times.append(self.move(alpha, whole))
        return times

    def dragged(self) -> list[float]:
        """A step every 30 ms. How old is the alpha in each new picture?"""
        self._frames.clear()
        moves = {}
        for alpha in np.arange(100, 700, 10) / 1000:
            moves[alpha] = time.perf_counter()
            self._user.form.alpha.value = alpha
            self._user.wait(30)
        self._wait_for(alpha, whole=False)
        firsts = {shown: at for at, shown, _ in reversed(self._frames)}
        return [at - moves[x] for x, at in firsts.items() if at > moves.get(x, at)]

    def bare_frame(self) -> float:
        self._user.wait(100)
        self._frames.clear()
        start = time.perf_counter()
        self._user.canvas.update()
        self._user.until(lambda: self._frames)
        return self._frames[0][0] - start


def main(data: Path) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user = User(viewer)
    viewer.open(data / "liver/ct.nii.gz", plugin="napari-isf")
    user.wait(500)
    user.until(lambda: not precompiler().is_compiling)
    user.run()
    user.panel.live.value = True
    user.wait(200)
    user.settle()
    follower = Follower(user)
    rows = {
        "A frame with no change": [follower.bare_frame() for _ in range(10)],
        "The slice, after a move at rest": follower.after_pauses(None),
        "The slice, after a move while the volume runs": follower.after_pauses(400),
        "The slice, during a drag": follower.dragged(),
        "The whole volume's first iteration": follower.after_pauses(None, whole=True),
    }
    publish(
        "live",
        ("Until drawn, ms", "Median", "At worst"),
        (
            (name, *(f"{1000 * f(times):.0f}" for f in (np.median, max)))
            for name, times in rows.items()
        ),
    )
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NAPARI_ISF_DATA"] = scratch
        main(data_folder(__doc__))
