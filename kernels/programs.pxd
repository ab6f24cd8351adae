# What holds a variable in its place, or whether a row binds.
cdef enum:
    AT_LOWER = -1
    FREE = 0
    AT_UPPER = 1


# A quadratic in `size` variables, within bounds and `count` rows. A row is a weight for each variable, then
# the least and the most that their sum may be. `working` has an entry for each variable and each row.
# `inverse` is the Hessian's on what is free, and `spare` has the room that `spare_size` asks for.
cdef struct Program:
    Py_ssize_t size, count
    const double* hessian
    const double* lower
    const double* upper
    const double* rows
    double* working
    double* inverse
    double* spare


cdef inline Py_ssize_t spare_size(Py_ssize_t size, Py_ssize_t count) noexcept nogil:
    return size + count * (count + 1) + 1


cdef void hold_at_bounds(const Program* program, const double* x) noexcept nogil
cdef void invert(const Program* program) noexcept nogil
cdef void minimise(const Program* program, double* x, double* gradient) noexcept nogil
cdef void make_positive(Py_ssize_t size, double* matrix, double floor, double* vectors) noexcept nogil
