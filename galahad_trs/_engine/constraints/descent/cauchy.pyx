"""The Cauchy point: the best point on the path of the projected gradient.

The bounds must hold 0. The rows are ignored, and M is taken as the identity.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcmp

from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron, clip, side_of
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport LowRank, rank_of, update_column
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.symmetric cimport DENSE, Symmetric, column_of, get_diagonal
from galahad_trs._linalg.vectors cimport copy, dot, safe_length, scale, zero


cdef enum:
    SAMPLES = 40  # at most in each direction; each is half or twice as far as the last

cdef struct Breakpoint:
    double time  # at which the unknown reaches its bound
    int unknown

cdef struct Tail:
    # Sums over the unknowns that are still moving:
    double slope, curvature, squares


cdef int earlier(const void* a, const void* b) noexcept nogil:
    cdef const Breakpoint* first = <const Breakpoint*>a
    cdef const Breakpoint* second = <const Breakpoint*>b
    return (first.time > second.time) - (first.time < second.time) or first.unknown - second.unknown


cdef bint write_direction(Polyhedron box, const double* g, const double* scales,
                          double* d) noexcept nogil:
    """Of the path, with unit norm. Return whether there is one."""
    cdef int i
    for i in range(box.n):
        d[i] = 0 if side_of(box, i, -g[i]) == 0 else -g[i]
        if scales != NULL:
            d[i] = d[i] / scales[i] / scales[i]
    cdef double size = safe_length(box.n, d)
    if not size > DBL_MIN:
        return False
    scale(box.n, 1 / size, d)
    return True


cdef inline void couple(double entry, int i, int j, const int* rank, const double* c,
                        const double* d, double* from_fixed, double* from_moving) noexcept nogil:
    """Add an entry of H off the diagonal, and its mirror image."""
    if rank[i] > rank[j]:
        i, j = j, i
    from_fixed[j] += entry * c[i]
    from_moving[i] += entry * d[j]


cdef void couple_update(const LowRank* update, const Breakpoint* order, const double* c,
                        const double* d, double* from_fixed, double* from_moving) noexcept nogil:
    """The same for all entries of an update, by running sums."""
    cdef const double* v
    cdef double before, after
    cdef int i, j, k
    for j in range(rank_of(update)):
        v, before, after = update_column(update, j), 0, 0
        for k in range(update.n):
            i = order[k].unknown
            from_fixed[i] += v[i] * before
            before += update.weights[j] * v[i] * c[i]
            i = order[update.n - 1 - k].unknown
            from_moving[i] += v[i] * after
            after += update.weights[j] * v[i] * d[i]


cdef int exact_cauchy_point(Polyhedron box, double radius, const Symmetric* H, const double* g,
                            const double* scales, double* x, Arena scratch) except -1 nogil:
    """Along -g / scales**2, or along -g if `scales` is NULL. After k bounds are reached, the path
    is c + t d, where c holds those k bounds and d the rest of the direction. Each product of these
    with H is a running sum over k, so the whole path costs one pass over H and a sort."""
    cdef int i, j, k, n = box.n
    scratch.clear()
    cdef double* d = scratch.reals(5 * <size_t>n)
    cdef double* c = d + n
    cdef double* diagonal = c + n
    cdef double* from_fixed = diagonal + n  # Hc, over the unknowns that stop before this one
    cdef double* from_moving = from_fixed + n  # Hd, over those that stop after it
    cdef Breakpoint* order = <Breakpoint*>scratch.take(n, sizeof(Breakpoint))
    cdef Tail* tails = <Tail*>scratch.take(<size_t>n + 1, sizeof(Tail))
    cdef int* rank = scratch.ints(n)
    zero(n, x)
    if not write_direction(box, g, scales, d):
        return 0
    for i in range(n):
        c[i] = box.lower[i] if d[i] < 0 else box.upper[i]
        order[i] = Breakpoint(c[i] / d[i] if d[i] != 0 else INFINITY, i)
        if order[i].time == INFINITY:
            c[i] = 0
    qsort(order, n, sizeof(Breakpoint), earlier)
    for k in range(n):
        rank[order[k].unknown] = k

    get_diagonal(H, diagonal)
    zero(2 * <size_t>n, from_fixed)
    couple_update(H.update, order, c, d, from_fixed, from_moving)
    for j in range(n):
        if H.layout == DENSE:
            for i in range(j + 1, n):
                couple(column_of(H, j)[i], i, j, rank, c, d, from_fixed, from_moving)
        else:
            for k in range(H.rows.start[j], H.rows.start[j + 1]):
                if H.rows.column[k] > j:
                    couple(H.rows.values[k], H.rows.column[k], j, rank, c, d, from_fixed,
                           from_moving)
    tails[n] = Tail(0, 0, 0)
    for k in range(n - 1, -1, -1):
        i = order[k].unknown
        tails[k] = Tail(tails[k + 1].slope + g[i] * d[i],
                        tails[k + 1].curvature + d[i] * (2 * from_moving[i] + diagonal[i] * d[i]),
                        tails[k + 1].squares + d[i] * d[i])

    cdef double value = 0, cross = 0, used = 0, start = 0, least = 0, best = 0
    cdef double slope, curvature, end, t, there
    for k in range(n):
        slope, curvature, i = tails[k].slope + cross, tails[k].curvature, order[k].unknown
        end = min(order[k].time, radius * sqrt(max(1 - used, 0)) / sqrt(tails[k].squares))
        if not start <= end < INFINITY:
            break
        t = min(max(-slope / curvature, start), end) if curvature > 0 else end
        there = value + t * (slope + t * curvature / 2)
        if there < least:
            least, best = there, t
        if end < order[k].time:  # the path has left the ball
            break
        value += c[i] * (g[i] + from_fixed[i] + diagonal[i] * c[i] / 2)
        cross += c[i] * from_moving[i] - d[i] * from_fixed[i]
        used, start = used + (c[i] / radius) ** 2, end
    for k in range(n):
        i = order[k].unknown
        x[i] = c[i] if order[k].time <= best else best * d[i]
    return 0


cdef int sampled_cauchy_point(Objective objective, double radius, double* x,
                              Arena scratch) except -1 nogil:
    """From products alone: walk from the least point along the gradient, while that gains."""
    cdef int i, n = objective.polyhedron.n
    cdef Line line
    scratch.clear()
    cdef double* d = scratch.reals(n)
    cdef double* trial = scratch.reals(n)
    zero(n, x)
    if not write_direction(objective.polyhedron, objective.g, NULL, d):
        return 0
    objective.measure_curvature(d, &line)
    cdef double curvature = line.curvature, start = radius
    cdef double least = 0, value, factor, t
    if curvature > 0:
        start = min(-dot(n, objective.g, d) / curvature, start)
    for factor in (0.5, 2.0):
        t = start if factor < 1 else factor * start
        if start < INFINITY:
            for _ in range(SAMPLES):
                for i in range(n):
                    trial[i] = clip(objective.polyhedron, i, t * d[i])
                t *= factor
                if factor < 1 and memcmp(trial, x, n * sizeof(double)) == 0:
                    continue  # all that move are still at their bounds
                value = INFINITY
                if safe_length(n, trial) <= radius * (1 + ROUNDING):
                    value = objective.value(trial)
                if value < least:
                    least = value
                    copy(n, trial, x)
                elif least < 0:
                    break
    return 0
