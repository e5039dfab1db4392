"""Shortest paths from many roots at once (Dijkstra, 1959), on a radix heap (Ahuja et al., 1990).

With many roots the front lies all over the graph, and a plain search waits on memory at every
node. So nodes leave the queue in batches, whose rows are fetched together. A node that leaves too
early just comes back; the lowest of each batch never does.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from graphrecover.kernels.lanes cimport prefetch

cdef enum:
    BATCH = 128  # whose rows still fit the nearest cache
    QUEUED_FOR_EACH = 64  # a batch is so small a share of the queue that few nodes come back
    DIGIT_BITS = 4
    DIGITS = 16  # the values of a digit, and also the digits of a double
    EXPONENT_BIAS = 1023
    MANTISSA_BITS = 52

cdef struct Item:
    double height
    int node

cdef struct Bucket:
    Item* items
    Py_ssize_t size, room

# Heights are not negative, so their bits are in the same order. An item is filed under the first
# digit in which it differs from `floor`, and its own value there.
cdef struct Queue:
    Bucket buckets[DIGITS * DIGITS]
    Py_ssize_t at_level[DIGITS]
    Py_ssize_t size
    int64_t floor


cdef inline int64_t bits(double value) noexcept nogil:
    cdef int64_t pattern = 0
    memcpy(&pattern, &value, sizeof(double))
    return pattern


cdef inline bint push(Queue* queue, double height, int node) noexcept nogil:
    """False if memory has run out."""
    cdef int64_t key = bits(height), apart = (key ^ queue.floor) | 1
    # The exponent of a number is its highest bit, once the next is cleared so that none carries.
    cdef int64_t highest = (bits(<double>(apart & ~(apart >> 1))) >> MANTISSA_BITS) - EXPONENT_BIAS
    cdef int level = (highest // DIGIT_BITS) & (DIGITS - 1)
    cdef Bucket* bucket = &queue.buckets[
        DIGITS * level + ((key >> (DIGIT_BITS * level)) & (DIGITS - 1))
    ]
    cdef Item* items = bucket.items
    if bucket.size == bucket.room:
        items = <Item*>realloc(items, 2 * (bucket.size + BATCH) * sizeof(Item))
        if items == NULL:
            return False
        bucket.items, bucket.room = items, 2 * (bucket.size + BATCH)
    items[bucket.size].height, items[bucket.size].node = height, node
    bucket.size += 1
    queue.at_level[level] += 1
    queue.size += 1
    return True


cdef Py_ssize_t pop(Queue* queue, Item* batch) noexcept nogil:
    """Take out some of the lowest items, and count them. −1 if memory has run out."""
    cdef Py_ssize_t most = min(<Py_ssize_t>BATCH, 1 + queue.size // QUEUED_FOR_EACH), count, k
    cdef int level
    cdef double lowest
    cdef Bucket* bucket
    while True:
        level = 0
        while queue.at_level[level] == 0:
            level += 1
        bucket = &queue.buckets[DIGITS * level]
        while bucket.size == 0:
            bucket += 1
        # At the last digit a bucket's items are equal, so any of them will do.
        count = bucket.size if level else min(bucket.size, most)
        bucket.size -= count
        queue.at_level[level] -= count
        queue.size -= count
        if count <= most:
            memcpy(batch, bucket.items + bucket.size, count * sizeof(Item))
            return count
        lowest = bucket.items[0].height
        for k in range(count):
            lowest = min(lowest, bucket.items[k].height)
        queue.floor = bits(lowest)
        for k in range(count):  # each goes to a later digit
            if not push(queue, bucket.items[k].height, bucket.items[k].node):
                return -1


cdef bint search(
    Queue* queue, const int* start, const int* index, const double* length, double* height,
    int* parent,
) noexcept nogil:
    """Empty the queue. False if memory has run out."""
    cdef Item batch[BATCH]
    cdef Py_ssize_t count, k
    cdef int entry, node, other
    cdef double reached
    while queue.size:
        count = pop(queue, batch)
        if count < 0:
            return False
        for k in range(count):
            prefetch(start + batch[k].node)
            prefetch(height + batch[k].node)
            prefetch(parent + batch[k].node)
        for k in range(count):
            prefetch(index + start[batch[k].node])
            prefetch(length + start[batch[k].node])
        for k in range(count):
            node = batch[k].node
            if start[node] < start[node + 1]:  # the outermost neighbours are the furthest away
                prefetch(height + index[start[node]])
                prefetch(height + index[start[node + 1] - 1])
        for k in range(count):
            node = batch[k].node
            if batch[k].height > height[node]:
                continue
            for entry in range(start[node], start[node + 1]):
                other, reached = index[entry], batch[k].height + length[entry]
                if reached < height[other]:
                    height[other], parent[other] = reached, node
                    if not push(queue, reached, other):
                        return False
    return True


def shortest_paths(
    const int[::1] start, const int[::1] index, const double[::1] length, const int[::1] roots,
    const double[::1] offsets,
):
    """Each node's least offset plus distance over the distinct `roots`, and its parent or −1.

    No length or offset may be negative.
    """
    cdef Py_ssize_t entries = start[len(start) - 1]
    if not (len(index) == len(length) == entries and len(roots) == len(offsets)):
        raise ValueError("The arrays' lengths do not agree.")
    heights = np.full(len(start) - 1, np.inf)
    parents = np.full(len(start) - 1, -1, dtype=np.int32)
    cdef double[::1] height = heights
    cdef int[::1] parent = parents
    cdef Queue queue
    cdef bint has_room = True
    cdef Py_ssize_t k
    with nogil:
        memset(&queue, 0, sizeof(Queue))
        for k in range(roots.shape[0]):
            height[roots[k]] = offsets[k] if offsets[k] > 0 else 0  # −0 has its sign bit set
            has_room = has_room and push(&queue, height[roots[k]], roots[k])
        if has_room and index.shape[0]:
            has_room = search(&queue, &start[0], &index[0], &length[0], &height[0], &parent[0])
        for k in range(DIGITS * DIGITS):
            free(queue.buckets[k].items)
    if not has_room:
        raise MemoryError
    return heights, parents
