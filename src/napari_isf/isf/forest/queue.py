"""A bucket queue of voxels, keyed by the leading bits of a float32 cost.

Costs within one part in 64 may share a bucket, where the order is first in,
first out. A bucket is a chain of chunks from one pool; a chunk's last slot
points to the next chunk. An entry is never moved: a voxel whose cost falls is
pushed again, and the reader skips the stale entry.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.compiling import allocating_inner, inlined

SHIFT = 17  # Keeps the exponent and six bits of the mantissa.
TOLERANCE = 2.0 ** (SHIFT - 23)
BUCKETS = 1 << (31 - SHIFT)
CHUNK = 32
_LINK = CHUNK - 1
_NONE = -1  # Looks like a link slot, so an empty bucket asks for a chunk.
_LOWEST, _FREE, _SPARE = range(3)


class Queue(NamedTuple):
    pool: np.ndarray
    heads: np.ndarray
    tails: np.ndarray
    state: np.ndarray  # The lowest bucket in use, a free chunk, and their number.


@inlined
def bucket_of(cost: float) -> np.uint32:
    return np.uint32(np.float32(cost).view(np.uint32) >> SHIFT)


@inlined
def highest_cost_in(bucket: int) -> np.float32:
    return np.uint32(((bucket + 1) << SHIFT) - 1).view(np.float32)


@allocating_inner
def enlarged(array: np.ndarray, size: int) -> np.ndarray:
    """Return `array`, or a longer copy if it holds fewer than `size` items."""
    if size <= array.size:
        return array
    longer = np.empty(size + size // 2, np.int32)
    for i in range(array.size):
        longer[i] = array[i]
    return longer


def new_queue() -> Queue:
    return Queue(
        pool=np.empty(0, np.int32),
        heads=np.empty(BUCKETS, np.int32),
        tails=np.full(BUCKETS, _NONE, np.int32),
        # Padded, so that two threads' states never share a cache line.
        state=np.array([BUCKETS, _NONE] + [0] * 14),
    )


@inlined
def _chunks_for(pushes: int) -> int:
    return min(pushes, BUCKETS + pushes // _LINK + 1)


@inlined
def has_room(queue: Queue, pushes: int) -> bool:
    return queue.state[_SPARE] >= _chunks_for(pushes)


@inlined
def _give_back(queue: Queue, chunk: int) -> None:
    queue.pool[np.uint32(chunk + _LINK)] = queue.state[_FREE]
    queue.state[_FREE] = chunk
    queue.state[_SPARE] += 1


@allocating_inner
def with_room(queue: Queue, pushes: int) -> Queue:
    if has_room(queue, pushes):
        return queue
    used = queue.pool.size
    pool = enlarged(queue.pool, used + 2 * CHUNK * ((_chunks_for(pushes) + 1) // 2))
    larger = Queue(pool, queue.heads, queue.tails, queue.state)
    for chunk in range(used // CHUNK, pool.size // CHUNK):
        _give_back(larger, chunk * CHUNK)
    return larger


@inlined
def push(queue: Queue, voxel: int, cost: float) -> None:
    pool, heads, tails, state = queue
    bucket = bucket_of(cost)
    slot = tails[bucket]
    if slot & _LINK == _LINK:
        chunk = np.int32(state[_FREE])
        state[_FREE] = pool[np.uint32(chunk + _LINK)]
        state[_SPARE] -= 1
        if slot == _NONE:
            heads[bucket] = chunk
            state[_LOWEST] = min(state[_LOWEST], np.int64(bucket))
        else:
            pool[np.uint32(slot)] = chunk
        slot = chunk
    pool[np.uint32(slot)] = voxel
    tails[bucket] = slot + 1


@inlined
def lowest_bucket(queue: Queue) -> np.uint32:
    """The first bucket with entries, or BUCKETS if there is none."""
    bucket = queue.state[_LOWEST]
    while bucket < BUCKETS and queue.tails[np.uint32(bucket)] == _NONE:
        bucket += 1
    queue.state[_LOWEST] = bucket
    return np.uint32(bucket)


@inlined
def pop_batch(queue: Queue, bucket: int, batch: np.ndarray) -> int:
    """Move a bucket's oldest entries to `batch`, and count them."""
    pool, heads, tails, _ = queue
    count = 0
    while tails[bucket] != _NONE and count + CHUNK <= batch.size:
        chunk = heads[bucket]
        end = chunk + _LINK
        if chunk < tails[bucket] <= end:
            end = tails[bucket]
            tails[bucket] = _NONE
        else:
            heads[bucket] = pool[np.uint32(end)]
        for slot in range(CHUNK):  # A fixed length has no branch to mispredict.
            batch[np.uint64(count + slot)] = pool[np.uint64(chunk + slot)]
        count += end - chunk
        _give_back(queue, chunk)
    return count
