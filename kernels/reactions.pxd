cimport cython

from remedcore._kernels.equations cimport Shares, Solute
from remedcore._kernels.isotherms cimport sorbed


# All plumes before and after a step, and the mass that their parents make in them in a unit of time: in both
# domains together in a solute's mobile rows, and in the immobile one alone in its others. `shift` and `spare`
# have one row for each node.
cdef struct Plumes:
    const double* before
    double* after
    double* made
    double* shift
    double* spare
    Py_ssize_t width


# What a node's new values take from the mobile and immobile ones before, and from what is made.
cdef struct Gains:
    double mobile, immobile, made, made_immobile


# The mass that decays in a unit of time, by the values before and after.
cdef struct Losses:
    double mobile, immobile, new_mobile, new_immobile


cdef struct Node:
    Gains shift, immobile
    Losses losses
    double following


# The excess x and the immobile solute n, their derivatives by c and by u, and s(c) with its slope.
cdef struct Holding:
    double excess, immobile, by_mobile, by_immobile, sorbed, slope


@cython.final
cdef class Scratch:
    cdef Py_ssize_t size
    cdef double[::1] made, shift, spare
    cdef const Py_ssize_t[::1] fed

    cdef Plumes between(self, const double* before, double* after, Py_ssize_t width) noexcept nogil
    cdef void clear(self, Py_ssize_t width) noexcept nogil


@cython.final
cdef class Reactions:
    cdef Solute solute
    cdef double pace, theta
    cdef double[::1] capacity, fading
    cdef double[:, ::1] nodes

    cdef void linearize(
        self, double pace, double theta, const double* filling, const double* before, const double* after
    ) noexcept nogil
    cdef void begin(self, const Plumes* plumes, bint add) noexcept nogil
    cdef void finish(self, const Plumes* plumes) noexcept nogil
    cdef void unfinish(self, const Plumes* adjoints) noexcept nogil
    cdef void unbegin(self, const Plumes* adjoints) noexcept nogil
    cdef void feed(self, Py_ssize_t node, const double* lost, const Plumes* plumes) noexcept nogil
    cdef double worth(self, Py_ssize_t node, Py_ssize_t column, const Plumes* adjoints) noexcept nogil
    cdef void balance(
        self, double pace, double theta, const double* filling, const double* before, const double* after,
        double* made, double* rate,
    ) noexcept nogil


cdef inline Holding holding(Solute solute, Py_ssize_t node, const double* plumes) noexcept nogil:
    cdef const Shares* share = <const Shares*>&solute.shares[node, 0]
    cdef double c = plumes[solute.mobile + node], slope, u
    cdef double apart = share.sorbent + share.immobile_water + share.immobile_sorbent
    cdef Holding found
    found.sorbed = sorbed(&solute.isotherm, node, c, &found.slope)
    found.excess = share.sorbent * found.sorbed - apart * c
    found.by_mobile, found.immobile, found.by_immobile = share.sorbent * found.slope - apart, 0, 0
    if solute.two_domains:
        u = plumes[solute.immobile + node]
        found.immobile = share.immobile_sorbent * sorbed(&solute.isotherm, node, u, &slope)
        found.immobile += share.immobile_water * u
        found.by_immobile = share.immobile_water + share.immobile_sorbent * slope
        found.excess += found.immobile
    return found
