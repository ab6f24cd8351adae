cimport cython

from remedcore._kernels.equations cimport Equations, Rows
from remedcore._kernels.flow cimport Newton, Stress
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.reactions cimport Plumes, Scratch
from remedcore._kernels.solver cimport Solver
from remedcore._kernels.transport cimport Moment

# The parts of a step, forward or back. PREPARE does not wait for the step before.
cpdef enum Phase:
    FLOW = 1
    PREPARE = 2
    TRANSPORT = 4


@cython.final
cdef class Stepper:
    cdef Equations equations
    cdef Solver solver
    cdef Newton newton
    cdef Rows ports, probes
    cdef Scratch scratch
    cdef tuple owned
    cdef readonly tuple transports
    cdef const Py_ssize_t[::1] gauges, transport_addresses
    cdef const double[::1] sign
    cdef public double floor
    cdef readonly double[:, ::1] states, rates, port_heads, readings
    cdef readonly int[::1] unsettled, unsorbed
    cdef double[::1] right, product

    cdef double* state(self, Py_ssize_t step) noexcept nogil
    cdef void* transport(self, Py_ssize_t solute) noexcept nogil
    cdef Moment moment(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef int take(self, Py_ssize_t period, Py_ssize_t step, int phases) except -1 nogil
    cdef void step_flow(self, Stress stress, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef void settle(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, const double* load
    ) noexcept nogil
    cdef void prepare(self, const Moment* now) noexcept nogil
    cdef int step_plumes(self, const Moment* now, const Plumes* plumes) except -1 nogil
    cdef bint weigh(self, Gauge gauge, const Moment* now) noexcept nogil
    cdef void step_gauges(self, const Moment* now, const Plumes* plumes) noexcept nogil
