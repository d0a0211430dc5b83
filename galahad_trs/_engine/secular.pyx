"""The engine's one call to TRS: every route reduces its problem to a diagonal one."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

from galahad_trs._galahad.library cimport DiagonalTRS
from galahad_trs._galahad.runtime cimport Arena


cdef extern from "secular_kernels.h" nogil:
    double least_entry(int n, const double* d)
    double least_rise(int n, const double* d, const double* g, double base)
    double squares_of_step(int n, const double* d, const double* g, double base, double rise,
                           double* stiffness)
    double write_diagonal_step(int n, const double* d, const double* g, double base, double rise,
                               double* x)

# An entry of x below this cannot change its norm. TRS divides by the fifth power of each
# curvature, so it gets no such entry, and no curvature above the other limit.
cdef double NEGLIGIBLE_ENTRY = 1e-20, LARGEST_CURVATURE = 1e40
# Newton's steps on 1/||x|| stay below the root. Each costs a tenth of one of TRS's, which solve
# cubic equations, so they leave only the last digits to TRS. On a long diagonal, where vector
# instructions make it a thirtieth, they find those too, unless they are slow to converge.
cdef int NEWTON_STEPS = 5, NEWTON_STEPS_IF_LONG = 20, LONG_DIAGONAL = 16
# Errors in the squared norm: one that a step of TRS removes, and the one at which it would stop.
cdef double NEAR_ROOT = 1e-5, AT_ROOT = 2e-14
cdef double ONE_STEP_AWAY = 1e-9  # which a step of Newton's takes below that


cdef double approach_root(int n, const double* d, const double* g, double base, double rise,
                          bint is_long) noexcept nogil:
    cdef double squares, stiffness = 0, near = 0 if is_long else NEAR_ROOT
    for _ in range(NEWTON_STEPS_IF_LONG if is_long else NEWTON_STEPS):
        squares = squares_of_step(n, d, g, base, rise, &stiffness)
        if not (squares > 1 + near and stiffness < INFINITY):
            break
        rise += (sqrt(squares) - 1 - near / 4) * squares / stiffness
        if squares < 1 + ONE_STEP_AWAY:
            break
    return rise


@cython.final
cdef class Secular:
    def __cinit__(self):
        self.arena, self.trs = Arena(), DiagonalTRS()

    cdef int minimize(self, int n, const double* d, const double* g, double lower, double* x,
                      Solution* solution) except -1 nogil:
        """Minimize g'x + x' diag(d) x / 2, with ||x|| = 1 or else a multiplier of `lower`: 0 for
        the unit ball, and -INFINITY for its surface. The entries may be of any sizes."""
        cdef bint is_long = n >= LONG_DIAGONAL
        cdef int lowest = 0
        cdef double least = least_entry(n, d)
        # Measured from the pole, the multiplier keeps all its digits in the nearly hard case.
        cdef double base = max(-least, lower)
        cdef double rise = approach_root(n, d, g, base, least_rise(n, d, g, base), is_long)
        cdef double squares = write_diagonal_step(n, d, g, base, rise, x)
        if squares > 1 + AT_ROOT * is_long:
            rise += self.find_rest(n, d, base, rise, x)
            write_diagonal_step(n, d, g, base, rise, x)
        elif rise == 0 and base > lower:  # the hard case
            while lowest < n - 1 and d[lowest] != least:
                lowest += 1
            x[lowest] = copysign(sqrt(max(1 - squares, 0)), -g[lowest] or 1)
        solution[0] = Solution(base + rise, least + base + rise,
                               base > lower or rise > 0 or squares >= 1 - 4 * DBL_EPSILON)
        return 0

    cdef double find_rest(self, int n, const double* d, double base, double rise,
                          double* x) except? -1 nogil:
        """Of the rise, by TRS, from the x that belongs to this much. This spoils x."""
        cdef int i, count = 0
        cdef double stiffness = 0
        self.arena.clear()
        cdef double* gaps = self.arena.reals(2 * <size_t>n)
        cdef double* c = gaps + n
        for i in range(n):
            if fabs(x[i]) > NEGLIGIBLE_ENTRY:
                gaps[count], c[count] = d[i] + base + rise, -x[i]
                stiffness += x[i] * x[i] / gaps[count]
                count += 1
        for i in range(count):
            gaps[i] = min(gaps[i] * stiffness, LARGEST_CURVATURE)
            c[i] *= gaps[i]
        return self.trs.solve(count, c, gaps, x) / stiffness
