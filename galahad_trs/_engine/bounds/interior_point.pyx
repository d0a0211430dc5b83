"""Mehrotra's predictor-corrector method, which finds the optimal face of a convex problem.

Its number of iterations hardly grows with n, and each factorizes H plus a diagonal and weighted
rows, on one pattern. The ball is one more inequality, whose rank-one term the Sherman-Morrison
formula takes care of. Each row gives a little in each step, in proportion to the change of its
multiplier. That limits its weight, so rows may be dependent, and it does not move the solution.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.models.model cimport IMMOVABLE, Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport add_row, multiply_rows
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, dot, largest, zero


cdef enum:
    MOST_ITERATIONS = 50
cdef double TO_BOUNDARY = 0.995  # the fraction of the longest step that is taken
cdef double MARGIN = 0.3  # of the size of x: how far from its bounds the start is taken to be
# Duality gaps, relative to the objective: below the first, a face that stays the same is trusted;
# below the second, rounding decides. A shift makes the problem singular, so that even the least
# multipliers matter.
SMALL_GAP = 1e-7
cdef double LEAST_GAP = 1e-15
cdef double DIVERGED = 1e12  # times the first gap, as it is if no point is feasible


@cython.final
cdef class InteriorPoint:
    """The radius must be 1."""

    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()

    cdef int find_face_of_box(self, Model model, const Region* region, bint has_ball, double shift,
                              double push, int most, double* x) except -1 nogil:
        """Move a feasible x onto the face, and return whether that worked. The objective gains
        shift * (v'v - 1) / 2, which must make it convex, and -push * x'v."""
        cdef Convex objective = Convex(self.problem.g, shift, NULL, NULL)
        cdef int i, n = region.n
        cdef double root, size = 0, longest = largest(n, x)
        self.start(region, &objective, has_ball, x)
        cdef double worth = -self.measure()
        cdef double* margins = self.step
        cdef double* pushed = self.arena.reals(n)
        for i in range(n):  # H gives each unknown its unit
            margins[i] = sqrt(max(self.problem.diagonal[i] + shift, 0))
            size = max(size, fabs(x[i]) * margins[i])
            pushed[i] = self.problem.g[i] - push * x[i]
        for i in range(n):
            root = margins[i]
            margins[i] = min(MARGIN * (size / root if root > 0 else longest), 1)
        self.objective.g = pushed
        if not (worth > 0 < size and self.place_barriers(margins, worth)):
            return False
        if not self.iterate(model, SMALL_GAP if shift == 0 else LEAST_GAP, most):
            return False
        copy(n, self.x, x)
        for i in range(self.count - has_ball):
            if self.barriers[i].is_active:
                x[self.barriers[i].constraint] = self.barriers[i].side
        return True

    cdef int start(self, const Region* region, const Convex* objective, bint has_ball,
                   const double* x) except -1 nogil:
        cdef size_t n = region.n, m = region.C.count
        self.region, self.objective, self.has_ball = region, objective[0], has_ball
        self.count = self.factorizations = 0
        self.arena.clear()
        self.gradient, self.Mx = self.arena.reals(n), self.arena.reals(n)
        self.values, self.step = self.arena.reals(n + m), self.arena.reals(n + m)
        self.added, self.forces = self.arena.reals(n + m), self.arena.reals(n + m)
        self.compliances, self.duals = self.arena.reals(m), self.arena.reals(m)
        self.barriers = <Barrier*>self.arena.take(2 * (n + m) + 1, sizeof(Barrier))
        self.x, self.outward = self.values, self.arena.reals(n)
        copy(n, x, self.x)
        zero(m, self.duals)
        return 0

    cdef int place_barriers(self, const double* margins, double worth) except -1 nogil:
        """Choose slacks of at least these margins, and duals for equal products whose sum is
        `worth`. Return whether there is any inequality."""
        cdef int k, n = self.region.n
        cdef double margin, lower, upper, value
        self.measure()
        for k in range(n + self.region.C.count):
            lower, upper, value = self.region.lower[k], self.region.upper[k], self.values[k]
            margin = min(margins[k], (upper - lower) / 2)
            if -INFINITY < lower < upper:
                self.barriers[self.count] = new_barrier(k, 1, lower, max(value - lower, margin))
                self.count += 1
            if lower < upper < INFINITY:
                self.barriers[self.count] = new_barrier(k, -1, upper, max(upper - value, margin))
                self.count += 1
        if self.count == 0:
            return False
        if self.has_ball:
            margin = max((1 - dot(n, self.x, self.Mx)) / 2, MARGIN)
            self.barriers[self.count] = new_barrier(-1, 0, 0, margin)
            self.count += 1
        for k in range(self.count):
            self.barriers[k].dual = worth / self.count / self.barriers[k].slack
        return True

    cdef int iterate(self, Model model, double trusted_gap, int most) except -1 nogil:
        """Within so many factorizations. Return whether the gap has become small."""
        cdef int k, changes
        cdef double objective = 0, gap = INFINITY, first_gap = self.gap_after(0), size, centring
        cdef Barrier* barrier
        while self.factorizations < min(most, MOST_ITERATIONS):
            objective = self.measure()
            if not self.factorize(model):
                break
            for k in range(self.count):  # the predictor aims at the solution
                self.barriers[k].aim = 0
            self.find_step(model)
            gap, changes = self.gap_after(0), self.guess_face()
            size = max(min(fabs(objective), first_gap / SMALL_GAP ** 0.5), SMALL_GAP * first_gap)
            if not size * (LEAST_GAP if changes else trusted_gap) < gap < DIVERGED * first_gap:
                break
            centring = (self.gap_after(min(self.longest_step(), 1)) / gap) ** 3
            for k in range(self.count):  # the corrector aims at the central path
                barrier = self.barriers + k
                barrier.aim = centring * gap / self.count - barrier.slack_step * barrier.dual_step
            self.find_step(model)
            self.advance(min(TO_BOUNDARY * self.longest_step(), 1))
        model.add_to_diagonal(NULL)
        return gap <= SMALL_GAP * max(first_gap, -objective) and not isnan(
            largest(self.region.n, self.x))

    cdef double write_face(self, signed char* sides, double* w) noexcept nogil:
        """Add the active inequalities to a face that has the equations, with the multipliers of all
        its constraints. Return that of the ball."""
        cdef const Barrier* barrier
        cdef int k, n = self.region.n
        zero(n, w)
        copy(self.region.C.count, self.duals, w + n)
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            if barrier.is_active and barrier.dual > fabs(w[barrier.constraint]):
                sides[barrier.constraint] = <signed char>-barrier.sign
                w[barrier.constraint] = -barrier.sign * barrier.dual
        barrier = self.barriers + self.count - 1
        return barrier.dual if self.has_ball and barrier.is_active else 0

    cdef double measure(self) except? -1 nogil:
        """Set the gradient, the values and the violations, and return the objective."""
        cdef int k, n = self.region.n
        cdef Barrier* barrier
        self.problem.product(self.x, self.gradient)
        multiply(&self.problem.M, self.x, self.Mx)
        add(n, self.objective.shift, self.Mx, self.gradient)
        cdef double objective = dot(n, self.x, self.objective.g) + dot(n, self.x, self.gradient) / 2
        add(n, 1, self.objective.g, self.gradient)
        if self.objective.diagonal != NULL:
            for k in range(n):
                self.gradient[k] += self.objective.diagonal[k] * (
                    self.x[k] - self.objective.centre[k])
        if self.region.C.count > 0:
            multiply_rows(&self.region.C, self.x, self.values + n)
        for k in range(self.count):
            barrier = self.barriers + k
            barrier.violation = -barrier.slack + (
                (1 - dot(n, self.x, self.Mx)) / 2 if barrier.constraint < 0
                else barrier.sign * (self.values[barrier.constraint] - barrier.side))
        return objective - self.has_ball * self.objective.shift / 2

    cdef int factorize(self, Model model) except -1 nogil:
        cdef int k, n = self.region.n, m = self.region.C.count
        cdef double shift = self.objective.shift + VANISHING_SHIFT
        cdef Barrier* barrier
        if self.has_ball:
            shift += self.barriers[self.count - 1].dual
        for k in range(n):
            self.added[k] = IMMOVABLE * (self.region.lower[k] == self.region.upper[k])
        if self.objective.diagonal != NULL:
            add(n, 1, self.objective.diagonal, self.added)
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            if barrier.constraint < n:
                self.added[barrier.constraint] += barrier.dual / barrier.slack
        model.write_compliances(shift, self.added, self.compliances)
        for k in range(n, n + m):
            self.added[k] = (self.region.lower[k] == self.region.upper[k]) / self.compliances[k - n]
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            if barrier.constraint >= n:
                barrier.give = self.compliances[barrier.constraint - n] * barrier.dual
                self.added[barrier.constraint] += barrier.dual / (barrier.slack + barrier.give)
        model.add_to_diagonal(self.added)
        self.factorizations += 1
        if not model.factorize(shift, MOST_SLACK):
            return False
        if self.has_ball:
            model.solve(self.Mx, self.outward)
        return True

    cdef double force_of_equation(self, int i, double change) noexcept nogil:
        """The multiplier of row i after a step that changes its value so much; 0 unless it is an
        equation."""
        cdef int k = self.region.n + i
        if self.region.lower[k] < self.region.upper[k]:
            return 0
        return self.duals[i] + (
            self.values[k] - self.region.lower[k] + change) / self.compliances[i]

    cdef int find_step(self, Model model) except -1 nogil:
        """Newton's step towards the barriers' aims, with the slacks and duals eliminated."""
        cdef int k, n = self.region.n, m = self.region.C.count
        cdef Barrier* barrier
        cdef double force, weight, change
        copy_scaled(n, -1, self.gradient, self.forces)
        for k in range(m):
            self.forces[n + k] = -self.force_of_equation(k, 0)
        for k in range(self.count):
            barrier = self.barriers + k
            force = barrier.aim - barrier.dual * (barrier.violation - barrier.give)
            force /= barrier.slack + barrier.give
            if barrier.constraint < 0:
                add(n, -force, self.Mx, self.forces)
            else:
                self.forces[barrier.constraint] += barrier.sign * force
        for k in range(m):
            add_row(&self.region.C, k, self.forces[n + k], self.forces)
        model.solve(self.forces, self.step)
        if self.has_ball:
            barrier = self.barriers + self.count - 1
            weight = barrier.slack / barrier.dual + dot(n, self.Mx, self.outward)
            add(n, -dot(n, self.Mx, self.step) / weight, self.outward, self.step)
        if m > 0:
            multiply_rows(&self.region.C, self.step, self.step + n)
        for k in range(self.count):
            barrier = self.barriers + k
            change = barrier.violation + (-dot(n, self.Mx, self.step) if barrier.constraint < 0
                                          else barrier.sign * self.step[barrier.constraint])
            barrier.dual_step = barrier.aim - barrier.dual * (barrier.slack + change)
            barrier.dual_step /= barrier.slack + barrier.give
            barrier.slack_step = change + barrier.give * barrier.dual_step / barrier.dual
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
        cdef int k, n = self.region.n
        for k in range(self.region.C.count):
            self.duals[k] += length * (self.force_of_equation(k, self.step[n + k]) - self.duals[k])
        add(n, length, self.step, self.x)
        for k in range(self.count):
            self.barriers[k].slack += length * self.barriers[k].slack_step
            self.barriers[k].dual += length * self.barriers[k].dual_step


cdef inline Barrier new_barrier(int constraint, double sign, double side,
                                double slack) noexcept nogil:
    return Barrier(constraint, sign, side, slack, 0, 0, 0, 0, 0, 0, False)
