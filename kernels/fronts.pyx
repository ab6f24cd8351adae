"""Symbolic analysis for the multifrontal solver: all that depends on the pattern alone."""

cimport cython
from libc.stdlib cimport calloc, free, qsort

from remedcore._kernels.lanes cimport padded
from remedcore._kernels.pattern cimport Pattern

import numpy as np

cdef enum:
    PANEL = 32


@cython.final
cdef class Fronts:
    """The fronts of a pattern whose nodes are numbered as `dissect` ordered them."""

    def __init__(self, Pattern pattern, const int[::1] ends, const int[::1] depths):
        self.pattern = pattern
        self.front_count = ends.shape[0]
        self.fronts = <Front*>calloc(self.front_count, sizeof(Front))
        self.panels = <Panel*>calloc(self.front_count + pattern.size // PANEL, sizeof(Panel))
        if not self.fronts or not self.panels:
            raise MemoryError
        self.link(ends, depths)
        self.find_rows(ends)
        self.map_entries()
        self.lay_out(depths)

    def __dealloc__(self):
        free(self.fronts)
        free(self.panels)

    cdef void link(self, const int[::1] ends, const int[::1] depths):
        """Point each front to its last child, and each child to the one before it."""
        cdef Py_ssize_t[::1] waiting = np.full(np.max(depths) + 2, -1, np.intp)
        cdef Py_ssize_t f
        for f in range(self.front_count):
            self.fronts[f].pivots = ends[f] - (ends[f - 1] if f else 0)
            self.fronts[f].child, self.fronts[f].sibling = waiting[depths[f] + 1], waiting[depths[f]]
            waiting[depths[f] + 1], waiting[depths[f]] = -1, f

    cdef int find_rows(self, const int[::1] ends) except -1:
        """A front holds its pivots, their later neighbours, and what its children pass up."""
        cdef const int[::1] start = self.pattern.start, column = self.pattern.column
        cdef int[::1] seen = np.full(self.pattern.size, -1, np.intc)
        cdef Py_ssize_t f, c, at, used = 0
        cdef int node, end
        cdef Front* front
        self.rows = np.empty(4 * self.pattern.size, np.intc)
        for f in range(self.front_count):
            if used + self.pattern.size > self.rows.shape[0]:
                self.rows = np.resize(self.rows, 2 * self.rows.shape[0])
            front, end = &self.fronts[f], ends[f]
            front.rows = used
            for node in range(end - front.pivots, end):
                self.rows[used] = node
                used += 1
            for at in range(start[end - front.pivots], start[end]):
                used += _add(column[at], end, f, &seen[0], &self.rows[used])
            c = front.child
            while c >= 0:
                for at in range(self.fronts[c].rows, self.fronts[c].rows + self.fronts[c].size):
                    used += _add(self.rows[at], end, f, &seen[0], &self.rows[used])
                c = self.fronts[c].sibling
            front.size = used - front.rows
            front.stride = padded(front.size)
            qsort(&self.rows[front.rows + front.pivots], front.size - front.pivots, sizeof(int), _compare)
        self.rows = np.array(self.rows[:used + 1])

    cdef int map_entries(self) except -1:
        """Find where each matrix entry, and each row that a child passes up, lands in its front."""
        cdef Pattern pattern = self.pattern
        cdef int[::1] local = np.empty(pattern.size, np.intc)
        cdef Py_ssize_t f, c, i, j, at, used = 0
        cdef Front* front
        cdef const int* rows
        self.source, self.target = np.empty((2, pattern.entries), np.intc)
        self.place = np.zeros(self.rows.shape[0], np.intc)
        for f in range(self.front_count):
            front = &self.fronts[f]
            rows = &self.rows[front.rows]
            for i in range(front.size):
                local[rows[i]] = i
            for i in range(front.pivots):
                for at in range(pattern.diagonal[rows[i]], pattern.start[rows[i] + 1]):
                    j = local[pattern.column[at]]
                    self.source[used], self.target[used] = at, i * front.stride + j
                    used += 1
                    if j != i:
                        self.source[used], self.target[used] = pattern.mirror[at], j * front.stride + i
                        used += 1
            front.entries = used
            c = front.child
            while c >= 0:
                for i in range(self.fronts[c].pivots, self.fronts[c].size):
                    at = self.fronts[c].rows + i
                    self.place[at] = local[self.rows[at]]
                c = self.fronts[c].sibling

    cdef int lay_out(self, const int[::1] depths) except -1:
        """Place the panels in the factor, and the fronts on two stacks.

        A front and its children stand on different stacks, so neither ever has to be moved.
        """
        cdef Py_ssize_t top[2]
        cdef Py_ssize_t peak[2]
        cdef Py_ssize_t f, c, done, side
        cdef Front* front
        cdef Panel* panel
        top[0] = top[1] = peak[0] = peak[1] = 0
        for f in range(self.front_count):
            front, side = &self.fronts[f], depths[f] % 2
            front.work = top[side]
            top[side] += (front.size + 3) * front.stride  # tiles of four rows overrun
            peak[side] = max(peak[side], top[side])
            c = front.child
            while c >= 0:
                top[1 - side] = self.fronts[c].work
                c = self.fronts[c].sibling
            for done in range(0, front.pivots, PANEL):
                panel = &self.panels[self.panel_count]
                panel.pivots, panel.size = min(front.pivots - done, <Py_ssize_t>PANEL), front.size - done
                panel.stride, panel.rows = front.stride - done, front.rows + done
                panel.factor = self.factor_size
                self.factor_size += 2 * panel.pivots * panel.stride + padded(panel.pivots)
                self.panel_count += 1
            front.panels = self.panel_count
            self.widest = max(self.widest, front.size)
            self.flops += 2 * (<double>front.size ** 3 - <double>(front.size - front.pivots) ** 3) / 3
        for f in range(self.front_count):
            if depths[f] % 2:
                self.fronts[f].work += peak[0]
        self.work_size = peak[0] + peak[1]
        self.factor_size += padded(3) + 3 * padded(self.widest)  # room for the last panel's overruns


cdef inline int _add(int node, int end, int front, int* seen, int* rows) noexcept nogil:
    if node < end or seen[node] == front:
        return 0
    seen[node], rows[0] = front, node
    return 1


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]
