"""The flow equation's terms, and Newton's method for a step in which they are not linear.

    pace (V(h) - V(h0)) + F(h) + sum of conductance max(h, floor) = load

V is the stored water, F what the aquifer conducts away from each node, and pace is 1 / dt, or 0 if the flow
is steady. The load holds the exchanges' supplies.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

from remedcore._kernels.elements cimport CONDUCTION, Job
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.solver cimport Solver

from remedcore._kernels.buffers import zeros

cdef enum:
    MOST_ITERATIONS = 150

# Shares of the size of the equation's terms: the residual aimed at, and the one that will do if it stalls.
cdef double SETTLED = 1e-15, STALLED = 1e-12
# A factor serves again while an iteration leaves less than this share of the residual.
cdef double CONTRACTION = 0.02


@cython.final
cdef class Held:
    """Some nodes, and a value at each."""

    def __init__(self, nodes, values):
        self.count, self.nodes, self.values = len(nodes), nodes, values

    cdef void impose(self, double* x) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.count):
            x[self.nodes[at]] = self.values[at]

    cdef void release(self, double* block, Py_ssize_t width) noexcept nogil:
        """Clear the nodes' rows."""
        cdef Py_ssize_t at
        for at in range(self.count):
            memset(block + self.nodes[at] * width, 0, width * sizeof(double))


@cython.final
cdef class Stress:
    """What the outside does in a period. The `elements` and the `reaction` matrix hold its recharge.

    Water that enters at an inlet, which is a fixed head, carries the inlet's concentration. So does water
    from an exchange, unless that is NaN.
    """

    def __init__(
        self, *, heads, concentrations, inlets, exchange_nodes, exchanges, water_load, solute_load, reaction,
        elements,
    ):
        self.heads, self.concentrations, self.inlets = heads, concentrations, inlets
        self.exchange_nodes, self.exchanges, self.water_load = exchange_nodes, exchanges, water_load
        self.solute_load, self.reaction, self.elements = solute_load, reaction, elements

    cdef double exchanged(self, Py_ssize_t exchange, const double* head) noexcept nogil:
        """The water that enters; negative where it leaves."""
        cdef const double* row = &self.exchanges[exchange, 0]
        return row[<int>SUPPLIED] - row[<int>CONDUCTANCE] * max(
            head[self.exchange_nodes[exchange]], row[<int>FLOOR]
        )

    cdef double yielding(self, Py_ssize_t exchange, const double* head) noexcept nogil:
        """How much less water enters for a unit rise in head."""
        cdef const double* row = &self.exchanges[exchange, 0]
        return row[<int>CONDUCTANCE] if head[self.exchange_nodes[exchange]] > row[<int>FLOOR] else 0


@cython.final
cdef class Hydraulics:
    """The aquifer's own terms. Tanks add a water table's storage to the elastic one."""

    def __init__(self, *, fronts, elements, linear, stiffness, storage, tank_nodes, tanks):
        self.fronts, self.pattern, self.elements, self.linear = fronts, fronts.pattern, elements, linear
        self.stiffness, self.storage, self.tank_nodes, self.tanks = stiffness, storage, tank_nodes, tanks

    cdef void conduct(self, const double* head, bint frozen, double* outflow, double* matrix) noexcept nogil:
        """Write F and, unless NULL, its derivative: if `frozen`, at a fixed thickness."""
        cdef Job job
        if not self.elements.unconfined:
            self.pattern.multiply(&self.stiffness[0], head, outflow)
            if matrix:
                memcpy(matrix, &self.stiffness[0], self.pattern.entries * sizeof(double))
            return
        memset(outflow, 0, self.pattern.size * sizeof(double))
        if matrix:
            memset(matrix, 0, self.pattern.entries * sizeof(double))
        job.form, job.frozen, job.head, job.load, job.matrix = CONDUCTION, frozen, head, outflow, matrix
        self.elements.assemble(&job)

    cdef void add_yield(self, const double* head, double* out) noexcept nogil:
        """Add the water in each tank."""
        cdef Py_ssize_t tank, node
        cdef const double* row
        for tank in range(self.tank_nodes.shape[0]):
            node, row = self.tank_nodes[tank], &self.tanks[tank, 0]
            out[node] += row[<int>YIELD] * min(max(head[node], row[<int>BOTTOM]), row[<int>TOP])

    cdef bint holds_table(self, Py_ssize_t tank, const double* head) noexcept nogil:
        return self.tanks[tank, <int>BOTTOM] < head[self.tank_nodes[tank]] < self.tanks[tank, <int>TOP]

    cdef double yield_slope(self, Py_ssize_t tank, const double* head) noexcept nogil:
        return self.tanks[tank, <int>YIELD] if self.holds_table(tank, head) else 0


@cython.final
cdef class Newton:
    """One thread's workspace. It keeps the factors of the last `slots` different Jacobians.

    `worst` is the node with the largest residual when the heads last failed to settle.
    """

    def __init__(self, Hydraulics hydraulics, Py_ssize_t slots):
        self.hydraulics, self.solver = hydraulics, Solver(hydraulics.fronts)
        self.size, entries = hydraulics.pattern.size, hydraulics.pattern.entries
        self.known, self.residual, self.change, self.trial = zeros(4, self.size)
        self.matrix, self.matrices = zeros(entries), zeros(slots, entries)
        self.factors = zeros(slots, hydraulics.fronts.factor_size)

    def steady(self, Stress stress, const double[::1] load, double[::1] head):
        """Turn a guess into the steady heads under a load; return whether they settled."""
        cdef bint settled
        with nogil:
            settled = self.settle(stress, 0, &head[0], &load[0], &head[0])
        return settled

    cdef bint settle(
        self, Stress stress, double pace, const double* before, const double* load, double* head
    ) noexcept nogil:
        """Solve from the guess in `head`.

        Where a layer runs dry the residual has folds that stop Newton's method. Picard's steps, which hold
        the thickness, pass over them.
        """
        cdef Py_ssize_t size = self.size, node, _i, _j, picards = 2
        cdef double* trial = &self.trial[0]
        cdef const double* factor = NULL
        cdef double now, after, length, round_off = 0
        cdef bint fresh
        self.hydraulics.pattern.multiply(&self.hydraulics.storage[0], before, &self.known[0])
        self.hydraulics.add_yield(before, &self.known[0])
        blend(size, pace, &self.known[0], 1, load, &self.known[0])
        stress.heads.impose(head)
        now = self.imbalance(stress, pace, head)
        for _i in range(MOST_ITERATIONS):
            fresh = factor == NULL
            if fresh:
                factor = self.linearize(stress, pace, head, False)
                round_off = self.round_off(head)
            if now <= SETTLED * round_off:
                return True
            self.find_change(factor)
            length = 1
            while True:
                blend(size, 1, head, -length, &self.change[0], trial)
                after = self.imbalance(stress, pace, trial)
                if after <= (1 - 0.1 * length) * now or not fresh or length < 0.1:
                    break
                if now <= STALLED * round_off:
                    return True
                length *= 0.4
            if after <= (1 - 0.1 * length) * now:
                memcpy(head, trial, size * sizeof(double))
                if after > CONTRACTION * now:
                    if after <= STALLED * round_off and after > 0.3 * now:
                        return True
                    factor = NULL
                now = after
                continue
            now = self.imbalance(stress, pace, head)
            for _j in range(picards if fresh else 0):
                self.find_change(self.linearize(stress, pace, head, True))
                blend(size, 1, head, -0.7 if picards < 8 else -0.3, &self.change[0], head)
                now = self.imbalance(stress, pace, head)
            picards, factor = min(picards + fresh, 12), NULL
            if now != now:
                break
        self.worst = 0
        for node in range(size):
            if fabs(self.residual[node]) > fabs(self.residual[self.worst]):
                self.worst = node
        return False

    cdef double imbalance(self, Stress stress, double pace, const double* head) noexcept nogil:
        """Write the residual, and return its length."""
        cdef double* residual = &self.residual[0]
        cdef double* stored = &self.matrix[0]
        cdef Py_ssize_t at, node
        cdef double squares = 0
        self.hydraulics.conduct(head, False, residual, NULL)
        if pace:
            self.hydraulics.pattern.multiply(&self.hydraulics.storage[0], head, stored)
            self.hydraulics.add_yield(head, stored)
            blend(self.size, 1, residual, pace, stored, residual)
        for at in range(stress.exchange_nodes.shape[0]):
            residual[stress.exchange_nodes[at]] += (
                stress.exchanges[at, <int>SUPPLIED] - stress.exchanged(at, head)
            )
        blend(self.size, 1, residual, -1, &self.known[0], residual)
        stress.heads.release(residual, 1)
        for node in range(self.size):
            squares += residual[node] * residual[node]
        return sqrt(squares)

    cdef const double* linearize(
        self, Stress stress, double pace, const double* head, bint frozen
    ) noexcept nogil:
        """Return the Jacobian's factor. Picard's `frozen` one lets every tank and exchange yield."""
        cdef const int* start = &self.hydraulics.pattern.start[0]
        cdef const int* diagonal = &self.hydraulics.pattern.diagonal[0]
        cdef Py_ssize_t entries = self.hydraulics.pattern.entries, at, node, slot
        cdef double* matrix = &self.matrix[0]
        cdef double slope
        self.hydraulics.conduct(head, frozen, &self.trial[0], matrix)
        if pace:
            blend(entries, 1, matrix, pace, &self.hydraulics.storage[0], matrix)
            for at in range(self.hydraulics.tank_nodes.shape[0]):
                slope = self.hydraulics.yield_slope(at, head)
                if frozen:
                    slope = max(slope, 0.3 * self.hydraulics.tanks[at, <int>YIELD])
                matrix[diagonal[self.hydraulics.tank_nodes[at]]] += pace * slope
        for at in range(stress.exchange_nodes.shape[0]):
            matrix[diagonal[stress.exchange_nodes[at]]] += max(
                stress.yielding(at, head), 0.01 * frozen * stress.exchanges[at, <int>CONDUCTANCE]
            )
        for at in range(stress.heads.count):
            node = stress.heads.nodes[at]
            memset(matrix + start[node], 0, (start[node + 1] - start[node]) * sizeof(double))
            matrix[diagonal[node]] = 1
        for slot in range(self.filled):
            if not memcmp(matrix, &self.matrices[slot, 0], entries * sizeof(double)):
                return &self.factors[slot, 0]
        slot = self.newest
        self.newest, self.filled = (slot + 1) % self.factors.shape[0], max(self.filled, slot + 1)
        memcpy(&self.matrices[slot, 0], matrix, entries * sizeof(double))
        self.solver.decompose(matrix, &self.factors[slot, 0])
        return &self.factors[slot, 0]

    cdef double round_off(self, const double* head) noexcept nogil:
        """The length of the terms that make up the residual, just after `linearize`."""
        cdef const int* start = &self.hydraulics.pattern.start[0]
        cdef const int* column = &self.hydraulics.pattern.column[0]
        cdef Py_ssize_t node, at
        cdef double squares = 0, term
        for node in range(self.size):
            term = 0
            for at in range(start[node], start[node + 1]):
                if at != self.hydraulics.pattern.diagonal[node]:
                    term += 2 * fabs(self.matrix[at] * head[column[at]])
            if term:  # the row of a fixed head has other units
                term += fabs(self.known[node])
            squares += term * term
        return sqrt(squares) + 1e-280

    cdef void find_change(self, const double* factor) noexcept nogil:
        memcpy(&self.change[0], &self.residual[0], self.size * sizeof(double))
        self.solver.substitute(factor, &self.change[0], 1, False)
