cimport cython

from remedcore._kernels.elements cimport Job
from remedcore._kernels.equations cimport Equations
from remedcore._kernels.flow cimport Newton, Stress
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.reactions cimport Scratch
from remedcore._kernels.stepper cimport Stepper
from remedcore._kernels.transport cimport Moment, Transport


@cython.final
cdef class Terms:
    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Newton newton
    cdef Py_ssize_t size
    cdef Scratch scratch
    cdef Moment now
    cdef int[::1] live
    cdef double[::1] head, concentration, change, outflow, filling, filling_slope, first, second

    cdef const double* factor_flow(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef void carry_flow(self, Py_ssize_t step, const double* x, Py_ssize_t width, double* out) noexcept nogil
    cdef int open_step(self, Py_ssize_t period, Py_ssize_t step) except -1 nogil
    cdef void by_head(self, double* out, double* scaled, double* changes) noexcept nogil
    cdef void find_change(self, Transport transport) noexcept nogil
    cdef Job job_of(self, Transport transport) noexcept nogil
    cdef void bend(self, Transport transport, const double* multipliers) noexcept nogil
    cdef void open_gauge(self, Py_ssize_t at) noexcept nogil
    cdef double* cleared(self, double* matrix) noexcept nogil
    cdef void add_inflows(
        self, Stress stress, const double* field, bint excess, double* matrix, double* spare
    ) noexcept nogil
