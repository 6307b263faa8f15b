"""Dask arrays over files. A slice reads only what it needs."""

from pathlib import Path
from typing import Any

import numpy as np

from .._utils import memory
from .errors import reading

LAZY_BYTES = 1 << 30


class _Reader:
    """Wraps a lazy source, so a damaged chunk gives an error that names its file."""

    def __init__(self, source: Any, path: Path) -> None:
        self._source, self._path = source, path
        self.shape, self.ndim = source.shape, len(source.shape)
        # napari and numba take every array to be in the processor's own byte order.
        self.dtype = np.dtype(source.dtype).newbyteorder("=")

    def __getitem__(self, key: Any) -> np.ndarray:
        with reading(self._path, "an image"):
            return np.asarray(self._source[key], self.dtype)


def lazy(source: Any, path: Path, chunks: tuple[int, ...]) -> Any:
    import dask.array  # Slow to import, and seldom used.

    reader = _Reader(source, path)
    meta = np.empty((0,) * reader.ndim, reader.dtype)
    return dask.array.from_array(reader, chunks, name=False, meta=meta)


def is_large(nbytes: int) -> bool:
    return nbytes >= min(LAZY_BYTES, memory.available() // 4)


def loaded_or_lazy(mapped: np.ndarray, path: Path) -> Any:
    """Load a memory-mapped array, or wrap it in dask if it is large."""
    if not is_large(mapped.nbytes):
        return np.array(mapped)
    chunks = ((1,) * mapped.ndim + (16, 1024, 1024))[-mapped.ndim :]
    return lazy(mapped, path, chunks)
