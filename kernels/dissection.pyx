"""Nested dissection by coordinates: an elimination order and its tree of separators."""

cimport cython

import numpy as np


def dissect(const int[::1] start, const int[::1] column, const double[:, ::1] axes, int leaf):
    """Order the nodes of a graph so that each separator follows the two halves that it parts.

    `axes` holds the nodes' coordinates along each direction to try: (directions, nodes). Parts of at
    most `leaf` nodes are not cut. Returns the order, and for each part or separator, children first,
    the position where it ends and its depth in the tree.
    """
    cdef _Dissection tree = _Dissection(start, column, axes, leaf)
    with nogil:
        tree.cut(0, axes.shape[1], 0)
    return np.asarray(tree.order), np.array(tree.ends[:tree.parts]), np.array(tree.depths[:tree.parts])


@cython.final
cdef class _Dissection:
    cdef const int[::1] start, column
    cdef const double[:, ::1] axes
    cdef int[::1] order, owner, side, moved, ends, depths
    cdef double[::1] keys
    cdef int leaf, parts, cuts

    def __init__(self, start, column, axes, leaf):
        self.start, self.column, self.axes, self.leaf = start, column, axes, leaf
        size = axes.shape[1]
        self.order = np.lexsort(np.asarray(axes)[:2]).astype(np.intc)
        self.owner, self.side, self.moved = np.zeros((3, size), np.intc)
        self.ends, self.depths = np.zeros((2, 2 * size + 1), np.intc)
        self.keys = np.empty(size)

    cdef void cut(self, int low, int high, int depth) noexcept nogil:
        cdef int counts[3]
        cdef int axis, at, best = -1
        cdef double score, least = 0
        if high - low > self.leaf:
            self.cuts += 1
            for at in range(low, high):
                self.owner[self.order[at]] = self.cuts
            for axis in range(self.axes.shape[0]):
                self.classify(low, high, axis, counts)
                if counts[0] and counts[1]:
                    score = (counts[2] + 0.5) * (1.0 / counts[0] + 1.0 / counts[1])
                    if best < 0 or score < least:
                        best, least = axis, score
        if best >= 0:
            self.classify(low, high, best, counts)
            self.regroup(low, high, counts)
            self.cut(low, low + counts[0], depth + 1)
            self.cut(low + counts[0], high - counts[2], depth + 1)
        self.ends[self.parts], self.depths[self.parts] = high, depth
        self.parts += 1

    cdef void classify(self, int low, int high, int axis, int* counts) noexcept nogil:
        """Mark each node as below the median (0), beyond it (1) or on the separator (2)."""
        cdef const double* along = &self.axes[axis, 0]
        cdef int at, node, entry, other, side
        for at in range(low, high):
            self.keys[at] = along[self.order[at]]
        cdef double median = _select(&self.keys[low], high - low, (high - low) // 2)
        counts[0] = counts[1] = counts[2] = 0
        for at in range(low, high):
            node = self.order[at]
            side = along[node] >= median
            if side:
                for entry in range(self.start[node], self.start[node + 1]):
                    other = self.column[entry]
                    if along[other] < median and self.owner[other] == self.cuts:
                        side = 2
                        break
            self.side[at] = side
            counts[side] += 1

    cdef void regroup(self, int low, int high, const int* counts) noexcept nogil:
        cdef int place[3]
        cdef int at
        place[0], place[1], place[2] = low, low + counts[0], high - counts[2]
        for at in range(low, high):
            self.moved[place[self.side[at]]] = self.order[at]
            place[self.side[at]] += 1
        for at in range(low, high):
            self.order[at] = self.moved[at]


cdef double _select(double* keys, int count, int rank) noexcept nogil:
    """Return the key of the given rank, by Hoare's partitioning."""
    cdef int i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        pivot, i, j = keys[rank], low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if i > rank:
            high = j
    return keys[rank]
