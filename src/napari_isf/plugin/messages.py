"""Messages in napari's own notification area."""


def notify(text: str, is_error: bool = False) -> None:
    from napari.utils import notifications

    # napari's label would take a name in angle brackets for markup.
    show = notifications.show_error if is_error else notifications.show_info
    show(text.replace("<", "‹").replace(">", "›"))


def explain(error: BaseException) -> str:
    """Our own errors are sentences already. Others get their type in front."""
    if isinstance(error, ValueError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory. Close other images, or use a smaller region."
        )
    return f"{type(error).__name__}: {error}"
