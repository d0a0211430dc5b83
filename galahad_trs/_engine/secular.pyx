"""The engine's one call to TRS: every route reduces its problem to a diagonal one."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

from galahad_trs._galahad.library cimport DiagonalTRS
from galahad_trs._galahad.runtime cimport Arena

# An entry of x below this cannot change its norm. TRS divides by the fifth power of each
# curvature, so it gets no such entry, and no curvature above the other limit.
cdef double NEGLIGIBLE_ENTRY = 1e-20, LARGEST_CURVATURE = 1e40
cdef int NEWTON_STEPS = 5
cdef double NEAR_ROOT = 1e-5  # in the squared norm; from there, one step of TRS is enough


cdef double approach_root(int n, const double* d, const double* g, double base,
                          double rise) noexcept nogil:
    """Newton's steps on 1/||x|| stay below the root. Each costs a tenth of one of TRS's, which
    solve cubic equations, so they leave only the last digits to TRS."""
    cdef double squares, stiffness, inverse, entry
    cdef int i
    for _ in range(NEWTON_STEPS):
        squares = stiffness = 0
        for i in range(n):
            if g[i] != 0:
                inverse = 1 / (d[i] + base + rise)
                entry = g[i] * inverse
                squares, stiffness = squares + entry * entry, stiffness + entry * entry * inverse
        if not (squares > 1 + NEAR_ROOT and stiffness < INFINITY):
            break
        rise += (sqrt(squares) - 1 - NEAR_ROOT / 4) * squares / stiffness
    return rise


@cython.final
cdef class Secular:
    def __cinit__(self):
        self.arena, self.trs = Arena(), DiagonalTRS()

    cdef int minimize(self, int n, const double* d, const double* g, double lower, double* x,
                      Solution* solution) except -1 nogil:
        """Minimize g'x + x' diag(d) x / 2, with ||x|| = 1 or else a multiplier of `lower`: 0 for
        the unit ball, and -INFINITY for its surface. The entries may be of any sizes."""
        cdef int i, count = 0, lowest = 0
        for i in range(n):
            if d[i] < d[lowest]:
                lowest = i
        # Measured from the pole, the multiplier keeps all its digits in the nearly hard case.
        cdef double base = max(-d[lowest], lower), rise = 0, squares = 0, stiffness = 0, gap
        for i in range(n):
            rise = max(rise, fabs(g[i]) - (d[i] + base))  # the least at which |x[i]| <= 1
        rise = approach_root(n, d, g, base, rise)
        self.arena.clear()
        cdef double* gaps = self.arena.reals(2 * <size_t>n)
        cdef double* c = gaps + n
        for i in range(n):
            gap = d[i] + base + rise
            x[i] = -g[i] / gap if g[i] != 0 else 0
            if fabs(x[i]) > NEGLIGIBLE_ENTRY:
                gaps[count], c[count] = gap, -x[i]
                squares, stiffness = squares + x[i] * x[i], stiffness + x[i] * x[i] / gap
                count += 1
        if squares > 1:
            for i in range(count):
                gaps[i] = min(gaps[i] * stiffness, LARGEST_CURVATURE)
                c[i] *= gaps[i]
            rise += self.trs.solve(count, c, gaps, x) / stiffness
            for i in range(n):
                x[i] = -g[i] / (d[i] + base + rise) if g[i] != 0 else 0
        elif rise == 0 and base > lower:  # the hard case
            x[lowest] = copysign(sqrt(1 - squares), -g[lowest] or 1)
        solution[0] = Solution(base + rise, d[lowest] + base + rise,
                               base > lower or rise > 0 or squares >= 1 - 4 * DBL_EPSILON)
        return 0
