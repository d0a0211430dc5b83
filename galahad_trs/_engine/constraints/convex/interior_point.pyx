"""Mehrotra's predictor-corrector method, which finds the optimal face of a convex problem.

Its number of iterations hardly grows with n, and all factorize one pattern. Each step is
regularized towards the present x and multipliers, as in the proximal method of multipliers. That
needs no decision on any rank, and does not move the solution. The ball is one more inequality,
whose term of rank one the Sherman-Morrison formula takes care of.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, sqrt

from galahad_trs._engine.constraints.convex.face_newton cimport FaceNewton
from galahad_trs._engine.constraints.convex.weighted_system cimport WeightedSystem
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, CONTRADICTION, ENDLESS, TOO_HIGH, UNFINISHED, FacePoint, clip, has_side,
    is_equation, violation
)
from galahad_trs._engine.constraints.region.rays cimport is_contradiction
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING
from galahad_trs._linalg.sorted_rows cimport add_sorted_row
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport add, copy, dot, largest, scale, zero

cdef int MOST_ITERATIONS = 150
# Iterations in a row that may leave the error as it is: in general, and once the gap has vanished.
cdef int MOST_IDLE_ITERATIONS = 50, MOST_IDLE_AT_END = 3
cdef double VANISHED_GAP = 1e-3  # relative to the tolerance
cdef double TO_BOUNDARY = 0.995  # the fraction of the longest step that is taken
# The first slacks, relative to the worst violation and to the largest unknown; and the least that
# the first multipliers are, relative to those slacks.
cdef double OF_VIOLATION = 10, OF_UNKNOWN = 0.3, LEAST_FIRST_DUAL = 0.1
cdef double OF_GRADIENT = 0.1  # the first multipliers; large ones would stay, and cancel
cdef double FAR_SIDE = 1e5  # times the geometric mean of the slacks
cdef double TRUSTED_PREDICTOR = 0.3  # a shorter step's second-order term counts only in part
cdef double SHORT_STEP = 0.5, LONGER_STEP = 0.3  # which gets a centrality corrector; and its aim
cdef int MOST_CENTRALITY_CORRECTORS = 2
cdef double CENTRAL = 10  # a product within this factor of the mean is near the central path
cdef double WIDENING = 0.01  # of the sides, as a fraction of the mean product over the gradient
# The most that widening adds to a slack, and damping to a multiplier, relative to its value on the
# central path. Without these limits, a solution with large multipliers or slacks is hard to reach.
cdef double MOST_WIDENING = 2, MOST_DAMPING = 0.8
# The least gap that a step aims at before its centring, relative to what the residuals are worth;
# and the weight of the gradient's residual in that.
cdef double OF_INFEASIBILITY = 4, OF_DUAL = 0.1
cdef double NARROW = 1e-3  # of the first slacks; sides that are closer start this far apart
cdef double LONG_STEP = 0.9  # which should at least halve the error
cdef double HELD_UP = 0.3  # of the gap; see `is_held_up`
# Times the first gap. With a ball, growth shows that no feasible point is within it. Without one,
# the solution may be far from the start, as on a long chain of differences.
cdef double DIVERGED_IN_BALL = 1e6, DIVERGED = 1e16
cdef double NEGLIGIBLE_START = 1e-8  # of the first slacks; a solution of 0 is measured by this


@cython.final
cdef class InteriorPoint:
    def __cinit__(self, FaceNewton newton, WeightedSystem system):
        self.newton, self.system, self.polyhedron = newton, system, newton.polyhedron
        self.arena = Arena()

    cdef int start(self, double multiplier) except -1 nogil:
        """From a guess at the ball's multiplier. Return whether that worked."""
        cdef size_t n = self.polyhedron.n, count = self.polyhedron.count
        self.arena.clear()
        self.system.allocate()
        self.polyhedron.new_point(&self.point, self.arena)
        self.changes, self.dw = self.arena.reals(count + 1), self.arena.reals(count)
        self.pulls, self.violations = self.arena.reals(count + 1), self.arena.reals(count)
        self.right, self.Mx = self.arena.reals(n), self.arena.reals(n)
        self.inward = self.arena.reals(n + count)
        self.barriers = <Barrier*>self.arena.take(2 * count + 1, sizeof(Barrier))
        self.has_ball = self.polyhedron.radius < INFINITY
        self.iterations, self.idle, self.least_error = 0, 0, INFINITY
        if not self.find_first_point(multiplier):
            return False
        self.place_barriers()
        return self.first_gap > 0

    cdef int find_first_point(self, double multiplier) except -1 nogil:
        """It meets the equations, and each inequality draws it to the value nearest to 0."""
        cdef const double* units = self.polyhedron.units
        cdef double* weights = self.system.weights
        cdef FacePoint* point = &self.point
        cdef int k, n = self.polyhedron.n
        self.polyhedron.reset(point)
        self.newton.regularize(multiplier)
        for k in range(self.polyhedron.count):
            weights[k] = has_side(self.polyhedron, k) / (units[k] * units[k])
            if is_equation(self.polyhedron, k):
                weights[k] = INFINITY
            self.violations[k] = -clip(self.polyhedron, k, 0)
            if k < n:
                point.x[k] = -self.violations[k]
        if not self.system.decompose(&self.newton.matrix):
            return False
        self.newton.write_gradient(point.x, multiplier)
        self.polyhedron.write_values(point.x)
        add(self.polyhedron.count, 1, self.polyhedron.values, self.violations)
        self.system.solve(self.newton.r, self.violations, self.changes, point.w)
        add(n, 1, self.changes, point.x)
        point.multiplier = multiplier
        cdef double norm = self.polyhedron.norm(point.x)
        if norm > self.polyhedron.radius:
            scale(n, self.polyhedron.radius / norm, point.x)
            self.polyhedron.move_onto_bounds(point)
        return True

    cdef void place_barriers(self) noexcept nogil:
        """With slacks that leave a margin in each constraint's unit, and equal products."""
        cdef const double* units = self.polyhedron.units
        cdef const double* values = self.polyhedron.values
        cdef double margin, lower, upper, product, primal = 0, dual = 0
        cdef int k, n = self.polyhedron.n
        self.polyhedron.write_values(self.point.x)
        self.newton.write_gradient(self.point.x, self.point.multiplier)
        for k in range(self.polyhedron.count):
            primal = max(primal, violation(self.polyhedron, k) / units[k])
            dual = max(dual, fabs(self.newton.r[k] if k < n else self.point.w[k]) * units[k])
        primal = max(OF_VIOLATION * primal, OF_UNKNOWN * self.polyhedron.scaled_size(self.point.x),
                     self.typical_slack())
        product = OF_GRADIENT * primal * max(dual, LEAST_FIRST_DUAL * primal)
        self.count = 0
        for k in range(self.polyhedron.count):
            lower, upper = self.polyhedron.lower[k], self.polyhedron.upper[k]
            margin = max(min(primal * units[k], (upper - lower) / 2), NARROW * primal * units[k])
            if -INFINITY < lower < upper:
                self.barriers[self.count] = new_barrier(
                    k, -1, lower, max(values[k] - lower, margin), product)
                self.count += 1
            if lower < upper < INFINITY:
                self.barriers[self.count] = new_barrier(
                    k, 1, upper, max(upper - values[k], margin), product)
                self.count += 1
        if self.has_ball:
            upper = self.polyhedron.radius ** 2 / 2
            self.barriers[self.count] = new_barrier(self.polyhedron.count, 1, upper, upper, product)
            self.barriers[self.count].dual += self.point.multiplier
            self.count += 1
        self.first_gap = self.gap_after(0, 0)

    cdef double typical_slack(self) noexcept nogil:
        """Their mean, without those so large that they stand for infinity."""
        cdef const double* values = self.polyhedron.values
        cdef double side, slack, total, count, most = INFINITY
        cdef bint is_geometric
        cdef int k
        for is_geometric in (True, False):
            total = count = 0
            for k in range(self.polyhedron.count):
                for side in (self.polyhedron.lower[k], self.polyhedron.upper[k]):
                    slack = fabs(side - values[k]) / self.polyhedron.units[k]
                    if 0 < slack < most and not is_equation(self.polyhedron, k):
                        total, count = total + (log(slack) if is_geometric else slack), count + 1
            if count == 0:
                return 0
            most = FAR_SIDE * exp(total / count)
        return total / count

    cdef int iterate(self, double tolerance, double ceiling) except -1 nogil:
        """Until the error is within the tolerance, or half the squared norm seems unable to get
        below the ceiling. Return an Arrival."""
        cdef double primal = 0, dual = 0, before
        cdef bint is_stalled
        cdef int arrival
        while self.iterations < MOST_ITERATIONS:
            before = self.error
            self.measure()
            if self.iterations > 0 and self.is_within(tolerance):
                return AT_MINIMIZER
            if ceiling < INFINITY and self.dual_value() > ceiling:
                return TOO_HIGH
            self.idle = 0 if self.error < 0.9 * self.least_error else self.idle + 1
            self.least_error = min(self.error, self.least_error)
            is_stalled = self.idle > 0 or min(primal, dual) > LONG_STEP and self.error > before / 2
            if self.is_hopeless(tolerance) or not self.factorize():
                break
            self.iterations += 1
            self.take_step(&primal, &dual)
            note("Interior point %d: error %.2g, gap %.2g, multiplier %.6g, steps of %.3g and %.3g",
                 self.iterations, self.error, self.gap, self.point.multiplier, primal, dual)
            if self.idle > 0 and (arrival := self.look_for_rays()) != UNFINISHED:
                return arrival
            if is_stalled and primal > SHORT_STEP and self.error > CENTRAL * self.relative_gap:
                self.sharpen()
            elif self.is_held_up():
                self.system.lower_regularization()
        return UNFINISHED

    cdef bint is_within(self, double tolerance) noexcept nogil:
        """A smaller gap makes up for a larger residual, which the finish on the face removes."""
        return self.error <= tolerance or VANISHED_GAP * self.error <= tolerance and (
            self.error * self.relative_gap <= tolerance * tolerance)

    cdef bint is_hopeless(self, double tolerance) noexcept nogil:
        if self.idle > MOST_IDLE_AT_END and self.relative_gap < VANISHED_GAP * tolerance:
            return True
        if self.idle > MOST_IDLE_ITERATIONS or isnan(self.error):
            return True
        cdef double most_growth = DIVERGED_IN_BALL if self.has_ball else DIVERGED
        return not self.gap < most_growth * self.first_gap

    cdef int take_step(self, double* primal, double* dual) except -1 nogil:
        """Take a predictor-corrector step, and write its primal and dual lengths."""
        cdef Barrier* barrier
        cdef int k
        for k in range(self.count):  # the predictor aims at the solution
            self.barriers[k].aim = self.barriers[k].damping = 0
        self.find_step()
        self.write_lengths(primal, dual)
        cdef double centring = min(self.gap_after(primal[0], dual[0]) / self.gap, 1) ** 3
        cdef double trust = min(min(primal[0], dual[0]) / TRUSTED_PREDICTOR, 1)
        # If the multipliers outgrow the start, the gap must grow too, or the steps get short.
        cdef double aim = max(self.gap, OF_INFEASIBILITY * self.infeasibility)
        aim *= centring / self.count
        for k in range(self.count):  # the corrector aims at the central path
            barrier = self.barriers + k
            barrier.aim = aim - trust * barrier.slack_step * barrier.dual_step
            # Tapia's indicator needs no units.
            barrier.is_active = barrier.slack_step * barrier.dual < (
                barrier.dual_step * barrier.slack)
        self.perturb(aim)
        self.find_step()
        self.write_lengths(primal, dual)
        for _ in range(MOST_CENTRALITY_CORRECTORS):
            if min(primal[0], dual[0]) > SHORT_STEP or not self.recentre(aim, primal, dual):
                break
        self.advance(primal[0], dual[0])
        return 0

    cdef void sharpen(self) noexcept nogil:
        """The steps are long, so it is the regularization that holds a residual up."""
        cdef bint is_sharper
        if self.is_primal_worse:
            is_sharper = self.system.lower_regularization()
        else:
            is_sharper = self.system.lower_ridge(self.newton)
        if is_sharper:
            self.idle = min(self.idle, MOST_IDLE_AT_END - 1)

    cdef double dual_value(self) noexcept nogil:
        """An estimate of the dual function, for the squared norm. The point was measured last."""
        cdef double value = self.polyhedron.norm(self.point.x) ** 2 / 2
        cdef int j
        for j in range(self.polyhedron.n):
            if self.point.sides[j] == 0:
                value -= (self.newton.r[j] * self.polyhedron.units[j]) ** 2 / 2
        return value - self.gap + self.infeasibility

    cdef bint is_held_up(self) noexcept nogil:
        """Whether the regularization has left the last step with violations that are worth more
        than the gap. The next steps would chase them, and the gap could not fall."""
        cdef double worth = 0
        cdef int k
        for k in range(self.polyhedron.n, self.polyhedron.count):
            if self.system.weights[k] > 0:
                worth += fabs(self.point.w[k] * self.dw[k]) * (
                    -self.system.diagonal[k] - 1 / self.system.weights[k])
        return worth > HELD_UP * self.gap and self.error <= CENTRAL * self.relative_gap

    cdef int recentre(self, double aim, double* primal, double* dual) except -1 nogil:
        """Gondzio's corrector: aim for a longer step, by drawing towards the central path the
        products that would be far from it. Return whether that has lengthened the step."""
        cdef double product, before = primal[0] * dual[0]
        cdef double first = min(primal[0] + LONGER_STEP, 1), second = min(dual[0] + LONGER_STEP, 1)
        cdef Barrier* barrier
        cdef int k
        for k in range(self.count):
            barrier = self.barriers + k
            product = (barrier.slack + first * barrier.slack_step) * (
                barrier.dual + second * barrier.dual_step)
            barrier.last_aim = barrier.aim
            barrier.aim += max(min(max(product, aim / CENTRAL), aim * CENTRAL) - product,
                               -aim * CENTRAL)
        self.find_step()
        self.write_lengths(primal, dual)
        if primal[0] * dual[0] > before:
            return True
        for k in range(self.count):
            self.barriers[k].aim = self.barriers[k].last_aim
        self.find_step()
        self.write_lengths(primal, dual)
        return False

    cdef void perturb(self, double aim) noexcept nogil:
        """By amounts that vanish with the gap. If the sides leave no interior, widening them keeps
        their multipliers from growing and cancelling each other. If there is a ray of minimizers,
        damping keeps the barriers from pushing x along it."""
        cdef const double* units = self.polyhedron.units
        cdef Barrier* barrier
        cdef double gradient = 0
        cdef int k
        for k in range(self.polyhedron.n):
            gradient = max(gradient, self.newton.magnitudes[k] * units[k])
        if gradient > 0 and not self.newton.q.is_definite:
            for k in range(self.count - self.has_ball):
                barrier = self.barriers + k
                barrier.violation += aim * min(WIDENING * units[barrier.constraint] / gradient,
                                               MOST_WIDENING / barrier.dual)
                barrier.damping = aim / max(barrier.first_slack, barrier.slack / MOST_DAMPING)

    cdef void write_face(self, FacePoint* point) noexcept nogil:
        """The present point, on the sides that seem to be active."""
        cdef const Barrier* barrier
        cdef int k
        self.polyhedron.copy_point(&self.point, point)
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            if barrier.is_active and barrier.sign * point.w[barrier.constraint] > 0:
                point.sides[barrier.constraint] = <signed char>barrier.sign
        if self.has_ball and not self.barriers[self.count - 1].is_active:
            point.multiplier = 0

    cdef void measure(self) noexcept nogil:
        """Set the multipliers, the gradient of the Lagrangian, the violations and the error."""
        cdef const double* units = self.polyhedron.units
        cdef const double* values = self.polyhedron.values
        cdef double* r = self.newton.r
        cdef FacePoint* point = &self.point
        cdef Barrier* barrier
        cdef int k, n = self.polyhedron.n
        cdef double primal = 0, dual = 0, size = 0, gradient = 0
        cdef double least_size = NEGLIGIBLE_START * sqrt(self.first_gap / self.count)
        self.polyhedron.write_values(point.x)
        self.infeasibility = 0
        for k in range(self.polyhedron.count):
            self.violations[k] = 0
            if point.sides[k] == 0:
                point.w[k] = 0
            else:
                self.violations[k] = values[k] - self.polyhedron.lower[k]
                primal = max(primal, fabs(self.violations[k]) / units[k])
                self.infeasibility += point.w[k] * self.violations[k]
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            point.w[barrier.constraint] += barrier.sign * barrier.dual
            barrier.violation = barrier.sign * (
                barrier.side - values[barrier.constraint]) - barrier.slack
            if fabs(barrier.violation) > ELIMINATION_ROUNDING * barrier.slack:
                primal = max(primal, fabs(barrier.violation) / units[barrier.constraint])
                self.infeasibility -= barrier.dual * barrier.violation
        primal /= self.polyhedron.scaled_size(point.x) + least_size
        if self.has_ball:
            barrier = self.barriers + self.count - 1
            multiply(self.polyhedron.M, point.x, self.Mx)
            barrier.violation = barrier.side - dot(n, point.x, self.Mx) / 2 - barrier.slack
            point.multiplier = barrier.dual
            primal = max(primal, -barrier.violation / barrier.side)
        self.newton.write_gradient(point.x, point.multiplier)
        size = (fabs(dot(n, point.x, r) - dot(n, point.x, self.newton.q.g))
                + fabs(dot(n, point.x, self.newton.q.g)))
        add(n, 1, point.w, r)
        for k in range(n, self.polyhedron.count):
            if point.w[k] != 0:
                add_sorted_row(&self.polyhedron.C, k - n, point.w[k], r)
                gradient = max(gradient, fabs(point.w[k]) * units[k])
        for k in range(n):
            gradient = max(gradient, self.newton.magnitudes[k] * units[k])
            if point.sides[k] == 0:
                dual = max(dual, fabs(r[k]) * units[k])
                if fabs(r[k]) > ELIMINATION_ROUNDING * self.newton.magnitudes[k]:
                    self.infeasibility -= OF_DUAL * r[k] * point.x[k]
        dual /= gradient + least_size
        self.gap = self.gap_after(0, 0)
        self.relative_gap = self.gap / (size + self.count * least_size * least_size)
        self.error, self.is_primal_worse = max(primal, dual, self.relative_gap), primal > dual
        if isnan(largest(n, r)):
            self.error = NAN

    cdef int factorize(self) except -1 nogil:
        cdef double* weights = self.system.weights
        cdef const Barrier* barrier
        cdef int k, n = self.polyhedron.n
        for k in range(self.polyhedron.count):
            weights[k] = 0 if self.point.sides[k] == 0 else INFINITY
        for k in range(self.count - self.has_ball):
            barrier = self.barriers + k
            weights[barrier.constraint] += barrier.dual / barrier.slack
        self.newton.regularize(self.point.multiplier)
        if not self.system.decompose(&self.newton.matrix):
            return False
        if self.has_ball:
            self.system.solve(self.Mx, NULL, self.inward, self.inward + n)
        return True

    cdef int find_step(self) except -1 nogil:
        """Newton's step towards the barriers' aims, with the slacks and duals eliminated."""
        cdef const double* weights = self.system.weights
        cdef double* pulls = self.pulls
        cdef double* changes = self.changes
        cdef Barrier* barrier
        cdef int k, n = self.polyhedron.n, count = self.polyhedron.count
        cdef double weight, change
        zero(count + 1, pulls)
        for k in range(self.count):
            barrier = self.barriers + k
            pulls[barrier.constraint] += barrier.sign * (
                (barrier.aim - barrier.dual * barrier.violation) / barrier.slack - barrier.dual
                - barrier.damping)
        for k in range(n):
            self.right[k] = self.newton.r[k] + pulls[k]
        for k in range(n, count):
            if 0 < weights[k] < INFINITY:
                self.violations[k] = pulls[k] / weights[k]
        self.system.solve(self.right, self.violations, changes, self.dw)
        if self.has_ball:
            barrier = self.barriers + self.count - 1
            weight = barrier.dual / barrier.slack
            change = (pulls[count] + weight * dot(n, self.Mx, changes)) / (
                1 - weight * dot(n, self.Mx, self.inward))
            add(n, change, self.inward, changes)
            add(count, change, self.inward + n, self.dw)
            changes[count] = (change - pulls[count]) / weight
        for k in range(n, count):
            if 0 < weights[k] < INFINITY:
                changes[k] = self.dw[k] / weights[k] - self.violations[k]
        for k in range(self.count):
            barrier = self.barriers + k
            barrier.slack_step = barrier.violation - barrier.sign * changes[barrier.constraint]
            barrier.dual_step = (
                barrier.aim - barrier.dual * barrier.slack_step) / barrier.slack - barrier.dual
        return 0

    cdef void write_lengths(self, double* primal, double* dual) noexcept nogil:
        """Of the steps that keep the slacks, and the duals, positive."""
        cdef const Barrier* barrier
        cdef double first = 1 / TO_BOUNDARY, second = first
        cdef int k
        for k in range(self.count):
            barrier = self.barriers + k
            if barrier.slack + first * barrier.slack_step < 0:
                first = -barrier.slack / barrier.slack_step
            if barrier.dual + second * barrier.dual_step < 0:
                second = -barrier.dual / barrier.dual_step
        primal[0], dual[0] = TO_BOUNDARY * first, TO_BOUNDARY * second

    cdef double gap_after(self, double primal, double dual) noexcept nogil:
        cdef const Barrier* barrier
        cdef double gap = 0
        cdef int k
        for k in range(self.count):
            barrier = self.barriers + k
            gap += (barrier.slack + primal * barrier.slack_step) * (
                barrier.dual + dual * barrier.dual_step)
        return gap

    cdef void advance(self, double primal, double dual) noexcept nogil:
        cdef int k
        add(self.polyhedron.n, primal, self.changes, self.point.x)
        add(self.polyhedron.count, dual, self.dw, self.point.w)
        for k in range(self.count):
            self.barriers[k].slack += primal * self.barriers[k].slack_step
            self.barriers[k].dual += dual * self.barriers[k].dual_step

    cdef int look_for_rays(self) noexcept nogil:
        """If there is no solution, the regularized steps tend to the ray that shows it."""
        if is_contradiction(self.polyhedron, self.dw, self.right):
            copy(self.polyhedron.count, self.dw, self.point.w)
            return CONTRADICTION
        if not self.has_ball and self.newton.is_endless(self.changes):
            return ENDLESS
        return UNFINISHED


cdef inline Barrier new_barrier(int constraint, double sign, double side, double slack,
                                double product) noexcept nogil:
    return Barrier(constraint, False, sign, side, slack, product / slack, 0, 0, 0, 0, slack, 0, 0)
