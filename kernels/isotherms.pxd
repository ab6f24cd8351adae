# What the solids hold at a concentration c, over the distribution coefficient: s(c).
#
#     Freundlich  s = c ((c / reference)^2 + TRACE^2)^((exponent - 1) / 2)
#     Langmuir    s = c / (1 + affinity |c|)
#
# Both are odd and smooth, so a mesh's ripples below zero do no harm. Under the trace Freundlich's is linear,
# which keeps its slope at zero finite.

from libc.math cimport copysign, exp, fabs, log, sqrt

cdef enum Kind:
    LINEAR
    FREUNDLICH
    LANGMUIR

cdef struct Isotherm:
    Kind kind
    double exponent, per_reference, trace_squared, at_zero
    const double* affinity  # by node


cdef inline double sorbed(const Isotherm* isotherm, Py_ssize_t node, double c, double* slope) noexcept nogil:
    cdef double square, ratio
    if isotherm.kind == LINEAR:
        slope[0] = 1
        return c
    if isotherm.kind == LANGMUIR:
        ratio = 1 / (1 + isotherm.affinity[node] * fabs(c))
        slope[0] = ratio * ratio
        return c * ratio
    square = (c * isotherm.per_reference) * (c * isotherm.per_reference)
    if square < 1e-16 * isotherm.trace_squared:
        slope[0] = isotherm.at_zero
        return c * isotherm.at_zero
    ratio = exp((isotherm.exponent - 1) / 2 * log(square + isotherm.trace_squared))
    slope[0] = ratio * (1 + (isotherm.exponent - 1) * square / (square + isotherm.trace_squared))
    return c * ratio


cdef inline double dissolved(
    const Isotherm* isotherm, Py_ssize_t node, double water, double sorbent, double held, double guess
) noexcept nogil:
    """Solve water c + sorbent s(c) = held, by Newton's method on the logarithms, within a bracket."""
    cdef double wanted = fabs(held), low = 0, high = wanted / water if water > 0 else 1e100
    cdef double c = min(fabs(guess), high) if guess * held > 0 else high, slope, found, change
    cdef int _i
    for _i in range(200):
        found = water * c + sorbent * sorbed(isotherm, node, c, &slope)
        if not found > 0:
            break
        slope = water + sorbent * slope
        change = (wanted - found) / slope
        if fabs(change) <= 1e-8 * c:
            return copysign(c + change, held)
        low, high = (c, high) if change > 0 else (low, c)
        c = c + change if fabs(change) < 0.1 * c else c * exp(log(wanted / found) * found / (c * slope))
        if not low < c < high:
            c = sqrt(low) * sqrt(high) if low else 1e-3 * high
    return copysign(c, held)
