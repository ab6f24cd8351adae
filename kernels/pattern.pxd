cimport cython


@cython.final
cdef class Pattern:
    cdef readonly Py_ssize_t size, entries
    cdef readonly const int[::1] start, column, mirror, diagonal

    cdef void multiply(self, const double* values, const double* x, double* out) noexcept nogil
    cdef void multiply_block(
        self, const double* values, bint transposed, const double* x, Py_ssize_t width,
        double scale, bint add, double* out,
    ) noexcept nogil


cdef void blend(
    Py_ssize_t count, double a, const double* x, double b, const double* y, double* out
) noexcept nogil
