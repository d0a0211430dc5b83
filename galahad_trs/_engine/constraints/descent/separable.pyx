"""A start for a diagonal H, which is the solution itself if H is semidefinite.

At a fixed multiplier the Lagrangian is minimized one unknown at a time, and the norm of that
minimizer falls as the multiplier rises. So bisection finds the multiplier, at O(n) for each bit.
The rows are ignored, and M is taken as the identity.
"""

from libc.math cimport copysign, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.vectors cimport dot, largest, safe_length


cdef double minimize_each(Polyhedron box, const double* diagonal, const double* g,
                          double multiplier, double* x) noexcept nogil:
    """In a ball of radius 1. Return the squared norm."""
    cdef double low, high, curvature
    cdef int i
    for i in range(box.n):
        low, high = max(box.lower[i], -2), min(box.upper[i], 2)
        curvature = diagonal[i] + multiplier
        if curvature > 0:
            x[i] = min(max(-g[i] / curvature, low), high)
        elif curvature == 0 and g[i] == 0:
            x[i] = 0
        else:
            x[i] = low if g[i] + curvature * (low + high) / 2 > 0 else high
    return dot(box.n, x, x)


cdef double midway(double low, double high) noexcept nogil:
    """Between the bit patterns of two nonnegative numbers, so that 63 halvings find any one."""
    cdef uint64_t first = 0, second = 0
    memcpy(&first, &low, sizeof(double))
    memcpy(&second, &high, sizeof(double))
    first += (second - first) // 2
    memcpy(&low, &first, sizeof(double))
    return low


cdef int separable_point(Polyhedron box, const double* diagonal, const double* g,
                         bint fills_ball, double* x, Arena scratch) except -1 nogil:
    """In a ball of radius 1, which need not be filled if it stands in for a larger one."""
    cdef int i, unfit = -1, n = box.n
    cdef double low = 0, high = 2 * (largest(n, diagonal) + safe_length(n, g)), middle, more
    if minimize_each(box, diagonal, g, 0, x) <= 1:
        return 0
    while True:
        check_signals()
        middle = midway(low, high)
        if middle == low:
            break
        if minimize_each(box, diagonal, g, middle, x) <= 1:
            high = middle
        else:
            low = middle

    # Unknowns of negative curvature jump between the two multipliers. Take the jumps that fit,
    # and as much of the first other one as fills the ball.
    scratch.clear()
    cdef double* longer = scratch.reals(n)
    minimize_each(box, diagonal, g, low, longer)
    cdef double squares = minimize_each(box, diagonal, g, high, x)
    for i in range(n):
        more = (longer[i] - x[i]) * (longer[i] + x[i])
        if squares + more <= 1:
            x[i], squares = longer[i], squares + more
        elif unfit < 0 and diagonal[i] + low <= 0:
            unfit = i
    if fills_ball and unfit >= 0:
        x[unfit] = copysign(sqrt(x[unfit] * x[unfit] + 1 - squares), longer[unfit])
    return 0
