cimport cython

from remedcore._kernels.reactions cimport Plumes
from remedcore._kernels.transport cimport Moment, Transport


# A node's excess and immobile solute before a step; and at the latest guess, the held mass's derivative by
# c, the sorbent that it behaves as if it had, and s(c) with its slope.
cdef struct Guess:
    double excess, immobile, capacity, sorbent, sorbed, slope


@cython.final
cdef class Sorption(Transport):
    cdef readonly Py_ssize_t cuts, iterations
    cdef public Py_ssize_t most_iterations
    cdef bint factored
    cdef double scale
    cdef double[::1] chord, fading, rate, mean, change
    cdef double[:, ::1] guesses, reached

    cdef int settle(self, const Moment* now, const Plumes* plumes, double pace) except -1 nogil
    cdef void keep(self, const double* plumes) noexcept nogil
    cdef void go_back(self, const Moment* now, double* plumes) noexcept nogil
    cdef double imbalance(self, const Moment* now, const Plumes* plumes, double pace) noexcept nogil
    cdef int refactor(self, const Moment* now, double pace) except -1 nogil
    cdef void move(self, double* c, double time) noexcept nogil
