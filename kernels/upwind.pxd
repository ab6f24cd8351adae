from remedcore._kernels.pattern cimport Pattern


cdef void upwind(Pattern pattern, double* matrix, double* slopes) noexcept nogil
