cimport cython

from remedcore._kernels.elements cimport Scheme
from remedcore._kernels.flow cimport Hydraulics, Newton, Stress
from remedcore._kernels.fronts cimport Fronts
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.solver cimport Solver

# The parts of a step, forward or back. PREPARE does not wait for the step before.
cpdef enum Phase:
    FLOW = 1
    PREPARE = 2
    TRANSPORT = 4


@cython.final
cdef class Rows:
    cdef readonly Py_ssize_t count
    cdef const int[::1] start, column
    cdef const double[::1] weight

    cdef void read(self, const double* x, double* out) noexcept nogil


@cython.final
cdef class Equations:
    cdef readonly Fronts fronts
    cdef Pattern pattern
    cdef Hydraulics hydraulics
    cdef Scheme scheme
    cdef bint transport, moving
    cdef double flow_theta
    cdef tuple owned
    cdef const Py_ssize_t[::1] stresses
    cdef const int[::1] first_step, renews, stretch, flow_kind
    cdef const double[::1] duration, pace, theta, lag, start, mass, empty, decay
    cdef const double[:, ::1] flow_factor, flow_carry

    cdef void* stress(self, Py_ssize_t period) noexcept nogil
    cdef bint opens(self, Py_ssize_t step) noexcept nogil
    cdef void fill(self, const double* head, double* filling, double* slope) noexcept nogil


@cython.final
cdef class Stepper:
    cdef Equations equations
    cdef Solver solver
    cdef Newton newton
    cdef Rows ports, probes
    cdef tuple owned
    cdef const Py_ssize_t[::1] gauges
    cdef const double[::1] sign, injected
    cdef public double floor
    cdef readonly double[:, ::1] states, rates, port_heads, readings
    cdef readonly double[::1] held_flux, matrix, load
    cdef readonly double[:, ::1] carries
    cdef readonly int[::1] unsettled
    cdef readonly Py_ssize_t factorizations, fallbacks
    cdef double[::1] mass, head, right, product, held_rows, filling
    cdef double[:, ::1] factors
    cdef int[::1] tenant, pivoted
    cdef list spares
    cdef object fallback

    cdef double* state(self, Py_ssize_t step) noexcept nogil
    cdef void moving_head(self, Py_ssize_t step, double* out) noexcept nogil
    cdef void mean_filling(self, Py_ssize_t step, double* out, double* spare) noexcept nogil
    cdef int take(self, Py_ssize_t period, Py_ssize_t step, int phases) except -1 nogil
    cdef void step_flow(self, Stress stress, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef void settle(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, const double* load
    ) noexcept nogil
    cdef int step_transport(self, Stress stress, Py_ssize_t step) except -1 nogil
    cdef bint weigh(self, Gauge gauge, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef double tally(
        self, Gauge gauge, Py_ssize_t step, const double* before, const double* after, Py_ssize_t stride
    ) noexcept nogil
    cdef void step_gauges(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef void prepare(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef Py_ssize_t slot_of(self, Py_ssize_t step) noexcept nogil
    cdef void assemble(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, Py_ssize_t slot, const double* filling
    ) noexcept nogil
    cdef void add_inflows(self, Stress stress, Py_ssize_t period) noexcept nogil
    cdef void let_in(self, Py_ssize_t node, double inflow, double concentration) noexcept nogil
    cdef void factor(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil
    cdef Py_ssize_t recall(self, Py_ssize_t period, Py_ssize_t step) except -1 nogil
    cdef bint accurate(self, const double* x) noexcept nogil
    cdef int pivot(self, Py_ssize_t step) except -1 nogil
    cdef int solve(self, Py_ssize_t step, double* x, Py_ssize_t width, bint transposed) except -1 nogil
