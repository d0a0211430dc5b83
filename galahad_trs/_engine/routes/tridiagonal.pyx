"""The easy case of a tridiagonal problem in the unit ball, by Moré and Sorensen's iteration. It
saves the eigenvalues, which are two thirds of the cost of diagonalizing a small matrix."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from galahad_trs._engine.secular cimport Solution
from galahad_trs._linalg.tridiagonal cimport factorize_shifted, substitute
from galahad_trs._linalg.vectors cimport add, dot, length, scale

cdef int MOST_EASY_TRIALS = 24  # of a multiplier; together they cost a third of what eigenvalues do
cdef double CONVERGED = 16 * DBL_EPSILON  # the error in the norm
cdef double LINEAR_CHANGE = 1e-8  # a change of x this small is linear in that of the multiplier
# Nearer to the pole than this fraction of the matrix, rounding would spoil the step's digits.
cdef double NEAR_POLE = 1e-7


cdef inline double shortfall(int failed, const double* subdiagonal,
                             const double* inverses) noexcept nogil:
    """By how much at least the shift is too low: the curvature along the vector that has made this
    pivot negative."""
    cdef double entry = 1, squares = 1
    cdef int i
    for i in range(failed - 1, -1, -1):
        entry *= subdiagonal[i] * inverses[i]
        squares += entry * entry
    return -1 / (inverses[failed] * squares)


cdef bint solve_tridiagonal(int n, const double* diagonal, const double* subdiagonal,
                            const double* g, double* x, double* work,
                            Solution* solution) noexcept nogil:
    """Return False in or near the hard case. `work` has room for 2n, and `solution.least` is only
    a lower bound."""
    cdef double* inverses = work
    cdef double* w = work + n
    cdef double low = 0, floor = INFINITY, size = 0, radius, norm, nearness, delta
    cdef int i, pivots
    for i in range(n):  # Gershgorin's discs
        radius = fabs(subdiagonal[i]) + (fabs(subdiagonal[i - 1]) if i > 0 else 0)
        low, floor = max(low, -diagonal[i]), min(floor, diagonal[i] - radius)
        size = max(size, fabs(diagonal[i]) + radius)
    cdef double slope = length(n, g), high = max(slope - floor, 0)
    if not slope > NEAR_POLE * size:
        high = 0  # so only a step inside can be far from the pole
    low = max(low, slope - size)
    cdef double shift = 0 if low == 0 else (low + high) / 2
    for _ in range(MOST_EASY_TRIALS):
        pivots = factorize_shifted(n, diagonal, subdiagonal, shift, inverses)
        if pivots < n:
            low = shift + max(shortfall(pivots, subdiagonal, inverses), 0)
        else:
            substitute(n, subdiagonal, inverses, g, x)
            norm = length(n, x)
            if shift == 0 and norm <= 1:
                break
            substitute(n, subdiagonal, inverses, x, w)
            nearness = dot(n, x, w) / (norm * norm)  # at most 1 over the distance to the pole
            delta = (norm - 1) / nearness
            if fabs(delta) * length(n, w) <= LINEAR_CHANGE * norm and shift + delta >= 0:
                add(n, -delta, w, x)
                shift, norm = shift + delta, length(n, x)
                if not fabs(norm - 1) <= CONVERGED:
                    return False
                scale(n, 1 / norm, x)
                break
            if norm < 1:
                high, low = shift, max(low, shift - 1 / nearness)
            if norm > 1 or shift + delta > low:
                shift += delta
                continue
        if not high - low > NEAR_POLE * size:
            return False
        shift = low + (high - low) / 4
    else:
        return False

    scale(n, -1, x)
    solution[0] = Solution(shift, NEAR_POLE * size, shift > 0 or norm >= 1 - 4 * DBL_EPSILON)
    return factorize_shifted(n, diagonal, subdiagonal, shift - solution.least, inverses) == n
