"""Guesses how large each unknown will be, in a way that does not depend on its unit.

A singular H may give an unknown no unit, yet the searches must weigh it against the others. The
rows, the bounds and the objective form a matrix whose last column holds the sides. It is scaled so
that its entries are about 1 in the geometric mean (Curtis and Reid, 1972).
"""

from libc.math cimport INFINITY, exp2, fabs

from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron, has_side
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.vectors cimport exponent_of, fill, largest, zero

cdef int FIRST_SWEEPS = 3, MOST_SWEEPS = 12
# These two are logarithms to base 2. After the first sweeps, an entry that is further from the
# others counts as if it were this far. A sweep that changes no scale by more is the last.
cdef double OUTLIER = 8, LEAST_CHANGE_OF_SCALE = 0.5
cdef double LARGEST_LOGARITHM = 900  # of a curvature
cdef double REMOTE = 1e9  # a side so much further or nearer than the extent is infinity, or noise


cdef inline double limited(double value, double most) noexcept nogil:
    return min(max(value, -most), most)


cdef inline void append(Rows* to, int column, double value) noexcept nogil:
    """The logarithm of an entry, to the last row."""
    cdef int at = to.start[to.count]
    if value != 0:
        to.column[at], to.values[at] = column, exponent_of(value)
        to.start[to.count] = at + 1


cdef inline void begin_row(Rows* to) noexcept nogil:
    to.count += 1
    to.start[to.count] = to.start[to.count - 1]


cdef double nearest_side(Polyhedron polyhedron, int k) noexcept nogil:
    """Its distance from 0, if that tells anything; or 0."""
    cdef double side, nearest = INFINITY
    for side in (fabs(polyhedron.lower[k]), fabs(polyhedron.upper[k])):
        if polyhedron.extent / REMOTE < side < polyhedron.extent * REMOTE:
            nearest = min(nearest, side)
    return nearest if nearest < INFINITY else 0


cdef int write_logarithms(Polyhedron polyhedron, const double* g, const double* diagonal, Rows* to,
                          Arena scratch) except -1 nogil:
    """Row 0 is the gradient, and row 1 the square roots of H's diagonal. Return how many sides."""
    cdef const Rows* C = &polyhedron.C
    cdef int j, k, sides = 0, n = polyhedron.n
    cdef double side
    allocate_rows(to, polyhedron.count + 2, C.start[C.count] + C.count + 4 * <size_t>n, scratch)
    to.count = 0
    begin_row(to)
    for j in range(n):
        append(to, j, g[j])
    begin_row(to)
    if diagonal != NULL:
        for j in range(n):
            append(to, j, fabs(diagonal[j]) ** 0.5)
    for k in range(polyhedron.count):
        side = nearest_side(polyhedron, k)
        if k < n and side == 0 or not has_side(polyhedron, k):
            continue
        begin_row(to)
        if k < n:
            append(to, k, 1)
        else:
            for j in range(C.start[k - n], C.start[k - n + 1]):
                append(to, C.column[j], C.values[j])
        append(to, n, side)
        sides += side > 0
    return sides


cdef int balance(const Rows* logarithms, int width, double* rows, double* columns,
                 Arena scratch) except -1 nogil:
    """Find scales for which an entry plus its column's is about its row's."""
    cdef const int* column = logarithms.column
    cdef double* changes = scratch.reals(width)
    cdef double* counts = scratch.reals(width)
    cdef double total, most
    cdef int i, k, sweep, first, end
    zero(width, counts)
    for k in range(logarithms.start[logarithms.count]):
        counts[column[k]] += 1
    for sweep in range(MOST_SWEEPS):
        most = INFINITY if sweep < FIRST_SWEEPS else OUTLIER
        zero(width, changes)
        for i in range(logarithms.count):
            first, end, total = logarithms.start[i], logarithms.start[i + 1], 0
            for k in range(first, end):
                total += limited(logarithms.values[k] + columns[column[k]] - rows[i], most)
            rows[i] += total / max(end - first, 1)
            for k in range(first, end):
                changes[column[k]] += limited(
                    rows[i] - logarithms.values[k] - columns[column[k]], most)
        for k in range(width):
            changes[k] /= max(counts[k], 1)
            columns[k] += changes[k]
        if largest(width, changes) < LEAST_CHANGE_OF_SCALE and sweep >= FIRST_SWEEPS:
            break
    return 0


cdef int write_least_curvatures(Polyhedron polyhedron, const double* g, const double* diagonal,
                                double* to, Arena scratch) except -1 nogil:
    """Each is a typical change of the objective, divided by the square of its unknown's size."""
    cdef int j, n = polyhedron.n
    cdef Rows logarithms
    cdef double size, shift = 0
    scratch.clear()
    cdef bint has_sides = write_logarithms(polyhedron, g, diagonal, &logarithms, scratch) > 0
    cdef bint has_slopes = logarithms.start[1] > 0
    cdef bint has_curvatures = logarithms.start[2] > logarithms.start[1]
    cdef double* rows = scratch.reals(logarithms.count)
    cdef double* sizes = scratch.reals(n + 1)
    zero(logarithms.count, rows)
    fill(n, exponent_of(polyhedron.extent), sizes)
    sizes[n] = 0
    balance(&logarithms, n + 1, rows, sizes, scratch)
    # That leaves one common factor open. The sides tell it, or else the length of a Newton step.
    if has_sides:
        shift = -sizes[n]
    elif has_slopes and has_curvatures:
        shift = rows[0] - 2 * rows[1]
    cdef double change = rows[0] + shift if has_slopes else 2 * (rows[1] + shift)
    for j in range(n):
        size = sizes[j] + shift
        if polyhedron.radius < INFINITY:
            size = min(size, exponent_of(polyhedron.radius))
        to[j] = exp2(limited(change - 2 * size, LARGEST_LOGARITHM))
    return 0
