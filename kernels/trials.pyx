"""Try one set of rates in many periods at once.

Heads forget the past within a period in most aquifers, so the same rates give nearly the same transport
matrices in every period of the same length. One factor then steps all those periods' plumes as a block.
Where sorption is not linear they share only the assembly, and each plume is a block of its own.
"""

from libc.string cimport memcpy

from remedcore._kernels.flow cimport Stress
from remedcore._kernels.lanes cimport LANES, flush_subnormals, hot, padded, restore_subnormals, splat, vec
from remedcore._kernels.reactions cimport Plumes, Scratch
from remedcore._kernels.stepper cimport Stepper
from remedcore._kernels.transport cimport Moment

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
    cdef Py_ssize_t size = run.equations.pattern.size, rows = states.shape[1] - size
    cdef Py_ssize_t count = periods.shape[0], last = periods[count - 1]
    cdef Py_ssize_t first = run.equations.first_step[last], end = run.equations.first_step[last + 1]
    cdef Py_ssize_t width = 1 if run.equations.nonlinear else padded(count)
    cdef Py_ssize_t blocks = count if run.equations.nonlinear else 1
    cdef Py_ssize_t k, i, row, step, period, stride = adjoints.shape[2] // LANES
    cdef double[:, :, ::1] kept = zeros(3, blocks, rows * width + LANES)
    cdef Scratch scratch = Scratch(run.equations, width)
    cdef Plumes plumes
    cdef Moment now
    cdef vec* out
    with nogil:
        for row in range(rows):
            for i in range(count):
                kept[2, i // width, row * width + i % width] = states[periods[i], size + row]
        mode = flush_subnormals()
        try:
            for k in range(candidates.shape[0]):
                memcpy(&run.rates[last, 0], &candidates[k, 0], candidates.shape[1] * sizeof(double))
                memcpy(run.state(first), &states[last, 0], size * sizeof(double))
                for step in range(first, end):
                    run.step_flow(<Stress>run.equations.stress(last), last, step)
                    now = run.moment(last, step)
                    run.prepare(&now)
                    for i in range(blocks):
                        plumes = scratch.between(
                            &kept[2 if step == first else (step - 1) % 2, i, 0], &kept[step % 2, i, 0], width
                        )
                        scratch.clear(width)
                        run.step_plumes(&now, &plumes)
                        run.step_gauges(&now, &plumes)
                for i in range(count):
                    period = periods[i]
                    out = <vec*>&changes[k, period, 0]
                    run.ports.read(run.state(end), &port_heads[k, period, 0])
                    _project(
                        size, run.state(end), 1, &states[period + 1, 0], <const vec*>&adjoints[period, 0, 0],
                        stride, out,
                    )
                    if rows:
                        _project(
                            rows, &kept[(end - 1) % 2, i // width, i % width], width,
                            &states[period + 1, size], <const vec*>&adjoints[period, size, 0], stride, out,
                        )
        finally:
            restore_subnormals(mode)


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
