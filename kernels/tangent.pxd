cimport cython

from remedcore._kernels.equations cimport Equations, Rows
from remedcore._kernels.flow cimport Stress
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.reactions cimport Plumes, Scratch
from remedcore._kernels.stepper cimport Stepper
from remedcore._kernels.terms cimport Terms
from remedcore._kernels.transport cimport Transport


@cython.final
cdef class Tangent:
    cdef Terms terms
    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Rows ports
    cdef Scratch scratch
    cdef bint whole, remembers, cached
    cdef Py_ssize_t size, rows, width, column, low, span, turn, known
    cdef double* heads
    cdef double* earlier_heads
    cdef double* plume
    cdef double* earlier
    cdef double[::1] by_head, moved, product, mean
    cdef double[:, ::1] responses, plumes
    cdef readonly double[:, ::1] sums

    cpdef void restart(self) noexcept nogil
    cdef void open_period(self, Py_ssize_t period, Py_ssize_t column) noexcept nogil
    cdef int step(
        self, Py_ssize_t period, Py_ssize_t step, const double* by_head, const double* multipliers
    ) except -1 nogil
    cdef void step_flow(self, Stress stress, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef int step_transport(
        self, Transport transport, const Plumes* plumes, const double* moved, const double* by_head
    ) except -1 nogil
    cdef void swell(self, Transport transport, const Plumes* plumes) noexcept nogil
    cdef void step_gauges(self, Py_ssize_t period, Py_ssize_t step, const double* moved) noexcept nogil
    cdef void add_curvature(
        self, Transport transport, const double* moved, const double* multipliers
    ) noexcept nogil
    cdef void add_injection(
        self, const double* field, const double* injected, double* out, Py_ssize_t width
    ) noexcept nogil
    cdef void read_row(self, Rows rows, Py_ssize_t row, double* out) noexcept nogil
