# Integrals over LANES elements at once. `dim` and `nodes` are constants at each call, so loops unroll.
#
# With q = -T grad h the discharge and s = sqrt(q.q + floor^2), the part of transport that the heads move is
#
#     R_a = integral of  grad N_a . D grad c  +  N_a q . grad c  +  tau (q . grad N_a) rho
#     D   = (transverse s + diffusion) I + spread q q' / s + sideways p p' / s,      p = (-q_y, q_x, 0)
#     rho = capacity dc/dt + q . grad c + reaction c - supply
#
# and tau is zero without SUPG. Only three dimensions have the sideways term. Under a water table the
# horizontal discharge is scaled by the saturated share of the layer, about level + rise h.
# Element matrices are [row * nodes + column].

from remedcore._kernels.lanes cimport root, splat, vec, where_below

cdef enum:
    MOST_NODES = 8
    MOST_DIMENSIONS = 3
    THINNEST = 500  # the saturated share is rounded off under one part in so many

# The fields of a batch's material record.
cdef enum:
    SPREAD
    TRANSVERSE
    DIFFUSION
    THICKNESS
    CAPACITY
    REACTION
    SUPPLY
    STILL
    SIDEWAYS
    LEVEL
    RISE
    TENSOR

cdef struct Batch:
    const vec* geometry     # at each point: its weight, then grad N of each node
    const vec* material
    const double* shape     # N of each node at each point
    Py_ssize_t points
    bint unconfined
    bint swells             # whether derivatives by the heads count the change in thickness
    double floor
    double fineness         # times the sum of (q . grad N)^2, it is (2 |q| / length)^2; zero without SUPG
    vec head[MOST_NODES]

cdef struct Flow:
    const vec* gradient
    const double* shape
    vec weight, speed, slowness, tau
    vec q[MOST_DIMENSIONS]
    vec along[MOST_NODES]   # q . grad N
    vec fine, damping
    vec wet                 # the saturated share
    vec swell[2]            # the horizontal discharge's derivative by the head itself


cdef inline vec dot(const int dim, const vec* a, const vec* b) noexcept nogil:
    cdef vec value = a[0] * b[0]
    cdef int d
    for d in range(1, dim):
        value += a[d] * b[d]
    return value


cdef inline void clear(const int count, vec* values) noexcept nogil:
    cdef int i
    for i in range(count):
        values[i] = splat(0.0)


cdef inline vec value_at(const int nodes, const double* shape, const vec* field) noexcept nogil:
    cdef vec value = shape[0] * field[0]
    cdef int a
    for a in range(1, nodes):
        value += shape[a] * field[a]
    return value


cdef inline void slope_at(
    const int dim, const int nodes, const vec* gradient, const vec* field, vec* out
) noexcept nogil:
    cdef int a, d
    for d in range(dim):
        out[d] = gradient[d] * field[0]
        for a in range(1, nodes):
            out[d] += gradient[a * dim + d] * field[a]


cdef inline void discharge(const int dim, const vec* material, const vec* slope, vec* out) noexcept nogil:
    cdef int d
    for d in range(dim):
        out[d] = -dot(dim, material + <int>TENSOR + d * dim, slope)


cdef inline void saturate(vec level, vec rise, Flow* flow) noexcept nogil:
    """The share follows the level up to one. At the bottom a parabola ends it on a small floor."""
    cdef double band = 1.0 / THINNEST
    cdef vec sunk = where_below(level, band, level - band) - where_below(level, 0.0, level)
    cdef vec slope = where_below(level, 1.0, rise + rise * sunk * (1 / band))
    cdef int d
    flow.wet = 1.0 + where_below(level, 1.0, level - 1.0) - where_below(level, 0.0, level)
    flow.wet += 0.5 / band * sunk * sunk
    for d in range(2):
        flow.swell[d] = slope * flow.q[d]
        flow.q[d] *= flow.wet


cdef inline void discharge_at(
    const int dim, const int nodes, const Batch* batch, Py_ssize_t point, Flow* flow
) noexcept nogil:
    cdef const vec* material = batch.material
    cdef vec slope[MOST_DIMENSIONS]
    flow.gradient = batch.geometry + point * (1 + nodes * dim) + 1
    flow.weight, flow.shape = (flow.gradient - 1)[0], batch.shape + point * nodes
    slope_at(dim, nodes, flow.gradient, batch.head, slope)
    discharge(dim, material, slope, flow.q)
    flow.wet, flow.swell[0], flow.swell[1] = splat(1.0), splat(0.0), splat(0.0)
    if batch.unconfined:
        saturate(
            material[<int>LEVEL] + material[<int>RISE] * value_at(nodes, flow.shape, batch.head),
            material[<int>RISE], flow,
        )


cdef inline void conduction(
    const int dim, const int nodes, const Batch* batch, bint frozen, vec* outflow, vec* matrix
) noexcept nogil:
    """The water that leaves each node and, unless NULL, its derivative: if `frozen`, at a fixed thickness."""
    cdef vec pull[MOST_DIMENSIONS]
    cdef const vec* gradient
    cdef vec swell
    cdef Flow flow
    cdef Py_ssize_t point
    cdef int a, b, d
    clear(nodes, outflow)
    if matrix:
        clear(nodes * nodes, matrix)
    for point in range(batch.points):
        discharge_at(dim, nodes, batch, point, &flow)
        for a in range(nodes):
            gradient = flow.gradient + a * dim
            outflow[a] -= flow.weight * dot(dim, flow.q, gradient)
            if matrix:
                discharge(dim, batch.material, gradient, pull)
                for d in range(2):
                    pull[d] *= flow.wet
                swell = splat(0.0) if frozen else dot(2, flow.swell, gradient)
                for b in range(nodes):
                    matrix[a * nodes + b] -= flow.weight * (
                        dot(dim, pull, flow.gradient + b * dim) + swell * flow.shape[b]
                    )


cdef inline void flow_at(
    const int dim, const int nodes, const bint supg, const Batch* batch, Py_ssize_t point, Flow* flow
) noexcept nogil:
    cdef const vec* material = batch.material
    cdef vec floor = batch.floor * material[<int>THICKNESS]
    cdef int a
    discharge_at(dim, nodes, batch, point, flow)
    flow.speed = root(dot(dim, flow.q, flow.q) + floor * floor)
    flow.slowness = splat(1.0) / flow.speed
    for a in range(nodes):
        flow.along[a] = dot(dim, flow.q, flow.gradient + a * dim)
    if supg:
        # 1 / tau^2 = (2 |q| / length)^2 + (12 D_L / length^2)^2 + still
        flow.fine = batch.fineness * dot(nodes, flow.along, flow.along)
        flow.damping = 3.0 * flow.slowness * (
            material[<int>SPREAD] + material[<int>TRANSVERSE] + material[<int>DIFFUSION] * flow.slowness
        )
        flow.tau = splat(1.0) / root(
            flow.fine * (1.0 + flow.fine * flow.damping * flow.damping) + material[<int>STILL]
        )


cdef inline void tau_slope(
    const int dim, const int nodes, const Batch* batch, const Flow* flow, vec* out
) noexcept nogil:
    """d tau / d q"""
    cdef vec square = flow.slowness * flow.slowness, half_cube = -0.5 * flow.tau * flow.tau * flow.tau
    cdef vec by_fine = 2.0 * batch.fineness * (1.0 + 2.0 * flow.fine * flow.damping * flow.damping)
    cdef vec by_speed = -2.0 * flow.fine * flow.fine * flow.damping * square * (
        flow.damping + 3.0 * batch.material[<int>DIFFUSION] * square
    )
    cdef int d
    slope_at(dim, nodes, flow.gradient, flow.along, out)
    for d in range(dim):
        out[d] = half_cube * (by_fine * out[d] + by_speed * flow.q[d])


cdef inline vec across_flow(const Flow* flow, const vec* g) noexcept nogil:
    """p . g"""
    return flow.q[0] * g[1] - flow.q[1] * g[0]


cdef inline void operator_matrix(
    const int dim, const int nodes, const bint supg, const Batch* batch, vec* matrix, vec* mass, vec* load
) noexcept nogil:
    """R = mass dc/dt + matrix c - load. Without SUPG, mass and load are not touched."""
    cdef const vec* material = batch.material
    cdef vec scaled[MOST_DIMENSIONS]
    cdef vec isotropic, spread, test, tilt, aside
    cdef Flow flow
    cdef Py_ssize_t point
    cdef int a, b, d
    clear(nodes * nodes, matrix)
    if supg:
        clear(nodes * nodes, mass)
        clear(nodes, load)
    for point in range(batch.points):
        flow_at(dim, nodes, supg, batch, point, &flow)
        isotropic = flow.weight * (material[<int>TRANSVERSE] * flow.speed + material[<int>DIFFUSION])
        spread = material[<int>SPREAD] * flow.slowness
        if supg:
            spread += flow.tau
        for a in range(nodes):
            test = flow.weight * (spread * flow.along[a] + flow.shape[a])
            for d in range(dim):
                scaled[d] = isotropic * flow.gradient[a * dim + d] + test * flow.q[d]
            if dim == 3:
                aside = flow.weight * material[<int>SIDEWAYS] * flow.slowness * across_flow(
                    &flow, flow.gradient + a * dim
                )
                scaled[0] -= aside * flow.q[1]
                scaled[1] += aside * flow.q[0]
            for b in range(nodes):
                for d in range(dim):
                    matrix[a * nodes + b] += scaled[d] * flow.gradient[b * dim + d]
            if supg:
                tilt = flow.weight * flow.tau * flow.along[a]
                load[a] += tilt * material[<int>SUPPLY]
                for b in range(nodes):
                    mass[a * nodes + b] += tilt * flow.shape[b]
    if supg:
        for a in range(nodes * nodes):
            matrix[a] += mass[a] * material[<int>REACTION]
            mass[a] *= material[<int>CAPACITY]


cdef inline void dispersion_slope(
    const int dim, const vec* material, const Flow* flow, const vec* g, vec* out
) noexcept nogil:
    """out[i * dim + j] = d (D g)_i / d q_j"""
    cdef vec spread = material[<int>SPREAD] * flow.slowness, qg = dot(dim, flow.q, g)
    cdef vec transverse = material[<int>TRANSVERSE] * flow.slowness
    cdef vec across[MOST_DIMENSIONS]
    cdef int i, j
    for j in range(dim):
        across[j] = spread * (g[j] - qg * flow.slowness * flow.slowness * flow.q[j])
    for i in range(dim):
        for j in range(dim):
            out[i * dim + j] = transverse * g[i] * flow.q[j] + flow.q[i] * across[j]
        out[i * dim + i] += spread * qg
    if dim == 3:
        spread, qg = material[<int>SIDEWAYS] * flow.slowness, across_flow(flow, g)
        for j in range(dim):
            across[j] = -qg * flow.slowness * flow.slowness * flow.q[j]
        across[0] += g[1]
        across[1] -= g[0]
        for j in range(dim):
            out[j] -= spread * flow.q[1] * across[j]
            out[dim + j] += spread * flow.q[0] * across[j]
        out[1] -= spread * qg
        out[dim] += spread * qg


cdef inline void to_heads(
    const int dim, const int rows, const Flow* flow, const vec* material, vec* by_q
) noexcept nogil:
    """Turn rows of derivatives by q into derivatives by grad h, weighted for their point."""
    cdef vec by_slope[MOST_DIMENSIONS]
    cdef vec weight = -flow.weight, thinned = -flow.weight * flow.wet
    cdef int i, d
    for i in range(rows):
        for d in range(dim):
            by_slope[d] = dot(dim, material + <int>TENSOR + d * dim, by_q + i * dim)
        for d in range(dim):
            by_q[i * dim + d] = (thinned if d < 2 else weight) * by_slope[d]


cdef inline void add_form(
    const int dim, const int nodes, const Flow* flow, const vec* tensor, const vec* vector, vec* matrix
) noexcept nogil:
    """matrix[a, b] += (grad N_a . tensor + N_a vector) . grad N_b; the vector may be NULL."""
    cdef vec row
    cdef int a, b, i, j
    for a in range(nodes):
        for j in range(dim):
            row = flow.gradient[a * dim] * tensor[j]
            for i in range(1, dim):
                row += flow.gradient[a * dim + i] * tensor[i * dim + j]
            if vector:
                row += flow.shape[a] * vector[j]
            for b in range(nodes):
                matrix[a * nodes + b] += row * flow.gradient[b * dim + j]


cdef inline void add_swell(
    const int dim, const int nodes, const Flow* flow, const vec* tensor, const vec* vector, vec* matrix
) noexcept nogil:
    """matrix[a, b] += (grad N_a . tensor + N_a vector) . swell N_b, for derivatives by q."""
    cdef vec moved[MOST_DIMENSIONS]
    cdef vec row, carried = dot(2, vector, flow.swell)
    cdef int a, b, i
    for i in range(dim):
        moved[i] = dot(2, tensor + i * dim, flow.swell)
    for a in range(nodes):
        row = flow.weight * (dot(dim, flow.gradient + a * dim, moved) + flow.shape[a] * carried)
        for b in range(nodes):
            matrix[a * nodes + b] += row * flow.shape[b]


cdef inline void head_matrix(
    const int dim, const int nodes, const bint supg, const Batch* batch, const vec* c, const vec* change,
    vec* matrix,
) noexcept nogil:
    """dR_a / dh_k, at the nodal concentrations c and their rate of change."""
    cdef const vec* material = batch.material
    cdef vec g[MOST_DIMENSIONS]
    cdef vec tilt[MOST_DIMENSIONS]
    cdef vec bend[MOST_DIMENSIONS * MOST_DIMENSIONS]
    cdef vec rho
    cdef Flow flow
    cdef Py_ssize_t point
    cdef int i, j
    clear(nodes * nodes, matrix)
    for point in range(batch.points):
        flow_at(dim, nodes, supg, batch, point, &flow)
        slope_at(dim, nodes, flow.gradient, c, g)
        dispersion_slope(dim, material, &flow, g, bend)
        if supg:
            rho = (
                material[<int>CAPACITY] * value_at(nodes, flow.shape, change) + dot(dim, flow.q, g)
                + material[<int>REACTION] * value_at(nodes, flow.shape, c) - material[<int>SUPPLY]
            )
            tau_slope(dim, nodes, batch, &flow, tilt)
            for i in range(dim):
                for j in range(dim):
                    bend[i * dim + j] += flow.q[i] * (rho * tilt[j] + flow.tau * g[j])
                bend[i * dim + i] += flow.tau * rho
        if batch.swells:
            add_swell(dim, nodes, &flow, bend, g, matrix)
        to_heads(dim, dim, &flow, material, bend)
        to_heads(dim, 1, &flow, material, g)
        add_form(dim, nodes, &flow, bend, g, matrix)


cdef inline void add_bend(
    const int dim, const vec* n, vec size, vec isotropic, const vec* m, const vec* g, vec* bend
) noexcept nogil:
    """Add the Hessian in q of a (q . m) (q . g) / s + b s, given n = q / s, size a / s, isotropic b / s."""
    cdef vec m_across[MOST_DIMENSIONS]
    cdef vec g_across[MOST_DIMENSIONS]
    cdef vec ng = dot(dim, n, g), nm = dot(dim, n, m)
    cdef int i, j
    isotropic -= size * nm * ng
    for i in range(dim):
        g_across[i], m_across[i] = g[i] - ng * n[i], m[i] - nm * n[i]
    for i in range(dim):
        for j in range(dim):
            bend[i * dim + j] += (
                size * (m_across[i] * g_across[j] + g_across[i] * m_across[j]) - isotropic * n[i] * n[j]
            )
        bend[i * dim + i] += isotropic


cdef inline void curvature_matrices(
    const int dim, const int nodes, const Batch* batch, const vec* c, const vec* mu, vec* mixed, vec* heads
) noexcept nogil:
    """Second derivatives of mu . R at a fixed thickness and without SUPG: by c_b and h_k; by two heads."""
    cdef const vec* material = batch.material
    cdef vec g[MOST_DIMENSIONS]
    cdef vec m[MOST_DIMENSIONS]
    cdef vec n[MOST_DIMENSIONS]
    cdef vec column[MOST_DIMENSIONS]
    cdef vec both[MOST_DIMENSIONS * MOST_DIMENSIONS]
    cdef vec bend[MOST_DIMENSIONS * MOST_DIMENSIONS]
    cdef vec weight, isotropic
    cdef Flow flow
    cdef Py_ssize_t point
    cdef int i, j
    clear(nodes * nodes, mixed)
    clear(nodes * nodes, heads)
    for point in range(batch.points):
        flow_at(dim, nodes, False, batch, point, &flow)
        slope_at(dim, nodes, flow.gradient, c, g)
        slope_at(dim, nodes, flow.gradient, mu, m)
        weight = value_at(nodes, flow.shape, mu)
        dispersion_slope(dim, material, &flow, m, bend)
        for i in range(dim):
            bend[i * dim + i] += weight
        to_heads(dim, dim, &flow, material, bend)
        add_form(dim, nodes, &flow, bend, NULL, mixed)

        # The Hessian of m . D g in q.
        for i in range(dim):
            n[i] = flow.q[i] * flow.slowness
        isotropic = material[<int>TRANSVERSE] * flow.slowness * dot(dim, m, g)
        clear(dim * dim, bend)
        add_bend(dim, n, material[<int>SPREAD] * flow.slowness, isotropic, m, g, bend)
        if dim == 3:
            m[0], m[1], m[2] = m[1], -m[0], splat(0.0)
            g[0], g[1], g[2] = g[1], -g[0], splat(0.0)
            add_bend(dim, n, material[<int>SIDEWAYS] * flow.slowness, splat(0.0), m, g, bend)
        to_heads(dim, dim, &flow, material, bend)
        for j in range(dim):
            for i in range(dim):
                column[i] = bend[i * dim + j] * flow.wet if i < 2 else bend[i * dim + j]
            discharge(dim, material, column, both + j * dim)
        add_form(dim, nodes, &flow, both, NULL, heads)
    for i in range(nodes):
        for j in range(i):
            heads[i * nodes + j] = heads[j * nodes + i]


cdef inline vec hourglass(const int nodes, const vec* mode, const vec* matrix, vec* pulls) noexcept nogil:
    """How much of mode mode' to add to a quadrilateral face so that neither diagonal couples positively.

    The mode vanishes on linear fields, so adding it costs no accuracy; it spares the upwinding most of
    the false dispersion across the flow. pulls[i] is the derivative by either entry of diagonal i.
    """
    cdef vec first = splat(0.5) / (mode[0] * mode[2]), second = splat(0.5) / (mode[1] * mode[3])
    cdef vec a = first * (matrix[2] + matrix[2 * nodes])
    cdef vec b = second * (matrix[nodes + 3] + matrix[3 * nodes + 1])
    cdef vec soft = 4e-4 * (a + b)
    cdef vec gap = root((a - b) * (a - b) + soft * (a + b) + 1e-280)
    pulls[0] = -0.5 * first * (1.0 + (a - b + soft) / gap)
    pulls[1] = -0.5 * second * (1.0 + (b - a + soft) / gap)
    return -0.5 * (a + b + gap)
