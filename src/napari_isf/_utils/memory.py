"""Refuse work that cannot fit in memory, and give back what is no longer used."""

import ctypes
import platform

import psutil

_SMALL = 1 << 26  # Not worth asking the system about.


class TooLargeError(ValueError, MemoryError):
    """The input needs more memory than is free."""


def run_bytes(voxels: int, channels: int, itemsize: int) -> int:
    """The peak of one run, with a copy of its input."""
    return voxels * (18 + channels * (2 + itemsize))


def available() -> int:
    return int(psutil.virtual_memory().available)


def describe(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require(size: int, what: str, remedy: str) -> None:
    if size > _SMALL and size > (free := available()):
        raise TooLargeError(
            f"{what} needs {describe(size)} of memory, but {describe(free)} is free. "
            + remedy
        )


def trim_heap() -> None:
    """Return freed memory to the system: glibc keeps hundreds of megabytes."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
