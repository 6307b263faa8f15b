"""Connecting to a dask.distributed cluster."""

import sys
from typing import Any

from ..io.errors import optional


def cluster_at(address: str) -> Any:
    """A client, to be closed by the caller."""
    distributed = optional("distributed", "cluster", "A cluster")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(
            f"No dask scheduler answers at {address}. Check the address, and that "
            "`dask scheduler` is running."
        ) from None


def is_persisted(array: Any) -> bool:
    """Whether a dask array's chunks lie in a cluster's memory."""
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(array))


def fetched(array: Any) -> Any:
    """Compute a persisted array, in a task on its cluster or outside it."""
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return array.compute(scheduler=distributed.futures_of(array)[0].client)
    with distributed.worker_client() as client:  # It frees the task's thread.
        return array.compute(scheduler=client)
