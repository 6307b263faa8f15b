"""`segment` and `iterate`: check the arguments, then start a run."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.threads import Workers
from .image.features import Features, Range, prepare
from .iteration import Run, Step
from .settings import Settings, whole_number


def segment(
    image: ArrayLike,
    n_segments: int = 1000,
    *,
    method: str = "grid-mean",
    sampling: str | None = None,
    path_cost: str | None = None,
    adjacency: int | str | None = None,
    seed_update: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    max_num_iter: int = 10,
    sigma: float = 0,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
    seeds: ArrayLike | None = None,
    workers: int | None = None,
    convert2lab: bool | None = None,
    convergence_guard: bool = False,
) -> np.ndarray:
    """Divide an image into connected supervoxels by an iterative spanning forest.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
        Any real dtype. Voxels that are NaN or infinite count as outside the mask.
    n_segments : int
        The number of supervoxels. A warning tells of the two exceptions: "regmin"
        merges seeds that share a minimum, and each piece of a mask needs a seed.
    method : str
        "grid-mean", "mix-mean", "grid-root", "mix-root", "regmin", "slic-isf",
        "dynamic", "merged" or "tissue". A method sets the next six arguments, unless
        they are given. For volumes, "tissue" is the fastest and fits organs best.
    sampling : {"grid", "mixed", "regmin", "slic", "oversampled", "fine", "tissue"}
        Where the first seeds go.
    path_cost : {"f1", "f2", "f3", "dynamic"}, optional
        What a voxel is compared with: its seed, its supervoxel's last mean, the
        gradient, or its supervoxel's running mean.
    adjacency : {4, 8, 6, 26, "faces", "full", "lean"}, optional
        The neighbours of a voxel. The names mean 4 or 6, 8 or 26, and 8 or 6.
    seed_update : str, optional
        What happens to the seeds between iterations: "center", "color", "none", or
        "settle", which is "center" with ever fewer moves. "relevance", "dominance" and
        "merge" are rid of spare seeds: by DISF's rule, by that rule against larger
        neighbours only, or by merging their trees after the last iteration.
    alpha : float, optional
        Raise it to follow fainter edges; lower it for rounder supervoxels and for
        noisy images. Contrast above 1 / alpha, on a scale of 0 to 100, acts as an
        edge. The default is 0.5 in 2D and 0.1 in 3D (0.4 for "tissue").
    beta : float, optional
        The exponent of the contrast. Lower values make edges less decisive. The
        default is 12 (2 for "tissue").
    max_num_iter : int
        The run ends here, or earlier once no seed moves.
    sigma : float
        The width of a Gaussian blur applied first, in sides of the finest axis.
    spacing : sequence of float, optional
        The voxel size along each spatial axis. Only the ratios matter.
    mask : array of bool, with the image's spatial shape, optional
        Only these voxels are segmented.
    channel_axis : int, optional
        The axis that holds colours or channels. None means a grey image.
    intensity_range : (float, float), optional
        The values that map to 0 and 100; those beyond are clipped, as by a CT
        window. The default is a robust range of each channel, with no clipping.
    seeds : array of int, shape (count, ndim), optional
        Voxels to start from, in place of sampling. Row ``i`` gets label ``i + 1``.
        They set the count, except that "dynamic" and "merged" end with `n_segments`.
    workers : int, optional
        The number of threads; all cores by default. It never changes the result.
    convert2lab : bool, optional
        Whether 3 channels are sRGB (or 4 are RGBA). By default they are if their
        values lie between 0 and 255. Pass False for fluorescence channels.
    convergence_guard : bool
        Never let the total cost rise before the last iteration. Slow.

    Returns
    -------
    labels : ndarray of int32, with the image's spatial shape
        From 1 with no gaps, each one connected piece; 0 outside the mask.

    Examples
    --------
    >>> image = np.zeros((4, 6))
    >>> image[:, 2:] = 1
    >>> segment(image, 2)
    array([[1, 1, 2, 2, 2, 2],
           [1, 1, 2, 2, 2, 2],
           [1, 1, 2, 2, 2, 2],
           [1, 1, 2, 2, 2, 2]], dtype=int32)
    """
    return _start(**locals()).labels()


def iterate(
    image: ArrayLike,
    n_segments: int = 1000,
    *,
    method: str = "grid-mean",
    sampling: str | None = None,
    path_cost: str | None = None,
    adjacency: int | str | None = None,
    seed_update: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    max_num_iter: int = 10,
    sigma: float = 0,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
    seeds: ArrayLike | None = None,
    workers: int | None = None,
    convert2lab: bool | None = None,
    convergence_guard: bool = False,
    forest: bool = False,
) -> Iterator[Step]:
    """Yield a `Step` for each iteration of `segment`, which has the same arguments.

    The last step's labels are those that `segment` returns.

    Parameters
    ----------
    forest : bool
        Also give `Step.costs` and `Step.parents`, at 8 bytes a voxel for each step.
        For "merged", they are those of the fine forest, before the merge.

    Examples
    --------
    >>> [step.converged for step in iterate(np.eye(8), 2)][-1]
    True
    >>> next(iterate(np.zeros((1, 5)), 1, seeds=[(0, 1)], forest=True)).parents
    array([[1, 1, 1, 2, 3]], dtype=int32)
    """
    options = dict(locals())
    del options["forest"]
    return _start(**options).steps(forest=forest)


def features_for(
    image: ArrayLike, settings: Settings, workers: Workers, **geometry: Any
) -> Features:
    return prepare(
        image,
        workers,
        intensity_range=settings.intensity_range,
        convert2lab=settings.convert2lab,
        sigma=settings.sigma,
        **geometry,
    )


def thread_pool(workers: int | None) -> Workers:
    return Workers(None if workers is None else whole_number("workers", workers))


def _start(
    image: ArrayLike, seeds: ArrayLike | None, workers: int | None, **options: Any
) -> Run:
    geometry = {name: options.pop(name) for name in ("spacing", "mask", "channel_axis")}
    settings, pool = Settings(**options), thread_pool(workers)
    run = Run(features_for(image, settings, pool, **geometry), settings, pool, seeds)
    shape = np.shape(image)
    if geometry["channel_axis"] is None and shape[2:] == (3,) and min(shape[:2]) >= 100:
        warnings.warn(
            f"The image of shape {shape} is read as a volume. If it is RGB, pass "
            "channel_axis=-1.",
            stacklevel=3,
        )
    if run.note:
        warnings.warn(run.note, stacklevel=3)
    return run
