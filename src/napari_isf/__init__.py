"""Supervoxels by an Iterative Spanning Forest.

The names here and in `napari_isf.evaluation` are the whole public API.
"""

from .core.api import iterate, segment
from .core.iteration import Step

__all__ = ["Step", "iterate", "segment"]
