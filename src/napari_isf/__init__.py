"""Supervoxels by an Iterative Spanning Forest.

The names here and in `napari_isf.evaluation` are the whole public API.
"""

from .atlas.carry import carry
from .atlas.example import Example
from .blocks.api import segment_blocks
from .classifier import Classifier
from .finder import ObjectFinder
from .isf.api import iterate, segment
from .isf.grow import grow
from .isf.hierarchy import hierarchy
from .isf.iteration import Step
from .isf.measure import measure
from .labeller import Labeller

__all__ = [
    "Classifier",
    "Example",
    "Labeller",
    "ObjectFinder",
    "Step",
    "carry",
    "grow",
    "hierarchy",
    "iterate",
    "measure",
    "segment",
    "segment_blocks",
]
