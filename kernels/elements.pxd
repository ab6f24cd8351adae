cimport cython

cpdef enum Scheme:
    GALERKIN
    SUPG
    UPWIND

cdef enum Form:
    CONDUCTION
    OPERATOR
    HEAD
    CURVATURE
    SCALED       # HEAD, and `vectors`: the derivatives of R by the logarithm of each element's conductivity
    OUTFLOWS     # `vectors` alone: the water that each element takes from its nodes


# What to assemble. The results are added to the arrays that it points to.
cdef struct Job:
    Form form
    Scheme scheme
    bint frozen              # CONDUCTION: the matrix is that of a fixed thickness
    double floor
    const double* head
    const double* concentration
    const double* other      # HEAD: dc/dt; CURVATURE: the multipliers
    const double* upwinding  # HEAD with UPWIND: the slopes from `upwind`
    double* matrix           # CURVATURE: the mixed derivative; CONDUCTION: may be NULL
    double* second           # OPERATOR with SUPG: the mass matrix; CURVATURE: the derivative by two heads
    double* load             # CONDUCTION: the water that leaves each node
    double* vectors          # (batches, nodes, lanes) for each block of the chain; written, not added to


@cython.final
cdef class Elements:
    cdef Elements rest
    cdef Py_ssize_t count, nodes
    cdef readonly Py_ssize_t total, vector_size
    cdef readonly bint unconfined
    cdef double fineness
    cdef const int[:, :, ::1] cells, slots
    cdef const double[:, :, ::1] geometry, material
    cdef const double[:, ::1] shape
    cdef const double[:, :, ::1] products

    cdef void assemble(self, const Job* job) noexcept nogil
    cdef void weigh(
        self, const double* vectors, const double* block, Py_ssize_t width, double scale, double* out
    ) noexcept nogil
