cimport cython

from remedcore._kernels.pattern cimport Pattern


# A dense matrix on some nodes: first the `pivots` that it eliminates, then those it passes up.
cdef struct Front:
    Py_ssize_t pivots, size, stride
    Py_ssize_t rows      # where its nodes start in `Fronts.rows`
    Py_ssize_t work      # where it stands in the work array
    Py_ssize_t entries   # where its matrix entries end in `Fronts.source`
    Py_ssize_t panels    # where its panels end
    Py_ssize_t child, sibling


# Some consecutive pivots of a front. Its factor is the rows of U, the rows of L transposed, both
# (pivots, stride) and zero up to the diagonal, and then the inverse pivots.
cdef struct Panel:
    Py_ssize_t pivots, size, stride, rows, factor


@cython.final
cdef class Fronts:
    cdef readonly Pattern pattern
    cdef readonly Py_ssize_t factor_size, work_size, widest
    cdef readonly double flops
    cdef Py_ssize_t front_count, panel_count
    cdef Front* fronts
    cdef Panel* panels
    cdef int[::1] rows, place, source, target

    cdef void link(self, const int[::1] ends, const int[::1] depths)
    cdef int find_rows(self, const int[::1] ends) except -1
    cdef int map_entries(self) except -1
    cdef int lay_out(self, const int[::1] depths) except -1
