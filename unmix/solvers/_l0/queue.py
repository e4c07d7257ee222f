"""The subsets that wait to be examined: for each size, the few with the least misfit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import inline_kernel, kernel

# A subset's key is the exclusive or of its spectra's random keys (Zobrist hashing). One of these
# is mixed in, to say what has been done with it.
QUEUED, EXTENDED = 1, 2


class SubsetQueue(NamedTuple):
    """Row k of each array is for the subsets of k spectra, the shade not counted."""

    length: NDArray[np.int64]
    misfit: NDArray[np.float64]  # descending along a row
    slot: NDArray[np.int64]  # where in `members` each entry is: a permutation
    members: NDArray[np.int32]
    seen: NDArray[np.int64]  # keys; one that is overwritten only costs repeated work


def new_queue(largest: int, width: int, memory: int) -> SubsetQueue:
    """Return a queue for `width` subsets of each size, which remembers about `memory` keys."""
    return SubsetQueue(
        length=np.zeros(largest + 1, np.int64),
        misfit=np.zeros((largest + 1, width)),
        slot=np.tile(np.arange(width, dtype=np.int64), (largest + 1, 1)),
        members=np.zeros((largest + 1, width, largest), np.int32),
        seen=np.zeros(1 << memory.bit_length(), np.int64),
    )


@kernel
def clear(queue: SubsetQueue) -> None:
    """Empty the queue and its memory."""
    for size in range(len(queue.length)):
        queue.length[size] = 0
    for i in range(len(queue.seen)):
        queue.seen[i] = 0


@inline_kernel
def first_time(seen: NDArray[np.int64], key: int) -> bool:
    """Remember `key`, and tell whether it is new."""
    place = key & (len(seen) - 1)
    new = seen[place] != key
    seen[place] = key
    return new


@inline_kernel
def was_queued(queue: SubsetQueue, key: int) -> bool:
    """Tell whether the subset with this key is remembered to have got in."""
    return queue.seen[np.uint64((key ^ QUEUED) & (len(queue.seen) - 1))] == key ^ QUEUED


@inline_kernel
def threshold(queue: SubsetQueue, size: int) -> float:
    """Return the misfit that a subset must beat to get in."""
    if size >= len(queue.length):
        return -np.inf
    return queue.misfit[size, 0] if queue.length[size] == queue.misfit.shape[1] else np.inf


@kernel
def push(queue: SubsetQueue, members: NDArray[np.int64], key: int, misfit: float) -> None:
    """Let a subset in if it is new and good enough. In a full row, it displaces the worst."""
    size = len(members)
    if not (misfit < threshold(queue, size) and first_time(queue.seen, key ^ QUEUED)):
        return
    misfits, slots, place = queue.misfit[size], queue.slot[size], queue.length[size]
    if place < len(slots):
        queue.length[size] += 1
        slot = slots[place]
        while place > 0 and misfits[place - 1] < misfit:
            misfits[place], slots[place] = misfits[place - 1], slots[place - 1]
            place -= 1
    else:
        place, slot = 0, slots[0]
        while place + 1 < len(slots) and misfits[place + 1] >= misfit:
            misfits[place], slots[place] = misfits[place + 1], slots[place + 1]
            place += 1
    misfits[place], slots[place] = misfit, slot
    for i in range(size):
        queue.members[size, slot, i] = members[i]


@inline_kernel
def pop(queue: SubsetQueue, size: int, below: float, members: NDArray[np.int64]) -> bool:
    """Move the best subset of this size into `members`, if there is one `below` this misfit."""
    last = queue.length[size] - 1
    if last < 0 or queue.misfit[size, last] >= below:
        return False
    queue.length[size] = last
    for i in range(size):
        members[i] = queue.members[size, queue.slot[size, last], i]
    return True
