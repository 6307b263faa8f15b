"""Writes that leave the earlier files whole, whatever goes wrong."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import FileError, Refusal

Writer = Callable[[Path], object]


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


def write_files(
    writers: Mapping[Path, Writer],
    *,
    overwrite: bool = True,
    inputs: Iterable[Path] = (),
) -> None:
    """Write all the files under other names, and only then give them their own.

    The first is renamed last, so if it exists, the files beside it do too.
    """
    check_targets(writers, overwrite, inputs)
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            target = path.resolve()  # Write through a link, rather than replace it.
            # Libraries pick a format by the name's ending, so that is kept.
            draft = target.with_name(f".part-{uuid.uuid4().hex[:8]}-{path.name[-12:]}")
            drafts[target] = draft
            write(draft)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in reversed(drafts.items()):
            draft.replace(path)
    except Refusal as error:
        raise FileError(f"Cannot write {path}: {error}") from None
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is "
            "unchanged. Free some space, or choose another folder."
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def text_writer(text: str, encoding: str = "utf-8") -> Writer:
    return lambda path: path.write_bytes(text.encode(encoding))
