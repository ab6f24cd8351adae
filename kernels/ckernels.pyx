"""What `ckernels.pxd` offers to Cython callers. Its layout is fixed, so all that may change is inside."""

cimport cython
from libc.math cimport isfinite

from remedcore._kernels.solver cimport Solver

__all__ = ["Factor"]


@cython.final
@cython.internal
cdef class _Inner:
    cdef Solver solver
    cdef const Py_ssize_t[::1] slots, order
    cdef double[::1] values, factor, column

    cdef void refactor(self, const double* values) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.slots.shape[0]):
            self.values[self.slots[at]] = values[at]
        self.solver.decompose(&self.values[0], &self.factor[0])

    cdef int solve(self, double* x, bint transposed) noexcept nogil:
        cdef Py_ssize_t at
        cdef bint finite = True
        for at in range(self.order.shape[0]):
            self.column[at] = x[self.order[at]]
        self.solver.substitute(&self.factor[0], &self.column[0], 1, transposed)
        for at in range(self.order.shape[0]):
            x[self.order[at]] = self.column[at]
            finite &= isfinite(self.column[at]) != 0
        return not finite


cdef class Factor:
    """A sparse LU factor that compiled code can renew and solve with."""

    def __init__(self):
        raise TypeError("get a Factor from remedcore.kernels.Solver(matrix).factor")

    cdef void refactor(self, const double* values) noexcept nogil:
        (<_Inner>self._inner).refactor(values)

    cdef int solve(self, double* x, bint transposed) noexcept nogil:
        return (<_Inner>self._inner).solve(x, transposed)


def _factor(Solver solver not None, slots, order, values, factor, column):
    cdef _Inner inner = _Inner()
    cdef Factor made = Factor.__new__(Factor)
    inner.solver, inner.slots, inner.order = solver, slots, order
    inner.values, inner.factor, inner.column = values, factor, column
    made.size, made.entries, made._inner = len(order), len(slots), inner
    return made
