"""The one driver for bounds and rows. It chooses the units and a search, and delivers the result.

A convex problem goes to the convex search, which needs no feasible start. Any other goes to the
descent, which also finishes a step that the certificate has refused. An infinite radius is posed as
a vast one. Only a ray shows that a problem is unbounded, and a step that reaches the vast sphere
without one is posed again, further out.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isnan

from galahad_trs._engine.constraints.convex.face_newton cimport SETTLED, Convex
from galahad_trs._engine.constraints.descent.exact_misfit cimport ExactMisfit
from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.descent.starts cimport Starts
from galahad_trs._engine.constraints.nearest cimport NearestPoint
from galahad_trs._engine.constraints.objectives.objective cimport (
    APPROXIMATE, CONVEX_ON_PLANE, INDEFINITE, SEMIDEFINITE, Objective
)
from galahad_trs._engine.constraints.objectives.quadratic_objective cimport VAST
from galahad_trs._engine.constraints.objectives.squares_objective cimport SquaresObjective
from galahad_trs._engine.constraints.region.given_limits cimport GivenLimits
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, CONTRADICTION, ENDLESS, ON_BOUNDARY, UNFINISHED, FacePoint, is_equation
)
from galahad_trs._engine.proof.certificate cimport CANCELLING, RESIDUAL_LIMIT
from galahad_trs._engine.request cimport (
    OUT_OF_REACH, RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step
)
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, refuse
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.vectors cimport add, copy, largest, scale, zero

from galahad_trs._errors import BadValue

cdef double SHORTEST_SIZE = 1e-300, LONGEST_SIZE = 1e300
cdef int FEWEST_FOR_NORMAL = 6  # unknowns; with fewer, a face by QR costs as little as by Cholesky
# If the ridge of the normal equations moves x by less than this fraction, their error is 1e-13.
cdef double SMALL_MOVE = 1e-9
cdef double DRIFT = 1e4  # times the norm that x was expected to have
cdef int ROUNDS_TO_FINISH = 10  # of the descent, from where a large convex search has ended


@cython.final
cdef class ConstrainedSolver:
    def __cinit__(self, Objective objective):
        self.objective, self.polyhedron, self.arena = objective, objective.polyhedron, Arena()
        self.limits = GivenLimits(objective.problem, self.polyhedron)
        self.nearest, self.descent = NearestPoint(objective, self.limits), FaceDescent(objective)
        self.starts = Starts(self.descent)
        if isinstance(objective, SquaresObjective):
            self.exact_misfit = ExactMisfit(objective, self.descent)

    cdef void forget(self) noexcept nogil:
        """So that the next solve depends on no earlier one."""
        self.last_unit = 0
        self.limits.forget_rows()
        self.objective.convex.forget()

    cdef int read(self, const OperandView* A, const Request* request, bint keeps) except -1 nogil:
        """If it keeps the rows, the next solve reuses all that has not changed."""
        self.request, self.feasible, self.hint = request[0], NULL, NULL
        if not keeps:
            self.forget()
        self.limits.read(A, request, keeps)
        if self.n != self.polyhedron.n or self.count != self.polyhedron.count:
            self.arena.clear()
            self.n = 0
            self.work = self.arena.reals(2 * <size_t>self.polyhedron.n + self.polyhedron.count)
            self.polyhedron.new_point(&self.point, self.arena)
            self.n, self.count, self.last_unit = self.polyhedron.n, self.polyhedron.count, 0
        self.objective.begin(&self.request)
        return self.objective.convex.start(&self.request)

    cdef int answer(self, Outcome* outcome) except -1 nogil:
        """The step needs room for y, z and w if there are A, bounds and constraints."""
        self.outcome, self.standing, self.curvature = outcome, NO_POINT, INDEFINITE
        if not (self.is_ball_worth_trying() and self.solve_in_ball()):
            outcome.status = self.find_status()
            if self.standing == NO_POINT and outcome.status != OUT_OF_REACH:
                zero(self.polyhedron.n, outcome.step.x)
                outcome.objective, outcome.step.norm = self.request.f, 0
        if self.standing < STATIONARY:
            self.last_unit = 0
        outcome.factorizations = self.request.factorizations
        return self.objective.finish(outcome)

    cdef bint has_point(self) noexcept nogil:
        """Whether the last answer is feasible."""
        return self.standing != NO_POINT

    cdef bint is_warm(self) noexcept nogil:
        """Whether the last answer had an active inequality."""
        cdef int k
        if self.last_unit > 0:
            for k in range(self.polyhedron.count):
                if self.point.w[k] != 0 and not is_equation(self.polyhedron, k):
                    return True
        return False

    cdef bint prefers_descent(self) noexcept nogil:
        """Whether a few cheap faces are all that is wanted, or all that it would take."""
        return self.objective.rtol > 0 or self.request.most_rounds < INT_MAX or (
            self.objective.is_convex and self.polyhedron.n < FEWEST_FOR_NORMAL)

    cdef bint is_ball_worth_trying(self) noexcept nogil:
        """The limits are often inactive in a finite ball. But an optimizer's point that is pressed
        against a bound will hardly ever leave it, and needs no global minimizer."""
        cdef const double* g = self.request.g
        cdef const double* lower = self.limits.lower
        cdef const double* upper = self.limits.upper
        cdef int k, n = self.polyhedron.n
        if self.request.radius == INFINITY and self.objective.rtol == 0 or self.is_warm():
            return False
        for k in range(self.polyhedron.count):
            if n <= k < n + self.limits.of_A:
                continue
            if lower[k] == upper[k] or lower[k] > 0 or upper[k] < 0:
                return False
            if self.request.equality and (lower[k] > -INFINITY or upper[k] < INFINITY):
                return False
            if self.request.is_local and k < n and g != NULL and g[k] != 0 and (
                    (lower[k] if g[k] > 0 else upper[k]) == 0):
                return False
        return True

    cdef int solve_in_ball(self) except -1 nogil:
        """Return whether that step is within the limits, and so is the answer."""
        cdef Request request = self.request
        cdef Outcome found = self.outcome[0]
        cdef Step* step = &self.outcome.step
        cdef int n = self.polyhedron.n, of_A = self.limits.of_A
        request.lower, request.upper, request.constraints = NULL, NULL, NULL
        found.step.x, found.step.y = self.work, self.work + 3 * <size_t>n
        self.objective.answer_in_ball(&request, &found)
        if found.status in (UNBOUNDED_BELOW, RADIUS_TOO_LARGE):
            return False
        self.hint, self.request.guess = found.step.x, found.step.multiplier
        if found.status != SOLVED or not self.limits.are_bounds_met(self.hint):
            return False
        if not self.limits.are_rows_met(self.hint):
            return False
        found.step.x, found.step.y, found.step.z, found.step.w = step.x, step.y, step.z, step.w
        self.outcome[0] = found
        copy(n, self.hint, step.x)
        if of_A > 0:
            copy(of_A, self.work + 3 * <size_t>n, step.y)
        if step.z != NULL:
            zero(n, step.z)
        if step.w != NULL:
            zero(self.polyhedron.C.count - of_A, step.w)
        self.last_unit = 0
        return True

    cdef int find_status(self) except -1000 nogil:
        cdef double radius = self.request.radius, excluded = self.limits.excluded_length()
        cdef double size = self.objective.natural_size()
        cdef bint tries_convex = True, has_looked = False, has_ray
        cdef int arrival
        if size == 0 or size == INFINITY:
            size = self.limits.typical_side()
        size = max(size, excluded)
        size = min(max(size if size > 0 else min(radius, 1), SHORTEST_SIZE), LONGEST_SIZE)
        while True:
            arrival = UNFINISHED
            if not excluded > VAST * radius:
                self.pose(size)
                arrival = self.search(tries_convex)
            has_ray = arrival == ENDLESS and radius == INFINITY
            if has_ray:
                if self.polyhedron.holds_origin or self.feasible != NULL:
                    return UNBOUNDED_BELOW
                self.standing = NO_POINT  # the ray shows nothing until a point is feasible
            elif arrival == ENDLESS or arrival == UNFINISHED and self.descent.is_held:
                if size >= min(radius, LONGEST_SIZE):
                    return RADIUS_TOO_LARGE
                size = min(radius if arrival == ENDLESS else VAST * size, LONGEST_SIZE)
                self.standing, self.last_unit = NO_POINT, 0
                continue
            if self.standing != NO_POINT or has_looked:
                break
            self.nearest.start()
            if arrival == CONTRADICTION:
                self.pose(size)
                if self.nearest.is_beyond_rounding(self.point.w):
                    self.nearest.write_evidence(&self.point, &self.outcome.step)
                    self.outcome.step.norm = INFINITY
                    return OUT_OF_REACH
            arrival, has_looked = self.nearest.find(INFINITY), True
            if arrival == UNFINISHED:
                break
            if arrival == CONTRADICTION or self.nearest.is_outside(radius):
                self.nearest.write_evidence(&self.nearest.point, &self.outcome.step)
                if arrival == CONTRADICTION:
                    self.outcome.step.norm = INFINITY
                return OUT_OF_REACH
            if has_ray:
                return UNBOUNDED_BELOW
            self.feasible, self.last_unit = self.nearest.x, 0
            tries_convex, excluded = self.nearest.has_moved_sides, 0
        if self.standing != NO_POINT and isnan(largest(self.polyhedron.n, self.outcome.step.x)):
            return RADIUS_TOO_LARGE
        if self.standing >= STATIONARY:
            if self.curvature == SEMIDEFINITE:
                self.shorten()
            return SOLVED
        if self.request.factorizations >= self.request.most_factorizations or (
                self.standing == FEASIBLE and self.request.most_rounds < INT_MAX):
            return LIMIT_REACHED
        return ILL_CONDITIONED

    cdef int pose(self, double size) except -1 nogil:
        """A ball that holds all the bounds is as good as a larger one."""
        cdef double radius = self.request.radius, enclosing = 2 * self.limits.corner()
        if 0 < enclosing < min(radius, LONGEST_SIZE) and not self.request.equality:
            radius = enclosing
        if self.request.equality:
            size = radius
        radius = self.objective.pose(min(radius, INFINITY if self.objective.is_convex
                                         else max(LONGEST_SIZE, size)), size)
        self.limits.pose()
        self.polyhedron.radius = INFINITY
        if radius == self.request.radius:
            self.polyhedron.radius = self.objective.radius
        self.polyhedron.extent = self.objective.problem.scaled_side(min(size, radius), 0)
        self.descent.is_held = False
        if self.request.equality and self.polyhedron.has_inequalities:
            refuse("equality=True", "can be used only with constraints that are equations")
        return 0

    cdef int search(self, bint tries_convex) except -1 nogil:
        """Return an Arrival."""
        cdef int k, arrival = UNFINISHED
        cdef bint is_clear = self.polyhedron.holds_origin
        for k in range(self.polyhedron.n, self.polyhedron.count):
            is_clear &= self.polyhedron.lower[k] != 0 != self.polyhedron.upper[k]
        if tries_convex and not (self.objective.by_products or self.request.equality) and not (
                self.prefers_descent() and (is_clear or not self.polyhedron.has_inequalities)):
            if self.polyhedron.has_inequalities and not self.objective.is_convex:
                self.objective.rtol = 0
            arrival = self.search_convex()
            if arrival in (CONTRADICTION, ENDLESS) or not self.could_descent_gain():
                return arrival
        if self.polyhedron.count <= 100 or self.polyhedron.C.count == 0:
            return self.descend(arrival == AT_MINIMIZER)
        return self.descend_safeguarded(arrival == AT_MINIMIZER)

    cdef bint could_descent_gain(self) noexcept nogil:
        """After the convex search. A KKT point of a large convex quadratic is as good as any."""
        if self.standing != STATIONARY:
            return self.standing < STATIONARY
        return not self.request.is_local and (
            self.objective.convex.is_small or self.curvature in (CONVEX_ON_PLANE, APPROXIMATE))

    cdef int descend_safeguarded(self, bint is_from_point) except -1 with gil:
        """The solvers for a ball may refuse a face's rows, which are no fault of the caller's A."""
        cdef int arrival = UNFINISHED
        try:
            with nogil:
                arrival = self.descend(is_from_point)
        except BadValue as error:
            if error.argument != "A":
                raise
            note("The rows of a face are too nearly dependent for the descent to go on")
        return arrival

    cdef int search_convex(self) except -1 nogil:
        """If the objective has a convex model. AT_MINIMIZER means that the point is feasible."""
        cdef FacePoint* point = &self.point
        cdef Convex q
        cdef int k, curvature = self.objective.write_model(&q)
        self.curvature = curvature
        if curvature == INDEFINITE:
            return UNFINISHED
        cdef double unit = self.objective.problem.scaled_side(1, 0), ratio = unit / self.last_unit
        cdef bint is_warm = 1 / VAST < ratio < VAST
        if is_warm:
            scale(self.polyhedron.n, ratio, point.x)
            scale(self.polyhedron.count, ratio, point.w)
            for k in range(self.polyhedron.count):
                if is_equation(self.polyhedron, k):
                    point.sides[k] = 1
                elif 0 * (self.polyhedron.upper[k] if point.sides[k] > 0
                          else self.polyhedron.lower[k]) != 0:
                    point.sides[k] = 0
        else:
            self.polyhedron.reset(point)
            if self.request.guess > 0:
                point.multiplier = self.objective.problem.scaled_multiplier(self.request.guess)
        self.last_unit = 0
        cdef int arrival = self.objective.convex.solve(&q, is_warm, point)
        if arrival == UNFINISHED and curvature in (SEMIDEFINITE, CONVEX_ON_PLANE) and (
                self.polyhedron.radius == INFINITY):
            arrival = self.objective.convex.solve_in_trial_balls(&q, point)
        if arrival in (CONTRADICTION, ENDLESS):
            return arrival
        self.polyhedron.clip_to_bounds(point.x)
        if not (self.polyhedron.norm(point.x) <= self.objective.radius * (1 + ON_BOUNDARY) and (
                arrival == AT_MINIMIZER or self.polyhedron.admits(point.x, RESIDUAL_LIMIT))):
            return UNFINISHED
        if curvature == APPROXIMATE and not self.refine_by_model():
            return AT_MINIMIZER
        self.deliver(point, self.objective.submit(point, not self.request.is_local))
        if arrival == AT_MINIMIZER and self.objective.prover.verdict.finding == CANCELLING and (
                not self.objective.convex.is_small):
            arrival = self.objective.convex.shrink_multipliers(point)
            self.deliver(point, self.objective.submit(point, not self.request.is_local))
        if self.standing != CERTIFIED and self.polyhedron.radius == INFINITY:
            # The search may have followed a ray until rounding hid its slope.
            copy(self.polyhedron.n, point.x, self.work + self.polyhedron.n)
            if self.objective.convex.is_endless(self.work + self.polyhedron.n):
                return ENDLESS
        if self.standing < (STATIONARY if self.request.is_local else CERTIFIED) and (
                arrival == AT_MINIMIZER and self.objective.convex.clear_noise(point)):
            note("Clearing the entries that are only noise")
            if self.objective.submit(point, not self.request.is_local):
                self.deliver(point, True)
        return AT_MINIMIZER

    cdef bint has_drifted(self) noexcept nogil:
        """Whether the step may have gone so far along a ray of minimizers that rounding matters."""
        return self.polyhedron.radius == INFINITY and not self.request.is_local and (
            self.polyhedron.norm(self.point.x) > DRIFT * self.polyhedron.extent)

    cdef int shorten(self) except -1 nogil:
        """There may be many minimizers. A shorter one replaces the answer, even if rounding has
        made it seem higher. This comes last, since it spoils the point and the problem's units."""
        cdef bint is_free = largest(self.polyhedron.count, self.point.w) == 0
        cdef Convex q
        if self.standing == STATIONARY and self.has_drifted():
            self.objective.write_model(&q)
            self.last_unit = 0
            if self.objective.convex.solve_in_trial_balls(&q, &self.point) == AT_MINIMIZER and (
                    self.objective.submit(&self.point, True)):
                self.least_value = INFINITY
                self.deliver(&self.point, True)
        if is_free and self.request.radius == INFINITY:
            self.solve_in_ball()
        return 0

    cdef int refine_by_model(self) except -1 nogil:
        """Move the point by solving the model again, with its ridge centred there. Return whether
        it can go to the certificate without QR: a small move shows that the face is well
        conditioned, and a large face is not solved by QR. Without rows, QR is as fast as this."""
        cdef int n = self.polyhedron.n
        cdef double* move = self.work + n
        cdef Convex q
        if self.polyhedron.count_rows(&self.point) == 0:
            return False
        copy(n, self.point.x, move)
        self.objective.write_majorant(move, NULL, &q)
        if self.objective.convex.solve(&q, True, &self.point) != AT_MINIMIZER:
            copy(n, move, self.point.x)
            return False
        self.polyhedron.clip_to_bounds(self.point.x)
        if not self.objective.convex.is_small:
            return True
        add(n, -1, self.point.x, move)
        cdef double size = self.polyhedron.scaled_size(self.point.x)
        return self.polyhedron.scaled_size(move) <= SMALL_MOVE * size

    cdef int descend(self, bint is_from_point) except -1 nogil:
        """From where the convex search has ended, or from each start in turn."""
        cdef int k, arrival, n = self.polyhedron.n, rounds = self.request.most_rounds
        cdef double* anchor = self.work + n
        cdef double* hint = anchor + n
        cdef bint has_rows
        self.descent.allocate()
        if self.polyhedron.C.count > 0 and not self.objective.by_products:
            self.objective.choose_units()
        if is_from_point:
            self.descent.start_on_face(&self.point)
            has_rows = self.polyhedron.count_rows(&self.point) > 0
            if not self.objective.convex.is_small and (has_rows or not self.objective.is_convex):
                self.request.most_rounds = min(rounds, ROUNDS_TO_FINISH)
            arrival = self.conclude_descent(self.descent.run())
            self.request.most_rounds = rounds
            return arrival
        if self.feasible != NULL:
            self.objective.problem.to_our_units(self.feasible, anchor)
        elif self.polyhedron.holds_origin:
            zero(n, anchor)
        elif self.polyhedron.has_inequalities:
            return UNFINISHED
        else:
            self.polyhedron.reset(&self.descent.point)
            self.descent.faces.find_centre(&self.descent.point)
            copy(n, self.descent.faces.centre, anchor)
            if not (self.polyhedron.admits(anchor, SETTLED)
                    and self.polyhedron.norm(anchor) <= self.objective.radius):
                return UNFINISHED
        if self.hint != NULL:
            self.objective.problem.to_our_units(self.hint, hint)
        elif self.last_unit > 0:
            copy(n, self.point.x, hint)
            scale(n, self.objective.problem.scaled_side(1, 0) / self.last_unit, hint)
        else:
            hint = NULL
        self.descent.start_at(anchor)
        self.starts.find(anchor, hint)
        cdef bint is_one_enough = self.objective.rtol > 0 or self.request.is_local
        for k in range(self.starts.count):
            note("Route: the descent, from start %d of %d", k + 1, self.starts.count)
            self.descent.start_at(self.starts.points[k])
            if is_one_enough:
                self.starts.release()
            arrival = self.conclude_descent(self.descent.run())
            if arrival == ENDLESS or self.descent.is_held or self.standing == CERTIFIED:
                break
            if is_one_enough or self.request.factorizations >= self.request.most_factorizations:
                break
        return arrival

    cdef int conclude_descent(self, int arrival) except -1 nogil:
        """Submit its point. If that is refused, repair it and submit it again."""
        cdef FacePoint* point = &self.descent.point
        cdef bint wants_proof = not self.request.is_local and self.objective.rtol == 0
        if arrival == ENDLESS or self.descent.is_held:
            return arrival
        cdef bint is_stationary = self.objective.submit(point, wants_proof)
        if self.objective.rtol > 0 or self.request.unchecked:
            is_stationary &= arrival == AT_MINIMIZER
            if self.objective.rtol > 0 and self.polyhedron.count_rows(point) == 0:
                self.descent.faces.write_multipliers(point, &self.descent.slope)
                self.objective.step.residual = self.descent.relative_residual()
        elif not is_stationary:
            if arrival == AT_MINIMIZER:
                self.descent.polish()
                self.descent.release_wrong(INFINITY)
                is_stationary = self.objective.submit(point, wants_proof)
            if not is_stationary and (self.polyhedron.count_rows(point) > 0 or (
                    arrival == AT_MINIMIZER and not self.objective.is_convex)):
                self.descent.take_convex_step(point.x)
                is_stationary = self.objective.submit(point, wants_proof)
        if wants_proof and self.exact_misfit is not None and not self.objective.step.certified:
            is_stationary = self.exact_misfit.improve()
            point = &self.exact_misfit.best
        # The certificate does not know the units that the rows give an unknown without curvature.
        if self.polyhedron.admits(self.objective.step.x, RESIDUAL_LIMIT):
            self.deliver(point, is_stationary)
        return arrival

    cdef int deliver(self, const FacePoint* point, bint is_stationary) except -1 nogil:
        """The objective's step, which is this point, if it is the best so far."""
        cdef Step* step = &self.objective.step
        cdef Standing standing = CERTIFIED if step.certified else (
            STATIONARY if is_stationary else FEASIBLE)
        if not (is_stationary or self.polyhedron.admits(step.x, RESIDUAL_LIMIT)):
            return 0
        cdef double value = step.slope + step.curvature / 2
        if self.objective.is_convex:
            value = (<SquaresObjective>self.objective).misfit
        if standing < self.standing or standing == self.standing and not (
                value < self.least_value - ROUNDING * step.curvature_terms):
            return 0
        if self.polyhedron.holds_origin and not self.request.equality:
            step.slope = min(step.slope, -step.curvature / 2)  # a rise from x = 0 is only rounding
        step.on_boundary = step.norm >= self.polyhedron.radius * (1 - ON_BOUNDARY)
        step.hard_case &= step.on_boundary
        step.method = "active set"
        if self.objective.convex.has_used_interior_point:
            step.method = "interior point and active set"
        self.outcome.objective = self.objective.given_value(
            self.limits.deliver(step, &self.outcome.step))
        self.standing, self.least_value = standing, value
        if point != &self.point:
            self.polyhedron.copy_point(point, &self.point)
        self.last_unit = self.objective.problem.scaled_side(1, 0)
        return 0
