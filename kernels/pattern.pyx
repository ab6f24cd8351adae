"""The sparsity pattern that all matrices on a mesh share, and products with them."""

cimport cython

from remedcore._kernels.lanes cimport LANES, hot, splat, vec

import numpy as np

WIDTH = <int>LANES


@cython.final
cdef class Pattern:
    """Compressed rows of a structurally symmetric matrix with a full diagonal and sorted columns.

    A matrix is an array of `entries` values. `mirror` maps entry (i, j) to entry (j, i).
    """

    def __init__(self, const int[::1] start, const int[::1] column):
        self.start, self.column = start, column
        self.size, self.entries = start.shape[0] - 1, column.shape[0]
        cdef int[::1] mirror = np.empty(self.entries, np.intc)
        cdef int[::1] diagonal = np.empty(self.size, np.intc)
        cdef int[::1] unseen = np.array(start)
        cdef int row, entry
        with nogil:
            for row in range(self.size):
                for entry in range(start[row], start[row + 1]):
                    mirror[entry] = unseen[column[entry]]
                    unseen[column[entry]] += 1
                    if column[entry] == row:
                        diagonal[row] = entry
        self.mirror, self.diagonal = mirror, diagonal

    def slots(self, const int[:, ::1] cells):
        """Return the entry of each pair of nodes in each cell: (cells, nodes, nodes)."""
        cdef Py_ssize_t cell, a, b, nodes = cells.shape[1]
        found = np.empty((cells.shape[0], nodes, nodes), np.intc)
        cdef int[:, :, ::1] slots = found
        cdef int entry
        with nogil:
            for cell in range(cells.shape[0]):
                for a in range(nodes):
                    for b in range(nodes):
                        entry = self.start[cells[cell, a]]
                        while self.column[entry] != cells[cell, b]:
                            entry += 1
                        slots[cell, a, b] = entry
        return found

    cdef void multiply(self, const double* values, const double* x, double* out) noexcept nogil:
        """out = A x"""
        _multiply(self.size, &self.start[0], &self.column[0], values, x, out)

    cdef void multiply_block(
        self, const double* values, bint transposed, const double* x, Py_ssize_t width,
        double scale, bint add, double* out,
    ) noexcept nogil:
        """out = scale A x, or with A transposed, or added to out; x and out are blocks."""
        _multiply_block(
            self.size, &self.start[0], &self.column[0], &self.mirror[0] if transposed else NULL,
            values, <const vec*>x, width // LANES, scale, add, <vec*>out,
        )


cdef hot _multiply(
    Py_ssize_t size, const int* start, const int* column, const double* values, const double* x,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t row, entry, end
    cdef double first, second, third
    for row in range(size):
        entry, end = start[row], start[row + 1]
        first = second = third = 0
        while entry + 3 <= end:
            first += values[entry] * x[column[entry]]
            second += values[entry + 1] * x[column[entry + 1]]
            third += values[entry + 2] * x[column[entry + 2]]
            entry += 3
        while entry < end:
            first += values[entry] * x[column[entry]]
            entry += 1
        out[row] = first + second + third


cdef inline void _add_entry(
    const int span, Py_ssize_t entry, const int* column, const int* mirror, const double* values,
    const vec* x, Py_ssize_t stride, vec* sums,
) noexcept nogil:
    cdef double value = values[mirror[entry]] if mirror else values[entry]
    cdef Py_ssize_t v
    for v in range(span):
        sums[v] += value * x[column[entry] * stride + v]


cdef inline void _multiply_strip(
    const int span, Py_ssize_t size, const int* start, const int* column, const int* mirror,
    const double* values, const vec* x, Py_ssize_t stride, double scale, bint add, vec* out,
) noexcept nogil:
    cdef vec sums[5]
    cdef Py_ssize_t row, entry, e, v
    for row in range(size):
        for v in range(span):
            sums[v] = splat(0.0)
        entry = start[row]
        while entry + 3 <= start[row + 1]:
            for e in range(3):
                _add_entry(span, entry + e, column, mirror, values, x, stride, sums)
            entry += 3
        for e in range(entry, start[row + 1]):
            _add_entry(span, e, column, mirror, values, x, stride, sums)
        for v in range(span):
            if add:
                out[row * stride + v] += scale * sums[v]
            else:
                out[row * stride + v] = scale * sums[v]


cdef hot _multiply_block(
    Py_ssize_t size, const int* start, const int* column, const int* mirror, const double* values,
    const vec* x, Py_ssize_t stride, double scale, bint add, vec* out,
) noexcept nogil:
    cdef Py_ssize_t v = 0
    # The narrow blocks of a small problem gain from a constant stride.
    if stride == 1 and not mirror:
        _multiply_strip(1, size, start, column, NULL, values, x, 1, scale, add, out)
        return
    if stride == 2 and mirror:
        _multiply_strip(2, size, start, column, mirror, values, x, 2, scale, add, out)
        return
    while v < stride:
        if stride - v >= 5:
            _multiply_strip(5, size, start, column, mirror, values, x + v, stride, scale, add, out + v)
            v += 5
        elif stride - v >= 3:
            _multiply_strip(3, size, start, column, mirror, values, x + v, stride, scale, add, out + v)
            v += 3
        elif stride - v == 2:
            _multiply_strip(2, size, start, column, mirror, values, x + v, stride, scale, add, out + v)
            v += 2
        else:
            _multiply_strip(1, size, start, column, mirror, values, x + v, stride, scale, add, out + v)
            v += 1


cdef hot _blend(
    Py_ssize_t count, double a, const double* x, double b, const double* y, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = a * x[i] + b * y[i]


cdef void blend(
    Py_ssize_t count, double a, const double* x, double b, const double* y, double* out
) noexcept nogil:
    """out = a x + b y"""
    _blend(count, a, x, b, y, out)
