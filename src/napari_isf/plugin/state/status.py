"""The widget's status line: hints and errors."""

from collections.abc import Callable

from psygnal import Signal

from ..qt.messages import explain, notify


class Status:
    """Announces hints and errors, until the widget closes."""

    said = Signal(str, bool)  # A line for the user, and whether it is an error.

    def say(self, text: str) -> None:
        self.said.emit(text, False)

    def fail(self, error: BaseException) -> None:
        self.said.emit(explain(error), True)
        notify(explain(error), is_error=True)

    def report(self, error: BaseException) -> None:
        """An edit that cannot be done is a hint, and anything else an error."""
        if isinstance(error, ValueError) and not isinstance(error, MemoryError):
            self.say(str(error))
        else:
            self.fail(error)

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """A slot that turns an error into a message, and ignores its arguments."""

        def slot(*_: object) -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        return slot

    def close(self) -> None:
        self.said.block()
