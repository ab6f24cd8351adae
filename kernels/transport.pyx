"""One solute's steps of transport, under heads that are known.

    M(h) r (c1 - c0) / dt + K(h, u) c = load(h, u)       c = theta c1 + (1 - theta) c0

The filling r is each node's capacity for the solute over its first one. It is taken `lag` of the way from the
new heads' to the old; a lag of theta conserves the solute exactly. The step is written A c1 = B c0 + load,
and `reactions.pyx` adds any chemistry to it.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport GALERKIN, OPERATOR, SUPG, UPWIND, Elements, Job
from remedcore._kernels.flow cimport CARRIED
from remedcore._kernels.lanes cimport hot
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.reactions cimport Reactions
from remedcore._kernels.upwind cimport upwind

import numpy as np

from remedcore._kernels.buffers import zeros

# A factor's first solve is accepted if its residual is at most this share of the terms that make it up.
cdef double RESIDUAL = 1e-12


cdef class Transport:
    """One thread's workspace for a solute. It shares the last `slots` factors with its `lead`.

    A stretch of steps is one `turn`, which has one factor, in the present `slot`. `held_flux` is the rate at
    which each fixed node added solute in the latest step.
    """

    def __init__(
        self, Equations equations, Solute solute, Solver solver, Rows ports, sign, injected, slots, fallback,
        Transport lead,
    ):
        self.equations, self.pattern, self.solute, self.solver = equations, equations.pattern, solute, solver
        self.ports, self.sign, self.injected, self.fallback = ports, sign, injected, fallback
        self.reactions, self.worst = Reactions(solute) if solute.reactive else None, -1
        self.head, self.right, self.product, self.load, self.filled = zeros(5, self.pattern.size)
        self.filling = &self.filled[0] if equations.moving else NULL
        self.matrix, self.weighted = zeros(2, self.pattern.entries)
        self.movement = zeros(self.pattern.entries) if solute.nonlinear else self.matrix
        held = max([(<Stress>stress).concentrations.count for stress in solute.owned])
        self.held_flux, self.held_rows = zeros(held), zeros(held * np.diff(self.pattern.start).max())
        if lead is not None:
            self.factors, self.carries, self.tenant = lead.factors, lead.carries, lead.tenant
            self.pivoted, self.spares = lead.pivoted, lead.spares
            return
        self.factors = zeros(slots, equations.fronts.factor_size)
        self.carries = zeros(slots, self.pattern.entries)
        self.tenant, self.spares = np.full(slots, -1, np.intc), [None] * slots
        self.pivoted = np.zeros(equations.duration.shape[0], np.intc)

    cdef void prepare(self, const Moment* now) noexcept nogil:
        """Have the factor, the matrix on c0 and the load ready for a stretch whose flow is known."""
        self.choose(self.equations.stretch[now.step], self.equations.stretch[now.step])
        self.pivoted[self.turn] = False
        self.linearize(now)
        self.build(now)
        self.decompose()
        self.tenant[self.slot] = self.turn

    cdef int advance(self, const Moment* now, const Plumes* plumes) except -1 nogil:
        """Take a prepared step, with one set of plumes or a block of them."""
        cdef void* stress = self.solute.stress(now.period)
        cdef Py_ssize_t size = self.pattern.size, width = plumes.width, held, node, at, j, kept = 0
        cdef const double* carried = plumes.before + self.solute.mobile * width
        cdef double* c = plumes.after + self.solute.mobile * width
        cdef double* right = &self.right[0] if width == 1 else c
        cdef double rest = 1 - self.equations.theta[now.step]
        if self.solute.reactive:
            self.reactions.begin(plumes, False)
            carried = plumes.spare
        if width == 1:
            self.pattern.multiply(&self.carries[self.slot, 0], carried, right)
            blend(size, 1, right, 1, &self.load[0], right)
        else:
            self.pattern.multiply_block(&self.carries[self.slot, 0], False, carried, width, 1, False, right)
            for node in range(size):
                for j in range(node * width, (node + 1) * width if self.load[node] else 0):
                    right[j] += self.load[node]
        for held in range((<Stress>stress).concentrations.count):
            node = (<Stress>stress).concentrations.nodes[held]
            self.held_flux[held] = -right[node * width]
            for j in range(node * width, (node + 1) * width):
                right[j] = (<Stress>stress).concentrations.values[held]
                if self.solute.reactive:
                    right[j] -= rest * plumes.shift[j]
        if width == 1:
            self.solve_checked(c, self.equations.opens(now.step))
        else:
            self.solve(c, width, False)
        for held in range((<Stress>stress).concentrations.count):
            node = (<Stress>stress).concentrations.nodes[held]
            for at in range(self.pattern.start[node], self.pattern.start[node + 1]):
                self.held_flux[held] += self.held_rows[kept] * c[self.pattern.column[at] * width]
                kept += 1
        if self.solute.reactive:
            self.reactions.finish(plumes)
        return 0

    cdef int recall(self, const Moment* now) except -1 nogil:
        """Have a past step's factor, its matrix on c0 and its reactions ready."""
        self.choose(self.equations.stretch[now.step], self.equations.stretch[now.step])
        return self.restore(now)

    cdef void choose(self, Py_ssize_t turn, Py_ssize_t place) noexcept nogil:
        self.turn, self.slot = turn, place % self.tenant.shape[0]

    cdef int restore(self, const Moment* now) except -1 nogil:
        """Compute the chosen factor again, if it was not kept."""
        self.linearize(now)
        if self.tenant[self.slot] != self.turn:
            self.build(now)
            self.decompose()
            self.tenant[self.slot] = self.turn
            if self.pivoted[self.turn]:
                self.pivot()
        return 0

    cdef void fill(self, const Moment* now) noexcept nogil:
        cdef double lag = self.equations.lag[now.step]
        if self.filling:
            self.solute.fill(now.after, self.filling, NULL)
        if self.filling and lag:
            self.solute.fill(now.before, &self.product[0], NULL)
            blend(self.pattern.size, lag, &self.product[0], 1 - lag, self.filling, self.filling)

    cdef void linearize(self, const Moment* now) noexcept nogil:
        self.fill(now)
        if self.solute.reactive:
            self.reactions.linearize(
                1 / self.equations.duration[now.step], self.equations.theta[now.step], self.filling,
                now.before + self.pattern.size, now.after + self.pattern.size,
            )

    cdef const double* capacity(self) noexcept nogil:
        """What M is multiplied by in a step that has been linearised, or NULL."""
        return &self.reactions.capacity[0] if self.solute.reactive else self.filling

    cdef void build(self, const Moment* now) noexcept nogil:
        """Build A, B and the load of a step that has been linearised."""
        cdef const double* fading = &self.reactions.fading[0] if self.solute.reactive else NULL
        self.assemble(now)
        self.weigh(now, 1 / self.equations.duration[now.step], self.capacity(), fading)

    cdef void assemble(self, const Moment* now) noexcept nogil:
        """Build K in `movement`, M in `mass`, and the load."""
        cdef void* stress = self.solute.stress(now.period)
        cdef Py_ssize_t entries = self.pattern.entries, node
        cdef double* matrix = &self.movement[0]
        cdef Job job
        self.equations.moving_head(now.before, now.after, &self.head[0])
        memcpy(matrix, &(<Stress>stress).reaction[0], entries * sizeof(double))
        memcpy(&self.load[0], &(<Stress>stress).solute_load[0], self.pattern.size * sizeof(double))
        self.mass = &self.solute.mass[0]
        if self.equations.scheme == SUPG:
            self.mass = <double*>memcpy(&self.weighted[0], self.mass, entries * sizeof(double))
        job.form, job.scheme, job.floor, job.head = OPERATOR, self.equations.scheme, now.floor, &self.head[0]
        job.matrix, job.second, job.load = matrix, &self.weighted[0], &self.load[0]
        (<Stress>stress).elements.assemble(&job)
        if self.equations.scheme == UPWIND:
            upwind(self.pattern, matrix, NULL)
        self.add_inflows(<Stress>stress, now.rates)
        for node in range(self.pattern.size if self.filling else 0):
            matrix[self.pattern.diagonal[node]] += self.solute.decay[node] * (self.filling[node] - 1)

    cdef void add_inflows(self, Stress stress, const double* rates) noexcept nogil:
        cdef Py_ssize_t port, at, node
        for port in range(self.ports.count):
            if self.sign[port] < 0:
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    node = self.ports.column[at]
                    self.let_in(node, rates[port] * self.ports.weight[at], self.injected[port])
        for at in range(stress.exchange_nodes.shape[0]):
            self.let_in(
                stress.exchange_nodes[at], max(stress.exchanged(at, &self.head[0]), 0.0),
                stress.exchanges[at, <int>CARRIED],
            )
        if stress.inlets.count:
            self.equations.hydraulics.conduct(&self.head[0], False, &self.product[0], NULL)
        for at in range(stress.inlets.count):
            node = stress.inlets.nodes[at]
            self.let_in(node, max(self.product[node] - stress.water_load[node], 0), stress.inlets.values[at])

    cdef void let_in(self, Py_ssize_t node, double inflow, double concentration) noexcept nogil:
        if concentration == concentration:
            self.movement[self.pattern.diagonal[node]] += inflow
            self.load[node] += inflow * concentration

    cdef void weigh(
        self, const Moment* now, double pace, const double* capacity, const double* fading
    ) noexcept nogil:
        """Write A and B, for the storage M capacity and the operator K + M fading. Both may be NULL."""
        cdef void* stress = self.solute.stress(now.period)
        cdef double* matrix = &self.matrix[0]
        cdef Py_ssize_t at, node, first, count, kept = 0
        _weigh(
            self.pattern.entries, pace, self.mass, self.equations.theta[now.step], &self.movement[0],
            &self.pattern.column[0], capacity, fading, matrix, &self.carries[self.slot, 0],
        )
        for at in range((<Stress>stress).concentrations.count):
            node = (<Stress>stress).concentrations.nodes[at]
            first = self.pattern.start[node]
            count = self.pattern.start[node + 1] - first
            memcpy(&self.held_rows[kept], matrix + first, count * sizeof(double))
            memset(matrix + first, 0, count * sizeof(double))
            matrix[self.pattern.diagonal[node]] = 1
            kept += count

    cdef void decompose(self) noexcept nogil:
        self.solver.decompose(&self.matrix[0], &self.factors[self.slot, 0])
        self.factorizations += 1

    cdef int solve_checked(self, double* x, bint fresh) except -1 nogil:
        """Solve A x = `right`. If a `fresh` factor does that badly, one with pivots takes its place."""
        memcpy(x, &self.right[0], self.pattern.size * sizeof(double))
        self.solve(x, 1, False)
        if fresh and not self.accurate(x):
            self.pivot()
            self.solve_checked(x, False)
        return 0

    cdef bint accurate(self, const double* x) noexcept nogil:
        cdef Py_ssize_t node
        cdef double miss = 0, scale = 0
        self.pattern.multiply(&self.matrix[0], x, &self.product[0])
        for node in range(self.pattern.size):
            miss += fabs(self.product[node] - self.right[node])
            scale += fabs(self.matrix[self.pattern.diagonal[node]] * x[node])
            scale += fabs(self.right[node])
        return miss <= RESIDUAL * scale and scale < 1e300

    cdef int pivot(self) except -1 nogil:
        self.pivoted[self.turn] = True
        self.fallbacks += 1
        with gil:
            self.spares[self.slot] = self.fallback(np.array(self.matrix))
        return 0

    cdef int solve(self, double* x, Py_ssize_t width, bint transposed) except -1 nogil:
        if not self.pivoted[self.turn]:
            self.solver.substitute(&self.factors[self.slot, 0], x, width, transposed)
            return 0
        with gil:
            block = np.asarray(<double[:self.pattern.size, :width]>x)
            block[...] = self.spares[self.slot].solve(block, "T" if transposed else "N")
        return 0


def assemble_transport(
    Elements elements, const double[::1] head, double[::1] matrix, double[::1] mass, double[::1] load
):
    """Add the plain Galerkin operator under these heads to `matrix`."""
    cdef Job job
    job.form, job.scheme, job.floor, job.head = OPERATOR, GALERKIN, 1e-100, &head[0]
    job.matrix, job.second, job.load = &matrix[0], &mass[0], &load[0]
    with nogil:
        elements.assemble(&job)


cdef hot _weigh(
    Py_ssize_t entries, double pace, const double* mass, double theta, const double* movement,
    const int* column, const double* capacity, const double* fading, double* matrix, double* carry,
) noexcept nogil:
    """Turn K into the matrices on c1 and c0, in one pass over the memory. `matrix` may be K itself."""
    cdef Py_ssize_t at
    cdef double stored, moved
    if not capacity:
        for at in range(entries):
            stored, moved = pace * mass[at], matrix[at]
            matrix[at], carry[at] = stored + theta * moved, stored + (theta - 1) * moved
        return
    for at in range(entries):
        stored, moved = pace * (mass[at] * capacity[column[at]]), movement[at]
        if fading:
            moved += mass[at] * fading[column[at]]
        matrix[at], carry[at] = stored + theta * moved, stored + (theta - 1) * moved
