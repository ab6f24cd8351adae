cimport cython

from remedcore._kernels.fronts cimport Fronts


@cython.final
cdef class Solver:
    cdef readonly Fronts fronts
    cdef double[::1] work, line

    cdef void decompose(self, const double* values, double* factor) noexcept nogil
    cdef void substitute(
        self, const double* factor, double* x, Py_ssize_t width, bint transposed
    ) noexcept nogil
