"""An active-set method for a quadratic in a box and a ball, which changes many bounds at a time.

The box holds 0 and M is the identity, so clipping a point to the box keeps it in the ball. Each
round takes the global minimizer on a face. If that is outside the box, a projected search towards
it fixes more unknowns; if it is inside, the bounds whose multipliers have the wrong sign are
released. The objective never rises, so a face that comes up again tells of rounding or of negative
curvature. A local step then takes over, and the method ends once that gains nothing.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from galahad_trs._engine.bounds.objective cimport (
    LEAST_ROOM, NEARLY_STATIONARY, ON_BOUNDARY, Face, Objective, clip, fit_into, is_within, scatter,
    stops, touches
)
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._engine.request cimport new_step
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport HAS_POSTCONDITIONS, ensure, note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.vectors cimport add, copy, dot, safe_length, scale, zero


cdef enum Progress:  # of a projected search
    STUCK
    LEVEL  # within rounding
    LOWERED

cdef enum:
    HALVINGS = 12  # in a projected search; then it stops at the first bound instead
    FIRST_ROUNDS = 8  # rounds, after which an interior-point method is expected to be faster
    LOCAL_PATIENCE = 8  # local steps, which end the search if together they gain nearly nothing
    EAGER_ROUNDS = 300  # that release bounds before a face is solved, which is fast but may zigzag
    ROUNDS_PER_UNKNOWN = 10  # besides those, as a limit that only a fault could attain
cdef double LEAST_PROGRESS = 1e-8  # of those local steps, relative to the objective
cdef double SHORTEST = 1e-12  # local step, relative to x


@cython.final
cdef class ActiveSet:
    def __cinit__(self, Objective objective):
        self.objective, self.region, self.arena = objective, &objective.region, Arena()

    cdef int allocate(self, int n) except -1 nogil:
        self.arena.clear()
        self.n, self.is_free = n, <char*>self.arena.take(n, 1)
        self.face.free = <int*>self.arena.take(n, sizeof(int))
        self.point.x, self.point.gradient = self.arena.reals(n), self.arena.reals(n)
        self.point.terms, self.pull = self.arena.reals(n), self.arena.reals(n)
        self.target, self.trial = self.arena.reals(n), self.arena.reals(n)
        self.direction, self.work = self.arena.reals(n), self.arena.reals(n)
        self.last, self.left = new_step(self.arena.reals(n), NULL), self.arena.reals(n)
        return 0

    cdef int run(self, const double* start) except? -1 nogil:
        """From a feasible start to `point`, `multiplier` and `status`, which is returned."""
        self.restart_at(start)
        self.iterate(True)
        return self.status

    cdef int resume(self, const Face* face) except -1 nogil:
        """Go on from the point, with these unknowns free whatever the gradient says. Come back
        unless that ends lower."""
        cdef int k
        memset(self.is_free, False, self.n)
        for k in range(face.count):
            self.is_free[face.free[k]] = True
        copy(self.n, self.point.x, self.left)
        cdef double left_value = self.point.value
        self.iterate(False)
        if self.status != SOLVED or not self.point.value < left_value:
            self.restart_at(self.left)
            self.status = SOLVED
        return 0

    cdef int iterate(self, bint may_jump) except -1 nogil:
        """If it may jump, a slow search moves once to the face that another method finds."""
        cdef int rounds, progress, local_steps = 0
        cdef double earlier = self.point.value
        cdef int limit = <int>min(EAGER_ROUNDS + ROUNDS_PER_UNKNOWN * <double>self.n, INT_MAX)
        cdef bint is_inside
        self.faces_seen, self.local_radius, self.last.on_boundary = 0, INFINITY, False
        for rounds in range(min(self.objective.request.most_rounds, limit)):
            check_signals()
            if rounds == FIRST_ROUNDS and may_jump:
                copy(self.n, self.point.x, self.trial)
                if self.objective.find_face(self.trial, self.multiplier):
                    self.restart_at(self.trial)

            is_inside = self.minimize_on_face()
            note("Face %d, from an objective of %.15g: %d of %d unknowns are free, and their "
                 "minimizer, with multiplier %.6g, is %s", rounds + 1, self.point.value,
                 self.face.count, self.n, self.multiplier,
                 <const char*>("feasible" if is_inside else "outside the bounds"))
            if self.status == LIMIT_REACHED:
                return 0
            if is_inside:
                self.move_to(self.target)
                self.is_face_minimizer = self.face.count > 0
                if self.is_near_enough() or not self.release_bounds(ROUNDING):
                    return 0
                if self.is_new_face():
                    continue
                if not self.release_bounds(RESIDUAL_LIMIT):  # so rounding is what repeats it
                    return 0
            else:
                progress = self.projected_search(rounds >= EAGER_ROUNDS)
                if progress != STUCK and self.is_near_enough():
                    return 0
                if progress == LOWERED and rounds < EAGER_ROUNDS:
                    self.free_by_gradient()
                    continue
                if progress != STUCK:
                    self.fix_blocking_bounds()
                    continue

            note("The faces make no progress, so taking a local step")
            if not self.take_local_step():
                self.status = SOLVED
                return 0
            local_steps += 1
            if local_steps % LOCAL_PATIENCE == 0:
                if earlier - self.point.value <= LEAST_PROGRESS * fabs(earlier) and (
                        self.is_nearly_stationary()):
                    break
                earlier = self.point.value
        self.multiplier = self.best_multiplier(False)
        self.status = ILL_CONDITIONED
        if self.objective.request.is_local or self.is_nearly_stationary():
            self.status = SOLVED
        return 0

    cdef int move_to(self, const double* x) except -1 nogil:
        copy(self.n, x, self.point.x)
        self.is_face_minimizer = False
        if HAS_POSTCONDITIONS:
            ensure(is_within(self.n, self.region.lower, self.region.upper, x),
                   "each point of the active-set method is within the bounds")
        return self.objective.evaluate(&self.point)

    cdef int restart_at(self, const double* x) except -1 nogil:
        self.move_to(x)
        self.multiplier = self.best_multiplier(False)
        self.free_by_gradient()
        return 0

    cdef double best_multiplier(self, bint with_released) noexcept nogil:
        """The one that best balances the gradient of the unknowns that are inside their bounds,
        and if asked, of those that have just been released."""
        cdef const double* x = self.point.x
        cdef double* inside = self.work
        cdef int i
        if safe_length(self.n, x) < self.region.radius * (1 - ON_BOUNDARY):
            return 0
        for i in range(self.n):
            inside[i] = x[i]
            if touches(self.region, i, x[i]) and not (with_released and self.is_free[i]):
                inside[i] = 0
        cdef double size = safe_length(self.n, inside)
        if size == 0:
            return 0
        scale(self.n, 1 / size, inside)
        return max(-dot(self.n, inside, self.point.gradient) / size, 0)

    cdef bint is_drawn_inside(self, int i, double noise) noexcept nogil:
        """Whether the unknown is inside its bounds, or its multiplier has the wrong sign by more
        than this fraction of its terms."""
        cdef double x = self.point.x[i], pull = self.multiplier * x
        noise *= self.point.terms[i] + fabs(pull) if self.objective.is_exact else 0
        return not stops(self.region, i, x, self.point.gradient[i] + pull, noise)

    cdef void free_by_gradient(self) noexcept nogil:
        cdef int i
        for i in range(self.n):
            self.is_free[i] = self.is_drawn_inside(i, ROUNDING)

    cdef int release_bounds(self, double noise) noexcept nogil:
        """Of the face that was solved last. Return how many are released."""
        cdef int i, k = 0, released = 0
        for i in range(self.n):
            if k < self.face.count and self.face.free[k] == i:
                k += 1
            elif self.is_drawn_inside(i, noise):
                self.is_free[i], released = True, released + 1
        return released

    cdef void fix_blocking_bounds(self) noexcept nogil:
        """Those that the point is on, and that the target is beyond."""
        cdef int i
        for i in range(self.n):
            if clip(self.region, i, self.target[i]) == self.point.x[i] != self.target[i]:
                self.is_free[i] = False

    cdef void list_face(self) noexcept nogil:
        cdef int i
        self.face.count = 0
        for i in range(self.n):
            self.face.free[self.face.count] = i
            self.face.count += self.is_free[i]

    cdef bint is_new_face(self) noexcept nogil:
        cdef uint64_t key = 0
        cdef int i
        for i in range(self.n):
            key = (key + 1 + self.is_free[i] + 2 * (self.point.x[i] <= self.region.lower[i])
                   + 4 * (self.point.x[i] >= self.region.upper[i])) * 0x9E3779B97F4A7C15ULL
            key ^= key >> 32
        for i in range(min(self.faces_seen, REMEMBERED_FACES)):
            if self.seen[i] == key:
                return False
        self.seen[self.faces_seen % REMEMBERED_FACES] = key
        self.faces_seen += 1
        return True

    cdef double projected_gradient(self) noexcept nogil:
        cdef double multiplier = self.best_multiplier(False)
        return self.objective.projected_gradient(&self.point, multiplier, self.work)

    cdef bint is_hard_case(self) noexcept nogil:
        return self.is_face_minimizer and self.last.hard_case

    cdef bint is_nearly_stationary(self) noexcept nogil:
        return self.projected_gradient() <= NEARLY_STATIONARY * safe_length(
            self.n, self.point.terms)

    cdef bint is_near_enough(self) noexcept nogil:
        """Whether the point meets the objective's tolerance, if it has one."""
        if self.objective.is_exact or not self.projected_gradient() <= self.objective.tolerance:
            return False
        self.multiplier, self.status = self.best_multiplier(False), SOLVED
        return True

    cdef double change_to(self, const double* x) except? -1 nogil:
        """Of the objective. This leaves the move in `work`."""
        cdef int i
        for i in range(self.n):
            self.work[i] = x[i] - self.point.x[i]
        return dot(self.n, self.point.gradient, self.work) + self.objective.curvature(self.work) / 2

    cdef double radius_left(self, const double* fixed) noexcept nogil:
        """The radius that these fixed unknowns leave to the others."""
        cdef double used = safe_length(self.n, fixed) / self.region.radius
        return self.region.radius * sqrt(max((1 - used) * (1 + used), LEAST_ROOM * LEAST_ROOM))

    cdef int minimize_on_face(self) except -1 nogil:
        """Set `target` and its multiplier. Return whether it is in the box, and no worse."""
        cdef int k
        self.list_face()
        copy(self.n, self.point.x, self.target)
        if self.face.count == 0:
            self.multiplier, self.status = 0, SOLVED
            return True
        for k in range(self.face.count):
            self.target[self.face.free[k]] = 0
        self.status = self.objective.minimize(
            &self.face, self.target, self.radius_left(self.target), &self.last)
        if self.status == LIMIT_REACHED:
            return False
        scatter(&self.face, self.last.x, self.target)
        self.multiplier = self.last.multiplier
        return is_within(self.n, self.region.lower, self.region.upper, self.target) and (
            self.objective.is_exact and self.status == SOLVED or self.change_to(self.target) <= 0)

    cdef int projected_search(self, bint is_cautious) except -1 nogil:
        """Halve the way to the target for as long as its clipped end gets better. Failing that, or
        if cautious, stop at the first bound, which on a convex face is no worse than x."""
        cdef const double* x = self.point.x
        cdef const double* target = self.target
        cdef double* fractions = self.pull  # of the way, at which each unknown meets a bound
        cdef double* best = self.direction
        cdef double first = INFINITY, fraction = 1, least = INFINITY, change, end
        cdef int i, halvings = 0
        for i in range(self.n):
            end = clip(self.region, i, target[i])
            fractions[i] = INFINITY if end == target[i] else (end - x[i]) / (target[i] - x[i])
            first = min(first, fractions[i])
        if not first <= 1:
            return STUCK
        # Of the objective, and of the norm of a step on the sphere. Many bounds may be degenerate.
        cdef double noise = ROUNDING * self.point.value_terms
        if self.multiplier > 0:
            noise += ON_BOUNDARY * fabs(dot(self.n, self.point.gradient, x))
        while True:
            if is_cautious or halvings == HALVINGS or fraction < first:
                fraction = first
            for i in range(self.n):
                self.trial[i] = clip(self.region, i, target[i] if fractions[i] <= fraction
                                     else x[i] + fraction * (target[i] - x[i]))
            change = self.change_to(self.trial)
            if least < INFINITY and not change < least - noise:
                break
            if change <= noise:
                least = change
                copy(self.n, self.trial, best)
            if fraction == first:
                break
            fraction, halvings = fraction / 2, halvings + 1
        if least == INFINITY:
            return STUCK
        self.move_to(best)
        return LOWERED if least < -noise else LEVEL

    cdef void retract(self, double* x) noexcept nogil:
        """Clip x, and scale its free unknowns to fit the ball, or with a multiplier the sphere."""
        cdef double* fixed = self.work
        cdef double size, slack
        cdef bint is_released
        cdef int i
        for _ in range(3):  # scaling them up may take some to their bounds
            for i in range(self.n):
                x[i] = clip(self.region, i, x[i])
                is_released = self.is_free[i] and x[i] == self.point.x[i]
                fixed[i] = x[i] if touches(self.region, i, x[i]) and not is_released else 0
                x[i] -= fixed[i]
            size, slack = safe_length(self.n, x), self.radius_left(fixed)
            if size > slack or self.multiplier > 0 and size > 0:
                scale(self.n, slack / size, x)
            add(self.n, 1, fixed, x)
        fit_into(self.region, x)

    cdef double lagrangian_change(self, const double* x, double* noise) except? -1 nogil:
        """On the sphere this is the change of the objective, free of the rounding in the norm,
        which the multiplier would magnify. Also write its rounding error."""
        cdef double* d = self.work
        cdef double multiplier = self.multiplier
        cdef int i
        if safe_length(self.n, x) < self.region.radius * (1 - 4 * ROUNDING):
            multiplier = 0
        cdef double change = 0
        noise[0] = 0
        for i in range(self.n):
            d[i] = x[i] - self.point.x[i]
            change += d[i] * (self.point.gradient[i] + multiplier * (self.point.x[i] + d[i] / 2))
            noise[0] += ROUNDING * fabs(d[i]) * (
                self.point.terms[i] + multiplier * fabs(self.point.x[i]))
        return change + self.objective.curvature(d) / 2

    cdef int take_local_step(self) except -1 nogil:
        """A trust-region step on the face itself. In a small radius it follows the projected
        gradient or negative curvature, so it fails only at a point that meets the second-order
        conditions. Return whether it moved."""
        cdef const double* x = self.point.x
        cdef double* d = self.direction
        cdef double sign, noise, change
        cdef int i
        self.multiplier = self.best_multiplier(False)
        self.free_by_gradient()
        self.multiplier = self.best_multiplier(True)
        self.list_face()
        copy(self.n, self.point.gradient, self.pull)
        add(self.n, self.multiplier, x, self.pull)
        cdef double size = safe_length(self.n, x) or min(self.region.radius, 1)
        cdef double local_radius = min(4 * self.local_radius, size)
        while self.face.count > 0 and local_radius > SHORTEST * size:
            zero(self.n, d)
            self.objective.local_step(&self.face, self.pull, self.multiplier, x, local_radius, d)
            for sign in (1.0, -1.0):
                for i in range(self.n):
                    self.trial[i] = x[i] + sign * d[i]
                self.retract(self.trial)
                change = self.lagrangian_change(self.trial, &noise)
                if change < -noise:
                    self.local_radius = local_radius
                    self.restart_at(self.trial)
                    return True
            local_radius = min(local_radius, safe_length(self.n, d)) / 4
        self.multiplier = self.best_multiplier(False)
        return False
