"""Settling borders voxel by voxel, by joint bilateral upsampling (Kopf et al. 2007).

A voxel of an unsure node takes the mean scores of that node and its neighbours,
weighted by how near and how like it each is. So a thin structure is followed through
the edge of a node that is mostly something else.
"""

import numpy as np

from .._utils.boxes import Box, corner
from .._utils.compiling import fused_kernel, inner
from .._utils.threads import Workers, split
from ..isf.graph.merge_tree import relabel
from ..isf.image.features import UNIT
from .description import Description

_COLOR_WIDTH = 0.7  # In usual contrasts between neighbours.
_REACH = 2.0  # In sides of a node.
_NODES_A_TASK = 2000
_Scene = tuple[np.ndarray, np.ndarray, np.ndarray]  # Labels, features, rows' starts.


@inner
def _gather(
    node: int, box: np.ndarray, scene: _Scene, voxels: np.ndarray, colors: np.ndarray
) -> int:
    """List a node's voxels in a box, with their colours. Returns their count."""
    labels, values, row_starts = scene
    count, (_, height, width) = 0, labels.shape
    for z in range(box[0, 0], box[1, 0]):
        for y in range(box[0, 1], box[1, 1]):
            for x in range(box[0, 2], box[1, 2]):
                voxels[0, count], voxels[1, count], voxels[2, count] = z, y, x
                count += labels[z, y, x] == node
    for i in range(count):
        z, y, x = voxels[0, i], voxels[1, i], voxels[2, i]
        at = row_starts[z, y] + x
        above, below = (
            row_starts[z, max(y - 1, 0)],
            row_starts[z, min(y + 1, height - 1)],
        )
        for c in range(len(colors)):  # A cross, as one voxel is noisy.
            total = values[at - (x > 0), c] + values[at + (x + 1 < width), c]
            total += values[above + x, c] + values[below + x, c]
            colors[c, i] = (total + 2 * values[at, c]) / (6 * UNIT)
    return count


@fused_kernel
def _settle(
    nodes: np.ndarray,
    boxes: np.ndarray,
    scene: _Scene,
    links: tuple[np.ndarray, np.ndarray],
    means: tuple[np.ndarray, np.ndarray, np.ndarray],
    scales: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    start: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the classes of some nodes' voxels. `out` begins at `start` in the image.

    `scales` are for the three axes and the colour. The inner loops run over a node's
    voxels, so that they are vectorised.
    """
    (firsts, others), (centres, node_colors, scores) = links, means
    (voxels, colors, sums, weights), one = room, np.float32(1)
    for index, node in enumerate(nodes):
        count = _gather(node, boxes[index], scene, voxels, colors)
        sums[:, :count] = 0
        for other in others[firsts[node] : firsts[node + 1]]:
            weights[:count] = one
            for c in range(len(colors)):
                own, mean, scale = colors[c], node_colors[other, c], scales[3]
                for i in range(count):
                    weights[i] += ((own[i] - mean) * scale) ** 2
            (z, y, x), (w, v, u) = centres[other], scales[:3]
            for i in range(count):
                apart = (np.float32(voxels[0, i]) * w - z) ** 2 + one
                apart += (np.float32(voxels[1, i]) * v - y) ** 2
                apart += (np.float32(voxels[2, i]) * u - x) ** 2
                weights[i] = one / (weights[i] * apart) ** 2
            for k in range(len(sums)):
                own, score = sums[k], scores[other, k]
                for i in range(count):
                    own[i] += weights[i] * score
        for i in range(count):
            best = 0
            for k in range(1, len(sums)):
                best = k if sums[k, i] > sums[best, i] else best
            a, b, c = voxels[0, i], voxels[1, i], voxels[2, i]
            out[a - start[0], b - start[1], c - start[2]] = best + 1


def voxel_classes(
    description: Description,
    scores: np.ndarray,
    is_unsure: np.ndarray,
    box: Box,
    workers: Workers,
) -> np.ndarray:
    """Return the classes in a box of the lattice, from 1; 0 outside the supervoxels."""
    graph, features, walk = description.graph, description.features, description.walk
    table = (scores.argmax(axis=1) + 1).astype(np.uint8)
    table[0] = 0
    out = relabel(description.labels[box], table, workers)
    lattice, start = features.lattice, np.array(corner(box))
    node_volume = features.count * lattice.spacing.prod() / len(scores)
    reach = _REACH * node_volume ** (1 / max(lattice.ndim, 1))
    width = _COLOR_WIDTH * description.usual_contrast
    scales = np.array([*lattice.spacing / reach, 1 / width], np.float32)
    centres, colors = graph.centres / reach, graph.colors
    means = centres.astype(np.float32), colors.astype(np.float32), scores
    nodes = np.flatnonzero(is_unsure)
    boxes = graph.boxes[nodes].clip(start, start + out.shape)
    is_seen = (boxes[:, 0] < boxes[:, 1]).all(axis=1)
    nodes, boxes = nodes[is_seen], boxes[is_seen]
    scene = description.labels, features.values, lattice.row_starts
    links = walk.indptr, walk.indices

    def settle(span: tuple[int, int]) -> None:
        own = slice(*span)
        most = int(graph.sizes[nodes[own]].max(initial=0)) + 1
        room = (
            np.empty((3, most), np.int32),
            np.empty((features.channels, most), np.float32),
            np.empty((scores.shape[1], most), np.float32),
            np.empty(most, np.float32),
        )
        _settle(nodes[own], boxes[own], scene, links, means, scales, room, start, out)

    workers.map(settle, split(len(nodes), len(nodes) // _NODES_A_TASK))
    return out
