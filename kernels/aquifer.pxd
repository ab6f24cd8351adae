cimport cython

from remedcore._kernels.elements cimport Elements
from remedcore._kernels.terms cimport Terms
from remedcore._kernels.transport cimport Transport


@cython.final
cdef class ByAquifer:
    cdef Terms terms
    cdef Elements elements
    cdef Py_ssize_t size, width, entries
    cdef bint unconfined
    cdef readonly double[:, ::1] by_conductivity, by_capacity, by_filling
    cdef double[::1] scaled, outflows, changes, weights

    cdef void add_flow(self, const double* mu, const double* nu) noexcept nogil
    cdef bint add_inlets(self, Transport transport, const double* mu) noexcept nogil
    cdef void add_outflows(self, const double* head, const double* weights) noexcept nogil
    cdef void add_storage(
        self, Transport transport, const double* mu, const double* shift, const double* by_filling
    ) noexcept nogil
