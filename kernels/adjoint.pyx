"""Derivatives of a finished run: a block of adjoint vectors pulled back through its steps.

With the terms of `terms.pyx`, adjoints (l_h, l_c) on the new state become

    mu = A^-T l_c          l_c <- B' mu
    nu = E^-T (l_h - flow_theta G' mu)          l_h <- C nu - (1 - flow_theta) G' mu

with mu and nu zero at fixed nodes. These also give the derivatives by the rates. The filling and the gauges
add their own terms to l_h and l_c. Products go before their parents, and `reactions.pyx` passes between them.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.aquifer cimport ByAquifer
from remedcore._kernels.equations cimport Equations, Rows, Solute
from remedcore._kernels.flow cimport Stress
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.lanes cimport LANES, flush_subnormals, hot, restore_subnormals, splat, total, vec
from remedcore._kernels.pattern cimport Pattern
from remedcore._kernels.reactions cimport Plumes, Scratch
from remedcore._kernels.stepper cimport FLOW, PREPARE, TRANSPORT, Stepper
from remedcore._kernels.tangent cimport Tangent
from remedcore._kernels.terms cimport Terms
from remedcore._kernels.transport cimport Transport

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Adjoint:
    """One thread's workspace for pulling blocks of up to `width` columns back through a run.

    Workspaces with the same `lead` share its block, as their steppers share a run. With `curvature`, `own` is
    how each port's head at a period's end answers that period's rates: (periods, ports, ports). `mu` and
    `nu` are those of the latest step; the first has a block for each solute. The `aquifer` gathers the
    derivatives by that.
    """

    cdef Terms terms
    cdef Tangent tangent
    cdef ByAquifer aquifer
    cdef bint stores
    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Rows ports
    cdef Scratch scratch
    cdef Py_ssize_t size, width
    cdef const int[::1] probes, periods
    cdef const double[::1] summed
    cdef const double[:, ::1] port_weights
    cdef const double* flow_factor
    cdef double[:, :, ::1] slopes
    cdef readonly double[:, :, ::1] own
    cdef readonly double[::1] mu, nu, block
    cdef double[::1] by_filling, by_gauge
    cdef double[:, ::1] by_head, multipliers

    def __init__(
        self, Terms terms, Py_ssize_t width, bint curvature, Adjoint lead=None, ByAquifer aquifer=None
    ):
        cdef Stepper run = terms.run
        self.aquifer, self.stores = aquifer, aquifer is not None and aquifer.unconfined
        self.terms, self.run, self.equations, self.ports = terms, run, run.equations, run.ports
        self.pattern, self.size = terms.pattern, terms.size
        self.tangent = Tangent(terms, run.ports.count, False) if curvature else None
        self.block = zeros(run.states.shape[1] * width) if lead is None else lead.block
        solutes, self.scratch = self.equations.solutes, Scratch(self.equations, width)
        self.mu, self.nu = zeros(solutes * self.size * width), zeros(self.size * width)
        self.by_filling = zeros(solutes * self.size * width * run.equations.moving)
        self.by_gauge = zeros(run.gauges.shape[0] * width)
        kept = np.diff(run.equations.first_step).max() if curvature else 1
        self.by_head = zeros(kept, max(solutes * self.pattern.entries, 1))
        self.multipliers = zeros(kept, max(solutes * self.size, 1))
        self.own = zeros(run.rates.shape[0] * curvature, run.ports.count, run.ports.count)

    def aim(
        self, const int[::1] probes, const int[::1] periods, const double[:, ::1] port_weights,
        double[:, :, ::1] slopes, const double[::1] summed=None,
    ):
        """Say what to differentiate by the rates; the results are added to slopes (periods, ports, width).

        Column j is the reading of probes[j] at the end of periods[j]; or if they are `summed` with these
        weights, the first column is their sum. Unless `port_weights` is None, the next column is the sum of
        port_weights * port_heads. If those weights have one more column, it is for the last probe's readings.
        """
        cdef Py_ssize_t parent, product
        self.probes, self.periods, self.port_weights, self.slopes = probes, periods, port_weights, slopes
        self.summed, self.width = summed, slopes.shape[2]
        memset(&self.block[0], 0, self.run.states.shape[1] * self.width * sizeof(double))
        self.mu[:] = 0
        self.scratch.clear(self.width)
        self.terms.live[:] = False
        for probe in np.unique(probes):
            self.enliven(probe)
        if port_weights is not None and port_weights.shape[1] > self.ports.count:
            self.enliven(self.run.probes.count - 1)
        for parent in reversed(self.equations.order):
            for product in (<Solute>self.equations.owned_solutes[parent]).products:
                self.terms.live[parent] |= self.terms.live[product]

    cdef void enliven(self, Py_ssize_t probe):
        """Mark the solutes that a probe reads."""
        cdef Py_ssize_t at, row
        for at in range(self.run.probes.start[probe], self.run.probes.start[probe + 1]):
            row = self.run.probes.column[at] - self.size
            if row >= self.equations.plume_rows:
                row = (<Gauge>self.run.owned[row - self.equations.plume_rows]).field
            if row >= 0:
                self.terms.live[row // self.size % self.equations.solutes] = True

    def step(self, Py_ssize_t period, Py_ssize_t step, int phases):
        """Pull back through some phases of a step, in the order PREPARE, TRANSPORT, FLOW."""
        cdef void* stress = self.equations.stress(period)
        cdef bint last = step + 1 == self.equations.first_step[period + 1]
        with nogil:
            mode = flush_subnormals()
            try:
                if phases & PREPARE:
                    self.prepare(period, step, 0)
                if phases & TRANSPORT:
                    if last:
                        self.seed(period, True)
                    self.through_plumes(step)
                if phases & FLOW:
                    if last:
                        self.seed(period, False)
                    self.through_flow(<Stress>stress, period, step, 0)
            finally:
                restore_subnormals(mode)

    def pull_back(
        self, double[:, :, ::1] blocks, const double[::1] weights, double[:, :, ::1] curvature,
        Py_ssize_t earliest,
    ):
        """Pull back to the `earliest` period, and keep the block at each one's end: (periods, state, width).

        Unless `curvature` is None, the second derivative of the columns' sum with `weights`, by each
        period's own rates, is added to it.
        """
        cdef Py_ssize_t period, step, first, kept, count = self.run.states.shape[1] * self.width
        cdef bint curved = curvature is not None
        cdef void* stress
        with nogil:
            mode = flush_subnormals()
            try:
                for period in range(blocks.shape[0] - 1, earliest - 1, -1):
                    self.seed(period, True)
                    self.seed(period, False)
                    memcpy(&blocks[period, 0, 0], &self.block[0], count * sizeof(double))
                    first, stress = self.equations.first_step[period], self.equations.stress(period)
                    for step in range(self.equations.first_step[period + 1] - 1, first - 1, -1):
                        kept = step - first if curved else 0
                        self.prepare(period, step, kept)
                        self.through_plumes(step)
                        if curved:
                            self.mix(&weights[0], kept)
                        self.through_flow(<Stress>stress, period, step, kept)
                    if curved:
                        self.add_curvature(period, &curvature[period, 0, 0])
            finally:
                restore_subnormals(mode)

    def multiply_out(self, double[:, ::1] multipliers, const int[::1] rows, Py_ssize_t earliest):
        """Add each step's mu, of the first column, to multipliers[rows[step]]. It needs no flow nor G."""
        cdef Py_ssize_t period, step, node
        cdef const int* first = &self.equations.first_step[0]
        with nogil:
            mode = flush_subnormals()
            try:
                for period in range(self.run.rates.shape[0] - 1, earliest - 1, -1):
                    self.seed(period, True)
                    for step in range(first[period + 1] - 1, first[period] - 1, -1):
                        self.terms.open_step(period, step)
                        self.through_plumes(step)
                        for node in range(self.equations.solutes * self.size):
                            multipliers[rows[step], node] += self.mu[node * self.width]
            finally:
                restore_subnormals(mode)

    cdef int add_curvature(self, Py_ssize_t period, double* out) except -1 nogil:
        cdef Py_ssize_t first = self.equations.first_step[period], ports = self.ports.count, i, j
        self.tangent.restart()
        self.tangent.open_period(period, 0)
        for i in range(self.equations.first_step[period + 1] - first):
            self.tangent.step(period, first + i, &self.by_head[i, 0], &self.multipliers[i, 0])
        for i in range(ports):
            for j in range(ports):
                out[i * ports + j] -= self.tangent.sums[i, j] + self.tangent.sums[j, i]
                self.own[period, i, j] = 0
            self.tangent.read_row(self.ports, i, &self.own[period, i, 0])
        return 0

    cdef void seed(self, Py_ssize_t period, bint solute) noexcept nogil:
        """Add what is read at a period's end to one half of the block."""
        cdef bint apart = self.summed is None
        cdef double weight
        cdef Py_ssize_t j, last = self.probes.shape[0] if apart else 1
        for j in range(self.probes.shape[0]):
            if self.periods[j] == period:
                weight = 1 if apart else self.summed[j]
                self.add_row(self.run.probes, self.probes[j], j * apart, weight, solute)
        if self.port_weights is not None:
            for j in range(self.ports.count):
                self.add_row(self.ports, j, last, self.port_weights[period, j], solute)
            for j in range(self.ports.count, self.port_weights.shape[1]):
                self.add_row(
                    self.run.probes, self.run.probes.count - 1, last, self.port_weights[period, j], solute
                )

    cdef void add_row(
        self, Rows rows, Py_ssize_t row, Py_ssize_t column, double weight, bint solute
    ) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(rows.start[row], rows.start[row + 1]):
            if (rows.column[at] >= self.size) == solute:
                self.block[rows.column[at] * self.width + column] += weight * rows.weight[at]

    cdef int prepare(self, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept) except -1 nogil:
        self.flow_factor = self.terms.factor_flow(period, step) if self.equations.renews[step] else NULL
        self.terms.open_step(period, step)
        self.terms.by_head(
            &self.by_head[kept, 0], NULL if self.aquifer is None else &self.aquifer.scaled[0],
            &self.aquifer.changes[0] if self.stores else NULL,
        )
        return 0

    cdef int through_plumes(self, Py_ssize_t step) except -1 nogil:
        cdef double theta = self.equations.theta[step]
        cdef Plumes adjoints = self.scratch.between(NULL, &self.block[0] + self.size * self.width, self.width)
        cdef Py_ssize_t at, solute
        self.open_gauges()
        self.add_gauges(step, False, theta, 1, adjoints.after)
        for at in range(self.equations.solutes - 1, -1, -1):
            solute = self.equations.order[at]
            if self.terms.live[solute]:
                self.through_transport(<Transport>self.run.transport(solute), theta, &adjoints)
        self.add_gauges(step, False, 1 - theta, 0, adjoints.after)
        return 0

    cdef int through_transport(self, Transport transport, double theta, Plumes* adjoints) except -1 nogil:
        """Where the step has a shift, as in `reactions.pyx`, that one's adjoint is found too."""
        cdef void* stress = transport.solute.stress(self.terms.now.period)
        cdef Py_ssize_t width = self.width, count = self.size * width, at, node, j
        cdef double* plume = adjoints.after + transport.solute.mobile * width
        cdef double* mu = &self.mu[transport.solute.mobile * width]
        cdef bint shifted = transport.solute.reactive or self.equations.moving or self.stores
        adjoints.spare = mu
        if transport.solute.reactive:
            transport.reactions.unfinish(adjoints)
        else:
            memcpy(mu, plume, count * sizeof(double))
        transport.solve(mu, width, True)
        for at in range((<Stress>stress).concentrations.count if shifted else 0):
            node = (<Stress>stress).concentrations.nodes[at]
            for j in range(node * width, (node + 1) * width):
                plume[j] -= mu[j]
        (<Stress>stress).concentrations.release(mu, width)
        self.pattern.multiply_block(
            &transport.carries[transport.slot, 0], True, mu, width, 1, False,
            adjoints.shift if shifted else plume,
        )
        if transport.solute.reactive:
            transport.reactions.unbegin(adjoints)
        elif shifted:
            for j in range(count):
                plume[j], adjoints.shift[j] = (
                    adjoints.shift[j], (1 - theta) * plume[j] + theta * adjoints.shift[j]
                )
        if self.equations.moving:
            self.weigh_filling(transport, adjoints)
        if self.stores:
            self.aquifer.add_storage(
                transport, mu, adjoints.shift,
                &self.by_filling[transport.solute.mobile * width] if self.equations.moving else NULL,
            )
        return 0

    cdef void weigh_filling(self, Transport transport, const Plumes* adjoints) noexcept nogil:
        """Find the derivative of mu . R by the filling, less that of what the products are made."""
        cdef Py_ssize_t first = transport.solute.mobile, width = self.width, node, at, j
        cdef const double* before = self.terms.now.before + self.size + first
        cdef const double* after = self.terms.now.after + self.size + first
        cdef const double* capacity = transport.capacity()
        cdef const double* shift = adjoints.shift
        cdef double stored, decayed
        for node in range(self.size):
            stored = (after[node] - before[node]) / capacity[node]
            decayed = transport.solute.decay[node] * self.terms.concentration[first + node]
            at = (first + node) * width
            for j in range(width):
                self.by_filling[at + j] = stored * shift[node * width + j] + decayed * self.mu[at + j]
            for j in range(width if transport.solute.products.shape[0] else 0):
                self.by_filling[at + j] -= decayed * transport.reactions.worth(node, j, adjoints)

    cdef void add_filling(self, Solute solute, const double* head, double share, double* out) noexcept nogil:
        cdef Py_ssize_t first = solute.mobile * self.width, node, j
        solute.fill(head, &self.terms.filling[0], &self.terms.filling_slope[0])
        for node in range(self.size):
            for j in range(node * self.width, (node + 1) * self.width):
                out[j] -= share * self.terms.filling_slope[node] * self.by_filling[first + j]

    cdef void add_solutes(
        self, Py_ssize_t kept, double share, const double* head, double filling_share, double* out
    ) noexcept nogil:
        """Add what the solutes make of the heads at one end of a step, given those heads' shares in it."""
        cdef Py_ssize_t solute
        for solute in range(self.equations.solutes):
            if self.terms.live[solute] and share:
                self.pattern.multiply_block(
                    &self.by_head[kept, solute * self.pattern.entries], True,
                    &self.mu[solute * self.size * self.width], self.width, -share, True, out,
                )
            if self.terms.live[solute] and filling_share and self.equations.moving:
                self.add_filling((<Transport>self.run.transport(solute)).solute, head, filling_share, out)

    cdef void open_gauges(self) noexcept nogil:
        """Move the gauges' adjoints to `by_gauge`, and linearise each gauge that has any."""
        cdef Py_ssize_t width = self.width, at
        cdef double* row
        for at in range(self.run.gauges.shape[0]):
            row = &self.block[(self.size + self.equations.plume_rows + at) * width]
            memcpy(&self.by_gauge[at * width], row, width * sizeof(double))
            if _any(row, width):
                self.terms.open_gauge(at)
                if self.stores:
                    self.add_by_storage(<Gauge><void*>self.run.gauges[at], row)
                if not (<Gauge><void*>self.run.gauges[at]).cumulative:
                    memset(row, 0, width * sizeof(double))

    cdef void add_by_storage(self, Gauge gauge, const double* row) noexcept nogil:
        gauge.add_by_storage(
            self.terms.now.after + self.size + gauge.field, row, self.width,
            &self.aquifer.by_capacity[gauge.solute.mobile, 0],
            &self.aquifer.by_filling[gauge.solute.mobile, 0],
        )

    cdef void add_by_conductivity(self, Gauge gauge, double duration, const double* row) noexcept nogil:
        if _any(row, self.width):
            gauge.add_by_conductivity(
                duration if gauge.cumulative else 1, row, self.width, &self.aquifer.by_conductivity[0, 0]
            )

    cdef void add_gauges(
        self, Py_ssize_t step, bint heads, double share, double at_end, double* out
    ) noexcept nogil:
        """Add a `share` of the cumulative gauges' derivatives, and `at_end` of the others'."""
        cdef Py_ssize_t width = self.width, at
        for at in range(self.run.gauges.shape[0]):
            if _any(&self.by_gauge[at * width], width):
                _add_gauge(
                    <Gauge><void*>self.run.gauges[at], heads, share * self.equations.duration[step], at_end,
                    &self.by_gauge[at * width], width, out,
                )

    cdef void mix(self, const double* weights, Py_ssize_t kept) noexcept nogil:
        cdef Py_ssize_t rows = self.equations.solutes * self.size
        if rows:
            _mix(rows, self.width // LANES, <vec*>&self.mu[0], <vec*>weights, &self.multipliers[kept, 0])

    cdef void through_flow(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept
    ) noexcept nogil:
        cdef Py_ssize_t width = self.width, port, at, node, j
        cdef double theta = self.equations.flow_theta, lag = self.equations.lag[step], weight
        cdef double* heads = &self.block[0]
        cdef double* slopes = &self.slopes[period, 0, 0]
        cdef double* nu = heads
        if self.flow_factor:  # else the step passes its heads on, and their adjoints back
            nu = <double*>memcpy(&self.nu[0], heads, self.size * width * sizeof(double))
        self.add_solutes(kept, theta, self.run.state(step + 1), 1 - lag, nu)
        self.add_gauges(step, True, theta, 1, nu)
        if self.flow_factor:
            self.run.solver.substitute(self.flow_factor, nu, width, True)
            stress.heads.release(nu, width)
            self.terms.carry_flow(step, nu, width, heads)
        self.add_solutes(kept, 1 - theta, self.run.state(step), lag, heads)
        self.add_gauges(step, True, 1 - theta, 0, heads)
        if self.aquifer is not None:
            self.aquifer.add_flow(&self.mu[0] if self.mu.shape[0] else NULL, nu if self.flow_factor else NULL)
        for at in range(self.run.gauges.shape[0]):
            if self.aquifer is not None:
                self.add_by_conductivity(
                    <Gauge><void*>self.run.gauges[at], self.equations.duration[step],
                    &self.by_gauge[at * width],
                )
            _add_by_rate(
                <Gauge><void*>self.run.gauges[at], self.equations.duration[step], &self.by_gauge[at * width],
                width, slopes,
            )
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                weight, node = self.ports.weight[at], self.ports.column[at]
                for j in range(width if self.flow_factor else 0):
                    slopes[port * width + j] -= self.run.sign[port] * weight * nu[node * width + j]
                if self.run.sign[port] < 0:
                    self.add_injection(port, node, weight, slopes + port * width)

    cdef void add_injection(
        self, Py_ssize_t port, Py_ssize_t node, double weight, double* out
    ) noexcept nogil:
        cdef Py_ssize_t solute, row, j
        cdef double excess
        for solute in range(self.equations.solutes):
            row = solute * self.size + node
            excess = self.terms.concentration[row] - (<Transport>self.run.transport(solute)).injected[port]
            for j in range(self.width if self.terms.live[solute] else 0):
                out[j] -= weight * excess * self.mu[row * self.width + j]


cdef inline bint _any(const double* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(width):
        if row[j]:
            return True
    return False


cdef void _add_gauge(
    Gauge gauge, bint heads, double over_time, double at_end, const double* row, Py_ssize_t width, double* out
) noexcept nogil:
    cdef const double* slopes = &gauge.by_head[0] if heads else &gauge.weights[0]
    cdef double scale = over_time if gauge.cumulative else at_end
    cdef Py_ssize_t first = 0 if heads else gauge.field, at, j
    for at in range(gauge.nodes.shape[0] if scale else 0):
        for j in range(width):
            out[(first + gauge.nodes[at]) * width + j] += scale * slopes[at] * row[j]


cdef void _add_by_rate(
    Gauge gauge, double duration, const double* row, Py_ssize_t width, double* slopes
) noexcept nogil:
    cdef double scale = duration if gauge.cumulative else 1
    cdef Py_ssize_t port, j
    for port in range(gauge.by_rate.shape[0]):
        for j in range(width):
            slopes[port * width + j] += scale * gauge.by_rate[port] * row[j]


cdef hot _mix(
    Py_ssize_t size, Py_ssize_t stride, const vec* block, const vec* mix, double* out
) noexcept nogil:
    cdef Py_ssize_t node, v
    cdef vec value
    for node in range(size):
        value = splat(0.0)
        for v in range(stride):
            value += block[node * stride + v] * mix[v]
        out[node] = total(value)
