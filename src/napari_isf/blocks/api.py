"""`segment_blocks`: the public way to run a job."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..isf.image.features import checked_spacing
from ..isf.settings import Settings, count_for_size


def segment_blocks(
    image: Any,
    store: str | PathLike[str],
    n_segments: int | None = None,
    *,
    size: float | None = None,
    block: int = 128,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Any:
    """Segment an image that does not fit in memory, into an OME-Zarr label image.

    A job that was stopped resumes when it is called again.

    Parameters
    ----------
    image : dask or zarr array, shape ([planes,] rows, columns), optionally channels
    store : path
        The folder to write, such as "labels.zarr". A cluster's workers must see it.
    n_segments : int, optional
        About how many supervoxels to make.
    size : float, optional
        In place of a count: a supervoxel's side, in the units of `spacing`.
    block : int
        A block's side in voxels. Ten supervoxels across or more is efficient.
    spacing, channel_axis
        As for `segment`.
    scheduler : str or distributed.Client, optional
        A cluster, or its address. By default, this machine's threads do the work.
    workers : int, optional
        The number of those threads. Neither this nor `scheduler` changes the result.
    overwrite : bool
        Whether to replace a finished store, or a different unfinished job.
    **options
        method ("grid-mean" or "grid-root"), path_cost, adjacency, seed_update, alpha,
        beta, max_num_iter, sigma, intensity_range and convert2lab, as for `segment`.

    Returns
    -------
    labels : dask array, with the image's spatial shape
        From 1 with no gaps, each one connected piece.
    """
    import dask.array  # With the two below, too slow for `import napari_isf`.

    from ..io.scan import Scan
    from ..io.space.geometry import Geometry
    from .job import segment_scan

    if (n_segments is None) == (size is None):
        raise ValueError("Give either n_segments or size, and not both.")
    pixels = dask.array.asarray(image)
    if channel_axis is not None:
        pixels = np.moveaxis(pixels, channel_axis, -1)
    ndim = pixels.ndim - (channel_axis is not None)
    if ndim not in (2, 3):
        raise ValueError(
            f"The image must have 2 or 3 spatial axes, not {ndim}. Name the channels "
            "with channel_axis, and segment one time point at a time."
        )
    sides = checked_spacing(spacing, ndim)
    if n_segments is None:
        n_segments = count_for_size(size, pixels.shape[:ndim], sides)
    axes = "ZYX"[-ndim:] + "S" * (channel_axis is not None)
    segment_scan(
        Scan(pixels, axes, Geometry(sides)),
        Path(store),
        Settings(n_segments, **options),
        block=block,
        scheduler=scheduler,
        workers=workers,
        overwrite=overwrite,
    )
    return dask.array.from_zarr(str(Path(store).resolve() / "0"))
