"""Saying which kernels the user's work is waiting for, and how far they are."""

from qtpy.QtWidgets import QProgressBar

from ..qt.inputs import timer
from ..qt.layout import Text, column
from .precompile_trials import TRIALS
from .precompiler import precompiler


class CompileBar:
    """A line and a bar, which show only during such a wait."""

    def __init__(self) -> None:
        self.text, self.bar = Text(), QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(8)
        self.native = column(self.text, self.bar)
        self.native.hide()
        self._timer = timer(200, self._refresh, repeats=True)
        self._timer.start()

    def close(self) -> None:
        self._timer.stop()

    def _refresh(self) -> None:
        progress = precompiler().progress
        self.native.setVisible(bool(progress or precompiler().user_compiles))
        if self.native.isHidden():
            return
        done, needed = progress or (0, 1)
        self.bar.setRange(0, needed)
        self.bar.setValue(done)
        title = TRIALS[done].title if progress else "one more step"
        text = f"Compiling, this once: {title} ({done + 1} of {needed})…"
        if text != self.text.text():  # Each repaint takes time from the compiling.
            self.text.say(text)
