"""What a finished block leaves on disk: its supervoxels, and seeds for the next."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from ..io.atomic import write_files
from ..support.boxes import Box, overlap, shape_of, within
from .layout import Index, Layout

# NumPy parses a header with `ast`, which in Python 3.11 is not safe on two threads.
_PARSING = threading.Lock()


def _array(file: Any, name: str) -> Any:
    with _PARSING:
        return file[name]


@dataclass(frozen=True)
class Claims:
    """One file for each block, written whole or not at all, and packed by cell."""

    folder: Path
    layout: Layout

    def path(self, index: Index) -> Path:
        return self.folder / f"{'-'.join(map(str, index))}.npz"

    def save(self, index: Index, labels: np.ndarray, seeds: np.ndarray) -> None:
        window = self.layout.window(index)
        members = {"seeds": seeds, "count": labels.max()}
        for number, cell in enumerate(self.layout.cells(index)):
            part = np.ascontiguousarray(labels[within(cell, window)], "<u4")
            if part.any():
                packed = imagecodecs.zstd_encode(part.tobytes(), level=1)
                members[str(number)] = np.frombuffer(packed, np.uint8)
        write_files(
            {
                self.path(index): lambda path: np.savez(
                    path, allow_pickle=False, **members
                )
            }
        )

    def member(self, index: Index, name: str) -> np.ndarray:
        with np.load(self.path(index), allow_pickle=False) as file:
            return _array(file, name)

    def labels_in(self, index: Index, box: Box) -> Iterator[tuple[Box, np.ndarray]]:
        """The block's labels that fall in `box`, each part with its place there."""
        with np.load(self.path(index), allow_pickle=False) as file:
            for number, cell in enumerate(self.layout.cells(index)):
                if (shared := overlap(cell, box)) and str(number) in file:
                    content = imagecodecs.zstd_decode(_array(file, str(number)))
                    labels = np.frombuffer(content, "<u4").reshape(shape_of(cell))
                    yield within(shared, box), labels[within(shared, cell)]
