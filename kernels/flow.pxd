cimport cython

from remedcore._kernels.elements cimport Elements
from remedcore._kernels.fronts cimport Fronts
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.solver cimport Solver

# The columns of an exchange, which lets in  supply - conductance max(h, floor).
cdef enum:
    SUPPLIED
    CONDUCTANCE
    FLOOR
    CARRIED

# The columns of a tank, which holds  yield clip(h, bottom, top).
cdef enum:
    BOTTOM
    TOP
    YIELD


@cython.final
cdef class Held:
    cdef Py_ssize_t count
    cdef const int[::1] nodes
    cdef const double[::1] values

    cdef void impose(self, double* x) noexcept nogil
    cdef void release(self, double* block, Py_ssize_t width) noexcept nogil


@cython.final
cdef class Stress:
    cdef Held heads, concentrations, inlets
    cdef Elements elements
    cdef const int[::1] exchange_nodes
    cdef const double[:, ::1] exchanges
    cdef const double[::1] water_load, solute_load, reaction

    cdef double exchanged(self, Py_ssize_t exchange, const double* head) noexcept nogil
    cdef double yielding(self, Py_ssize_t exchange, const double* head) noexcept nogil


@cython.final
cdef class Hydraulics:
    cdef readonly Fronts fronts
    cdef Pattern pattern
    cdef Elements elements
    cdef bint linear
    cdef const int[::1] tank_nodes
    cdef const double[::1] stiffness, storage
    cdef const double[:, ::1] tanks

    cdef void conduct(self, const double* head, bint frozen, double* outflow, double* matrix) noexcept nogil
    cdef void add_yield(self, const double* head, double* out) noexcept nogil
    cdef bint holds_table(self, Py_ssize_t tank, const double* head) noexcept nogil
    cdef double yield_slope(self, Py_ssize_t tank, const double* head) noexcept nogil


@cython.final
cdef class Newton:
    cdef Hydraulics hydraulics
    cdef Solver solver
    cdef Py_ssize_t size, newest, filled
    cdef readonly Py_ssize_t worst
    cdef double[::1] known, residual, change, trial, matrix
    cdef double[:, ::1] matrices, factors

    cdef bint settle(
        self, Stress stress, double pace, const double* before, const double* load, double* head
    ) noexcept nogil
    cdef double imbalance(self, Stress stress, double pace, const double* head) noexcept nogil
    cdef const double* linearize(
        self, Stress stress, double pace, const double* head, bint frozen
    ) noexcept nogil
    cdef double round_off(self, const double* head) noexcept nogil
    cdef void find_change(self, const double* factor) noexcept nogil
