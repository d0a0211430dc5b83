"""A BFGS estimate L'L of the curvature that Gauss-Newton ignores, the sum of r_i times its Hessian.

Where the residuals stay large and J is nearly singular, as for an arm that cannot reach its target,
that is all the curvature there is. The radius alone would stand for it only in the right scales.
The method is that of Fletcher and Xu (1987). A step s has changed J'r by y, for a fixed r, and y's
must be positive.
"""

cimport cython
from libc.math cimport hypot, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport add, combine, dot, safe_length, scale, zero


@cython.final
cdef class Secant:
    def __cinit__(self):
        self.arena = Arena()

    cdef int start(self, int n, const double* scales, const double* s, const double* y) except -1:
        """With the same curvature in each scaled direction."""
        cdef double length = 0
        cdef int j
        self.arena.clear()
        self.n, self.L = n, self.arena.reals(n * (n + 1))  # and a column to work in
        zero(n * n, self.L)
        for j in range(n):
            length = hypot(length, s[j] / scales[j])
        for j in range(n):
            self.L[j * n + j] = sqrt(dot(n, y, s)) / length / scales[j]
        return 0

    cdef void update(self, const double* s, const double* y) noexcept:
        """So that L'L s = y."""
        cdef int j, n = self.n
        cdef double* u = self.L + n * n
        combine(n, n, self.L, s, u)
        cdef double length = safe_length(n, u), root = sqrt(dot(n, y, s))
        if length > 0:
            scale(n, 1 / length, u)
            for j in range(n):
                add(n, y[j] / root - dot(n, self.L + j * n, u), u, self.L + j * n)
