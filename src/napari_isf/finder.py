"""`ObjectFinder`, the public class on top of `learning.finder`."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ._utils.boxes import whole
from ._utils.threads import Workers
from .interactive.checks import checked_voxels
from .interactive.draft import Edit
from .isf.image.features import channels_last, prepare
from .learning.finder.search import Finder, Search
from .learning.model import Imaging


class ObjectFinder:
    """Find every nucleus, cell or fibre that is like a few examples.

    Give it about three whole objects of a usual size. The others may lie loose, touch,
    or be packed between walls, and be several times larger or smaller. To mend the
    result, add one that it has missed, or reject one that is none: it learns from both.

    The same calls give the same labels. A call that raises changes nothing.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
        Any real dtype. Nothing is found in voxels that are NaN or infinite.
    spacing : sequence of float, optional
        The voxel size along each spatial axis. Give it if slices are thick.
    channel_axis : int, optional
        The axis that holds colours or channels. None means a grey image.

    Examples
    --------
    >>> rows, columns = np.indices((90, 120))
    >>> discs = np.hypot(rows % 30 - 15, columns % 30 - 15) < 9
    >>> image = discs + np.random.default_rng(0).normal(0, 0.1, discs.shape)
    >>> finder = ObjectFinder(image)
    >>> finder.add(discs & (rows < 30) & (columns < 30))
    >>> int(finder.labels.max())
    12
    >>> int(finder.apply(image[:60]).max())
    8
    """

    _search: Search | None = None  # None, once loaded from a file.
    _answer: tuple[np.ndarray, Finder] | None = None
    _name = "objects"  # Of their layer, if a file had one.

    def __init__(
        self,
        image: ArrayLike,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
    ) -> None:
        features = prepare(image, Workers(), spacing=spacing, channel_axis=channel_axis)
        self._search = Search(features, Imaging.of(features))
        self._steps: list[Edit | np.ndarray] = []  # An object, or a rejected voxel.

    def add(self, mask: ArrayLike) -> None:
        """Give one whole object, which is kept as given.

        Parameters
        ----------
        mask : array of bool, with the image's spatial shape
            Where it overlaps an object that was given before, it replaces that.
        """
        lattice, values = self._own_image().features.lattice, np.asarray(mask)
        if values.shape != lattice.image_shape:
            raise ValueError(
                f"The mask has shape {values.shape} but the image has "
                f"{lattice.image_shape}. Use a mask on the image's grid, and set "
                "channel_axis if the image has channels."
            )
        inside = values != 0
        if values.dtype != bool and np.unique(values[inside]).size > 1:
            raise ValueError(
                "The mask has several values, but must be one object. Add each by "
                "itself, as in add(labels == 3)."
            )
        inside = inside.reshape(lattice.shape)
        if not (edit := Edit.of(whole(inside.shape), inside, 1)):
            raise ValueError("The mask is empty. Give the voxels of one whole object.")
        self._steps.append(edit)
        self._answer = None

    def reject(self, voxel: ArrayLike) -> None:
        """Say that what was found at a voxel is no object.

        Parameters
        ----------
        voxel : sequence of int
            Its index along each spatial axis.
        """
        points = checked_voxels("voxel", voxel, self._own_image().features.lattice)
        if self._given()[tuple(points.T)].any():
            raise ValueError(
                "That voxel lies in an object that you gave. Undo that to remove it."
            )
        self._steps.append(points)
        self._answer = None

    def undo(self) -> bool:
        """Take back the last `add` or `reject`. Returns False if there is none."""
        if self._search is None or not self._steps:
            return False
        self._steps.pop()
        self._answer = None
        return True

    @property
    def labels(self) -> np.ndarray:
        """A number for each object, with the image's spatial shape; 0 elsewhere.

        The given objects come first, in their order. It is a new array each time, of
        16 bits if those are enough, and else of 32.
        """
        shape, labels = self._own_image().features.lattice.image_shape, self._given()
        if count := labels.max():
            found = self._answered()[0]
            labels = np.where(found > 0, found + int(count), labels)
        return _narrowed(labels).reshape(shape)

    def apply(
        self,
        other: ArrayLike,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
    ) -> np.ndarray:
        """Return the numbered objects of another image.

        Parameters
        ----------
        other : array
            With as many spatial axes and channels as the first image.
        spacing : sequence of float, optional
            In the first image's unit, and within a factor of two of its voxel size,
            which is also the default.
        channel_axis : int, optional
        """
        finder, pixels = self._answered()[1], channels_last(other, channel_axis)
        return _narrowed(finder.apply(pixels, spacing, Workers()))

    def save(self, path: str | PathLike[str]) -> None:
        """Write what `apply` needs, as JSON. It holds no image and no examples."""
        from .io.stored.finder_file import NamedFinder, save_finder  # Slow to import.

        save_finder(Path(path), NamedFinder(self._answered()[1], self._name))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "ObjectFinder":
        """Read what `save` or the widget wrote. It can only `apply` and `save`."""
        from .io.stored.finder_file import load_finder  # Slow to import.

        loaded = cls.__new__(cls)
        finder, loaded._name = load_finder(Path(path))
        loaded._answer = np.zeros(0), finder
        return loaded

    def _own_image(self) -> Search:
        if self._search is None:
            raise ValueError(
                "A loaded finder has no image of its own. Use apply(image), or teach a "
                "new ObjectFinder(image)."
            )
        return self._search

    def _given(self) -> np.ndarray:
        """Return the given objects, numbered from 1 with no gaps."""
        edits = [step for step in self._steps if isinstance(step, Edit)]
        shape = self._own_image().features.lattice.shape
        given, count = np.zeros(shape, np.min_scalar_type(len(edits))), 0
        for edit in reversed(edits):  # The newest claim their voxels first.
            if (own := edit.mask_in(edit.box) & (given[edit.box] == 0)).any():
                given[edit.box][own] = count = count + 1
        return np.subtract(count, given - 1, out=given, where=given > 0)

    def _answered(self) -> tuple[np.ndarray, Finder]:
        if self._answer is None:
            if not (given := self._given()).any():
                raise ValueError("No object is given yet. Add two or three first.")
            rejected = [step for step in self._steps if not isinstance(step, Edit)]
            voxels = np.vstack([np.zeros((0, 3), int), *rejected])
            self._answer = self._own_image().find(given, voxels, Workers())
        return self._answer


def _narrowed(labels: np.ndarray) -> np.ndarray:
    return labels.astype(np.uint16 if labels.max() < 1 << 16 else np.uint32)
