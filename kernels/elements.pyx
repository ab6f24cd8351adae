"""Assembly: gather nodal values, integrate a batch of elements, add the results to a matrix."""

cimport cython

from remedcore._kernels.integrals cimport (
    MOST_NODES, THINNEST, Batch, clear, conduction, curvature_matrices, dot, head_matrix, hourglass,
    operator_matrix,
)
from remedcore._kernels.lanes cimport LANES, gather, hot, splat, vec

import numpy as np

from remedcore._kernels.buffers import zeros

THINNEST_SHARE = 1.0 / THINNEST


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
    """Triangles, quadrilaterals, prisms or hexahedra. A solid has its top face's nodes, then its bottom's.

    cells: (elements, nodes). slots: from `Pattern.slots`. shape: N at each point. products: the mean of
    N_a N_b that each point stands for. geometry and material: records as in `integrals.pxd`, one for each
    element or one for all; with quadrilateral faces, geometry ends with their hourglass mode.
    """

    def __init__(self, *, cells, slots, shape, products, fineness, geometry):
        self.count, self.nodes = cells.shape
        self.cells = np.ascontiguousarray(_in_batches(cells))
        self.slots = np.ascontiguousarray(_in_batches(slots.reshape(self.count, -1)))
        self.shape, self.products, self.fineness = shape, products, fineness
        self.geometry = _aligned(_in_batches(geometry))

    def filled(self, material, bint unconfined, Elements rest):
        """Return these elements with a material, chained to those of the `rest`. Only such are assembled."""
        cdef Elements other = Elements.__new__(Elements)
        other.count, other.nodes, other.cells, other.slots = self.count, self.nodes, self.cells, self.slots
        other.shape, other.products, other.fineness = self.shape, self.products, self.fineness
        other.geometry, other.material = self.geometry, _aligned(_in_batches(material))
        other.unconfined, other.rest = unconfined, rest
        other.total = self.count + (0 if rest is None else rest.total)
        other.vector_size = self.cells.size + (0 if rest is None else rest.vector_size)
        return other

    def conduct(self, const double[::1] head, double[::1] outflow, double[::1] matrix):
        """Add the water that leaves each node, and the conductances of the thickness under these heads."""
        cdef Job job
        job.form, job.frozen, job.head = CONDUCTION, True, &head[0]
        job.load, job.matrix = &outflow[0], &matrix[0]
        with nogil:
            self.assemble(&job)

    def add_mass(self, const double[::1] density, double[::1] matrix):
        """Add the integrals of density N_a N_b, for these elements alone."""
        cdef Py_ssize_t element, batch, lane, point, a, b, nodes = self.nodes
        cdef Py_ssize_t record = 1 + nodes * (2 if nodes <= 4 else 3)
        cdef double weight
        with nogil:
            for element in range(self.count):
                batch, lane = element // LANES, element % LANES
                for point in range(self.shape.shape[0]):
                    weight = density[element] * self.geometry[
                        min(batch, self.geometry.shape[0] - 1), point * record, lane
                    ]
                    for a in range(nodes):
                        for b in range(nodes):
                            matrix[self.slots[batch, a * nodes + b, lane]] += (
                                weight * self.products[point, a, b]
                            )

    cdef void assemble(self, const Job* job) noexcept nogil:
        cdef Job later = job[0]
        if self.nodes == 4:
            _assemble_quadrilaterals(self, job)
        elif self.nodes == 3:
            _assemble_triangles(self, job)
        elif self.nodes == 8:
            _assemble_hexahedra(self, job)
        else:
            _assemble_prisms(self, job)
        if self.rest is not None:
            if job.form == SCALED or job.form == OUTFLOWS:
                later.vectors += self.vector_size - self.rest.vector_size
            self.rest.assemble(&later)

    cdef void weigh(
        self, const double* vectors, const double* block, Py_ssize_t width, double scale, double* out
    ) noexcept nogil:
        """Add to each element's row of `out` its vector times its nodes' rows of the block."""
        _weigh(self, vectors, <const vec*>block, width // LANES, scale, <vec*>out)
        if self.rest is not None:
            vectors += self.vector_size - self.rest.vector_size
            self.rest.weigh(vectors, block, width, scale, out + self.count * width)


cdef hot _weigh(
    Elements elements, const double* vectors, const vec* block, Py_ssize_t stride, double scale, vec* out
) noexcept nogil:
    cdef const int* cells = &elements.cells[0, 0, 0]
    cdef Py_ssize_t element, first, at, a, v, nodes = elements.nodes
    cdef vec value
    for element in range(elements.count):
        first = element // LANES * nodes * LANES + element % LANES
        for v in range(stride):
            value = splat(0.0)
            for a in range(nodes):
                at = first + a * LANES
                value += vectors[at] * block[cells[at] * stride + v]
            out[element * stride + v] += scale * value


cdef hot _assemble_quadrilaterals(Elements elements, const Job* job) noexcept nogil:
    _assemble(2, 4, elements, job)


cdef hot _assemble_triangles(Elements elements, const Job* job) noexcept nogil:
    _assemble(2, 3, elements, job)


cdef hot _assemble_hexahedra(Elements elements, const Job* job) noexcept nogil:
    _assemble(3, 8, elements, job)


cdef hot _assemble_prisms(Elements elements, const Job* job) noexcept nogil:
    _assemble(3, 6, elements, job)


cdef inline void _open(Elements elements, Py_ssize_t index, Batch* batch) noexcept nogil:
    batch.geometry = <const vec*>&elements.geometry[min(index, elements.geometry.shape[0] - 1), 0, 0]
    batch.material = <const vec*>&elements.material[min(index, elements.material.shape[0] - 1), 0, 0]
    batch.shape, batch.points = &elements.shape[0, 0], elements.shape.shape[0]
    batch.fineness, batch.unconfined = elements.fineness, elements.unconfined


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
    cdef Batch batch
    cdef const int* cells
    cdef const int* slots
    cdef const vec* mode
    cdef Py_ssize_t index, lanes, turn, a
    batch.floor = job.floor
    for index in range(elements.cells.shape[0]):
        cells, slots = &elements.cells[index, 0, 0], &elements.slots[index, 0, 0]
        lanes = min(elements.count - index * LANES, <Py_ssize_t>LANES)
        _open(elements, index, &batch)
        mode = batch.geometry + batch.points * (1 + nodes * dim)
        _gather(nodes, job.head, cells, batch.head)
        if job.form == OUTFLOWS:
            conduction(dim, nodes, &batch, True, <vec*>job.vectors + index * nodes, NULL)
            continue
        if job.form == CONDUCTION:
            conduction(dim, nodes, &batch, job.frozen, other, &matrix[0] if job.matrix else NULL)
            _scatter(nodes, other, cells, lanes, job.load)
            if job.matrix:
                _scatter(nodes * nodes, matrix, slots, lanes, job.matrix)
            continue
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
            if job.scheme == UPWIND:
                _add_hourglasses(nodes, mode, matrix)
        else:
            # At a fixed thickness, a factor on the conductivity is one on the heads' slopes.
            for turn in range(not (job.form == SCALED and batch.unconfined), 2):
                batch.swells = turn and batch.unconfined
                _by_head(dim, nodes, job, &batch, mode, cells, slots, c, matrix)
                for a in range(nodes if job.form == SCALED and not batch.swells else 0):
                    (<vec*>job.vectors)[index * nodes + a] = dot(nodes, matrix + a * nodes, batch.head)
        _scatter(nodes * nodes, matrix, slots, lanes, job.matrix)


cdef inline void _by_head(
    const int dim, const int nodes, const Job* job, const Batch* batch, const vec* mode, const int* cells,
    const int* slots, const vec* c, vec* matrix,
) noexcept nogil:
    cdef vec other[MOST_NODES * MOST_NODES]
    if job.scheme == SUPG:
        _gather(nodes, job.other, cells, other)
        head_matrix(dim, nodes, True, batch, c, other, matrix)
    elif job.scheme == GALERKIN:
        head_matrix(dim, nodes, False, batch, c, NULL, matrix)
    else:
        _gather(nodes * nodes, job.upwinding, slots, other)
        _upwind_head_matrix(dim, nodes, batch, mode, c, other, matrix)


cdef inline int _faces(const int nodes) noexcept nogil:
    """The number of level faces with four nodes."""
    return 0 if nodes % 4 else nodes // 4


cdef inline void _add_hourglasses(const int nodes, const vec* mode, vec* matrix) noexcept nogil:
    cdef vec pulls[2]
    cdef vec* block
    cdef int face
    for face in range(_faces(nodes)):
        block = matrix + 4 * face * (nodes + 1)
        _add_mode(nodes, hourglass(nodes, mode, block, pulls), mode, block, 1)


cdef inline void _add_mode(
    const int nodes, vec amount, const vec* mode, vec* matrix, int stride
) noexcept nogil:
    cdef int a, b
    for a in range(4):
        for b in range(4):
            matrix[(a * nodes + b) * stride] += amount * mode[a] * mode[b]


cdef inline void _upwind_head_matrix(
    const int dim, const int nodes, const Batch* batch, const vec* mode, const vec* c, const vec* upwinding,
    vec* matrix,
) noexcept nogil:
    """Upwinding depends on single entries, so each entry's own derivative is needed: moves[b, a, k]."""
    cdef vec moves[MOST_NODES * MOST_NODES * MOST_NODES]
    cdef vec unit[MOST_NODES]
    cdef vec pulls[2]
    cdef vec* block
    cdef vec ab, ba
    cdef int a, b, k, face
    for b in range(nodes):
        clear(nodes, unit)
        unit[b] = splat(1.0)
        head_matrix(dim, nodes, False, batch, unit, NULL, moves + b * nodes * nodes)
    if _faces(nodes):
        operator_matrix(dim, nodes, False, batch, matrix, NULL, NULL)
    for face in range(_faces(nodes)):
        hourglass(nodes, mode, matrix + 4 * face * (nodes + 1), pulls)
        for k in range(nodes):
            block = moves + 4 * face * (nodes + 1) * nodes + k
            ab = pulls[0] * (block[2 * nodes] + block[2 * nodes * nodes])
            ba = pulls[1] * (block[(nodes + 3) * nodes] + block[(3 * nodes + 1) * nodes])
            _add_mode(nodes, ab + ba, mode, block, nodes)
    clear(nodes * nodes, matrix)
    for a in range(nodes):
        for b in range(nodes):
            for k in range(nodes):
                ab, ba = moves[(b * nodes + a) * nodes + k], moves[(a * nodes + b) * nodes + k]
                matrix[a * nodes + k] += ab * c[b] + (c[a] - c[b]) * (
                    upwinding[a * nodes + b] * ab + upwinding[b * nodes + a] * ba
                )
