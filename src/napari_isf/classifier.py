"""`Classifier`, the public class on top of `learning`."""

from collections.abc import Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._utils.threads import Workers
from .interactive.checks import checked_voxels
from .isf.graph.from_labels import checked_supervoxels
from .isf.graph.merge_tree import relabel
from .isf.image.features import Range, channels_last, checked_range, prepare
from .learning.active import most_informative
from .learning.classification import CUES, Classification, Cue, classify
from .learning.description import Description
from .learning.examples import Marks, check_class_count
from .learning.model import Imaging, Lesson, Model

_MAX_LABEL = (1 << 32) - 1


class _Mark(NamedTuple):
    voxels: np.ndarray  # Flat indices.
    label: int


class Classifier:
    """Label a whole image from a few clicks or strokes on each class.

    It divides the image into small supervoxels, and learns from the marked ones how
    each class looks and where it lies. Borders are then settled voxel by voxel. To
    mend the result, mark the middle of a large mistake with the class it should have.

    The same marks give the same labels. A call that raises changes nothing.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
        Any real dtype. Voxels that are NaN or infinite get 0.
    spacing : sequence of float, optional
        The voxel size along each spatial axis.
    channel_axis : int, optional
        The axis that holds colours or channels. None means a grey image.
    supervoxels : array of int, with the image's spatial shape, optional
        From `segment`, or any others; voxels with 0 get 0. Each takes one class,
        unless it clearly holds two. By default it makes its own.
    intensity_range : (float, float), optional
        As for `segment`. It holds for `apply` too, so give it for CT. By default each
        image is scaled by its own range.
    by : {"both", "looks", "place"}
        What to go by. With "both", the marks decide how much each counts: two
        hemispheres differ only in place, and grey matter only in looks.

    Examples
    --------
    >>> stripes = np.indices((60, 90))[1] // 15 % 2
    >>> image = stripes + np.random.default_rng(0).normal(0, 0.1, (60, 90))
    >>> classifier = Classifier(image)
    >>> classifier.mark([(30, 7), (31, 7)], 0)
    >>> classifier.mark([(30, 22), (31, 22)], 5)
    >>> classifier.labels[10, 7::15].tolist()
    [0, 5, 0, 5, 0, 5]
    >>> classifier.apply(image.T)[7::15, 10].tolist()
    [0, 5, 0, 5, 0, 5]
    """

    _description: Description | None = None  # None, once loaded from a file.
    _answer: Classification | None = None
    _model: Model | None = None
    _organs: Sequence[Any] = ()  # The classes' names, if a file had them.

    def __init__(
        self,
        image: ArrayLike,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
        supervoxels: ArrayLike | None = None,
        *,
        intensity_range: Range | None = None,
        by: Cue = "both",
    ) -> None:
        if by not in CUES:
            raise ValueError(f"Unknown by={by!r}. Choose one of: {', '.join(CUES)}.")
        workers, window = Workers(), checked_range(intensity_range)
        features = prepare(
            image,
            workers,
            spacing=spacing,
            channel_axis=channel_axis,
            intensity_range=window,
        )
        if supervoxels is not None:
            supervoxels = checked_supervoxels(supervoxels, features.lattice.image_shape)
            supervoxels = supervoxels.astype(np.int32)  # The caller may change theirs.
        self._description = Description(features, workers, supervoxels)
        self._imaging = Imaging.of(features, intensity_range=window)
        self._cue, self._marks = by, list[_Mark]()

    def mark(self, voxels: ArrayLike, label: int) -> None:
        """Say what a click or a stroke lies on.

        Parameters
        ----------
        voxels : array of int, shape (count, ndim)
            They keep this class until they are marked again.
        label : int
            From 0 up. The background is a class like any other, so mark it too.
        """
        description = self._own_image()
        if (
            not isinstance(label, Integral | np.bool_)
            or not 0 <= int(label) <= _MAX_LABEL
        ):
            raise ValueError(
                f"label must be a whole number from 0 to {_MAX_LABEL}, not {label!r}."
            )
        check_class_count(len({int(label), *(mark.label for mark in self._marks)}))
        lattice = description.features.lattice
        points = checked_voxels("voxels", voxels, lattice)
        if not (nodes := description.labels[tuple(points.T)]).all():
            voxel = tuple(lattice.to_image(points[nodes == 0])[0].tolist())
            raise ValueError(
                f"The voxel {voxel} is NaN or infinite, or lies in no supervoxel. Mark "
                "another."
            )
        flat = np.ravel_multi_index(tuple(points.T), lattice.shape)
        self._marks.append(_Mark(flat, int(label)))
        self._answer = self._model = None

    def undo(self) -> bool:
        """Take back the last mark. Returns False if there is none."""
        if self._description is None or not self._marks:
            return False
        self._marks.pop()
        self._answer = self._model = None
        return True

    @property
    def labels(self) -> np.ndarray:
        """Every voxel's class, with the image's spatial shape; 0 before any mark.

        It is a new array each time, of the smallest unsigned type that fits.
        """
        shape = self._own_image().features.lattice.image_shape
        if not self._marks:
            return np.zeros(shape, np.uint8)
        labels, (voxels, marked) = self._answered().labels(Workers()), self._marked()
        labels.put(voxels, marked)
        return labels.reshape(shape)

    @property
    def uncertainty(self) -> np.ndarray:
        """For each voxel: 1 where two classes tie, and 0 where one leads clearly."""
        description = self._own_image()
        shape = description.features.lattice.image_shape
        if not self._marks:
            return np.ones(shape, np.float32)
        values = relabel(description.labels, self._answered().uncertainty)
        values.put(self._marked()[0], 0)
        return values.reshape(shape)

    def doubt(self) -> tuple[int, ...] | None:
        """Return the voxel whose class would teach most, or None if all is sure."""
        lattice = self._own_image().features.lattice
        voxel = most_informative(self._answered()) if self._marks else None
        return (
            None if voxel is None else tuple(lattice.to_image(voxel[None])[0].tolist())
        )

    def apply(
        self,
        other: ArrayLike,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
    ) -> np.ndarray:
        """Return the labels of another image, which go by looks alone.

        Parameters
        ----------
        other : array
            With as many spatial axes and channels as the first image.
        spacing : sequence of float, optional
            In the first image's unit, and within a factor of two of its voxel size,
            which is also the default.
        channel_axis : int, optional
        """
        model = self._fitted()
        return model.apply(channels_last(other, channel_axis), spacing, Workers())

    def save(self, path: str | PathLike[str]) -> None:
        """Write what `apply` needs, as JSON. It holds no image and no marks."""
        from .io.stored.classifier_file import NamedModel, save_classifier  # Slow.

        save_classifier(Path(path), NamedModel.of(self._fitted(), self._organs))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Classifier":
        """Read what `save` or the widget wrote. It can only `apply` and `save`."""
        from .io.stored.classifier_file import load_classifier  # Slow to import.

        loaded = cls.__new__(cls)
        loaded._model, loaded._organs = load_classifier(Path(path))
        return loaded

    def _own_image(self) -> Description:
        if self._description is None:
            raise ValueError(
                "A loaded classifier has no image of its own. Use apply(image), or "
                "teach a new Classifier(image)."
            )
        return self._description

    def _marked(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the marked voxels, and the newest label of each."""
        marks = self._marks[::-1]
        voxels = np.concatenate([mark.voxels for mark in marks])
        labels = np.concatenate([np.full(len(m.voxels), m.label) for m in marks])
        voxels, newest = np.unique(voxels, return_index=True)
        return voxels, labels[newest]

    def _answered(self) -> Classification:
        if self._answer is None:
            description, (voxels, labels) = self._own_image(), self._marked()
            marks = Marks.of(description.labels.take(voxels), labels)
            self._answer = classify(
                description, marks, self._cue, description.parents, Workers()
            )
        return self._answer

    def _fitted(self) -> Model:
        if self._model is None:
            if not self._marks:
                raise ValueError("Nothing is marked yet. Mark each class first.")
            self._model = Model.fit([Lesson.of_answer(self._answered())], self._imaging)
        return self._model
