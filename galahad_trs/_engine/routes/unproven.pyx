"""The route by products alone: for an operator, and for a caller who gave rtol."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, log2, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.krylov cimport Goal, Krylov
from galahad_trs._engine.routes.lanczos cimport (
    KEPT_NUMBERS, LARGEST_ORTHOGONAL, MOST_STEPS, STEPS_PER_UNKNOWN, Plan
)
from galahad_trs._engine.routes.objective_error cimport (
    has_hidden_curvature, has_objective_converged, is_blurred
)
from galahad_trs._engine.routes.route cimport least_multiplier
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.rounding cimport VANISHING_SHIFT
from galahad_trs._linalg.symmetric cimport OPERATOR
from galahad_trs._linalg.vectors cimport add, copy, dot, nearest_root, scale, zero


cdef enum:
    FEWEST_STEPS = 10  # before a matrix is factorized, or a failed solve settles
    # Up to these orders, orthogonalizing costs less than the products of an operator that it saves.
    LARGEST_ORTHOGONAL_WITH_RTOL = 200
    MOST_RUNS = 3  # each asks ten times more, since lost orthogonality hides residual from T
    MOST_STAGES = 8  # that each cost as much as an analysis, in case a forecast is wrong
# Without rtol, the residual that is promised, and what is aimed at: for the step and for the pole.
cdef double PROMISED = 1e-9, FOR_STEP = 1e-11, FOR_POLE = 1e-10, OF_NORM_FOR_POLE = 1e-12
# The route by factorizations takes about so many of them, and so many solves.
cdef double FACTORIZATIONS = 1.5, SOLVES = 12
# The whole of that route, as a multiple of the time that is expected for its analysis. It is about
# 3 without any fill, and was measured as 4.5 on a 2-D grid and 10 on a 3-D one.
cdef double ROUTE_IN_ANALYSES = 4.5


cdef inline double rtol_unit(Unproven route, const Step* step) noexcept nogil:
    """What rtol is a fraction of: the gradient, or if that is zero, the eigenvalue."""
    return route.g_size or fabs(step.multiplier) or route.size_of_terms(step) or 1


cdef double steps_to_go(Unproven route, Goal goal) noexcept nogil:
    """If the residual goes on falling as it has so far."""
    cdef double fallen = route.main.residual / route.g_size
    if not fallen < 1:
        return INFINITY
    return route.main.steps * (log2(goal.of_gradient) / log2(fallen) - 1)


cdef bint has_followed_rounding(Unproven route, const Step* step, bint exact,
                                double residual) noexcept nogil:
    """Whether the step is uphill, or has gone to the boundary for a gain that is only noise."""
    if step.slope + step.curvature / 2 > 0:
        return True
    if not (exact and step.on_boundary and route.g_size > 0):
        return False
    return step.multiplier <= route.rounding() * route.main.norm and is_blurred(
        step, residual, route.problem.precision)


@cython.final
cdef class Unproven(Krylov):
    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        if request.rtol == 0 and self.problem.H.layout != OPERATOR and request.budget == INT_MAX:
            return False
        note("Route: Lanczos alone, since H is an operator, or rtol or max_products is given")
        cdef bint converged = self.attempt(model, request, step)
        note("Lanczos %s after %d steps",
             <const char*>("converged" if converged else "stopped short"), self.main.steps)
        return converged

    cdef int settle_for_feasible(self, Model model, const Request* failed,
                                 Step* step) except -1 nogil:
        """Write a step that is no worse than steepest descent."""
        cdef Request request = failed[0]
        note("Every route has failed, so a few Lanczos steps give a feasible point")
        request.rtol, request.most_factorizations, request.most_products = 0.1, 0, FEWEST_STEPS
        self.attempt(model, &request, step)
        return 0

    cdef long long products_left(self, const Request* request) noexcept nogil:
        if request.budget == INT_MAX:
            return 4 * <long long>INT_MAX
        return request.last_product - self.problem.products

    cdef int attempt(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef bint converged = self.iterate(model, request, step)
        if self.main.is_dual:
            self.problem.divide_by_M(step.x, step.x)
        return converged or request.budget < INT_MAX

    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef bint exact = request.rtol == 0, converged = True
        cdef double residual = INFINITY, before
        self.begin(request, self.plan(model, request))
        cdef Goal goal = Goal(request.rtol or FOR_STEP, exact * FOR_STEP, self.rounding(), 0, 1,
                              request.most_products)
        step.method = "Lanczos"
        for _ in range(MOST_RUNS):
            if self.g_size > 0:
                converged = self.converge(model, request, goal)
                if not converged and self.should_factorize(request):
                    return False
                self.write_step(request.equality, step)
                if request.unchecked or self.products_left(request) <= 0:
                    self.estimate(step)
                    return converged
            else:
                zero(model.n, step.x)
                step.multiplier = least_multiplier(request.equality)
                step.on_boundary = step.hard_case = False
            if converged and (exact or self.g_size == 0):
                converged = self.add_curvature(
                    request, step, self.affordable_steps(model, request, 0))
            if self.products_left(request) <= 0:
                self.estimate(step)
                return converged
            before, residual = residual, self.measure(step)
            if not request.equality and has_followed_rounding(self, step, exact, residual) and (
                    self.products_left(request) > self.main.steps):
                residual = self.retreat(step)
            if converged and residual <= self.allowed_residual(request, step):
                if not exact or request.budget < INT_MAX:
                    return True
                if self.g_size == 0 or has_objective_converged(
                        self.metric, step, self.g, self.more_work, residual,
                        self.arena.reals(2 * <size_t>model.n)):
                    return not has_hidden_curvature(self.problem, step, self.arena)
                note("The residual is small, but the objective has not converged")
                goal.of_norm /= 10
            if not converged or self.g_size == 0 or not residual < before / 2:
                break
            if self.main.steps_within(self.products_left(request)) <= self.main.steps:
                break
            goal.of_gradient, goal.of_multiplier = goal.of_gradient / 10, goal.of_multiplier / 10
        return False

    cdef Plan plan(self, Model model, const Request* request) noexcept nogil:
        cdef int free = model.n - model.m
        cdef bint is_operator = self.problem.H.layout == OPERATOR
        cdef bint is_dual = self.problem.M.layout == OPERATOR
        cdef bint orthogonal = is_operator and not is_dual and model.n <= (
            LARGEST_ORTHOGONAL if request.rtol == 0 else LARGEST_ORTHOGONAL_WITH_RTOL)
        cdef int steps = free if orthogonal else <int>min(
            STEPS_PER_UNKNOWN * (free + 10.0), MOST_STEPS)
        return Plan(True, orthogonal, steps, min(steps, max(KEPT_NUMBERS // model.n, 2)),
                    is_operator and not request.unchecked)

    cdef int affordable_steps(self, Model model, const Request* request, int taken) except -1 nogil:
        """Products are worth taking until they have cost as much as the analysis of the matrix
        would, and after that, as much as the route by factorizations would."""
        if request.most_factorizations == 0:
            return request.most_products
        cdef double step_time = self.main.step_time(), time = model.analysis_time()
        if time <= (taken + 1) * step_time:
            model.analyse()
            time = FACTORIZATIONS * model.factor_time + SOLVES * model.solve_time
        return <int>min(max(time / step_time, FEWEST_STEPS), request.most_products)

    cdef int converge(self, Model model, Request* request, Goal goal) except -1 nogil:
        """Before the analysis, for as long as the end is near; and then after it."""
        cdef int stage, first = self.affordable_steps(model, request, self.main.steps)
        goal.most_steps = first
        for stage in range(MOST_STAGES):
            if self.run_within_budget(request, goal):
                return True
            if first == request.most_products:  # as for an operator, so no analysis is ahead
                break
            if not steps_to_go(self, goal) * self.main.step_time() < (
                    ROUTE_IN_ANALYSES * model.analysis_time()):
                break
            note("Lanczos should converge soon, so the analysis of the matrix is put off")
            goal.most_steps = <int>min((stage + 2.0) * first, request.most_products)
        goal.most_steps = self.affordable_steps(model, request, self.main.steps)
        return self.run_within_budget(request, goal)

    cdef int run_within_budget(self, const Request* request, Goal goal) except -1 nogil:
        goal.most_steps = min(goal.most_steps, self.main.steps_within(self.products_left(request)))
        return self.run_main(request.equality, goal)

    cdef bint should_factorize(self, const Request* request) noexcept nogil:
        """Lanczos has stopped short. That was to leave the rest to a factor, if one is allowed."""
        return (self.problem.H.layout != OPERATOR and self.main.steps < request.most_products
                and request.factorizations < request.most_factorizations)

    cdef double allowed_residual(self, const Request* request, const Step* step) noexcept nogil:
        """What was asked, or else what rounding leaves: that grows over a long run in float64, and
        stays near that of one product if those are less precise."""
        cdef double floor = max(min(1e3 * self.rounding(), PROMISED), 8 * self.rounding())
        return (self.g_size == 0) * VANISHING_SHIFT + (
            max(floor, PROMISED) * self.size_of_terms(step) if request.rtol == 0
            else floor * self.size_of_terms(step)
            + request.rtol * (self.g_size or 2 * fabs(step.multiplier)))

    cdef int add_curvature(self, Request* request, Step* step, int most) except -1 nogil:
        """If the probe finds an eigenvalue below -multiplier, this is the hard case: take the step
        at that pole, and go to the boundary along the eigenvector. Return whether it is settled."""
        cdef int n = self.problem.n
        cdef bint orthogonal = self.main.plan.orthogonal
        # Unless g = 0, the step must be written and measured again.
        cdef long long left = self.products_left(request) - (self.g_size > 0) * (
            1 + max(self.main.steps - self.main.plan.most_kept, 0))
        if request.budget < INT_MAX and self.probe.steps > self.probe.plan.most_kept:
            self.probe.forget()  # since its second pass might not fit
        if left < 0 or left == 0 and not self.probe.started:
            return False
        most = min(most, self.probe.steps_within(left))
        cdef Goal goal = Goal(FOR_POLE, FOR_POLE,
                              max(self.rounding(), 0 if orthogonal else OF_NORM_FOR_POLE), 0,
                              4 + <int>log2(n), most)
        # A minimizer's probe seldom finds anything, and fresh pages cost as much as its products.
        cdef int kept = max(KEPT_NUMBERS // (64 if request.is_local else 4) // n, 2)
        cdef bint settled = self.run_probe(step.multiplier, goal, n if orthogonal else kept,
                                           request.rtol)
        if self.probe_is_clear:
            return settled
        note("Lanczos from a random vector has found negative curvature: this is the hard case")
        cdef double* u = self.more_work
        self.probe.write(self.probe.z, u)
        scale(n, 1 / self.metric_norm(u), u)
        step.multiplier = self.probe.multiplier
        if self.g_size > 0 and self.main.solve_at(step.multiplier, self.g_size):
            self.main.write(self.main.z, step.x)
        cdef double norm = self.metric_norm(step.x), along = dot(n, u, self.work)
        cdef double missing = (1 - norm) * (1 + norm)
        if missing > 0:
            add(n, nearest_root(-1, along, missing), u, step.x)
        scale(n, 1 / self.metric_norm(step.x), step.x)
        step.on_boundary = step.hard_case = True
        return settled

    cdef double retreat(self, Step* step) except -1 nogil:
        """The step followed curvature that was only rounding. Take one that is blind to that."""
        zero(self.problem.n, step.x)
        if self.g_size > 0 and self.main.solve_at(
                step.multiplier + 4 * self.rounding() * self.main.norm, self.g_size):
            self.main.write(self.main.z, step.x)
        step.multiplier, step.on_boundary, step.hard_case = 0, False, False
        return self.measure(step)

    cdef int estimate(self, Step* step) except -1 nogil:
        """The step's measures as T gives them, which takes no product: x is orthogonal to r."""
        step.norm = self.metric_norm(step.x)
        step.slope = dot(self.problem.n, self.g, self.work if self.main.is_dual else step.x)
        step.curvature = -step.slope - step.multiplier * step.norm ** 2
        step.curvature_terms = self.main.norm * step.norm ** 2
        step.residual = self.main.residual if self.g_size > 0 else 0
        if step.hard_case and self.probe.started and not self.probe_is_clear:
            step.residual += self.probe.residual
        step.residual /= rtol_unit(self, step)
        copy(self.problem.A.count, self.y, step.y)
        return 0

    cdef int write_residual(self, Step* step, double* r) except -1 nogil:
        """And the step's measures."""
        cdef int n = self.problem.n
        if not self.main.is_dual:
            self.prover.measure(step, self.g)
            copy(n, self.prover.lagrangian.r, r)
            return 0
        step.norm = self.metric_norm(step.x)
        self.problem.product(self.work, r)
        step.slope, step.curvature = dot(n, self.g, self.work), dot(n, r, self.work)
        add(n, 1, self.g, r)
        add(n, step.multiplier, step.x, r)
        return 0

    cdef double measure(self, Step* step) except -1 nogil:
        """Set y and the relative residual. Return the projected residual in the norm of M^-1."""
        cdef double* r = self.more_work
        self.write_residual(step, r)
        copy(self.problem.A.count, self.y, step.y)
        for _ in range(2 if self.problem.A.count else 1):  # the second removes rounding error
            self.metric.divide(True, r, self.work, step.y)
        cdef double residual = sqrt(fabs(dot(self.problem.n, r, self.work)))
        step.residual = residual / rtol_unit(self, step)
        if self.problem.H.layout == OPERATOR:  # whose products do not show their terms
            step.curvature_terms = self.main.norm * step.norm ** 2
        return residual

    cdef double size_of_terms(self, const Step* step) noexcept nogil:
        """Of g + multiplier Mx + Hx, in norm."""
        return self.g_size + step.norm * (fabs(step.multiplier) + max(
            self.main.norm, self.probe.norm if self.probe.started else 0))
