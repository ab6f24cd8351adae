"""Try one set of rates in many periods at once.

Heads forget the past within a period in most aquifers, so the same rates give nearly the same transport
matrices in every period of the same length. One factor then steps all those periods' plumes as a block.
"""

cimport cython
from libc.string cimport memcpy

from remedcore._kernels.flow cimport Stress
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.lanes cimport LANES, flush_subnormals, hot, padded, restore_subnormals, splat, vec
from remedcore._kernels.stepper cimport Stepper

from remedcore._kernels.buffers import zeros


def try_rates(
    Stepper run, const double[:, ::1] candidates, const int[::1] periods, const double[:, ::1] states,
    const double[:, :, ::1] adjoints, double[:, :, ::1] changes, double[:, :, ::1] port_heads,
):
    """Run each candidate through each of the `periods`, with the flow that it has in the last of them.

    `run` is a spare stepper. `states` is the nominal run at time zero and each period's end, and `adjoints`
    its blocks at those ends. changes[candidate, period] becomes the new state's departure from the nominal
    one, projected on the block; port_heads[candidate, period] the new heads.
    """
    cdef _Plumes plumes = _Plumes(run, periods, states)
    cdef Py_ssize_t size = run.equations.pattern.size, last = periods[periods.shape[0] - 1]
    cdef Py_ssize_t first = run.equations.first_step[last], end = run.equations.first_step[last + 1]
    cdef Py_ssize_t k, i, step, period, stride = adjoints.shape[2] // LANES
    cdef Py_ssize_t gauges = run.gauges.shape[0]
    cdef void* stress = run.equations.stress(last)
    cdef const double* plume
    cdef vec* out
    with nogil:
        mode = flush_subnormals()
        for k in range(candidates.shape[0]):
            memcpy(&run.rates[last, 0], &candidates[k, 0], candidates.shape[1] * sizeof(double))
            memcpy(run.state(first), &states[last, 0], size * sizeof(double))
            plume = &plumes.start[0, 0]
            plumes.tallies[:, :] = plumes.start[size:]
            for step in range(first, end):
                run.step_flow(<Stress>stress, last, step)
                if run.equations.transport:
                    plume = plumes.step(<Stress>stress, last, step, plume)
            for i in range(periods.shape[0]):
                period = periods[i]
                out = <vec*>&changes[k, period, 0]
                run.ports.read(run.state(end), &port_heads[k, period, 0])
                _project(
                    size, run.state(end), 1, &states[period + 1, 0], <const vec*>&adjoints[period, 0, 0],
                    stride, out,
                )
                if run.equations.transport:
                    _project(
                        size, plume + i, plumes.width, &states[period + 1, size],
                        <const vec*>&adjoints[period, size, 0], stride, out,
                    )
                if gauges:
                    _project(
                        gauges, &plumes.tallies[0, i], plumes.width, &states[period + 1, 2 * size],
                        <const vec*>&adjoints[period, 2 * size, 0], stride, out,
                    )
        restore_subnormals(mode)


@cython.final
cdef class _Plumes:
    cdef Stepper run
    cdef Py_ssize_t width
    cdef double[:, ::1] start, tallies
    cdef double[:, :, ::1] pair

    def __init__(self, Stepper run, const int[::1] periods, const double[:, ::1] states):
        cdef Py_ssize_t size = run.equations.pattern.size, i, node
        self.run, self.width = run, padded(periods.shape[0])
        self.tallies, self.pair = zeros(run.gauges.shape[0], self.width), zeros(2, size, self.width)
        self.start = zeros(size + run.gauges.shape[0], self.width)
        for node in range(states.shape[1] - size):
            for i in range(periods.shape[0]):
                self.start[node, i] = states[periods[i], size + node]

    cdef const double* step(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, const double* before
    ) noexcept nogil:
        cdef Py_ssize_t size = self.pair.shape[1], width = self.width, node, at, i
        cdef double* after = &self.pair[step % 2, 0, 0]
        cdef double value
        cdef void* gauge
        self.run.prepare(period, step)
        self.run.equations.pattern.multiply_block(
            &self.run.carries[0, 0], False, before, width, 1, False, after
        )
        for node in range(size):
            value = self.run.load[node]
            if value:
                for i in range(width):
                    after[node * width + i] += value
        for at in range(stress.concentrations.count):
            node = stress.concentrations.nodes[at]
            for i in range(width):
                after[node * width + i] = stress.concentrations.values[at]
        self.run.solver.substitute(&self.run.factors[0, 0], after, width, False)
        for at in range(self.tallies.shape[0]):
            gauge = <void*>self.run.gauges[at]
            if self.run.weigh(<Gauge>gauge, period, step):
                for i in range(width):
                    self.tallies[at, i] = (<Gauge>gauge).cumulative * self.tallies[at, i] + self.run.tally(
                        <Gauge>gauge, step, before + i, after + i, width
                    )
        return after


cdef hot _project(
    Py_ssize_t size, const double* x, Py_ssize_t skip, const double* nominal, const vec* block,
    Py_ssize_t stride, vec* out,
) noexcept nogil:
    """out += block' (x[::skip] - nominal)"""
    cdef Py_ssize_t node, v
    cdef vec even, odd
    for v in range(stride):
        even = odd = splat(0.0)
        for node in range(0, size - 1, 2):
            even += (x[node * skip] - nominal[node]) * block[node * stride + v]
            odd += (x[(node + 1) * skip] - nominal[node + 1]) * block[(node + 1) * stride + v]
        if size % 2:
            even += (x[(size - 1) * skip] - nominal[size - 1]) * block[(size - 1) * stride + v]
        out[v] += even + odd
