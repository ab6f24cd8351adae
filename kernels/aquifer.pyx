"""Derivatives by the aquifer, which an `Adjoint` gathers on its way back.

An element's conductivity enters the residuals R of transport and F of flow only through its discharge. Their
derivatives by its logarithm are vectors on its own nodes, to be multiplied by -mu and -nu.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport OUTFLOWS, Job
from remedcore._kernels.flow cimport Stress

from remedcore._kernels.buffers import zeros


@cython.final
cdef class ByAquifer:
    """One thread's workspace. Those with the same `lead` share their sums, which have `width` columns.

    `by_conductivity` has a row for each element of the chain. Under a water table, each solute and node has a
    row of `by_capacity`, for the logarithm of what it holds at first, and one of `by_filling`, for a change
    in its filling that lasts.
    """

    def __init__(self, Terms terms, Py_ssize_t width, ByAquifer lead=None):
        self.terms, self.elements = terms, terms.equations.hydraulics.elements
        self.size, self.width, self.unconfined = terms.size, width, self.elements.unconfined
        self.entries, solutes = self.elements.vector_size, terms.equations.solutes
        self.scaled, self.outflows = zeros(solutes * self.entries + 1), zeros(self.entries)
        self.changes, self.weights = zeros(solutes * self.size + 1), zeros(self.size * width)
        if lead is not None:
            self.by_conductivity, self.by_capacity = lead.by_conductivity, lead.by_capacity
            self.by_filling = lead.by_filling
            return
        self.by_conductivity = zeros(self.elements.total, width)
        self.by_capacity, self.by_filling = zeros(2, max(solutes * self.size * self.unconfined, 1), width)

    def through_steady(self, const double[::1] head, const double[::1] factor, double[:, ::1] adjoints):
        """Add the way through the first period's steady heads. A linear flow's `factor` must be given."""
        cdef Stress stress = <Stress>self.terms.equations.stress(0)
        cdef const double* own = (
            self.terms.newton.linearize(stress, 0, &head[0], False) if factor is None else &factor[0]
        )
        stress.heads.release(&adjoints[0, 0], self.width)
        self.terms.run.solver.substitute(own, &adjoints[0, 0], self.width, True)
        stress.heads.release(&adjoints[0, 0], self.width)
        self.add_outflows(&head[0], &adjoints[0, 0])

    cdef void add_flow(self, const double* mu, const double* nu) noexcept nogil:
        """`nu` is NULL in a step that keeps its heads."""
        cdef Py_ssize_t solute, count = self.size * self.width
        cdef bint any_weight = nu != NULL
        if nu:
            memcpy(&self.weights[0], nu, count * sizeof(double))
        else:
            memset(&self.weights[0], 0, count * sizeof(double))
        for solute in range(self.terms.equations.solutes):
            if self.terms.live[solute]:
                self.elements.weigh(
                    &self.scaled[solute * self.entries], mu + solute * count, self.width, -1,
                    &self.by_conductivity[0, 0],
                )
                any_weight |= self.add_inlets(
                    <Transport>self.terms.run.transport(solute), mu + solute * count
                )
        if any_weight:
            self.add_outflows(&self.terms.head[0], &self.weights[0])

    cdef bint add_inlets(self, Transport transport, const double* mu) noexcept nogil:
        """What an inlet lets in is what its elements conduct away. Return whether that counts anywhere."""
        cdef void* stress = transport.solute.stress(self.terms.now.period)
        cdef Py_ssize_t at, node, j
        cdef const double* plume = &self.terms.concentration[transport.solute.mobile]
        cdef double excess
        cdef bint found = False
        for at in range((<Stress>stress).inlets.count):
            node = (<Stress>stress).inlets.nodes[at]
            excess = plume[node] - (<Stress>stress).inlets.values[at]
            if excess and self.terms.outflow[node] > (<Stress>stress).water_load[node]:
                found = True
                for j in range(node * self.width, (node + 1) * self.width):
                    self.weights[j] += excess * mu[j]
        return found

    cdef void add_outflows(self, const double* head, const double* weights) noexcept nogil:
        cdef Job job
        job.form, job.head, job.vectors = OUTFLOWS, head, &self.outflows[0]
        self.elements.assemble(&job)
        self.elements.weigh(job.vectors, weights, self.width, -1, &self.by_conductivity[0, 0])

    cdef void add_storage(
        self, Transport transport, const double* mu, const double* shift, const double* by_filling
    ) noexcept nogil:
        """All is the solute's own. The `shift` is M' mu times the step's capacity, over its duration."""
        cdef Py_ssize_t first = transport.solute.mobile, node, j
        cdef const double* capacity = transport.capacity()
        cdef double duration = self.terms.equations.duration[self.terms.now.step], filling, stored, decayed
        cdef double* by_capacity = &self.by_capacity[first, 0]
        cdef double* summed = &self.by_filling[first, 0]
        for node in range(self.size):
            filling = transport.filling[node] if transport.filling else 1
            stored = duration * self.changes[first + node] / (capacity[node] if capacity else 1)
            decayed = filling * transport.solute.decay[node] * self.terms.concentration[first + node]
            for j in range(node * self.width, (node + 1) * self.width):
                by_capacity[j] -= stored * shift[j] + decayed * mu[j]
                if by_filling:
                    by_capacity[j] += (filling - 1) * by_filling[j]
                    summed[j] -= by_filling[j]
