"""Mehrotra's predictor-corrector method, which finds the optimal face of a convex problem.

Its number of iterations hardly grows with n, and each factorizes H plus a diagonal, on one pattern.
The ball is one more inequality, whose rank-one term the Sherman-Morrison formula takes care of.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.models.model cimport IMMOVABLE, Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, dot, largest


cdef enum:
    MOST_ITERATIONS = 50
cdef double TO_BOUNDARY = 0.995  # the fraction of the longest step that is taken
cdef double MARGIN = 0.3  # of the size of x: how far from its bounds the start is taken to be
# Duality gaps, relative to the objective: below the first, a face that stays the same is trusted;
# below the second, rounding decides. A shift makes the problem singular, so that even the least
# multipliers matter.
cdef double SMALL_GAP = 1e-7, LEAST_GAP = 1e-15


@cython.final
cdef class InteriorPoint:
    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()

    cdef int find_face(self, Model model, const Region* region, bint has_ball, double shift,
                       double push, int most, double* x) except -1 nogil:
        """Move x onto the face, within so many factorizations, and return whether that worked. The
        radius must be 1. The objective gains shift * (v'v - 1) / 2, which must make it convex, and
        -push * x'v."""
        cdef int k, changes
        cdef double objective = 0, gap = INFINITY, centring
        cdef Barrier* barrier
        self.region, self.has_ball, self.shift, self.factorizations = region, has_ball, shift, 0
        self.push, self.first = push, x
        if not self.start(x):
            return False
        cdef double first_gap = self.gap_after(0)
        while self.factorizations < min(most, MOST_ITERATIONS):
            objective = self.measure()
            if not self.factorize(model):
                break
            for k in range(self.count):  # the predictor aims at the solution
                self.barriers[k].aim = 0
            self.find_step(model)
            gap, changes = self.gap_after(0), self.guess_face()
            if not gap > fabs(objective) * (
                    SMALL_GAP if changes == 0 and shift == 0 else LEAST_GAP):
                break
            centring = (self.gap_after(min(self.longest_step(), 1)) / gap) ** 3
            for k in range(self.count):  # the corrector aims at the central path
                barrier = self.barriers + k
                barrier.aim = centring * gap / self.count - barrier.slack_step * barrier.dual_step
            self.find_step(model)
            self.advance(min(TO_BOUNDARY * self.longest_step(), 1))
        model.add_to_diagonal(NULL)
        if not gap <= SMALL_GAP * max(first_gap, -objective) or isnan(largest(region.n, self.x)):
            return False

        copy(region.n, self.x, x)
        for k in range(self.count - has_ball):
            if self.barriers[k].is_active:
                x[self.barriers[k].unknown] = self.barriers[k].bound
        return True

    cdef int start(self, const double* x) except -1 nogil:
        """Choose slacks and duals with equal products, in the units that H gives each unknown.
        Return whether there is anything to do."""
        cdef int i, k, n = self.region.n
        cdef double size = 0, margin, lower, upper
        self.arena.clear()
        cdef double* diagonal = self.arena.reals(n)
        for i in range(n):
            diagonal[i] = max(self.problem.diagonal[i] + self.shift, 0)
        self.x, self.gradient = self.arena.reals(n), self.arena.reals(n)
        self.added, self.right = self.arena.reals(n), self.arena.reals(n)
        self.step, self.outward = self.arena.reals(n), self.arena.reals(n)
        self.barriers = <Barrier*>self.arena.take(2 * <size_t>n + 1, sizeof(Barrier))
        self.count = 0
        copy(n, x, self.x)
        cdef double objective = self.measure(), longest = largest(n, x)
        for i in range(n):
            size = max(size, fabs(x[i]) * sqrt(diagonal[i]))
        for i in range(n):
            lower, upper = self.region.lower[i], self.region.upper[i]
            margin = MARGIN * (size / sqrt(diagonal[i]) if diagonal[i] > 0 else longest)
            margin = min(margin, (upper - lower) / 2, 1)
            if -INFINITY < lower < upper:
                self.barriers[self.count] = new_barrier(i, 1, lower, max(x[i] - lower, margin))
                self.count += 1
            if lower < upper < INFINITY:
                self.barriers[self.count] = new_barrier(i, -1, upper, max(upper - x[i], margin))
                self.count += 1
        if self.count == 0 or not objective < 0 < size:
            return False
        if self.has_ball:
            self.barriers[self.count] = new_barrier(-1, 0, 0, max((1 - dot(n, x, x)) / 2, MARGIN))
            self.count += 1
        for k in range(self.count):
            self.barriers[k].dual = -objective / self.count / self.barriers[k].slack
        return True

    cdef double measure(self) except? -1 nogil:
        """Set the gradient and the violations, and return the objective."""
        cdef int k, n = self.region.n
        cdef Barrier* barrier
        self.problem.product(self.x, self.gradient)
        add(n, self.shift, self.x, self.gradient)
        cdef double objective = dot(n, self.x, self.problem.g) + (
            dot(n, self.x, self.gradient) - self.shift) / 2
        add(n, 1, self.problem.g, self.gradient)
        add(n, -self.push, self.first, self.gradient)
        for k in range(self.count):
            barrier = self.barriers + k
            barrier.violation = -barrier.slack + (
                (1 - dot(n, self.x, self.x)) / 2 if barrier.unknown < 0
                else barrier.sign * (self.x[barrier.unknown] - barrier.bound))
        return objective

    cdef int factorize(self, Model model) except -1 nogil:
        cdef int i, k
        cdef double multiplier = self.barriers[self.count - 1].dual if self.has_ball else 0
        for i in range(self.region.n):
            self.added[i] = IMMOVABLE * (self.region.lower[i] == self.region.upper[i])
        for k in range(self.count - self.has_ball):
            self.added[self.barriers[k].unknown] += self.barriers[k].dual / self.barriers[k].slack
        model.add_to_diagonal(self.added)
        self.factorizations += 1
        if not model.factorize(self.shift + multiplier + VANISHING_SHIFT, MOST_SLACK):
            return False
        if self.has_ball:
            model.solve(self.x, self.outward)
        return True

    cdef int find_step(self, Model model) except -1 nogil:
        """Newton's step towards the barriers' aims, with the slacks and duals eliminated."""
        cdef int k, n = self.region.n
        cdef Barrier* barrier
        cdef double force, weight
        copy_scaled(n, -1, self.gradient, self.right)
        for k in range(self.count):
            barrier = self.barriers + k
            force = (barrier.aim - barrier.dual * barrier.violation) / barrier.slack
            if barrier.unknown < 0:
                add(n, -force, self.x, self.right)
            else:
                self.right[barrier.unknown] += barrier.sign * force
        model.solve(self.right, self.step)
        if self.has_ball:
            barrier = self.barriers + self.count - 1
            weight = barrier.slack / barrier.dual + dot(n, self.x, self.outward)
            add(n, -dot(n, self.x, self.step) / weight, self.outward, self.step)
        for k in range(self.count):
            barrier = self.barriers + k
            barrier.slack_step = barrier.violation + (
                -dot(n, self.x, self.step) if barrier.unknown < 0
                else barrier.sign * self.step[barrier.unknown])
            barrier.dual_step = (
                (barrier.aim - barrier.dual * barrier.slack_step) / barrier.slack - barrier.dual)
        return 0

    cdef double longest_step(self) noexcept nogil:
        """That keeps all slacks and duals nonnegative."""
        cdef double rate = 0
        cdef int k
        for k in range(self.count):
            rate = max(rate, -self.barriers[k].slack_step / self.barriers[k].slack,
                       -self.barriers[k].dual_step / self.barriers[k].dual)
        return 1 / rate

    cdef double gap_after(self, double length) noexcept nogil:
        cdef double gap = 0
        cdef int k
        cdef const Barrier* barrier
        for k in range(self.count):
            barrier = self.barriers + k
            gap += (barrier.slack + length * barrier.slack_step) * (
                barrier.dual + length * barrier.dual_step)
        return gap

    cdef int guess_face(self) noexcept nogil:
        """By Tapia's indicator, which needs no units: a bound is active if the predictor shrinks
        its slack by more than its dual. Return how many guesses have changed."""
        cdef int k, changes = 0
        cdef bint is_active
        cdef Barrier* barrier
        for k in range(self.count):
            barrier = self.barriers + k
            is_active = barrier.slack_step / barrier.slack < barrier.dual_step / barrier.dual
            changes += is_active != barrier.is_active
            barrier.is_active = is_active
        return changes

    cdef void advance(self, double length) noexcept nogil:
        cdef int k
        add(self.region.n, length, self.step, self.x)
        for k in range(self.count):
            self.barriers[k].slack += length * self.barriers[k].slack_step
            self.barriers[k].dual += length * self.barriers[k].dual_step


cdef inline Barrier new_barrier(int unknown, double sign, double bound,
                                double slack) noexcept nogil:
    return Barrier(unknown, sign, bound, slack, 0, 0, 0, 0, 0, False)
