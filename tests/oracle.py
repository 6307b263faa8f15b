"""The paper's Algorithm 1, written plainly, with a heap and float64."""

import heapq
from itertools import count, product

import numpy as np


def arcs(point, shape, diagonals=False, spacing=None):
    for move in product((-1, 0, 1), repeat=len(shape)):
        other = tuple(p + m for p, m in zip(point, move, strict=True))
        axes = sum(map(abs, move))
        inside = all(0 <= p < n for p, n in zip(other, shape, strict=True))
        if inside and (axes == 1 or (diagonals and axes)):
            sides = spacing or (1,) * len(shape)
            yield (
                other,
                sum((m * s) ** 2 for m, s in zip(move, sides, strict=True)) ** 0.5,
            )


def additive(image, colors, alpha, beta=12):
    def extend(cost, label, voxel, length):
        contrast = np.linalg.norm(image[voxel] - colors[label - 1])
        return cost + (contrast * alpha) ** beta + length

    return extend


def transform(shape, seeds, extend, diagonals=False, spacing=None, on_pop=None):
    costs, labels = np.full(shape, np.inf), np.zeros(shape, int)
    done, order, heap = np.zeros(shape, bool), count(), []
    for label, seed in enumerate(map(tuple, seeds), 1):
        costs[seed], labels[seed] = 0, label
        heapq.heappush(heap, (0, next(order), seed))
    while heap:
        cost, _, voxel = heapq.heappop(heap)
        if done[voxel]:
            continue
        done[voxel] = True
        if on_pop:
            on_pop(labels[voxel], voxel)
        for other, length in arcs(voxel, shape, diagonals, spacing):
            if not done[other]:
                offer = extend(cost, labels[voxel], other, length)
                if offer < costs[other]:
                    costs[other], labels[other] = offer, labels[voxel]
                    heapq.heappush(heap, (offer, next(order), other))
    return labels, costs


def updated_seeds(image, labels, seeds, colors, update, use_mean):
    """Section 3.5 for a grey image. Also tells where the nearest voxel is a tie."""
    seeds, colors, ties = seeds.copy(), colors.copy(), np.zeros(len(seeds), bool)
    for i in range(len(seeds)):
        points, values = np.argwhere(labels == i + 1), image[labels == i + 1]
        apart = np.linalg.norm(points - points.mean(axis=0), axis=1)
        if update == "color":
            apart = np.abs(values - values.mean())
        best = apart.argmin()
        ties[i] = np.count_nonzero(apart < apart[best] + 1e-4) > 1
        color = values.mean() if use_mean else values[best]
        mu_s = np.linalg.norm(points - seeds[i], axis=1).mean()
        mu_c = np.abs(values - colors[i]).mean()
        if (
            abs(color - colors[i]) > mu_c**0.5
            or np.linalg.norm(points[best] - seeds[i]) > mu_s**0.5
        ):
            seeds[i], colors[i] = points[best], color
    return seeds, colors, ties
