from remedcore._kernels.equations cimport Equations, Rows, Solute
from remedcore._kernels.flow cimport Stress
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.reactions cimport Plumes, Reactions
from remedcore._kernels.solver cimport Solver


# A step of a run: the states at its two ends, and the ports' rates in its period.
cdef struct Moment:
    Py_ssize_t period, step
    const double* before
    const double* after
    const double* rates
    double floor


cdef class Transport:
    cdef Equations equations
    cdef Pattern pattern
    cdef Solute solute
    cdef Reactions reactions
    cdef Solver solver
    cdef Rows ports
    cdef const double[::1] sign, injected
    cdef readonly double[::1] held_flux, matrix, load
    cdef readonly double[:, ::1] carries
    cdef readonly Py_ssize_t factorizations, fallbacks
    cdef Py_ssize_t slot, turn, worst
    cdef double* filling
    cdef const double* mass
    cdef double[::1] movement, weighted, head, right, product, held_rows, filled
    cdef double[:, ::1] factors
    cdef int[::1] tenant, pivoted
    cdef list spares
    cdef object fallback

    cdef void prepare(self, const Moment* now) noexcept nogil
    cdef int advance(self, const Moment* now, const Plumes* plumes) except -1 nogil
    cdef int recall(self, const Moment* now) except -1 nogil
    cdef void choose(self, Py_ssize_t turn, Py_ssize_t place) noexcept nogil
    cdef int restore(self, const Moment* now) except -1 nogil
    cdef void linearize(self, const Moment* now) noexcept nogil
    cdef void fill(self, const Moment* now) noexcept nogil
    cdef void assemble(self, const Moment* now) noexcept nogil
    cdef void add_inflows(self, Stress stress, const double* rates) noexcept nogil
    cdef void let_in(self, Py_ssize_t node, double inflow, double concentration) noexcept nogil
    cdef void weigh(
        self, const Moment* now, double pace, const double* capacity, const double* fading
    ) noexcept nogil
    cdef const double* capacity(self) noexcept nogil
    cdef void build(self, const Moment* now) noexcept nogil
    cdef void decompose(self) noexcept nogil
    cdef int solve_checked(self, double* x, bint fresh) except -1 nogil
    cdef bint accurate(self, const double* x) noexcept nogil
    cdef int pivot(self) except -1 nogil
    cdef int solve(self, double* x, Py_ssize_t width, bint transposed) except -1 nogil
