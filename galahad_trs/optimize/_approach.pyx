"""Approaches each bound from inside, and lands on it once the iterates show that it is active.

A model is often flat or not finite on a bound, where a width or a lifetime is 0. So a step may go
only a fraction of the way there, which grows for as long as successive steps are stopped by it.
"""

cimport cython
from libc.math cimport copysign, fabs

from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    LANDING = 3  # the stage at which a step may reach the bound
cdef double[LANDING + 1] FRACTIONS = [0.5, 0.5, 0.9, 1]
cdef double NEAREST_TO_BARRED = 0.99  # the last fraction for a bound that must not be reached
cdef double INSIDE = 1e-10  # how far a start is moved off a bound, as in SciPy


@cython.final
cdef class Approach:
    def __cinit__(self):
        self.arena = Arena()

    cdef int start(self, int n, const double* lower, const double* upper,
                   bint is_safeguarded) except -1:
        """Unless safeguarded, steps land on a bound at once, until that has failed."""
        cdef int j
        self.arena.clear()
        self.n, self.first_stage = n, 0 if is_safeguarded else LANDING
        self.lower, self.upper = self.arena.reals(n), self.arena.reals(n)
        self.sides = <Side*>self.arena.take(2 * <size_t>n, sizeof(Side))
        for j in range(n):
            self.sides[2 * j] = Side(lower[j], 0, self.first_stage, False)
            self.sides[2 * j + 1] = Side(upper[j], 0, self.first_stage, False)
        self.landings, self.is_held = 0, False
        return 0

    cdef void write_room(self, const double* x) noexcept:
        cdef int j, k
        cdef Side* side
        cdef double fraction
        for k in range(2 * self.n):
            side, j = self.sides + k, k // 2
            fraction = FRACTIONS[max(side.stage, 0)]
            if side.is_barred:
                fraction = min(fraction, NEAREST_TO_BARRED)
            side.slack = fraction * (side.bound - x[j])
            if side.is_barred and x[j] + side.slack == side.bound:
                side.slack = 0
            (self.upper if k % 2 else self.lower)[j] = side.slack

    cdef void move(self, const double* x, const double* step, double* to) noexcept:
        """Write x + step, exactly on each bound that the step reaches."""
        cdef int j
        cdef const Side* side
        self.landings, self.is_held = 0, False
        for j in range(self.n):
            side = self.sides + 2 * j + (step[j] > 0)
            to[j] = min(max(x[j] + step[j], self.sides[2 * j].bound), self.sides[2 * j + 1].bound)
            if step[j] != 0 and fabs(step[j]) >= fabs(side.slack) and not side.is_barred:
                if side.stage == LANDING:
                    to[j] = side.bound
                self.is_held |= to[j] != side.bound
            self.landings += self.has_landed(j, x, to)

    cdef bint has_landed(self, int j, const double* x, const double* to) noexcept:
        return to[j] != x[j] and to[j] == self.sides[2 * j + (to[j] > x[j])].bound

    cdef void after_success(self, const double* step, bint is_sure) noexcept:
        """If sure of the model, let the next step land on each bound that stopped this one."""
        cdef int k
        cdef Side* side
        for k in range(2 * self.n):
            side = self.sides + k
            if side.slack == 0:  # x is on it
                continue
            if step[k // 2] / side.slack >= 1:
                side.stage = LANDING if is_sure and side.stage >= 0 else side.stage + 1
                side.stage = min(side.stage, LANDING)
            elif self.first_stage == 0:
                side.stage = min(side.stage, 0)

    cdef void after_failure(self, const double* x, const double* to, bint is_unusable) noexcept:
        """Approach anew the bounds that the step has landed on. If there are several, every other
        one waits a step longer, so that those at fault come to be tried alone."""
        cdef int j, count = 0
        cdef Side* side
        if self.landings:
            for j in range(self.n):
                if self.has_landed(j, x, to):
                    side = self.sides + 2 * j + (to[j] > x[j])
                    side.stage, count = -(count % 2), count + 1
                    side.is_barred = is_unusable and self.landings == 1

    cdef bint move_inside(self, double* x) noexcept:
        """Move x off its bounds, and return whether it was on any."""
        cdef int j
        cdef double lower, upper, margin
        cdef bint has_moved = False
        for j in range(self.n):
            lower, upper = self.sides[2 * j].bound, self.sides[2 * j + 1].bound
            if lower < upper and (x[j] == lower or x[j] == upper):
                margin = INSIDE * (fabs(x[j]) or min(upper - lower, 1))
                self.sides[2 * j + (x[j] == upper)].stage = 0
                x[j] += copysign(min(margin, (upper - lower) / 2), 1 if x[j] == lower else -1)
                has_moved = True
        return has_moved

    cdef double distance(self, int j, double x, double slope) noexcept:
        """To the bound towards which a gradient with this entry leads."""
        return fabs(self.sides[2 * j + (slope < 0)].bound - x)

    cdef double projected_slope(self, int j, double x, double slope) noexcept:
        """The size of this entry of the projected gradient. A barred bound is never reached, so it
        counts as in L-BFGS-B: by its distance, if that is less."""
        cdef double distance = self.distance(j, x, slope)
        if distance == 0 or self.sides[2 * j + (slope < 0)].is_barred:
            return min(fabs(slope), distance)
        return fabs(slope)
