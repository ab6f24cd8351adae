"""Amounts of a solute: weighted sums of its concentrations, whose weights depend on heads or rates."""

cimport cython
from libc.string cimport memset

from remedcore._kernels.elements cimport (
    CONDUCTION, GALERKIN, HEAD, OPERATOR, OUTFLOWS, SCALED, Elements, Form, Job,
)
from remedcore._kernels.isotherms cimport sorbed
from remedcore._kernels.lanes cimport LANES

from remedcore._kernels.buffers import zeros


cdef class Gauge:
    """One thread's workspace for the sum of weights * c over some nodes. This one's weights are zero.

    A `cumulative` gauge integrates that over time; any other is read at a period's end. `field` is where c
    starts among the plumes. One that depends on the ports' `rates` has room for its derivatives by those.
    """

    def __init__(self, Solute solute, nodes, base):
        self.solute, self.field, self.nodes, self.base = solute, solute.mobile, nodes, base
        self.weights, self.by_head = zeros(2, len(nodes))
        self.by_rate = zeros(0)

    cdef void weigh(self, const double* head, const double* filling, double floor) noexcept nogil:
        """Find the weights. `filling` is NULL if the capacity does not move."""

    cdef void differentiate(self, const double* concentration, const double* slope) noexcept nogil:
        """After `weigh`, find the derivatives by the heads, and make the weights those by c.

        `slope` is the filling's, or NULL.
        """

    cdef void add_by_conductivity(
        self, double scale, const double* row, Py_ssize_t width, double* out
    ) noexcept nogil:
        """After `differentiate`, add its own part in the sums of `aquifer.pyx`, times a row of adjoints."""

    cdef void add_by_storage(
        self, const double* concentration, const double* row, Py_ssize_t width, double* by_capacity,
        double* by_filling,
    ) noexcept nogil:
        """The same, for its solute's rows of the other two sums."""

    cdef double read(self, const double* concentration, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t at
        cdef double value = 0
        for at in range(self.nodes.shape[0]):
            value += self.weights[at] * concentration[self.nodes[at] * stride]
        return value


@cython.final
cdef class Stock(Gauge):
    """What one domain holds: (base filling + fixed) c + sorbent s(c)."""

    cdef const double[::1] fixed, sorbent

    def __init__(self, Solute solute, nodes, base, fixed, sorbent, immobile):
        super().__init__(solute, nodes, base)
        self.fixed, self.sorbent, self.field = fixed, sorbent, solute.immobile if immobile else solute.mobile

    cdef void weigh(self, const double* head, const double* filling, double floor) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.nodes.shape[0]):
            self.weights[at] = self.base[at] * (filling[self.nodes[at]] if filling else 1) + self.fixed[at]

    cdef void differentiate(self, const double* concentration, const double* slope) noexcept nogil:
        cdef Py_ssize_t at, node
        cdef double steepness
        for at in range(self.nodes.shape[0]):
            node = self.nodes[at]
            if slope:
                self.by_head[at] = self.base[at] * slope[node] * concentration[node]
            sorbed(&self.solute.isotherm, node, concentration[node], &steepness)
            self.weights[at] += self.sorbent[at] * steepness

    cdef void add_by_storage(
        self, const double* concentration, const double* row, Py_ssize_t width, double* by_capacity,
        double* by_filling,
    ) noexcept nogil:
        cdef Py_ssize_t at, node, j
        cdef double held, steepness
        for at in range(self.nodes.shape[0]):
            node = self.nodes[at]
            held = (self.base[at] + self.fixed[at]) * concentration[node]
            held += self.sorbent[at] * sorbed(&self.solute.isotherm, node, concentration[node], &steepness)
            for j in range(width):
                by_capacity[node * width + j] += held * row[j]
                by_filling[node * width + j] += self.base[at] * concentration[node] * row[j]

    cdef double read(self, const double* concentration, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t at, node
        cdef double value = Gauge.read(self, concentration, stride), steepness
        for at in range(self.nodes.shape[0] if self.solute.nonlinear else 0):
            node = self.nodes[at]
            value += self.sorbent[at] * sorbed(
                &self.solute.isotherm, node, concentration[node * stride], &steepness
            )
        return value


@cython.final
cdef class Crossing(Gauge):
    """The solute that flows through a band of elements, from where `base` is 0 to where it is 1.

    That is -sum of base_a (R_a + c_a F_a), with R the transport integrals and F the conducted water. The
    elements number the band's `nodes` from zero, and their slots the pairs in `rows` and `columns`. They
    have their `places` in the whole mesh's chain.
    """

    cdef Elements elements
    cdef const int[::1] rows, columns, places
    cdef double[::1] head, concentration, outflow, matrix, second, vectors, block, sums
    cdef Job job

    def __init__(self, solute, nodes, base, elements, rows, columns, places, cumulative):
        super().__init__(solute, nodes, base)
        self.elements, self.rows, self.columns, self.cumulative = elements, rows, columns, cumulative
        self.head, self.concentration, self.outflow = zeros(3, len(nodes))
        self.matrix, self.second = zeros(2, len(rows))
        self.places, self.vectors = places, zeros(self.elements.vector_size)
        self.block, self.sums = zeros(len(nodes) * LANES), zeros(len(places) * LANES)
        self.job.vectors = &self.vectors[0]
        self.job.scheme, self.job.frozen = GALERKIN, False
        self.job.head, self.job.load = &self.head[0], &self.outflow[0]
        self.job.concentration = &self.concentration[0]

    cdef void weigh(self, const double* head, const double* filling, double floor) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.nodes.shape[0]):
            self.head[at], self.outflow[at] = head[self.nodes[at]], 0
        self.job.floor = floor
        self.integrate(CONDUCTION, &self.second[0])
        self.integrate(OPERATOR, &self.matrix[0])
        for at in range(self.nodes.shape[0]):
            self.weights[at] = -self.base[at] * self.outflow[at]
        for at in range(self.rows.shape[0]):
            self.weights[self.columns[at]] -= self.base[self.rows[at]] * self.matrix[at]

    cdef void differentiate(self, const double* concentration, const double* slope) noexcept nogil:
        cdef Py_ssize_t at, row
        for at in range(self.nodes.shape[0]):
            self.concentration[at], self.by_head[at] = concentration[self.nodes[at]], 0
        self.integrate(HEAD, &self.matrix[0])
        for at in range(self.rows.shape[0]):
            row = self.rows[at]
            self.by_head[self.columns[at]] -= self.base[row] * (
                self.matrix[at] + self.concentration[row] * self.second[at]
            )

    cdef void add_by_conductivity(
        self, double scale, const double* row, Py_ssize_t width, double* out
    ) noexcept nogil:
        cdef Py_ssize_t at, j, turn
        self.sums[:] = 0
        for turn in range(2):
            self.integrate(OUTFLOWS if turn else SCALED, &self.matrix[0])
            for at in range(self.nodes.shape[0]):
                self.block[at * LANES] = self.base[at] * (self.concentration[at] if turn else 1)
            self.elements.weigh(self.job.vectors, &self.block[0], LANES, -scale, &self.sums[0])
        for at in range(self.places.shape[0]):
            for j in range(width):
                out[self.places[at] * width + j] += self.sums[at * LANES] * row[j]

    cdef void integrate(self, Form form, double* matrix) noexcept nogil:
        self.job.form = form
        self.job.matrix = <double*>memset(matrix, 0, self.rows.shape[0] * sizeof(double))
        self.elements.assemble(&self.job)


@cython.final
cdef class Intake(Gauge):
    """The solute that the extracting ports take in. Node i has the weight base[i] for the port owners[i].

    Unless it is cumulative, it is divided by their total rate plus `least`, which gives the blend's
    concentration.
    """

    cdef const int[::1] owners
    cdef double least, share

    def __init__(self, solute, nodes, base, owners, ports, cumulative, least):
        super().__init__(solute, nodes, base)
        self.owners, self.cumulative, self.least = owners, cumulative, least
        self.by_rate = zeros(ports)

    cdef void weigh(self, const double* head, const double* filling, double floor) noexcept nogil:
        cdef Py_ssize_t at
        cdef double total = self.least
        for at in range(self.nodes.shape[0]):
            self.weights[at] = self.base[at] * self.rates[self.owners[at]]
            total += self.weights[at]
        self.share = 1 if self.cumulative else 1 / total
        for at in range(self.nodes.shape[0]):
            self.weights[at] *= self.share

    cdef void differentiate(self, const double* concentration, const double* slope) noexcept nogil:
        cdef Py_ssize_t at
        cdef double blend = 0 if self.cumulative else self.read(concentration, 1)
        self.by_rate[:] = 0
        for at in range(self.nodes.shape[0]):
            self.by_rate[self.owners[at]] += (
                self.share * self.base[at] * (concentration[self.nodes[at]] - blend)
            )
