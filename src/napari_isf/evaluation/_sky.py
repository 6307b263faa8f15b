"""The paper's application: finding the sky."""

from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from ..document.organs import Organ
from ..isf.api import segment
from ..isf.graph.from_labels import graph_of
from ..isf.graph.sky import sky_nodes
from ..isf.image.features import white_of
from ..isf.settings import Settings, number

THRESHOLD = 8.0  # Tuned for these settings, on photographs of aeroplanes.
SETTINGS = Settings(500, "mix-mean", alpha=0.08)  # The paper's method and alpha.
SKY = Organ(1, "sky", "#e6550d")


def sky(
    image: ArrayLike,
    superpixels: ArrayLike,
    threshold: float = THRESHOLD,
    *,
    channel_axis: int | None = -1,
) -> np.ndarray:
    """Find the sky in a photograph.

    Neighbouring superpixels merge where their mean Lab colours are within
    `threshold`. The largest region that touches the top row is the sky.

    Parameters
    ----------
    image : array, shape (rows, columns, 3)
    superpixels : array of int, shape (rows, columns)
        The paper takes ``segment(image, method="mix-mean", alpha=0.08, ...)``.
    threshold : float
        Raise it if clouds are left out; lower it if the sky leaks into the land.
    channel_axis : int or None
        None for a grey image.

    Returns
    -------
    mask : ndarray of bool, shape (rows, columns)

    Examples
    --------
    >>> image = np.array([[9, 9], [9, 0], [0, 9]])
    >>> sky(image, [[1, 2], [3, 4], [5, 6]], channel_axis=None).astype(int)
    array([[1, 1],
           [1, 0],
           [0, 0]])
    """
    if np.ndim(superpixels) != 2:
        raise ValueError(
            "The sky rule needs a 2D photograph. Choose one image or slice."
        )
    graph, labels = graph_of(image, superpixels, None, channel_axis, None)
    return sky_nodes(graph, labels[0], number("threshold", threshold, 0))[labels]


def find_sky(pixels: np.ndarray, settings: Settings, threshold: float) -> np.ndarray:
    """Find the sky in a photograph. Three or four last channels count as RGB."""
    if settings.convert2lab is None:
        settings = replace(settings, convert2lab=pixels.shape[-1] in (3, 4))
    labels = segment(pixels, channel_axis=-1, **asdict(settings))
    if settings.convert2lab and (most := pixels[..., :3].max()) > 255:
        pixels = pixels[..., :3] * (255 / white_of(most))  # The rule needs Lab too.
    return sky(pixels, labels, threshold)
