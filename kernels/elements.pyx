"""Assembly: gather nodal values, integrate a batch of elements, add the results to a matrix."""

cimport cython

from remedcore._kernels.integrals cimport (
    MOST_DIMENSIONS, MOST_NODES, Batch, clear, curvature_matrices, discharge, dot, head_matrix, hourglass,
    operator_matrix,
)
from remedcore._kernels.lanes cimport LANES, gather, hot, splat, vec

import numpy as np

from remedcore._kernels.buffers import zeros


def _in_batches(values):
    """Lay (elements, fields) out as (batches, fields, lanes), repeating the last element as needed."""
    lanes = <int>LANES
    whole = np.concatenate([values, np.repeat(values[len(values) - 1:], -len(values) % lanes, axis=0)])
    return whole.reshape(-1, lanes, values.shape[1]).transpose(0, 2, 1)


def _aligned(values):
    copy = zeros(*values.shape)
    copy[...] = values
    return copy


@cython.final
cdef class Elements:
    """The elements of one shape, chained to those of the `rest`.

    cells: (elements, nodes). slots: from `Pattern.slots`. shape: N at each point. products: the mean of
    N_a N_b that each point stands for. geometry and material: records as in `integrals.pxd`, one for each
    element or one for all; a quadrilateral's geometry ends with its hourglass mode.
    """

    def __init__(self, *, cells, slots, shape, products, fineness, geometry, material, Elements rest):
        self.count, self.nodes = cells.shape
        self.cells = np.ascontiguousarray(_in_batches(cells))
        self.slots = np.ascontiguousarray(_in_batches(slots.reshape(self.count, -1)))
        self.shape, self.products, self.fineness, self.rest = shape, products, fineness, rest
        self.geometry = _aligned(_in_batches(geometry))
        self.material = _aligned(_in_batches(material))

    def add_stiffness(self, double[::1] matrix):
        """Add the integrals of grad N_a . T grad N_b, for these elements alone."""
        with nogil:
            if self.nodes == 4:
                _add_stiffness(2, 4, self, &matrix[0])
            else:
                _add_stiffness(2, 3, self, &matrix[0])

    def add_mass(self, const double[::1] density, double[::1] matrix):
        """Add the integrals of density N_a N_b, for these elements alone."""
        cdef Py_ssize_t element, batch, lane, point, a, b, nodes = self.nodes
        cdef double weight
        with nogil:
            for element in range(self.count):
                batch, lane = element // LANES, element % LANES
                for point in range(self.shape.shape[0]):
                    weight = density[element] * self.geometry[
                        min(batch, self.geometry.shape[0] - 1), point * (1 + 2 * nodes), lane
                    ]
                    for a in range(nodes):
                        for b in range(nodes):
                            matrix[self.slots[batch, a * nodes + b, lane]] += (
                                weight * self.products[point, a, b]
                            )

    cdef void assemble(self, const Job* job) noexcept nogil:
        if self.nodes == 4:
            _assemble_quadrilaterals(self, job)
        else:
            _assemble_triangles(self, job)
        if self.rest is not None:
            self.rest.assemble(job)


cdef hot _assemble_quadrilaterals(Elements elements, const Job* job) noexcept nogil:
    _assemble(2, 4, elements, job)


cdef hot _assemble_triangles(Elements elements, const Job* job) noexcept nogil:
    _assemble(2, 3, elements, job)


cdef inline void _open(Elements elements, Py_ssize_t index, Batch* batch) noexcept nogil:
    batch.geometry = <const vec*>&elements.geometry[min(index, elements.geometry.shape[0] - 1), 0, 0]
    batch.material = <const vec*>&elements.material[min(index, elements.material.shape[0] - 1), 0, 0]
    batch.shape, batch.points = &elements.shape[0, 0], elements.shape.shape[0]
    batch.fineness = elements.fineness


cdef inline void _gather(const int count, const double* values, const int* at, vec* out) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = gather(values, at + i * LANES)


cdef inline void _scatter(
    const int count, const vec* values, const int* at, Py_ssize_t lanes, double* out
) noexcept nogil:
    cdef Py_ssize_t lane, i
    for lane in range(lanes):
        for i in range(count):
            out[at[i * LANES + lane]] += (<const double*>values)[i * LANES + lane]


cdef inline void _assemble(const int dim, const int nodes, Elements elements, const Job* job) noexcept nogil:
    cdef vec matrix[MOST_NODES * MOST_NODES]
    cdef vec second[MOST_NODES * MOST_NODES]
    cdef vec c[MOST_NODES]
    cdef vec other[MOST_NODES]
    cdef vec pulls[2]
    cdef Batch batch
    cdef const int* cells
    cdef const int* slots
    cdef const vec* mode
    cdef Py_ssize_t index, lanes
    batch.floor = job.floor
    for index in range(elements.cells.shape[0]):
        cells, slots = &elements.cells[index, 0, 0], &elements.slots[index, 0, 0]
        lanes = min(elements.count - index * LANES, <Py_ssize_t>LANES)
        _open(elements, index, &batch)
        mode = batch.geometry + batch.points * (1 + nodes * dim)
        _gather(nodes, job.head, cells, batch.head)
        if job.form != OPERATOR:
            _gather(nodes, job.concentration, cells, c)
        if job.form == CURVATURE:
            _gather(nodes, job.other, cells, other)
            curvature_matrices(dim, nodes, &batch, c, other, matrix, second)
            _scatter(nodes * nodes, second, slots, lanes, job.second)
        elif job.form == OPERATOR and job.scheme == SUPG:
            operator_matrix(dim, nodes, True, &batch, matrix, second, other)
            _scatter(nodes * nodes, second, slots, lanes, job.second)
            _scatter(nodes, other, cells, lanes, job.load)
        elif job.form == OPERATOR:
            operator_matrix(dim, nodes, False, &batch, matrix, NULL, NULL)
            if nodes == 4 and job.scheme == UPWIND:
                _add_mode(hourglass(mode, matrix, pulls), mode, matrix, 1)
        elif job.scheme == SUPG:
            _gather(nodes, job.other, cells, other)
            head_matrix(dim, nodes, True, &batch, c, other, matrix)
        elif job.scheme == GALERKIN:
            head_matrix(dim, nodes, False, &batch, c, NULL, matrix)
        else:
            _gather(nodes * nodes, job.upwinding, slots, second)
            _upwind_head_matrix(dim, nodes, &batch, mode, c, second, matrix)
        _scatter(nodes * nodes, matrix, slots, lanes, job.matrix)


cdef inline void _add_mode(vec amount, const vec* mode, vec* matrix, int stride) noexcept nogil:
    cdef int a, b
    for a in range(4):
        for b in range(4):
            matrix[(a * 4 + b) * stride] += amount * mode[a] * mode[b]


cdef inline void _upwind_head_matrix(
    const int dim, const int nodes, const Batch* batch, const vec* mode, const vec* c, const vec* upwinding,
    vec* matrix,
) noexcept nogil:
    """Upwinding depends on single entries, so each entry's own derivative is needed: moves[b, a, k]."""
    cdef vec moves[MOST_NODES * MOST_NODES * MOST_NODES]
    cdef vec unit[MOST_NODES]
    cdef vec pulls[2]
    cdef vec ab, ba
    cdef int a, b, k
    for b in range(nodes):
        clear(nodes, unit)
        unit[b] = splat(1.0)
        head_matrix(dim, nodes, False, batch, unit, NULL, moves + b * nodes * nodes)
    if nodes == 4:
        operator_matrix(dim, nodes, False, batch, matrix, NULL, NULL)
        hourglass(mode, matrix, pulls)
        for k in range(4):
            ab = pulls[0] * (moves[8 + k] + moves[32 + k]) + pulls[1] * (moves[28 + k] + moves[52 + k])
            _add_mode(ab, mode, moves + k, 4)
    clear(nodes * nodes, matrix)
    for a in range(nodes):
        for b in range(nodes):
            for k in range(nodes):
                ab, ba = moves[(b * nodes + a) * nodes + k], moves[(a * nodes + b) * nodes + k]
                matrix[a * nodes + k] += ab * c[b] + (c[a] - c[b]) * (
                    upwinding[a * nodes + b] * ab + upwinding[b * nodes + a] * ba
                )


cdef inline void _add_stiffness(
    const int dim, const int nodes, Elements elements, double* out
) noexcept nogil:
    cdef vec matrix[MOST_NODES * MOST_NODES]
    cdef vec q[MOST_DIMENSIONS]
    cdef const vec* gradient
    cdef Batch batch
    cdef Py_ssize_t index, point, lanes
    cdef int a, b
    for index in range(elements.cells.shape[0]):
        _open(elements, index, &batch)
        clear(nodes * nodes, matrix)
        for point in range(batch.points):
            gradient = batch.geometry + point * (1 + nodes * dim) + 1
            for a in range(nodes):
                discharge(dim, batch.material, gradient + a * dim, q)
                for b in range(nodes):
                    matrix[a * nodes + b] -= (gradient - 1)[0] * dot(dim, q, gradient + b * dim)
        lanes = min(elements.count - index * LANES, <Py_ssize_t>LANES)
        _scatter(nodes * nodes, matrix, &elements.slots[index, 0, 0], lanes, out)
