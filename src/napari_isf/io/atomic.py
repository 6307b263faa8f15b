"""Writes that leave the earlier files whole, whatever goes wrong."""

import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import FileError, Refusal

Writer = Callable[[Path], object]
_PAUSES = (0.02, 0.1, 0.3)  # In seconds.
_CLOSE = "Close it in any program that holds it open"


def check_targets(
    paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path]
) -> None:
    sources = [source for source in inputs if source.exists()]
    for path in paths:
        if not path.parent.is_dir():
            raise FileError(
                f"Cannot write {path}: its folder does not exist. Create it first."
            )
        if path.exists() and any(
            path.samefile(source)
            or path.parent.samefile(source)
            or source.resolve().is_relative_to(path.resolve())
            for source in sources
        ):
            raise FileError(f"{path} is an input, so it stays. Choose another name.")
        if path.exists() and not overwrite:
            raise FileError(
                f"{path} exists. Choose another name, or allow overwriting "
                "(--overwrite)."
            )


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None


def write_files(
    writers: Mapping[Path, Writer],
    *,
    overwrite: bool = True,
    inputs: Iterable[Path] = (),
) -> None:
    """Write all the files under other names, and only then give them their own.

    The first is renamed last, so if it exists, the files beside it do too. If one
    cannot be renamed, those before it are taken back.
    """
    check_targets(writers, overwrite, inputs)
    drafts: dict[Path, Path] = {}
    backups: dict[Path, Path] = {}
    renamed: list[Path] = []
    try:
        for path, write in writers.items():
            target = path.resolve()  # Write through a link, rather than replace it.
            drafts[target] = draft = _hidden_beside(target, path.name)
            write(draft)
            for part in filter(Path.is_file, [draft, *draft.rglob("*")]):
                with part.open("rb+") as file:
                    os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
                if len(drafts) > 1:
                    backups[target] = _hidden_beside(target, path.name)
                    shutil.copy2(target, backups[target])
        for path, draft in reversed(drafts.items()):
            if draft.is_dir() and path.is_dir():  # No rename replaces a folder.
                _replace_folder(draft, path)
            else:
                _replace(draft, path)
            renamed.append(path)
    except Refusal as error:
        raise FileError(f"Cannot write {path}: {error}") from None
    except OSError as error:
        state = _undo(renamed, backups)
        remedy = _CLOSE if isinstance(error, PermissionError) else "Free some space"
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. {state} {remedy}, or "
            "choose another folder."
        ) from None
    finally:
        for spare in (*drafts.values(), *backups.values()):
            with suppress(OSError):
                shutil.rmtree(spare) if spare.is_dir() else spare.unlink()


def _hidden_beside(target: Path, name: str) -> Path:
    """Return a hidden name beside a file, with the ending that libraries go by."""
    return target.with_name(f".part-{uuid.uuid4().hex[:8]}-{name[-12:]}")


def _replace(source: Path, target: Path) -> None:
    """Rename a file with retries: on Windows, a virus scanner holds it for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _replace_folder(source: Path, target: Path) -> None:
    _replace(target, old := _hidden_beside(target, target.name))
    try:
        _replace(source, target)
    except OSError:
        _replace(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _undo(renamed: list[Path], backups: dict[Path, Path]) -> str:
    """Put the earlier files back, and describe any that could not be."""
    faults = []
    for path in renamed:
        backup = backups.pop(path, None)
        try:
            _replace(backup, path) if backup else path.unlink()
        except OSError:
            kept = f", and the earlier one is now {backup.name}" if backup else ""
            faults.append(f"{path.name} was written{kept}.")
    return " ".join(faults) or "Any earlier file is unchanged."


def text_writer(text: str, encoding: str = "utf-8") -> Writer:
    return lambda path: path.write_bytes(text.encode(encoding))
