"""Errors that name a file, the cause and the remedy, on one line."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType


class FileError(ValueError):
    """A file cannot be read or written. The message names it, and the remedy."""


class Refusal(ValueError):
    """A cause and a remedy in our own words. `reading` adds the file's name."""


DAMAGED = "Copy or export it again."


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn any error while reading into a `FileError` with the file and a remedy."""
    try:
        yield
    except FileError:
        raise
    except (Refusal, MemoryError) as error:
        cause = str(error) or "There is not enough memory."
        raise FileError(f"Cannot read {path}: {cause}") from None
    except PermissionError as error:
        raise FileError(
            f"Cannot read {path}: {error.strerror}. Close it in any program that holds "
            "it open, and check the path and your rights."
        ) from None
    except (FileNotFoundError, IsADirectoryError) as error:
        cause = error.strerror or "No such file"
        raise FileError(f"Cannot read {path}: {cause}. Check the path.") from None
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise FileError(
            f"Cannot read {path}: it is damaged, cut short or not {kind} "
            f"({lines[-1].strip()[:200]}). Check its ending, or copy it again."
        ) from None


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra(module.split(".")[0], extra, purpose) from None


def missing_extra(package: str, extra: str, purpose: str) -> Refusal:
    return Refusal(
        f'{purpose} needs {package}, of the extra "{extra}". '
        f"Install it with: pip install {package}"
    )


def check_claim(claimed: int, path: Path, ratio: int = 1) -> None:
    """Refuse a header that claims more than the file could hold at this compression."""
    size = path.stat().st_size
    if claimed > size * ratio:
        raise Refusal(
            f"its header claims {claimed:,} bytes, but the file has {size:,}. It is "
            f"damaged or cut short. {DAMAGED}"
        )
