from remedcore._kernels.equations cimport Solute


cdef class Gauge:
    cdef Solute solute
    cdef Py_ssize_t field
    cdef bint cumulative
    cdef const int[::1] nodes
    cdef const double[::1] base
    cdef const double* rates
    cdef double[::1] weights, by_head, by_rate

    cdef void weigh(self, const double* head, const double* filling, double floor) noexcept nogil
    cdef void differentiate(self, const double* concentration, const double* slope) noexcept nogil
    cdef void add_by_conductivity(
        self, double scale, const double* row, Py_ssize_t width, double* out
    ) noexcept nogil
    cdef void add_by_storage(
        self, const double* concentration, const double* row, Py_ssize_t width, double* by_capacity,
        double* by_filling,
    ) noexcept nogil
    cdef double read(self, const double* concentration, Py_ssize_t stride) noexcept nogil
