"""Minimizes a quadratic within bounds and a ball: starts, trial radii, and the proof."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isnan
from libc.string cimport memcmp

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.cauchy cimport exact_cauchy_point, sampled_cauchy_point
from galahad_trs._engine.bounds.objective cimport (
    GRADIENT_ROUNDING, ON_BOUNDARY, FeasiblePoint, Region, fit_into, is_within, snap_to_bounds
)
from galahad_trs._engine.bounds.quadratic_faces cimport QuadraticFaces
from galahad_trs._engine.bounds.separable cimport separable_point
from galahad_trs._engine.models.model cimport IMMOVABLE, Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._engine.request cimport RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step
from galahad_trs._galahad.library cimport LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.symmetric cimport OPERATOR, Symmetric
from galahad_trs._linalg.vectors cimport (
    copy, largest, length, safe_length, scale, times_power, zero
)

# In place of an infinite radius, ever larger ones are tried, until the ball no longer holds the
# step. That keeps rounding errors along a null space of H from growing with the radius.
cdef double GROWTH = 1e4
cdef int GROWTHS = 15
# Relative to the size of g over that of H, a larger radius is as good as infinite.
cdef double VAST = 2.0 ** 200
cdef double SHORTEST_RADIUS = 1e-300, LONGEST_RADIUS = 1e300
# A multiplier is rounding if it adds only these fractions to each row, and to the objective.
cdef double IDLE_BALL = 1e-13, IDLE_WORTH = 1e-3
cdef double FOR_OPERATOR = 1e-10  # rtol, if the caller gives none


@cython.final
cdef class BoundedQuadraticSolver:
    """It works on the matrices that a solver for the ball has read. M must be diagonal."""

    def __cinit__(self, QuadraticSolver ball):
        self.ball, self.problem = ball, ball.problem
        self.faces = QuadraticFaces(ball.problem, ball.name.decode())
        self.active_set, self.arena, self.scratch = ActiveSet(self.faces), Arena(), Arena()

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil:
        cdef long long products = self.problem.products
        self.request = request
        self.allocate()
        self.ball.calibrate(request)
        cdef double corner = self.measure_box()
        if not (self.take_newton_step(<Model>self.ball.model) or self.is_blocked_at_once()):
            if self.solve_without_bounds(outcome):
                return 0

        cdef double radius = self.full_radius, vast = min(VAST * self.natural, LONGEST_RADIUS)
        cdef int growths = 0
        if radius > vast:
            radius = vast if self.is_definite else min(GROWTH * max(self.natural, corner), vast)
        while self.search(radius, outcome):
            growths += 1
            if self.full_radius == INFINITY and (growths > GROWTHS or radius == LONGEST_RADIUS):
                outcome.status = UNBOUNDED_BELOW
                break
            radius = min(GROWTH * max(radius, corner), self.full_radius, LONGEST_RADIUS)
            if self.full_radius < INFINITY and (growths >= GROWTHS or radius == LONGEST_RADIUS):
                radius = self.full_radius
        if growths and self.full_radius == INFINITY and is_lost_in_rounding(&self.active_set.point):
            outcome.status = UNBOUNDED_BELOW  # only rounding has stopped the descent
        if self.problem.n > LARGEST_TO_DIAGONALIZE:
            self.ball.forget_routes()  # which may refer to the factor that the model had
        outcome.factorizations = self.faces.factorizations
        outcome.products = self.problem.products - products
        return 0

    cdef int allocate(self) except -1 nogil:
        cdef int k, n = self.problem.n
        self.arena.clear()
        self.hint, self.work = self.arena.reals(n), self.arena.reals(3 * <size_t>n)
        self.candidate = self.arena.reals(n)
        for k in range(MOST_STARTS):
            self.starts[k] = self.arena.reals(n)
        self.has_hint = self.is_definite = False
        self.faces.allocate()
        self.faces.request, self.faces.model = self.request[0], self.ball.model
        self.faces.interior_point.factorizations = 0
        self.faces.may_be_convex, self.faces.tolerance = True, 0
        return self.active_set.allocate(n)

    cdef double measure_box(self) except -1 nogil:
        """Set `natural` and `full_radius`. Return the norm of the furthest corner, in which an
        unknown counts only with its finite bounds."""
        cdef const double* scales = self.problem.column_scale
        cdef int i, n = self.problem.n
        cdef double lower, upper
        cdef bint is_closed = True
        for i in range(n):
            lower, upper = -self.request.lower[i], self.request.upper[i]
            is_closed &= max(lower, upper) < INFINITY
            self.work[i] = max(lower if lower < INFINITY else 0, upper if upper < INFINITY else 0)
            self.work[i] /= 1 if scales == NULL else scales[i]
        cdef double corner = times_power(safe_length(n, self.work), self.problem.M_exponent // 2)
        corner = corner if corner < LONGEST_RADIUS else LONGEST_RADIUS
        self.natural = min(max(self.problem.natural_radius(self.request.g), SHORTEST_RADIUS),
                           LONGEST_RADIUS)
        if self.problem.is_zero or largest(n, self.request.g) == 0:
            self.natural = corner or 1
        self.full_radius = self.request.radius
        if is_closed and corner < LONGEST_RADIUS:
            self.full_radius = min(self.full_radius, 2 * corner or self.natural)
        return corner

    cdef int pose(self, double radius) except -1 nogil:
        """Scale g and the bounds to this radius. A bound outside the ball is none."""
        cdef Region* region = &self.faces.region
        cdef int i
        self.problem.read_gradient(self.request.g, radius)
        self.problem.to_our_units(self.request.lower, region.lower)
        self.problem.to_our_units(self.request.upper, region.upper)
        for i in range(region.n):
            region.lower[i] = -INFINITY if region.lower[i] < -2 else region.lower[i]
            region.upper[i] = INFINITY if region.upper[i] > 2 else region.upper[i]
        return 0

    cdef int take_newton_step(self, Model model) except -1 nogil:
        """If the ball cannot bind, one factorization both tells whether H is definite and serves
        for the proof. Return whether it gives a hint outside the box."""
        cdef const Request* request = self.request
        if self.full_radius == request.radius < INFINITY or self.problem.H.is_diagonal:
            return False
        if self.problem.H.layout == OPERATOR or request.rtol or request.most_factorizations == 0:
            return False
        if not 0 < model.shift <= VANISHING_SHIFT:
            self.faces.factorizations += 1
            if not model.factorize(VANISHING_SHIFT, LEAST_SLACK):
                return False
        if not model.is_definite(self.work):
            return False
        self.problem.read_gradient(request.g, INFINITY)
        model.solve(self.problem.g, self.work)
        scale(self.problem.n, -1, self.work)
        self.problem.to_given_units(self.work, self.hint)
        self.is_definite = True
        self.has_hint = not is_within(self.problem.n, request.lower, request.upper, self.hint)
        return self.has_hint

    cdef bint is_blocked_at_once(self) noexcept nogil:
        """Whether an optimizer's point is pressed against a bound. Its step without bounds would
        then hardly ever be feasible, and it needs no global minimizer."""
        cdef const Request* request = self.request
        cdef int i
        if request.most_rounds == 0:
            return False
        for i in range(self.problem.n):
            if request.g[i] > 0 == request.lower[i] or request.g[i] < 0 == request.upper[i]:
                return True
        return False

    cdef int solve_without_bounds(self, Outcome* outcome) except -1 nogil:
        """Return whether that is the answer. If not, keep it as a hint."""
        cdef Request request = self.request[0]
        cdef Step* step = &outcome.step
        cdef double* z = step.z
        request.factorizations, step.z = self.faces.factorizations, NULL
        self.ball.answer(&request, outcome)
        self.faces.factorizations, step.z = request.factorizations, z
        if outcome.status in (UNBOUNDED_BELOW, RADIUS_TOO_LARGE):
            return False
        zero(self.problem.n, z)
        copy(self.problem.n, step.x, self.hint)
        self.has_hint = True
        return outcome.status == SOLVED and is_within(
            self.problem.n, request.lower, request.upper, step.x)

    cdef int offer_start(self) except -1 nogil:
        """Make the candidate feasible, and insert it among the starts unless it is one of them."""
        cdef int k, n = self.problem.n
        fit_into(&self.faces.region, self.candidate)
        for k in range(self.count):
            if memcmp(self.candidate, self.starts[k], n * sizeof(double)) == 0:
                return 0
        cdef double value = self.faces.value(self.candidate)
        cdef double* spare = self.starts[self.count]
        k = self.count
        while k > 0 and value < self.values[k - 1]:
            self.starts[k], self.values[k] = self.starts[k - 1], self.values[k - 1]
            k -= 1
        self.starts[k], self.values[k], self.candidate = self.candidate, value, spare
        self.count += 1
        return 0

    cdef int find_starts(self, double radius) except -1 nogil:
        """If H is not convex, a worse start may yet lead further than the best."""
        cdef const Region* region = &self.faces.region
        cdef const Symmetric* H = &self.problem.H
        cdef double sign
        self.count = 0
        for sign in (1.0, -1.0):
            if self.has_hint and (sign > 0 or not self.is_definite):
                self.problem.to_our_units(self.hint, self.candidate)
                scale(region.n, sign, self.candidate)
                self.offer_start()
        if H.layout == OPERATOR:
            sampled_cauchy_point(self.faces, self.candidate, self.scratch)
            return self.offer_start()
        exact_cauchy_point(region, H, self.problem.g, NULL, self.candidate, self.scratch)
        self.offer_start()
        if self.problem.column_scale != NULL and not self.is_definite:  # in the caller's units too
            exact_cauchy_point(region, H, self.problem.g, self.problem.column_scale,
                               self.candidate, self.scratch)
            self.offer_start()
        if H.is_diagonal:
            separable_point(region, self.problem.diagonal, self.problem.g,
                            radius == self.full_radius, self.candidate, self.scratch)
            self.offer_start()
            if region.n > LARGEST_TO_DIAGONALIZE:  # the others would take O(n) rounds to catch up
                self.count = 1
        return 0

    cdef bint is_held_by_ball(self) noexcept nogil:
        """Whether the multiplier of the active-set method is more than rounding."""
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef double multiplier = self.active_set.multiplier
        cdef int i
        for i in range(self.problem.n):
            if multiplier * fabs(point.x[i]) > IDLE_BALL * point.terms[i]:
                return True
        return multiplier > IDLE_WORTH * fabs(point.value)

    cdef int search(self, double radius, Outcome* outcome) except -1 nogil:
        """Run the active-set method from each start in turn, until one ends with a proof. Return
        whether the radius is only a trial one, and too small."""
        cdef const Request* request = self.request
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef double least = INFINITY, rtol = request.rtol
        cdef int k
        self.pose(radius)
        self.faces.has_ball = radius == request.radius or not self.is_definite
        if rtol or self.problem.H.layout == OPERATOR:
            self.faces.tolerance = (rtol or FOR_OPERATOR) * self.faces.first_slope() + DBL_MIN
        self.find_starts(radius)
        if not (self.values[0] < 0 or self.is_definite or self.faces.first_slope() > 0):
            if self.faces.leave_saddle(self.candidate):
                self.offer_start()
        for k in range(self.count):
            if k > 0:
                self.pose(radius)
            note("Route: the active-set method, from start %d of %d, within a radius of %.6g",
                 k + 1, self.count, radius)
            self.active_set.run(self.starts[k], request.most_rounds)
            if radius < self.full_radius and self.active_set.status != LIMIT_REACHED:
                if self.is_held_by_ball():
                    self.problem.to_given_units(point.x, self.hint)
                    self.has_hint = True
                    return True
            if k == 0 or self.active_set.status == SOLVED and (
                    point.value < least - GRADIENT_ROUNDING * point.value_terms):
                least = point.value if self.active_set.status == SOLVED else INFINITY
                self.deliver(radius, outcome)
            if outcome.step.certified or self.active_set.status == LIMIT_REACHED:
                break
            if self.faces.tolerance or request.most_rounds or self.faces.is_relaxation_tight:
                break
        return False

    cdef int deliver(self, double radius, Outcome* outcome) except -1 nogil:
        """Write the point in the caller's units, and judge it as it stands there. The proof is
        for the caller's whole region, whatever radius the search had."""
        cdef const Request* request = self.request
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef Step* step = &outcome.step
        cdef double* x = step.x
        cdef int n = self.problem.n
        self.problem.to_given_units(point.x, x)
        snap_to_bounds(&self.faces.region, point, request, x)
        if isnan(largest(n, x)):
            outcome.status, step.certified = RADIUS_TOO_LARGE, False
            return 0
        cdef double size = length(n, point.x)
        cdef bint is_on_sphere = radius == request.radius and size >= 1 - ON_BOUNDARY
        step.multiplier = self.active_set.multiplier if is_on_sphere else 0
        step.hard_case = (is_on_sphere and self.active_set.is_face_minimizer
                          and self.active_set.last.hard_case)
        step.method, outcome.status = "active set", self.active_set.status
        if self.faces.interior_point.factorizations:
            step.method = "interior point and active set"
        if radius < self.full_radius:  # beyond a vast radius, the objective would underflow
            self.pose(min(self.full_radius, max(VAST * max(self.natural, radius * size), radius)))

        step.x = self.work
        self.problem.to_our_units(x, step.x)
        self.ball.prover.start(False, self.faces.region.lower, self.faces.region.upper)
        if not self.prove(<Model>self.ball.model, step):
            self.ball.prover.measure(step, self.problem.g)
        step.on_boundary = True  # so that x is not taken to be proportional to g
        outcome.objective = request.f + self.problem.restore_units(step)
        step.x, step.on_boundary = x, is_on_sphere
        return 0

    cdef int prove(self, Model model, Step* step) except -1 nogil:
        """By a factor of H + multiplier M, in which the unknowns with equal bounds cannot move."""
        cdef Request request = self.request[0]
        cdef double* added = self.work + self.problem.n
        cdef int i, n = self.problem.n
        if self.faces.tolerance or request.most_rounds or self.active_set.status != SOLVED:
            return False
        if self.problem.excess < 0:  # g has been enlarged, and the bounds have not
            return False
        for i in range(n):
            added[i] = IMMOVABLE * (request.lower[i] == request.upper[i])
        cdef bint has_fixed = not self.is_definite and largest(n, added) > 0
        if has_fixed:
            model.add_to_diagonal(added)
        cdef double objective = self.faces.value(step.x)
        cdef bint is_old = model.shift < step.multiplier
        request.factorizations = self.faces.factorizations
        cdef bint proven = self.ball.unproven.prove(model, &request, step, objective, LEAST_SLACK)
        if is_old and not proven:  # that factor may have been too nearly singular
            model.forget()
            proven = self.ball.unproven.prove(model, &request, step, objective, LEAST_SLACK)
        self.faces.factorizations = request.factorizations
        if has_fixed:
            model.add_to_diagonal(NULL)
        return proven


cdef bint is_lost_in_rounding(const FeasiblePoint* point) noexcept nogil:
    """Whether the slack of a factor could be all the curvature that it has met."""
    return -point.value < 2 * MOST_SLACK * point.value_terms
