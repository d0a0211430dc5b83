"""The scale of each parameter in the trust region of a fit.

By default it is the parameter's own size, so that a fit is the same in any units. That is too large
for the centre of a narrow peak, so it is limited by the parameter's effect on the residuals. And a
parameter near 0 has no size of its own, so it has a least scale, which is a move that would matter.
The Jacobian cannot tell such a parameter from one on a plateau, which a long step would lose for
good, so a large least scale must first be earned, and one that leads to a bad step is distrusted.

A size is followed down only while the parameter keeps its sign, as a width or a rate does. For one
that passes through 0, such as an angle, that point is nothing special, so its largest size stays.
"""

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport fill, zero
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation

# Changes of the residuals, as multiples of their norm: by a least scale, and by any at most.
cdef double LEAST_EFFECT = 0.1, MOST_CHANGE = 3
cdef double FAR = 100  # a parameter is near 0 if its least scale is this many times its size
cdef double MEMORY = 0.5  # the least factor by which a size is followed down, in one step
cdef double FIRST_RADIUS = 0.5  # so that the first step takes no parameter to 0
cdef double DISTRUST = 0.1
cdef double SLIGHT_MOVE = 1e-3  # a fraction of its scale, by which a parameter has hardly moved
cdef double NO_EFFECT = 1e-13  # a fraction of the terms of the residuals
cdef double DIFFERENCE_NOISE = 1e-8  # a fraction of the norm of the residuals
cdef double SMALLEST_SCALE = 1e-280, LARGEST_SCALE = 1e280


@cython.final
cdef class Scales:
    def __cinit__(self):
        self.arena = Arena()

    cdef int start(self, int n, Scaling scaling, const double* given) except -1:
        self.arena.clear()
        self.n, self.scaling, self.given = n, scaling, given
        self.values, self.spans = self.arena.reals(n), self.arena.reals(n)
        self.reaches, self.sizes = self.arena.reals(n), self.arena.reals(n)
        self.least, self.trusts = self.arena.reals(n), self.arena.reals(n)
        self.signs = self.arena.ints(n)
        zero(n, self.spans)
        self.misfit = 0
        fill(n, INFINITY, self.reaches)
        self.reset()
        self.allowance = 1  # only a first guess, which each well predicted step raises
        return 0

    cdef void reset(self) noexcept:
        zero(self.n, self.sizes)
        fill(self.n, 1, self.trusts)
        self.allowance = INFINITY

    cdef void encourage(self) noexcept:
        self.allowance *= max(self.allowance, FAR)

    cdef void update(self, const double* x, const Evaluation* model, bint is_large) noexcept:
        """For a new model."""
        cdef double length
        cdef int j, sign
        cdef bint is_first = self.misfit == 0
        self.misfit = max(model.size, MEMORY * self.misfit)
        for j in range(self.n):
            sign = (x[j] > 0) - (x[j] < 0)
            self.signs[j] = sign if is_first or sign == self.signs[j] else 0
            length, self.spans[j] = model.lengths[j], max(self.spans[j], fabs(x[j]))
            if length > 0 and model.size > 0:
                self.reaches[j] = min(self.reaches[j], model.size / length)
            if self.scaling == BY_JACOBIAN:  # which follows a column down at once
                self.sizes[j] = length or self.sizes[j]
                self.values[j] = 1 / (self.sizes[j] or 1)
            elif self.scaling == AS_GIVEN:
                self.values[j] = self.given[j]
            else:
                self.sizes[j] = max(fabs(x[j]), (MEMORY if self.signs[j] else 1) * self.sizes[j])
                self.least[j] = self.least_scale(j, model, is_large) if length > 0 else 0
                self.trusts[j] = min(2 * self.trusts[j], 1)
                self.values[j] = max(self.sizes[j], self.trusts[j] * self.least[j]) or 1
                if length > 0 and self.misfit > 0 and not is_large:
                    self.values[j] = min(self.values[j], MOST_CHANGE * self.misfit / length)
            self.values[j] = min(max(self.values[j], SMALLEST_SCALE), LARGEST_SCALE)

    cdef double least_scale(self, int j, const Evaluation* model, bint is_large) noexcept:
        """In a large model each parameter matters little, so all have one, which also gives the
        iterative routes columns of equal norm. Otherwise a column that shrinks earns none."""
        if is_large:
            return LEAST_EFFECT * model.terms / model.lengths[j]
        cdef double least = LEAST_EFFECT * min(model.size / model.lengths[j], self.reaches[j])
        if self.sizes[j] == 0:
            return least
        return min(least, self.allowance) if least > FAR * self.sizes[j] else 0

    cdef void follow_columns(self, const double* x, const Evaluation* model) noexcept:
        """Until the next model: scales in which each column is as long as the residuals. That holds
        back no direction, but for a parameter whose whole effect is lost in rounding."""
        cdef int j
        for j in range(self.n):
            self.values[j] = fabs(x[j]) * SLIGHT_MOVE or 1
            if model.lengths[j] * (fabs(x[j]) or INFINITY) > NO_EFFECT * model.terms:
                self.values[j] = model.size / model.lengths[j]
            self.values[j] = min(max(self.values[j], SMALLEST_SCALE), LARGEST_SCALE)

    cdef double first_radius(self, const double* x, const Evaluation* model) noexcept:
        """For given scales it is SciPy's."""
        cdef double norm = 0
        cdef int j
        if self.scaling == AUTOMATIC:
            return FIRST_RADIUS
        if self.scaling == BY_JACOBIAN:  # then a step is in the units of the residuals
            return model.size or 1
        for j in range(self.n):
            norm = hypot(norm, x[j] / self.values[j])
        return norm or 1

    cdef bint has_effect(self, int j, const Evaluation* model) noexcept:
        """Whether its whole effect on the residuals is more than the noise of a difference."""
        if self.spans[j] == 0:
            return model.lengths[j] > 0
        cdef double noise = NO_EFFECT * model.terms + DIFFERENCE_NOISE * model.size
        return model.lengths[j] * self.spans[j] > noise

    cdef bint is_raised(self, int j, double step) noexcept:
        """Whether it is the least scale that has let this parameter take so long a step."""
        cdef double own = max(self.sizes[j], SLIGHT_MOVE * self.values[j])
        return self.scaling == AUTOMATIC and min(fabs(step), self.values[j]) > own

    cdef void withdraw_least_scale(self, int j) noexcept:
        self.trusts[j] = min(self.sizes[j] / self.least[j], 1)
        self.values[j] = max(self.sizes[j], SMALLEST_SCALE)

    cdef void distrust(self, int j) noexcept:
        """Ever faster, since a least scale on a plateau may be too large by any factor."""
        self.trusts[j] *= DISTRUST * min(sqrt(self.trusts[j]), 1)
        self.values[j] = max(self.sizes[j], self.trusts[j] * self.least[j], SMALLEST_SCALE)
