"""A quadratic within bounds: its units, its trial radii, its starts and its proof."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.cauchy cimport exact_cauchy_point, sampled_cauchy_point
from galahad_trs._engine.bounds.objective cimport (
    LONGEST_RADIUS, SHORTEST_RADIUS, VAST, FeasiblePoint, Region, is_within, snap_to_bounds
)
from galahad_trs._engine.bounds.quadratic_faces cimport QuadraticFaces
from galahad_trs._engine.bounds.separable cimport separable_point
from galahad_trs._engine.models.model cimport IMMOVABLE, Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._engine.request cimport RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.symmetric cimport OPERATOR, Symmetric
from galahad_trs._linalg.vectors cimport copy, largest, length, safe_length, scale, times_power

# In place of an infinite radius, ever larger ones are tried, until the ball no longer holds the
# step. That keeps rounding errors along a null space of H from growing with the radius.
cdef double GROWTH = 1e4
cdef int GROWTHS = 15
# A multiplier is rounding if it adds only these fractions to each row, and to the objective.
cdef double IDLE_BALL = 1e-13, IDLE_WORTH = 1e-3
cdef double OPERATOR_RTOL = 1e-10  # if the caller gives none


@cython.final
cdef class BoxedQuadratic(QuadraticFaces):
    """It works on the matrices that a solver for the ball has read."""

    def __cinit__(self, QuadraticSolver ball):
        self.ball, self.store, self.last_start = ball, Arena(), -1

    cdef int begin(self, const Request* request) except -1 nogil:
        self.allocate(request, self.problem.n)
        self.take(self.ball.model)
        self.work = self.arena.reals(3 * <size_t>self.region.n)
        self.products = self.problem.products
        self.ball.calibrate(request)
        self.measure_box()
        cdef bint is_outside = (self.recall_last_step() or self.take_newton_step(<Model>self.model)
                                or self.is_blocked_at_once())
        cdef double vast = min(VAST * self.natural, LONGEST_RADIUS)
        self.radius, self.growths = self.full_radius, 0
        if self.radius > vast:
            self.radius = vast
            if not self.is_definite:
                self.radius = min(GROWTH * max(self.natural, self.corner), vast)
        return not is_outside

    cdef int measure_box(self) except -1 nogil:
        cdef const double* scales = self.problem.column_scale
        cdef int i, n = self.problem.n
        cdef double lower, upper, corner
        cdef bint is_closed = True
        for i in range(n):
            lower, upper = -self.request.lower[i], self.request.upper[i]
            is_closed &= max(lower, upper) < INFINITY
            self.work[i] = max(lower if lower < INFINITY else 0, upper if upper < INFINITY else 0)
            self.work[i] /= 1 if scales == NULL else scales[i]
        corner = times_power(safe_length(n, self.work), self.problem.M_exponent // 2)
        self.corner = corner if corner < LONGEST_RADIUS else LONGEST_RADIUS
        self.natural = min(max(self.problem.natural_radius(self.request.g), SHORTEST_RADIUS),
                           LONGEST_RADIUS)
        if self.problem.is_zero or largest(n, self.request.g) == 0:
            self.natural = self.corner if corner != 0 else 1
        self.full_radius = self.request.radius
        if is_closed and corner < LONGEST_RADIUS:
            self.full_radius = min(self.full_radius, 2 * corner if corner > 0 else self.natural)
        return 0

    cdef bint recall_last_step(self) noexcept nogil:
        """A Solver's last step is the hint, if it was certified and had an active bound."""
        if self.last_start != self.ball.starts:
            return False
        copy(self.problem.n, self.last_step, self.hint)
        self.has_hint = True
        return True

    cdef int remember(self, const Outcome* outcome) except -1 nogil:
        cdef int n = self.problem.n
        self.last_start = -1
        if outcome.status == SOLVED and outcome.step.certified and n > LARGEST_TO_DIAGONALIZE and (
                largest(n, outcome.step.z) > 0):
            self.store.clear()
            self.last_step, self.last_start = self.store.reals(n), self.ball.starts
            copy(n, outcome.step.x, self.last_step)
        return 0

    cdef int take_newton_step(self, Model model) except -1 nogil:
        """If the ball cannot bind, one factorization both tells whether H is definite and serves
        for the proof. Return whether it gives a hint outside the box."""
        cdef const Request* request = &self.request
        if self.full_radius == request.radius < INFINITY or self.problem.H.is_diagonal:
            return False
        if self.problem.H.layout == OPERATOR or request.rtol or request.most_factorizations == 0:
            return False
        if not 0 < model.shift <= VANISHING_SHIFT:
            self.factorizations += 1
            if not model.factorize(VANISHING_SHIFT, LEAST_SLACK):
                return False
        self.is_definite = model.is_definite(self.work)
        if self.is_definite:
            self.problem.read_gradient(request.g, INFINITY)
            model.solve(self.problem.g, self.work)
            scale(self.problem.n, -1, self.work)
            self.problem.to_given_units(self.work, self.hint)
            self.has_hint = not is_within(self.problem.n, request.lower, request.upper, self.hint)
        return self.has_hint

    cdef bint is_blocked_at_once(self) noexcept nogil:
        """Whether an optimizer's point is pressed against a bound. Its step without bounds would
        then hardly ever be feasible, and it needs no global minimizer."""
        cdef const double* g = self.request.g
        cdef int i
        if self.request.is_local:
            for i in range(self.problem.n):
                if g[i] != 0 and (self.request.lower if g[i] > 0 else self.request.upper)[i] == 0:
                    return True
        return False

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        request.factorizations = self.factorizations
        self.ball.answer(request, outcome)
        self.factorizations = request.factorizations
        return self.take_hint(outcome)

    cdef int scale_to(self, double radius) except -1 nogil:
        """Scale g and the bounds. A bound outside the ball is none."""
        cdef Region* region = &self.region
        cdef int i
        self.problem.read_gradient(self.request.g, radius)
        self.problem.to_our_units(self.request.lower, region.lower)
        self.problem.to_our_units(self.request.upper, region.upper)
        for i in range(region.n):
            region.lower[i] = -INFINITY if region.lower[i] < -2 else region.lower[i]
            region.upper[i] = INFINITY if region.upper[i] > 2 else region.upper[i]
        return 0

    cdef int pose(self) except? -1 nogil:
        if self.radius == INFINITY:
            return UNBOUNDED_BELOW
        self.scale_to(self.radius)
        self.is_callers_radius = self.radius == self.request.radius
        if self.request.rtol or self.problem.H.layout == OPERATOR:
            self.allow(self.request.rtol if self.request.rtol else OPERATOR_RTOL)
        return SOLVED

    cdef int find_starts(self) except -1 nogil:
        """If H is not convex, a worse start may yet lead further than the best."""
        cdef const Region* region = &self.region
        cdef const Symmetric* H = &self.problem.H
        cdef const double* scales = self.problem.column_scale
        cdef double sign
        self.start_count = 0
        for sign in (1.0, -1.0):
            if self.has_hint and (sign > 0 or not self.is_definite):
                self.problem.to_our_units(self.hint, self.candidate)
                scale(region.n, sign, self.candidate)
                self.offer_start()
        if H.layout == OPERATOR:
            sampled_cauchy_point(self, self.candidate, self.scratch)
        else:
            exact_cauchy_point(region, H, self.g, NULL, self.candidate, self.scratch)
        self.offer_start()
        if H.layout != OPERATOR and scales != NULL and not self.is_definite:  # the caller's path
            exact_cauchy_point(region, H, self.g, scales, self.candidate, self.scratch)
            self.offer_start()
        if H.is_diagonal:
            separable_point(region, self.problem.diagonal, self.g, self.radius == self.full_radius,
                            self.candidate, self.scratch)
            self.offer_start()
            if region.n > LARGEST_TO_DIAGONALIZE:  # the others would take O(n) rounds to catch up
                self.start_count = 1
        if not (self.start_values[0] < 0 or self.is_definite or self.first_slope() > 0):
            if self.leave_saddle(self.candidate):
                self.offer_start()
        return False

    cdef int enlarge(self, const FeasiblePoint* point, double multiplier) except -1 nogil:
        cdef bint is_held = multiplier > IDLE_WORTH * fabs(point.value)
        cdef int i
        for i in range(self.problem.n):
            is_held |= multiplier * fabs(point.x[i]) > IDLE_BALL * point.terms[i]
        if not is_held or self.radius == self.full_radius:
            return False
        self.problem.to_given_units(point.x, self.hint)
        self.has_hint = True
        self.growths += 1
        if self.growths > GROWTHS or self.radius == LONGEST_RADIUS:
            self.radius = self.full_radius
        else:
            self.radius = min(GROWTH * max(self.radius, self.corner), self.full_radius,
                              LONGEST_RADIUS)
        return True

    cdef bint is_hopeful(self) noexcept nogil:
        return self.wants_proof() and not self.is_relaxation_tight

    cdef int submit(self, const FeasiblePoint* point, bint wants_proof,
                    Outcome* outcome) except -1 nogil:
        """The point is judged as it stands in the caller's units, and for the caller's whole
        region, whatever radius the search had."""
        cdef Step judged = outcome.step
        cdef double* x = judged.x
        cdef int n = self.problem.n
        self.problem.to_given_units(point.x, x)
        snap_to_bounds(&self.region, &self.request, point.x, point.gradient, x)
        if isnan(largest(n, x)):
            outcome.status = RADIUS_TOO_LARGE
            return 0
        if self.growths and self.full_radius == INFINITY and (
                -point.value < 2 * MOST_SLACK * point.value_terms):
            outcome.status = UNBOUNDED_BELOW  # only the slack of a factor has stopped the descent
            return 0
        cdef double size = max(self.natural, self.radius * length(n, point.x))
        if self.radius < self.full_radius:  # beyond a vast radius, the objective would underflow
            self.scale_to(min(self.full_radius, max(VAST * size, self.radius)))
        judged.x, judged.method = self.work, self.method
        self.problem.to_our_units(x, judged.x)
        self.ball.prover.start(False, self.region.lower, self.region.upper)
        if not (wants_proof and self.prove(<Model>self.model, &judged)):
            self.ball.prover.measure(&judged, self.g)
        outcome.objective = self.request.f + self.problem.restore_units(&judged, False, True)
        judged.x = x
        outcome.step = judged
        return 0

    cdef int prove(self, Model model, Step* step) except -1 nogil:
        """By a factor of H + multiplier M, in which the unknowns with equal bounds cannot move."""
        cdef Request request = self.request
        cdef double* added = self.work + self.problem.n
        cdef int i, n = self.problem.n
        if self.problem.excess < 0:  # g has been enlarged, and the bounds have not
            return False
        for i in range(n):
            added[i] = IMMOVABLE * (request.lower[i] == request.upper[i])
        cdef bint has_fixed = not self.is_definite and largest(n, added) > 0
        if has_fixed:
            model.add_to_diagonal(added)
        cdef double objective = self.value(step.x)
        if model.shift < step.multiplier and not model.is_definite(self.ball.prover.factor.work):
            model.forget()  # a nearly singular factor would magnify the residual
        request.factorizations = self.factorizations
        cdef bint proven = self.ball.unproven.prove(model, &request, step, objective, LEAST_SLACK)
        self.factorizations = request.factorizations
        if has_fixed:
            model.add_to_diagonal(NULL)
        return proven

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        if self.start_count > 0 and self.problem.n > LARGEST_TO_DIAGONALIZE:
            self.ball.forget_routes()  # which may refer to the factor that the model had
        outcome.factorizations = self.factorizations
        outcome.products = self.problem.products - self.products
        return self.remember(outcome)
