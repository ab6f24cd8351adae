# A `vec` is LANES doubles that arithmetic treats alike. A block of vectors is a row-major array
# whose rows are a whole number of `vec`s wide.

cdef extern from "lanes.h" nogil:
    ctypedef double vec "rc_vec"
    ctypedef void hot "rc_hot"
    enum:
        LANES "RC_LANES"
    vec splat "rc_splat"(double value)
    vec gather "rc_gather"(const double* values, const int* at)
    vec root "rc_root"(vec value)
    double total "rc_total"(vec value)
    vec after_lane "rc_after_lane"(vec value, Py_ssize_t lane)  # zero in the lanes up to this one
    vec where_below "rc_where_below"(vec test, double bound, vec value)  # zero in the other lanes
    void transpose "rc_transpose"(const double* tile, Py_ssize_t stride, double* out, Py_ssize_t out_stride)
    void prefetch "rc_prefetch"(const double* address)
    unsigned flush_subnormals "rc_flush_subnormals"()
    void restore_subnormals "rc_restore_subnormals"(unsigned mode)


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) // LANES * LANES
