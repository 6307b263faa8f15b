"""`Example`: a finished scan, and the selection of those that serve as atlases."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._utils.threads import Workers
from ..interactive.checks import check_shape, checked_pixels
from .intensities import IntensityImage
from .template import Template, template_of

CANDIDATES = 5


class Example:
    """A finished scan, from which a `Labeller` proposes the organs of the next.

    Neither array is copied, so leave them as they are. They are read when the example
    is first used. Keep the example for later scans, which spares that time.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
    labels : array of int, with the image's spatial shape
        Its organs, at most 300; 0 elsewhere. An organ has one number in all examples.
    spacing : sequence of float, optional
        The voxel size along each spatial axis, in the same unit for all scans.
    channel_axis : int, optional
        The axis that holds colours or channels. Scans are aligned by their mean.
    """

    def __init__(
        self,
        image: Any,
        labels: Any,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
    ) -> None:
        self._intensities = IntensityImage(
            checked_pixels(image, spacing, channel_axis, None)
        )
        check_shape(labels, self._intensities.pixels.grid)
        self._labels = labels if hasattr(labels, "dtype") else np.asarray(labels)
        self._kept: Template | None = None

    def _template(self) -> Template | None:
        """Build the template once.

        Before Python 3.12, cached_property has one global lock.
        """
        self._kept = self._kept or template_of(self._intensities, self._labels)
        return self._kept


def checked_examples(examples: Iterable[Example] | None) -> list[Example]:
    listed = [examples] if isinstance(examples, Example) else list(examples or ())
    if not all(isinstance(one, Example) for one in listed):
        raise ValueError("examples must be a list of Example(image, labels).")
    return listed


def templates_for(
    scan: IntensityImage, examples: Sequence[Example], workers: Workers
) -> list[Template]:
    """Select the templates of the examples most like the scan; of equals, the later."""
    ndim = scan.pixels.grid.ndim
    fitting = [
        one for one in examples[::-1] if one._intensities.pixels.grid.ndim == ndim
    ]
    if len(fitting) > CANDIDATES:
        fitting.sort(
            key=lambda one: abs(one._intensities.signature - scan.signature).sum()
        )
    found: list[Template] = []
    while fitting and (count := CANDIDATES - len(found)):
        found += filter(None, workers.map(Example._template, fitting[:count]))
        fitting = fitting[count:]
    if not found:
        raise ValueError(
            f"There is no {ndim}D example with an organ. Give the Labeller finished "
            "scans like this one, as examples=[Example(image, labels), ...]."
        )
    return found
