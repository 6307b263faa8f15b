"""Features of each supervoxel: how the marks reach it on the adjacency graph.

They are random-walker probabilities, geodesic distances, and similarity of appearance.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..._utils.compiling import allocating_kernel
from .input import INTENSITY_UNIT, ModelInput

_SHARP, _SOFT = 0.5, 1.5  # Conductance falls by e for this many usual edges.
_MARK, _RIM, _LEAK = 30.0, 0.3, 0.004  # What each absorbs, per usual supervoxel.
_WALK_STEPS = 40
_REFERENCES = 96


def supervoxel_features(inputs: ModelInput) -> np.ndarray:
    """A row for each supervoxel, with values of about -1 to 1."""
    graph, prompt, labels = inputs.graph, inputs.prompt, inputs.supervoxels
    count, sizes = graph.sizes.size, graph.sizes.clip(1)

    def mean_of(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel(), values.ravel(), count) / sizes

    def holding(voxels: np.ndarray) -> np.ndarray:
        return np.bincount(labels[inputs.view.samples_at(voxels)], minlength=count) > 0

    inside, outside = holding(prompt.inside), holding(prompt.outside)
    newest, current_mask = holding(prompt.newest), mean_of(inputs.current_mask)
    foreground, background = current_mask > 0.7, current_mask < 0.3
    if prompt.box and not inputs.current_mask.any():
        foreground, background = _box_sides(inputs)
        inside, outside = inside | foreground, outside | background
        newest = newest if newest.any() else foreground
    elif not inputs.current_mask.any():
        foreground = inside | (mean_of(inputs.likely_mask) > 0.7)
        background = ~foreground
    outside = (outside | (mean_of(inputs.forbidden) > 0.7)) & ~inside
    if not inside.any():
        inside = (current_mask > 0.95) & ~outside
    ends = (graph.boxes[:, 0] == 0) | (graph.boxes[:, 1] == labels.shape)
    rim = ends[:, inputs.view.grid.is_flat :].any(axis=1)

    appearance = np.column_stack(
        [graph.colors / INTENSITY_UNIT, 0.5 * mean_of(inputs.texture)]
    )
    barriers = _barriers(inputs, appearance)
    costs = graph.matrix(0.1 + barriers**2)

    def path(sources: np.ndarray) -> np.ndarray:
        if not sources.any():
            return np.full(count, 1e3)
        found = dijkstra(costs, indices=np.flatnonzero(sources), min_only=True)
        return found.clip(0.1, 1e3)

    def walk(scale: float, sources: np.ndarray, sinks: np.ndarray) -> np.ndarray:
        flow = graph.areas * (np.exp(-barriers / scale) + 2e-3)
        flow /= 2 * flow.sum() / count
        loss = _MARK * (sources | sinks) + _RIM * rim + _LEAK
        reached = _solve_random_walker(graph.edges, flow, loss, _MARK * sources)
        return 1 + np.log(reached.clip(0, 1) + 2e-3) / 3

    from_inside, from_outside = path(inside), path(outside | (rim & ~inside))
    opposed = (outside if prompt.adds else inside) & ~newest
    sign = 1 if prompt.adds else -1
    columns = [
        walk(_SHARP, inside, outside),
        walk(_SOFT, inside, outside),
        sign * (1 + walk(_SHARP, newest, opposed)),
        (from_outside - from_inside) / (from_outside + from_inside),
        1 - np.log1p(from_inside) / 2,
        sign * (2 - np.log1p(path(newest)) / 2).clip(0),
        (_density(appearance, foreground) - _density(appearance, background)) / 2,
        np.exp(-(_distances(appearance, inside).min(axis=1, initial=25) ** 0.5)),
        np.exp(-(_distances(appearance, outside).min(axis=1, initial=25) ** 0.5)),
        sign
        * np.exp(-2 * _distances(appearance, newest).min(axis=1, initial=25) ** 0.5),
        2 * appearance[:, 0].argsort(kind="stable").argsort() / count - 1,
        current_mask,
    ]
    return np.array(columns, np.float32).T.copy()


def _box_sides(inputs: ModelInput) -> tuple[np.ndarray, np.ndarray]:
    """The supervoxels in the box's middle, and those beside the box."""
    assert inputs.prompt.box is not None
    labels, box, count = inputs.supervoxels, inputs.prompt.box, inputs.graph.sizes.size
    all_of = inputs.view.samples_in(box)
    planes = tuple(
        part if span.stop - span.start == 1 else slice(None)
        for span, part in zip(box, all_of, strict=True)
    )
    middle, held, level = (
        np.bincount(labels[part].ravel(), minlength=count)
        for part in (inputs.view.samples_in(box, 0.5), all_of, planes)
    )
    return middle > 0, (2 * held < level) & (middle == 0)


def _barriers(inputs: ModelInput, appearance: np.ndarray) -> np.ndarray:
    """Return how hard each edge is to cross, with 1 for a usual edge."""
    graph = inputs.graph
    one, other = appearance[graph.edges.T]
    level = graph.levels / INTENSITY_UNIT
    low, high = np.minimum(one[:, 0], other[:, 0]), np.maximum(one[:, 0], other[:, 0])
    line = np.abs(level - level.clip(low, high))  # As in a fissure, or a membrane.
    barriers = (
        np.linalg.norm(one - other, axis=1) + graph.steps / INTENSITY_UNIT
    ) / 2 + line
    return barriers / (np.median(barriers) + 0.03)


def _distances(appearance: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return squared distances in appearance to a sample of the chosen supervoxels."""
    references = appearance[chosen].astype(np.float32)
    references = references[:: len(references) // _REFERENCES + 1]
    pairs = zip(appearance.astype(np.float32).T, references.T, strict=True)
    return np.sum(
        [(current_mask[:, None] - theirs) ** 2 for current_mask, theirs in pairs],
        axis=0,
    )


def _density(appearance: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Estimate the log density of each supervoxel's appearance among the chosen."""
    near = (1 + 8 * _distances(appearance, chosen)) ** -2
    return np.log(near.sum(axis=1) / max(1, near.shape[1]) + 1e-3)


@allocating_kernel
def _solve_random_walker(
    edges: np.ndarray, flow: np.ndarray, loss: np.ndarray, supply: np.ndarray
) -> np.ndarray:
    """Solve the random walker (Grady, 2006), by conjugate gradients.

    SciPy's solver takes ten times as long on these small graphs.
    """
    diagonal = loss.copy()
    for edge in range(len(edges)):
        diagonal[edges[edge, 0]] += flow[edge]
        diagonal[edges[edge, 1]] += flow[edge]
    found, residual = np.zeros(loss.size), supply.copy()
    direction, change = np.zeros(loss.size), np.zeros(loss.size)
    last_size = 1.0
    for _ in range(_WALK_STEPS):
        size = 0.0
        for i in range(loss.size):
            size += residual[i] ** 2 / diagonal[i]
        if size < 1e-14:
            break
        for i in range(loss.size):
            direction[i] = residual[i] / diagonal[i] + size / last_size * direction[i]
            change[i] = diagonal[i] * direction[i]
        for edge in range(len(edges)):
            one, other = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
            change[one] -= flow[edge] * direction[other]
            change[other] -= flow[edge] * direction[one]
        curvature = 0.0
        for i in range(loss.size):
            curvature += direction[i] * change[i]
        for i in range(loss.size):
            found[i] += size / curvature * direction[i]
            residual[i] -= size / curvature * change[i]
        last_size = size
    return found
