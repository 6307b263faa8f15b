"""Where to offer to save what was made of an image."""

from pathlib import Path

from ...io.names import safe_name
from ...io.stored.work_file import Reference


class SavePlaces:
    """Suggests file names near the last choice, but never another image's."""

    def __init__(self) -> None:
        self._folder: Path | None = None  # None means beside each image.
        self._owners: dict[Path, str | None] = {}

    def suggest(self, image: Reference, tag: str, ending: str) -> Path:
        home, number = _home(image), 1
        folder, stem = self._folder or home, safe_name(image.name)
        path = folder / f"{stem}_{safe_name(tag)}{ending}"
        while self._owners.get(path, _identity(image)) != _identity(image):
            case = safe_name(home.name) + f"_{number}" * (number > 1)
            path = folder / f"{case}_{stem}_{safe_name(tag)}{ending}"
            number += 1
        return path

    def remember(self, image: Reference, path: Path) -> None:
        self._owners[path] = _identity(image)
        is_beside = image.path and path.parent.resolve() == _home(image)
        self._folder = None if is_beside else path.parent


def _home(image: Reference) -> Path:
    return Path(image.path).parent if image.path else Path()


def _identity(image: Reference) -> str:
    return image.path or image.name
