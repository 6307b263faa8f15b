"""Classes by looks: kernel ridge regression on the supervoxels' features.

The kernel falls exponentially with distance, and each feature counts by how well it
parts the marked classes (Fisher's score). With a few strokes, that errs less than a
random forest does, which trusts any feature that happens to part them.

Far from all examples a regression falls to its offsets, so the brightest nuclei would
be background. The offsets therefore favour no class, and a distant node is scored as
if its nearest example were within reach.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._utils.threads import Workers, split

_WIDTH = 1 / 1.5  # Of the kernel, in standard deviations of the image's features.
RIDGE = 0.25
_LEAST_BETWEEN, _LEAST_WITHIN = 0.05, 0.1  # Variances, as shares of the image's.
_REACH = 1.1  # In widths of the kernel. More loses bright spots; less adds halos.
_CACHED = 100_000  # Similarities.
_ALGEBRA = threading.RLock()


@dataclass(frozen=True, eq=False)
class Looks:
    """A fitted regression. Its scores are about 1 for a node's class, and else 0."""

    centre: np.ndarray  # (feature,)
    scales: np.ndarray  # (feature,)
    examples: np.ndarray  # (example, feature), centred and scaled.
    weights: np.ndarray  # (example, class)
    offsets: np.ndarray  # (class,)

    @classmethod
    def fit(
        cls,
        examples: np.ndarray,
        targets: np.ndarray,
        counts: np.ndarray,
        spreads: np.ndarray,
    ) -> "Looks":
        """Fit one-hot `targets`. `spreads` are the image's standard deviations."""
        from sklearn.kernel_ridge import KernelRidge  # Slow to import.

        centre = examples.mean(axis=0)
        standard, members = (examples - centre) / spreads, targets * counts[:, None]
        means = members.T @ standard / members.sum(axis=0)[:, None]
        within = np.average((standard - targets @ means) ** 2, 0, counts)
        relevance = (means.var(axis=0) + _LEAST_BETWEEN) / (within + _LEAST_WITHIN)
        scales = np.sqrt(relevance / relevance.sum()) / (_WIDTH * spreads)
        scaled = ((examples - centre) * scales).astype(np.float32)
        offsets = np.full(len(means), 1 / len(means))
        ridge = KernelRidge(RIDGE, kernel="precomputed")
        ridge.fit(similarities(scaled, scaled).astype(float), targets - offsets, counts)
        arrays = centre, scales, scaled, ridge.dual_coef_, offsets
        return cls(*(array.astype(np.float32) for array in arrays))

    def scaled(self, table: np.ndarray) -> np.ndarray:
        return (table - self.centre) * self.scales

    def scores(self, table: np.ndarray, workers: Workers | None = None) -> np.ndarray:
        def of(span: tuple[int, int]) -> np.ndarray:
            apart = _distances(self.scaled(table[slice(*span)]), self.examples)
            excess = (apart.min(axis=1, keepdims=True) - _REACH).clip(0)
            alike = np.exp(np.subtract(excess, apart, out=apart), out=apart)
            return alike @ self.weights + self.offsets

        spans = split(len(table), len(table) * len(self.examples) // _CACHED)
        return np.vstack(workers.map(of, spans) if workers else list(map(of, spans)))


def similarities(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.exp(-_distances(rows, columns))


def _distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    squares = rows @ (-2 * columns.T)
    squares += np.einsum("ij,ij->i", rows, rows)[:, None]
    squares += np.einsum("ij,ij->i", columns, columns)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread. On matrices this small, its own would slow ours.

    The setting is the whole process's, so one caller holds it at a time.
    """
    with _ALGEBRA, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
