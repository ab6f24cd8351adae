"""Theta-scheme steps of flow and transport, on the states of `equations.pyx`.

    S (h1 - h0) / dt + F h = water load - sum of sign u w       h = flow_theta h1 + (1 - flow_theta) h0

Flow that is not linear is solved as in `flow.pyx`, and each solute as in `transport.pyx`.

A port is one way of running a well: with rate u >= 0 and nodal weights w it extracts (sign 1) or injects
(sign -1). All equations are smooth in the ports' rates.
"""

cimport cython
from libc.string cimport memcpy

from remedcore._kernels.equations cimport Solute, addresses
from remedcore._kernels.flow cimport BOTTOM, Newton
from remedcore._kernels.lanes cimport flush_subnormals, restore_subnormals
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.reactions cimport Scratch
from remedcore._kernels.solver cimport Solver
from remedcore._kernels.sorption cimport Sorption
from remedcore._kernels.transport cimport Transport

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Stepper:
    """One thread's workspace for a run. The run keeps its last `rows` states, and `slots` factors a solute.

    Steppers with the same `lead` share its run. If n of them take every n-th stretch each, `slots` must be a
    multiple of n, and `rows` hold n stretches; they may `prepare` at once, but take the other phases in turn.

    `injected` is (solutes, ports). `fallback(matrix)` is called where static pivots fail, and returns an
    object with SuperLU's `solve`. `floor` is the Darcy flux under which the speed never falls. unsettled[s]
    is -1, or the node at which the heads of step s were furthest from settling; unsorbed[s] is the same row
    of the plumes, for their sorption.
    """

    def __init__(
        self, Equations equations, *, Rows ports, sign, injected, Rows probes, gauges, floor, rows, slots,
        fallback, Stepper lead,
    ):
        cdef Solute solute
        self.equations, self.solver, self.scratch = equations, Solver(equations.fronts), Scratch(equations, 1)
        self.ports, self.sign, self.probes, self.floor = ports, sign, probes, floor
        self.owned, self.gauges = tuple(gauges), addresses(gauges)
        self.transports = tuple([
            (Sorption if solute.nonlinear else Transport)(
                equations, solute, self.solver, ports, sign, injected[solute.number], slots, fallback,
                None if lead is None else lead.transports[solute.number],
            )
            for solute in equations.owned_solutes
        ])
        self.transport_addresses = addresses(self.transports)
        periods, steps = equations.first_step.shape[0] - 1, equations.duration.shape[0]
        self.right, self.product = zeros(2, equations.pattern.size)
        if lead is not None:
            self.states, self.rates, self.port_heads = lead.states, lead.rates, lead.port_heads
            self.readings, self.unsettled, self.unsorbed = lead.readings, lead.unsettled, lead.unsorbed
            self.newton = lead.newton
            return
        self.newton = None if equations.hydraulics.linear else Newton(equations.hydraulics, 1)
        self.states = zeros(rows, equations.start.shape[0] + len(gauges))
        self.readings = zeros(periods, probes.count)
        self.rates, self.port_heads = zeros(2, periods, ports.count)
        self.unsettled, self.unsorbed = np.full((2, steps), -1, np.intc)
        np.asarray(self.states)[0, :equations.start.shape[0]] = equations.start

    def advance(self, Py_ssize_t period):
        """Take all steps of a period at `rates[period]`."""
        cdef Py_ssize_t step
        with nogil:
            for step in range(self.equations.first_step[period], self.equations.first_step[period + 1]):
                self.take(period, step, FLOW | PREPARE | TRANSPORT)

    def step(self, Py_ssize_t period, Py_ssize_t step, int phases):
        """Take some phases of a step."""
        with nogil:
            self.take(period, step, phases)

    def matrices(self, Py_ssize_t solute, Py_ssize_t period, Py_ssize_t step, const double[::1] state):
        """Return views of a solute's matrices on c1 and c0, for a step that starts and ends in a state."""
        cdef Transport transport = self.transports[solute]
        cdef Moment now = self.moment(period, step)
        now.before = now.after = &state[0]
        transport.tenant[0] = -1
        with nogil:
            transport.choose(0, 0)
            transport.linearize(&now)
            transport.build(&now)
        return np.asarray(transport.matrix), np.asarray(transport.carries[0])

    cdef double* state(self, Py_ssize_t step) noexcept nogil:
        return &self.states[step % self.states.shape[0], 0]

    cdef void* transport(self, Py_ssize_t solute) noexcept nogil:
        return <void*>self.transport_addresses[solute]

    cdef Moment moment(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        cdef const double* rates = &self.rates[period, 0] if self.ports.count else NULL
        return Moment(period, step, self.state(step), self.state(step + 1), rates, self.floor)

    cdef int take(self, Py_ssize_t period, Py_ssize_t step, int phases) except -1 nogil:
        cdef Py_ssize_t size = self.equations.pattern.size
        cdef Moment now = self.moment(period, step)
        cdef Plumes plumes
        cdef unsigned mode = flush_subnormals()
        try:
            if phases & FLOW:
                self.step_flow(<Stress>self.equations.stress(period), period, step)
            if phases & PREPARE:
                self.prepare(&now)
            if phases & TRANSPORT and self.equations.solutes:
                plumes = self.scratch.between(now.before + size, self.state(step + 1) + size, 1)
                self.scratch.clear(1)
                self.step_plumes(&now, &plumes)
                self.step_gauges(&now, &plumes)
        finally:
            restore_subnormals(mode)
        if phases & TRANSPORT and step + 1 == self.equations.first_step[period + 1]:
            if self.ports.count:
                self.ports.read(self.state(step + 1), &self.port_heads[period, 0])
            if self.probes.count:
                self.probes.read(self.state(step + 1), &self.readings[period, 0])
        return 0

    cdef void step_flow(self, Stress stress, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        cdef bint linear = self.equations.hydraulics.linear
        cdef double* load = self.state(step + 1) if linear else &self.right[0]
        cdef Py_ssize_t size = self.equations.pattern.size, port, at, kind = self.equations.flow_kind[step]
        if not self.equations.renews[step] or (
            step != self.equations.first_step[period] and self.unsettled[step - 1] >= 0
        ):
            memcpy(self.state(step + 1), self.state(step), size * sizeof(double))
            self.unsettled[step] = self.unsettled[step - 1]
            return
        if linear:
            self.equations.pattern.multiply(&self.equations.flow_carry[kind, 0], self.state(step), load)
            blend(size, 1, load, 1, &stress.water_load[0], load)
        else:
            memcpy(load, &stress.water_load[0], size * sizeof(double))
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                load[self.ports.column[at]] -= (
                    self.sign[port] * self.rates[period, port] * self.ports.weight[at]
                )
        if linear:
            stress.heads.impose(load)
            self.solver.substitute(&self.equations.flow_factor[kind, 0], load, 1, False)
        else:
            self.settle(stress, period, step, load)

    cdef void settle(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, const double* load
    ) noexcept nogil:
        cdef double* head = self.state(step + 1)
        cdef double pace = self.equations.pace[step]
        cdef Py_ssize_t size = self.equations.pattern.size, tank, node
        cdef bint first = step == self.equations.first_step[period]
        memcpy(head, self.state(step), size * sizeof(double))
        # A node that has run dry could stay so in a steady state, though there is a wet one too.
        for tank in range(self.equations.hydraulics.tank_nodes.shape[0] if first else 0):
            node = self.equations.hydraulics.tank_nodes[tank]
            if head[node] < self.equations.hydraulics.tanks[tank, <int>BOTTOM]:
                head[node] = max(head[node], self.equations.start[node])
        self.unsettled[step] = -1
        if not self.newton.settle(stress, pace, self.state(step), load, head):
            self.unsettled[step] = self.newton.worst
            memcpy(head, self.state(step), size * sizeof(double))

    cdef void prepare(self, const Moment* now) noexcept nogil:
        cdef Py_ssize_t solute
        for solute in range(self.equations.solutes if self.equations.opens(now.step) else 0):
            (<Transport>self.transport(solute)).prepare(now)

    cdef int step_plumes(self, const Moment* now, const Plumes* plumes) except -1 nogil:
        cdef Py_ssize_t at
        cdef void* transport
        self.unsorbed[now.step] = -1
        for at in range(self.equations.solutes):
            transport = self.transport(self.equations.order[at])
            (<Transport>transport).advance(now, plumes)
            if (<Transport>transport).worst >= 0:
                self.unsorbed[now.step] = (<Transport>transport).solute.mobile + (<Transport>transport).worst
        return 0

    cdef bint weigh(self, Gauge gauge, const Moment* now) noexcept nogil:
        """Set a gauge's weights for a step, and return whether it is read in this one."""
        cdef double* filling = &self.product[0] if self.equations.moving else NULL
        gauge.rates = now.rates
        if gauge.cumulative:
            self.equations.moving_head(now.before, now.after, &self.product[0])
            gauge.weigh(&self.product[0], NULL, self.floor)
            return True
        if now.step + 1 != self.equations.first_step[now.period + 1]:
            return False
        if filling:
            gauge.solute.fill(now.after, filling, NULL)
        gauge.weigh(now.after, filling, self.floor)
        return True

    cdef void step_gauges(self, const Moment* now, const Plumes* plumes) noexcept nogil:
        """The gauges are the rows that follow the plumes."""
        cdef Py_ssize_t width = plumes.width, at, row, field, j
        cdef double theta = self.equations.theta[now.step], value
        cdef void* gauge
        cdef bint read
        for at in range(self.gauges.shape[0]):
            gauge, row = <void*>self.gauges[at], (self.equations.plume_rows + at) * width
            read, field = self.weigh(<Gauge>gauge, now), (<Gauge>gauge).field * width
            for j in range(width):
                value = (<Gauge>gauge).read(plumes.after + field + j, width) if read else 0
                if (<Gauge>gauge).cumulative:
                    value = plumes.before[row + j] + self.equations.duration[now.step] * (
                        theta * value + (1 - theta) * (<Gauge>gauge).read(plumes.before + field + j, width)
                    )
                plumes.after[row + j] = value
