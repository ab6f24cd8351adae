cimport cython

from remedcore._kernels.elements cimport Scheme
from remedcore._kernels.flow cimport Hydraulics
from remedcore._kernels.fronts cimport Fronts
from remedcore._kernels.isotherms cimport Isotherm
from remedcore._kernels.pattern cimport Pattern


# A node's chemistry. All but the decay are over its first capacity, and `scarcity` is one over that.
cdef struct Shares:
    double sorbent  # in the mobile domain
    double immobile_water, immobile_sorbent
    double exchange, decay, scarcity


@cython.final
cdef class Rows:
    cdef readonly Py_ssize_t count
    cdef const int[::1] start, column
    cdef const double[::1] weight

    cdef void read(self, const double* x, double* out) noexcept nogil


@cython.final
cdef class Solute:
    cdef Hydraulics hydraulics
    cdef Isotherm isotherm
    cdef Py_ssize_t size, number, mobile, immobile
    cdef bint two_domains, nonlinear, reactive, fed
    cdef tuple owned
    cdef const Py_ssize_t[::1] stresses
    cdef const int[::1] products
    cdef const double[::1] yields, mass, empty, least, drained, decay, affinity
    cdef const double[:, ::1] shares

    cdef void* stress(self, Py_ssize_t period) noexcept nogil
    cdef void fill(self, const double* head, double* filling, double* slope) noexcept nogil


@cython.final
cdef class Equations:
    cdef readonly Fronts fronts
    cdef Pattern pattern
    cdef Hydraulics hydraulics
    cdef Scheme scheme
    cdef Py_ssize_t solutes, plume_rows
    cdef bint moving, reactive, nonlinear
    cdef double flow_theta
    cdef tuple owned
    cdef readonly tuple owned_solutes
    cdef const Py_ssize_t[::1] stresses
    cdef const int[::1] order, first_step, renews, stretch, flow_kind
    cdef const double[::1] duration, pace, theta, lag, start
    cdef const double[:, ::1] flow_factor, flow_carry

    cdef void* stress(self, Py_ssize_t period) noexcept nogil
    cdef bint opens(self, Py_ssize_t step) noexcept nogil
    cdef void moving_head(self, const double* before, const double* after, double* out) noexcept nogil


cdef object addresses(objects)


cdef inline double exchange_weight(const Shares* share, double pace, double theta) noexcept nogil:
    """The new time's weight in the exchange. It nears one where the exchange is too fast for the step."""
    cdef double immobile = share.immobile_water + share.immobile_sorbent
    cdef double slowness = pace * immobile * (1 - immobile)
    return theta if share.exchange * (1 - theta) <= slowness else 1 - slowness / share.exchange
