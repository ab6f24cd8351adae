"""Theta-scheme steps of flow and transport. A state is the heads, then the concentrations.

    S (h1 - h0) / dt + F h = water load - sum of sign u w       h = flow_theta h1 + (1 - flow_theta) h0
    M(h) (c1 - c0) / dt + K(h, u) c = solute load(h, u)         c = theta c1 + (1 - theta) c0

A port is one way of running a well: with rate u >= 0 and nodal weights w it extracts (sign 1) or injects
(sign -1). Both equations are smooth in the ports' rates.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcmp, memcpy, memset

from remedcore._kernels.elements cimport OPERATOR, SUPG, UPWIND, Job
from remedcore._kernels.lanes cimport flush_subnormals, hot, restore_subnormals
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.solver cimport Solver
from remedcore._kernels.upwind cimport upwind

import numpy as np

from remedcore._kernels.buffers import zeros

# A solve is accepted if its residual is at most this share of the terms that make it up.
cdef double RESIDUAL = 1e-12


@cython.final
cdef class Rows:
    """Linear functions of a vector, from a SciPy matrix in compressed rows."""

    def __init__(self, matrix):
        self.count = matrix.shape[0]
        self.start, self.column = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
        self.weight = matrix.data

    cdef void read(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t row, at
        for row in range(self.count):
            out[row] = 0
            for at in range(self.start[row], self.start[row + 1]):
                out[row] += self.weight[at] * x[self.column[at]]


@cython.final
cdef class Equations:
    """All that does not change from run to run. Threads may share it.

    Step s lasts duration[s] and solves flow with row flow_kind[s] of flow_factor and flow_carry (the
    matrices on h1 and h0). Period p starts at step first_step[p] and has solute_load[load_kind[p]].
    Fixed nodes keep their values in `start`. Water that enters at an inlet carries its concentration.
    """

    def __init__(
        self, *, fronts, elements, scheme, transport, first_step, duration, theta, flow_theta, start,
        flow_kind, flow_factor, flow_carry, stiffness, water_load, fixed_heads, mass, reaction, load_kind,
        solute_load, fixed_concentrations, inlets, inlet_concentration,
    ):
        self.fronts, self.pattern, self.elements = fronts, fronts.pattern, elements
        self.scheme, self.transport, self.start = scheme, transport, start
        self.first_step, self.duration, self.theta, self.flow_theta = first_step, duration, theta, flow_theta
        self.flow_kind, self.flow_factor, self.flow_carry = flow_kind, flow_factor, flow_carry
        self.stiffness, self.water_load, self.fixed_heads = stiffness, water_load, fixed_heads
        self.mass, self.reaction, self.load_kind, self.solute_load = mass, reaction, load_kind, solute_load
        self.fixed_concentrations = fixed_concentrations
        self.inlets, self.inlet_concentration = inlets, inlet_concentration

    cdef double inflow(self, Py_ssize_t inlet, const double* head) noexcept nogil:
        """The water that enters at an inlet; negative where it leaves."""
        cdef Py_ssize_t at, node = self.inlets[inlet]
        cdef double flow = -self.water_load[node]
        for at in range(self.pattern.start[node], self.pattern.start[node + 1]):
            flow += self.stiffness[at] * head[self.pattern.column[at]]
        return flow


@cython.final
cdef class Stepper:
    """One thread's workspace for a run. The run keeps its last `rows` states and `slots` factors.

    Steppers with the same `lead` share its run. If n of them take every n-th step each, `slots` must be a
    multiple of n and `rows` above it; they may `prepare` at once, but take the other phases in turn.

    `fallback(matrix)` is called where static pivots fail, and returns an object with SuperLU's `solve`.
    `floor` is the Darcy flux under which the speed never falls.
    """

    def __init__(
        self, Equations equations, *, Rows ports, sign, injected, Rows probes, floor, rows, slots, fallback,
        Stepper lead,
    ):
        self.equations, self.solver, self.fallback = equations, Solver(equations.fronts), fallback
        self.ports, self.sign, self.injected, self.probes, self.floor = ports, sign, injected, probes, floor
        size, entries = equations.pattern.size, equations.pattern.entries
        periods, steps = equations.first_step.shape[0] - 1, equations.duration.shape[0]
        self.head, self.factored_head, self.right, self.product, self.load = zeros(5, size)
        self.matrix, self.mass = zeros(2, entries)
        held = np.asarray(equations.fixed_concentrations)
        self.held_flux = zeros(len(held))
        self.held_rows = zeros(np.diff(equations.pattern.start)[held].sum())
        self.factored = -1
        if lead is not None:
            self.states, self.rates, self.port_heads = lead.states, lead.rates, lead.port_heads
            self.readings, self.factors, self.carries = lead.readings, lead.factors, lead.carries
            self.shared, self.pivoted = lead.shared, lead.pivoted
            self.tenant, self.spares = lead.tenant, lead.spares
            return
        self.states, self.readings = zeros(rows, equations.start.shape[0]), zeros(periods, probes.count)
        self.rates, self.port_heads = zeros(2, periods, ports.count)
        slots = slots if equations.transport else 0
        self.factors, self.carries = zeros(slots, equations.fronts.factor_size), zeros(slots, entries)
        self.shared, self.pivoted = np.zeros((2, steps), np.intc)
        self.tenant, self.spares = np.full(slots, -1, np.intc), [None] * slots
        np.asarray(self.states)[0] = equations.start

    def advance(self, Py_ssize_t period):
        """Take all steps of a period at `rates[period]`."""
        cdef Py_ssize_t step
        with nogil:
            self.factored = -1
            for step in range(self.equations.first_step[period], self.equations.first_step[period + 1]):
                self.take(period, step, FLOW | PREPARE | TRANSPORT)

    def step(self, Py_ssize_t period, Py_ssize_t step, int phases):
        """Take some phases of a step. `held_flux` is then the rate at which each fixed node adds solute."""
        with nogil:
            self.take(period, step, phases)

    def matrices(self, Py_ssize_t period, Py_ssize_t step, const double[::1] head):
        """Return views of the transport matrices on c1 and c0, for a step under the given heads."""
        self.head[:] = head
        self.tenant[0] = self.factored = -1
        with nogil:
            self.assemble(period, step, 0)
        return np.asarray(self.matrix), np.asarray(self.carries[0])

    cdef double* state(self, Py_ssize_t step) noexcept nogil:
        return &self.states[step % self.states.shape[0], 0]

    cdef void moving_head(self, Py_ssize_t step, double* out) noexcept nogil:
        """The heads that move the solute are those that balance the water."""
        cdef double theta = self.equations.flow_theta
        blend(self.equations.pattern.size, theta, self.state(step + 1), 1 - theta, self.state(step), out)

    cdef int take(self, Py_ssize_t period, Py_ssize_t step, int phases) except -1 nogil:
        cdef unsigned mode = flush_subnormals()
        try:
            if phases & FLOW:
                self.step_flow(period, step)
            if phases & PREPARE and self.equations.transport:
                self.prepare(period, step)
            if phases & TRANSPORT and self.equations.transport:
                self.step_transport(period, step)
        finally:
            restore_subnormals(mode)
        if phases & TRANSPORT and step + 1 == self.equations.first_step[period + 1]:
            self.ports.read(self.state(step + 1), &self.port_heads[period, 0])
            self.probes.read(self.state(step + 1), &self.readings[period, 0])
        return 0

    cdef void step_flow(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        cdef double* head = self.state(step + 1)
        cdef Py_ssize_t port, at, node, kind = self.equations.flow_kind[step]
        self.equations.pattern.multiply(&self.equations.flow_carry[kind, 0], self.state(step), head)
        blend(self.equations.pattern.size, 1, head, 1, &self.equations.water_load[0], head)
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                node = self.ports.column[at]
                head[node] -= self.sign[port] * self.rates[period, port] * self.ports.weight[at]
        for at in range(self.equations.fixed_heads.shape[0]):
            node = self.equations.fixed_heads[at]
            head[node] = self.equations.start[node]
        self.solver.substitute(&self.equations.flow_factor[kind, 0], head, 1, False)

    cdef int step_transport(self, Py_ssize_t period, Py_ssize_t step) except -1 nogil:
        cdef Py_ssize_t size = self.equations.pattern.size, held, node, at, kept = 0
        cdef double* c = self.state(step + 1) + size
        cdef double* right = &self.right[0]
        self.equations.pattern.multiply(&self.carries[self.slot_of(step), 0], self.state(step) + size, right)
        blend(size, 1, right, 1, &self.load[0], right)
        for held in range(self.held_flux.shape[0]):
            node = self.equations.fixed_concentrations[held]
            self.held_flux[held] = -right[node]
            right[node] = self.equations.start[size + node]
        memcpy(c, right, size * sizeof(double))
        self.solve(step, c, 1, False)
        if not self.pivoted[self.shared[step]] and not self.accurate(c):
            self.pivot(step)
            memcpy(c, right, size * sizeof(double))
            self.solve(step, c, 1, False)
        for held in range(self.held_flux.shape[0]):
            node = self.equations.fixed_concentrations[held]
            for at in range(self.equations.pattern.start[node], self.equations.pattern.start[node + 1]):
                self.held_flux[held] += self.held_rows[kept] * c[self.equations.pattern.column[at]]
                kept += 1
        return 0

    cdef void prepare(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        """Have the factor, the matrix on c0 and the load ready for a step whose flow is known."""
        self.moving_head(step, &self.head[0])
        if self.can_share(period, step):
            self.shared[step] = self.factored
        else:
            self.shared[step], self.pivoted[step] = step, False
            self.factor(period, step)

    cdef bint can_share(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        """Only heads that agree to the last bit do, or the result would depend on the threads."""
        return (
            self.equations.first_step[period] <= self.factored < step
            and self.equations.duration[step] == self.equations.duration[self.factored]
            and self.equations.theta[step] == self.equations.theta[self.factored]
            and not memcmp(&self.head[0], &self.factored_head[0], self.head.shape[0] * sizeof(double))
        )

    cdef Py_ssize_t slot_of(self, Py_ssize_t step) noexcept nogil:
        return self.shared[step] % self.tenant.shape[0]

    cdef void assemble(self, Py_ssize_t period, Py_ssize_t step, Py_ssize_t slot) noexcept nogil:
        """Build the matrices on c1 and c0 and the load, under `self.head`."""
        cdef Py_ssize_t size = self.equations.pattern.size, entries = self.equations.pattern.entries
        cdef const int* diagonal = &self.equations.pattern.diagonal[0]
        cdef const double* mass = &self.equations.mass[0]
        cdef double* matrix = &self.matrix[0]
        cdef double* load = &self.load[0]
        cdef double theta = self.equations.theta[step], pace = 1 / self.equations.duration[step], inflow
        cdef Py_ssize_t port, at, node, first, count, kept = 0
        cdef Job job
        memcpy(matrix, &self.equations.reaction[0], entries * sizeof(double))
        memcpy(load, &self.equations.solute_load[self.equations.load_kind[period], 0], size * sizeof(double))
        if self.equations.scheme == SUPG:
            mass = <double*>memcpy(&self.mass[0], mass, entries * sizeof(double))
        job.form, job.scheme, job.floor, job.head = OPERATOR, self.equations.scheme, self.floor, &self.head[0]
        job.matrix, job.second, job.load = matrix, &self.mass[0], load
        self.equations.elements.assemble(&job)
        if self.equations.scheme == UPWIND:
            upwind(self.equations.pattern, matrix, NULL)
        for port in range(self.ports.count):
            if self.sign[port] < 0:
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    inflow, node = self.rates[period, port] * self.ports.weight[at], self.ports.column[at]
                    matrix[diagonal[node]] += inflow
                    load[node] += inflow * self.injected[port]
        for at in range(self.equations.inlets.shape[0]):
            inflow, node = max(self.equations.inflow(at, job.head), 0.0), self.equations.inlets[at]
            matrix[diagonal[node]] += inflow
            load[node] += inflow * self.equations.inlet_concentration[at]
        _weigh(entries, pace, mass, theta, matrix, &self.carries[slot, 0])
        for at in range(self.held_flux.shape[0]):
            node = self.equations.fixed_concentrations[at]
            first = self.equations.pattern.start[node]
            count = self.equations.pattern.start[node + 1] - first
            memcpy(&self.held_rows[kept], matrix + first, count * sizeof(double))
            memset(matrix + first, 0, count * sizeof(double))
            matrix[diagonal[node]] = 1
            kept += count

    cdef void factor(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t slot = self.slot_of(step)
        self.assemble(period, step, slot)
        self.solver.decompose(&self.matrix[0], &self.factors[slot, 0])
        memcpy(&self.factored_head[0], &self.head[0], self.head.shape[0] * sizeof(double))
        self.tenant[slot] = self.factored = self.shared[step]
        self.factorizations += 1

    cdef Py_ssize_t recall(self, Py_ssize_t period, Py_ssize_t step) except -1 nogil:
        """Return the slot of a past step's factor, computing it again if it was not kept."""
        cdef Py_ssize_t slot = self.slot_of(step)
        if self.tenant[slot] != self.shared[step]:
            self.moving_head(self.shared[step], &self.head[0])
            self.factor(period, step)
            if self.pivoted[self.shared[step]]:
                self.pivot(step)
        return slot

    cdef bint accurate(self, const double* x) noexcept nogil:
        cdef Py_ssize_t node
        cdef double miss = 0, scale = 0
        self.equations.pattern.multiply(&self.matrix[0], x, &self.product[0])
        for node in range(self.equations.pattern.size):
            miss += fabs(self.product[node] - self.right[node])
            scale += fabs(self.matrix[self.equations.pattern.diagonal[node]] * x[node])
            scale += fabs(self.right[node])
        return miss <= RESIDUAL * scale and scale < 1e300

    cdef int pivot(self, Py_ssize_t step) except -1 nogil:
        self.pivoted[self.shared[step]] = True
        self.fallbacks += 1
        with gil:
            self.spares[self.slot_of(step)] = self.fallback(np.array(self.matrix))
        return 0

    cdef int solve(self, Py_ssize_t step, double* x, Py_ssize_t width, bint transposed) except -1 nogil:
        if not self.pivoted[self.shared[step]]:
            self.solver.substitute(&self.factors[self.slot_of(step), 0], x, width, transposed)
            return 0
        with gil:
            block = np.asarray(<double[:self.equations.pattern.size, :width]>x)
            block[...] = self.spares[self.slot_of(step)].solve(block, "T" if transposed else "N")
        return 0


cdef hot _weigh(
    Py_ssize_t entries, double pace, const double* mass, double theta, double* matrix, double* carry
) noexcept nogil:
    """Turn K into the matrices on c1 and c0, in one pass over the memory."""
    cdef Py_ssize_t at
    cdef double stored, moved
    for at in range(entries):
        stored, moved = pace * mass[at], matrix[at]
        matrix[at], carry[at] = stored + theta * moved, stored + (theta - 1) * moved
