# The refactorable solver, for Cython callers. Get a Factor from `remedcore.kernels.Solver(matrix).factor`.
#
# Neither method checks its pointer, pivots, or needs the GIL. One thread may use a Factor at a time.

cdef class Factor:
    cdef readonly Py_ssize_t size, entries
    cdef object _inner

    # `values` has `entries` doubles, in the order of the `data` of the Solver's `matrix`.
    cdef void refactor(self, const double* values) noexcept nogil

    # `x` has `size` doubles, and is overwritten by the solution. Returns 0, or 1 if that is not finite.
    cdef int solve(self, double* x, bint transposed) noexcept nogil
