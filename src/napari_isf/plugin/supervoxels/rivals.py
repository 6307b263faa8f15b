"""Supervoxels that ISF did not make: those of a layer, or of scikit-image."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from napari.layers import Labels

from ..._utils import memory
from ..._utils.threads import Workers
from ...document import other_supervoxels
from ...document.supervoxels import Supervoxels
from ...evaluation import _peers
from ...isf.image.features import Features
from ..layers.label_alignment import aligned
from ..layers.placement import metadata_of
from ..layers.source import Source
from ..state.runs import Request
from ..state.workspace import Workspace

MISSED = "missed boundaries"  # A layer of ours, and a key of its metadata.
Made = tuple[Supervoxels, list[str]]  # With notes for the user.


class Rival(NamedTuple):
    """A labels layer, or with none the method of this name."""

    name: str
    layer: Labels | None = None

    def job(
        self, request: Request, known: Features | None = None
    ) -> Callable[[Workers], Made]:
        """Check now, and return a job that makes them without touching napari.

        `known` are the request's features, if those are at hand.
        """
        crop, settings, prepare = request.crop, request.settings, request.features()
        placed = None if self.layer is None else aligned(self.layer, request.source)
        each = other_supervoxels.VOXEL_BYTES if placed else _peers.VOXEL_BYTES
        size = each * int(np.prod(crop.shape)) + request.source.run_bytes(crop.shape)
        memory.require(size, self.name, "Choose a region, under More settings.")

        def make(workers: Workers) -> Made:
            features = known or prepare(workers)
            if placed is None:
                labels = _peers.PEERS[self.name](features, settings.n_segments, workers)
            else:
                labels = crop.read(placed.data)
            if features.inside is not None:
                labels = labels * features.inside.reshape(crop.shape)
            labels, notes = other_supervoxels.as_supervoxels(labels, self.name)
            # Their voxels may touch only at a corner, which a split must allow.
            own = replace(settings, adjacency="full")
            made = Supervoxels(
                labels, int(labels.max()), crop, own, features, maker=self.name
            )
            return made, [*notes, *filter(None, [placed and placed.note])]

        return make


def rivals(workspace: Workspace) -> list[Rival]:
    """List the two methods, and then the labels layers that are the user's own."""
    layers = (
        Rival(layer.name, layer)
        for layer in workspace.viewer.layers
        if isinstance(layer, Labels)
        and workspace.owner_of(layer) is None
        and MISSED not in layer.metadata
    )
    return [*map(Rival, _peers.PEERS), *layers]


def request_like(shown: Supervoxels, source: Source) -> Request:
    """Ask for as many supervoxels as these, in their part of the image."""
    settings = replace(shown.settings, n_segments=shown.count)
    return Request(source, shown.crop, settings)


def may_be_truth(layer: Labels, workspace: Workspace) -> bool:
    """Whether a layer may hold real labels: no supervoxels, and no drawing of ours."""
    if owner := workspace.owner_of(layer):
        key = owner.label_layers.key_of(layer)
        return key is not None and bool(owner.labelling.map_of(key).counts)
    content = metadata_of(layer).get("made_by", {}).get("content")
    shown = workspace.document.supervoxels if workspace.document else None
    is_in_use = shown is not None and shown.maker == layer.name
    return not (content == "supervoxels" or is_in_use or MISSED in layer.metadata)
