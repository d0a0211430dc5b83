"""The scale of each parameter in the trust region of a fit.

By default it is the parameter's own size, so that a fit is the same in any units. A parameter near
0 has no size of its own, so its scale is lifted to a move that would matter to the residuals. The
Jacobian cannot tell such a parameter from one on a plateau, which a long step would lose for good,
so a lift that leads to a bad step is distrusted.
"""

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport copy, fill, zero
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation

cdef double LIFT = 0.1  # a lifted parameter may change the residuals by this fraction of their norm
cdef double MEMORY = 0.5  # the least factor by which a scale follows a parameter down, in one step
cdef double DISTRUST = 0.1
cdef double LEAST_SCALE = 1e-280, LARGEST_SCALE = 1e280


@cython.final
cdef class Scales:
    def __cinit__(self):
        self.arena = Arena()

    cdef int start(self, int n, Scaling scaling, const double* given) except -1:
        self.arena.clear()
        self.n, self.scaling = n, scaling
        self.values, self.spans = self.arena.reals(n), self.arena.reals(n)
        self.reaches, self.sizes = self.arena.reals(n), self.arena.reals(n)
        self.lifts, self.trusts = self.arena.reals(n), self.arena.reals(n)
        zero(n, self.spans)
        fill(n, INFINITY, self.reaches)
        self.reset()
        if scaling == AS_GIVEN:
            copy(n, given, self.values)
        return 0

    cdef void reset(self) noexcept:
        zero(self.n, self.sizes)
        fill(self.n, 1, self.trusts)

    cdef void update(self, const double* x, const Evaluation* model, bint is_large) noexcept:
        """For a new model. In a large one each parameter matters little, so all are lifted, which
        also gives the iterative routes columns of equal norm."""
        cdef double length, lift = LIFT * (model.terms if is_large else model.size)
        cdef int j
        for j in range(self.n):
            length, self.spans[j] = model.lengths[j], max(self.spans[j], fabs(x[j]))
            if length > 0 and model.size > 0:
                self.reaches[j] = min(self.reaches[j], model.size / length)
            if self.scaling == BY_JACOBIAN:
                self.sizes[j] = max(length, MEMORY * self.sizes[j])
                self.values[j] = 1 / (self.sizes[j] or 1)
            elif self.scaling == AUTOMATIC:
                self.sizes[j] = max(fabs(x[j]), MEMORY * self.sizes[j])
                self.lifts[j] = lift / length if length > 0 else 0
                self.trusts[j] = min(2 * self.trusts[j], 1)
                self.values[j] = max(self.sizes[j], self.trusts[j] * self.lifts[j]) or 1
            self.values[j] = min(max(self.values[j], LEAST_SCALE), LARGEST_SCALE)

    cdef double first_radius(self, const double* x) noexcept:
        """Otherwise than by default, as in SciPy."""
        cdef double squares = 0
        cdef int j
        if self.scaling == AUTOMATIC:
            return 1
        for j in range(self.n):
            squares = hypot(squares, x[j] / self.values[j])
        return squares or 1

    cdef bint is_lifted(self, int j, double step) noexcept:
        """Whether it is the lift that has let this parameter take so long a step."""
        return self.scaling == AUTOMATIC and min(fabs(step), self.values[j]) > self.sizes[j]

    cdef void distrust(self, int j) noexcept:
        """Ever faster, since a lift on a plateau may be too large by any factor."""
        self.trusts[j] *= DISTRUST * min(sqrt(self.trusts[j]), 1)
        self.values[j] = max(self.sizes[j], self.trusts[j] * self.lifts[j], LEAST_SCALE)
