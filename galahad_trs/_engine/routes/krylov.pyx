"""The routes by products with H: to start a proof from the right shift, or to do without one."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log2, sqrt

from galahad_trs._engine.certificate cimport VANISHING_SHIFT
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Request, Step
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.routes.route cimport (
    HARD_CASE_WIDTH, LEAST_SLACK, Route, Solution, shift_above
)
from galahad_trs._linalg.matrices cimport DENSE, OPERATOR, norm_in
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, largest, length, nearest_root, scale, scatter_randomly, zero
)

cdef double ROUNDING = 16 * DBL_EPSILON
# The probe stops once an eigenvector below -multiplier could have only this share of its usual
# part in the random start. That is about the chance of missing one.
cdef double CHANCE = 1e-7
cdef enum:
    MOST_STEPS = 50000
    MOST_STEPS_TO_START = 1000  # of a proof
    KEPT_NUMBERS = 1 << 25  # in the vectors that are kept: 256 MB, and a quarter more for the probe
    # With more rows of A than this, a projection costs as much as a solve with H + shift M.
    FEW_CONSTRAINTS = 16


cdef class Krylov(Route):
    def __cinit__(self, problem, certificate, secular, Metric metric):
        self.metric, self.spectrum = metric, Spectrum()
        self.main, self.probe = Lanczos(problem, metric), Lanczos(problem, metric)

    cdef void forget(self) noexcept nogil:
        self.main.forget()
        self.probe.forget()

    cdef int begin(self, Request* request, Plan plan) except -1 nogil:
        """Go on with the space of the last solve, if only the radius has changed."""
        cdef int n = self.problem.n
        cdef double size = largest(n, self.problem.g)
        self.arena.clear()
        self.g, self.work = self.arena.reals(n), self.arena.reals(n)
        self.y = self.arena.reals(self.problem.A.count)
        self.metric.gradient(plan.constrained, self.g, self.work, self.y)
        if self.main.plan.orthogonal != plan.orthogonal:
            self.forget()
        if not (request.gradient == self.gradient and self.main.started):
            self.main.start(self.g, plan)
            self.gradient = request.gradient
            self.size_ratio = self.main.start_length / (size or 1)
        self.g_size = self.size_ratio * size
        return 0

    cdef int run_main(self, bint equality, Goal goal) except -1 nogil:
        """Return whether Lanczos converged."""
        cdef double step_time = self.main.step_time(), norm
        cdef int most = min(goal.most_steps, self.main.plan.most_steps)
        cdef int target = max(self.main.steps, min(goal.least_steps, most), 1)
        while True:
            while self.main.steps < target and not self.main.exhausted:
                self.main.advance()
                if self.main.is_nearly_invariant():
                    break
            self.main.locate(self.g_size, -INFINITY if equality else 0,
                             min(goal.of_distance, 1e-8))
            norm = length(self.main.steps, self.main.z)
            if self.main.residual <= (
                    goal.of_gradient * self.g_size + goal.of_norm * self.main.norm * norm
                    + goal.of_multiplier * fabs(self.main.multiplier) * norm
                    + goal.of_distance * norm / self.main.nearness):
                return True
            if self.main.steps >= most or self.main.exhausted:
                return False
            target = min(most, self.main.steps + self.main.steps_to_next_check(step_time))

    cdef int run_probe(self, double multiplier, Goal goal, int most_kept) except -1 nogil:
        """Look for an eigenvalue below -multiplier. Return whether that is settled: either the
        probe is clear of one, or its `multiplier` and z are the lowest eigenpair."""
        cdef Plan plan = self.main.plan
        cdef int n = self.problem.n
        if not self.probe.started:
            plan.most_kept = min(plan.most_kept, most_kept)
            scatter_randomly(n, 1, self.work)
            self.metric.divide(plan.constrained, self.work, self.certificate.r)
            self.probe.start(self.work, plan)
        cdef double step_time = self.probe.step_time() / 4  # these checks are longer
        cdef int most = min(goal.most_steps, self.probe.plan.most_steps)
        cdef int target = max(self.probe.steps, min(goal.least_steps, most), 1)
        while True:
            while self.probe.steps < target and not self.probe.exhausted:
                self.probe.advance()
            # The residual of conjugate gradients on H + shift M bounds the part of the starting
            # vector along any eigenvector of negative curvature.
            self.probe_is_clear = multiplier > -INFINITY and self.probe.solve_at(
                multiplier + ROUNDING * self.probe.norm + VANISHING_SHIFT, 1)
            if self.probe_is_clear and self.probe.residual <= CHANCE / sqrt(n):
                return True
            self.probe.locate(0, -INFINITY, 0)
            if self.probe.residual <= (
                    goal.of_gradient * self.g_size + goal.of_norm * self.probe.norm
                    + goal.of_multiplier * fabs(self.probe.multiplier)):
                return True
            if self.probe.steps >= most or self.probe.exhausted:
                return False
            target = min(most, self.probe.steps + self.probe.steps_to_next_check(step_time))

    cdef double metric_norm(self, const double* x) noexcept nogil:
        return norm_in(&self.problem.M, x, self.work)

    cdef int write_step(self, bint equality, Step* step) except -1 nogil:
        """TRS finds the step in the plane of z and the direction in which z changes."""
        cdef int i, k = self.main.steps, order = 1
        cdef double* plane = self.arena.reals(4 * <size_t>k)
        cdef double* second = plane + k
        cdef double* image = plane + 2 * k
        cdef double* z = plane + 3 * k
        cdef double* T
        cdef double[2] c, weights
        cdef double unit = self.main.norm or 1
        cdef Solution solution = Solution(0, INFINITY, False)
        copy(k, self.main.z, z)
        if self.main.on_boundary:
            copy(k, z, plane)
            scale(k, 1 / length(k, z), plane)
            copy(k, self.main.w, second)
            add(k, -dot(k, plane, second), plane, second)
            if length(k, second) > sqrt(DBL_EPSILON):
                add(k, -dot(k, plane, second), plane, second)
                scale(k, 1 / length(k, second), second)
                order = 2
            T = self.spectrum.room_for(order)
            for i in range(order):
                self.main.multiply_small(plane + i * k, image)
                T[i], T[order * i + i] = dot(k, plane, image) / unit, (
                    dot(k, plane + i * k, image) / unit)
                c[i] = self.g_size * plane[i * k] / unit
            self.spectrum.decompose()
            self.spectrum.to_eigenbasis(c)
            self.secular.minimize(order, self.spectrum.values, c, -INFINITY if equality else 0,
                                  weights, &solution)
            self.spectrum.from_eigenbasis(weights)
            zero(k, z)
            for i in range(order):
                add(k, weights[i], plane + i * k, z)
        step.multiplier, step.on_boundary = solution.multiplier * unit, solution.on_boundary
        step.hard_case = solution.least <= HARD_CASE_WIDTH * fabs(solution.multiplier) + ROUNDING
        self.main.write(z, step.x)
        cdef double norm = self.metric_norm(step.x)
        if step.on_boundary or norm > 1:
            scale(self.problem.n, 1 / norm, step.x)
            step.on_boundary = True
        return 0


@cython.final
cdef class WarmStart(Krylov):
    """Lanczos's multipliers rise to the true one, so once they pass the pole, one factorization
    there is all that the next route needs. With a factor at hand, Lanczos may give the step too."""

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int attempt, n = model.n
        if self.problem.H.layout == OPERATOR or request.factorizations > 0:
            return False
        if request.most_factorizations == 0 and model.shift == INFINITY:
            return False
        model.analyse()
        step.method = model.method
        if model.shift == VANISHING_SHIFT and request.gradient != self.gradient and (
                not request.equality and model.least_pivot() > sqrt(DBL_EPSILON)):
            return False  # one solve may well give the step
        self.begin(request, Plan(model.m <= FEW_CONSTRAINTS, False, MOST_STEPS_TO_START,
                                 min(n, 200) if n <= 2000 else 0))
        # Converging saves about one factorization and some solves.
        cdef int budget = <int>max(8, min(
            (model.factor_time + 8 * model.solve_time) / self.main.step_time(),
            MOST_STEPS_TO_START / 2))
        if not self.main.plan.constrained:
            budget = max(budget // 4, 8)
        if model.shift < INFINITY and self.finish(model, request, step, budget):
            return True

        # The first steps let an eigenvector that g barely touches show itself.
        cdef Goal goal = Goal(1e-7, 1e-7, 0, 1e-3, 4, max(budget // 4, 8))
        if self.problem.H.layout == DENSE:
            goal.least_steps = min(n // 8, 30)
            goal.most_steps = max(goal.most_steps, goal.least_steps)
        cdef double hint = request.shift, estimate
        cdef bint converged = self.g_size == 0, interior = False
        request.shift = -INFINITY if request.equality else VANISHING_SHIFT
        for attempt in range(2):
            if not converged:
                converged = self.run_main(request.equality, goal)
                goal.most_steps = budget * (1 + attempt)
                if not converged and self.main.on_boundary:
                    converged = self.run_main(request.equality, goal)
                if converged and self.main.nearness * fabs(self.main.multiplier) > 1e3:
                    self.main.locate(self.g_size, -INFINITY if request.equality else 0, 0)
                request.shift = shift_above(self.main.multiplier, self.main.objective)
                interior = not self.main.on_boundary
                if not (interior or self.main.plan.constrained):
                    # A can only lower the pole, but it may lower the multiplier, so stay below.
                    estimate, request.shift = request.shift, -INFINITY
                    self.pass_pole(self.main, True, request)
                    request.shift = max(request.shift, -INFINITY if request.equality else 0)
                    request.shift += max(estimate - request.shift, 0) / 6 + VANISHING_SHIFT
                elif not converged and not interior:
                    self.pass_pole(self.main, True, request)
                    if attempt == 0 and request.shift < hint:
                        request.shift = hint
            else:
                goal = Goal(0, 1e-8, ROUNDING, 0, 8, budget)
                self.run_probe(request.shift, goal, 0)
                interior = self.probe_is_clear and request.shift == VANISHING_SHIFT
                if not self.probe_is_clear:
                    self.pass_pole(self.probe, False, request)
            if model.shift <= request.shift:
                return False
            if request.shift <= request.indefinite or not isfinite(request.shift):
                return False
            if (self.factorize_above(model, request, 0, self.main.objective * (self.g_size > 0),
                                     LEAST_SLACK) if interior
                    else self.factorize(model, request, request.shift, LEAST_SLACK)):
                request.shift = model.shift
                # If H is singular, only Lanczos keeps rounding errors out of its null space.
                return interior and model.least_pivot() < sqrt(DBL_EPSILON) and self.finish(
                    model, request, step, 2 * budget)
        return False

    cdef void pass_pole(self, Lanczos lanczos, bint roughly, Request* request) noexcept nogil:
        """Lanczos approaches the pole from below, so allow for its error. That is of second order
        if the eigenvalue stands apart, as one that converges in so few steps must."""
        lanczos.locate(0, -INFINITY, 1e-6 if roughly else 0)
        cdef double error = lanczos.residual * min(
            1, lanczos.residual * lanczos.steps ** 2 / (4 * lanczos.norm or 1))
        if lanczos.multiplier >= 0 or request.equality:
            request.stride = error / 2
            request.shift = max(request.shift,
                                shift_above(lanczos.multiplier + error, lanczos.objective))

    cdef int finish(self, Model model, Request* request, Step* step, int budget) except -1 nogil:
        """A factor at a lower shift is proof enough, if Lanczos can finish the step."""
        if self.g_size == 0 or not self.main.plan.constrained:
            return False
        if not self.run_main(request.equality, Goal(1e-4, 1e-4, 0, 0, 1, budget // 2)) or (
                model.shift > shift_above(self.main.multiplier or VANISHING_SHIFT,
                                          self.main.objective)):
            return False
        if not self.run_main(request.equality, Goal(1e-14, 1e-14, DBL_EPSILON, 0, 1, 2 * budget)):
            return False
        self.write_step(request.equality, step)
        return self.prove(model, request, step, self.main.objective, LEAST_SLACK)


@cython.final
cdef class Unproven(Krylov):
    """For an operator, and for a caller who gave rtol."""

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        if request.rtol == 0 and self.problem.H.layout != OPERATOR:
            return False
        return self.attempt(model, request, step)

    cdef int settle_for_feasible(self, Model model, const Request* failed,
                                 Step* step) except -1 nogil:
        """Write a step that is no worse than steepest descent."""
        cdef Request request = failed[0]
        request.rtol, request.most_factorizations, request.most_products = 0.1, 0, 10
        self.attempt(model, &request, step)
        return 0

    cdef int attempt(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int n = model.n, free = model.n - model.m
        cdef bint exact = request.rtol == 0
        cdef Plan plan = Plan(True, False, <int>min(20.0 * free + 200, MOST_STEPS), 0)
        if self.problem.H.layout == OPERATOR and n <= (2000 if exact else 200):
            plan.orthogonal, plan.most_steps = True, free
        plan.most_kept = min(plan.most_steps, max(KEPT_NUMBERS // n, 2))
        self.begin(request, plan)
        cdef Goal goal = Goal(request.rtol, 0, ROUNDING, 0, 1, request.most_products)
        if exact:
            goal.of_gradient = goal.of_multiplier = 1e-11
        step.method = "Lanczos"

        cdef bint converged = True
        cdef double residual = INFINITY, before, size
        for _ in range(3):  # lost orthogonality can leave more residual than T shows
            if self.g_size > 0:
                converged = self.converge(model, request, goal)
                if not converged and request.factorizations < request.most_factorizations and (
                        self.problem.H.layout != OPERATOR and self.main.steps < goal.most_steps):
                    return False
                self.write_step(request.equality, step)
            else:
                zero(n, step.x)
                step.multiplier = -INFINITY if request.equality else 0
                step.on_boundary = step.hard_case = False
            if converged and (exact or self.g_size == 0):
                converged = self.add_curvature(
                    request, step, self.affordable_steps(model, request, 0))
            before, residual = residual, self.measure(step)
            if not request.equality and step.slope + step.curvature / 2 > 0:
                residual = self.retreat(step)
            size = self.g_size + step.norm * (fabs(step.multiplier) + max(
                self.main.norm, self.probe.norm if self.probe.started else 0))
            step.residual = residual / (size or 1)
            if self.problem.H.layout == OPERATOR:  # whose products do not show their terms
                step.curvature_terms = self.main.norm * step.norm ** 2
            if converged and residual <= (self.g_size == 0) * VANISHING_SHIFT + (
                    1e-9 * size if exact else 1e3 * ROUNDING * size
                    + request.rtol * (self.g_size or 2 * fabs(step.multiplier))):
                return True
            if not converged or self.g_size == 0 or not residual < before / 2:
                break
            goal.of_gradient, goal.of_multiplier = goal.of_gradient / 10, goal.of_multiplier / 10
        return False

    cdef int affordable_steps(self, Model model, const Request* request, int taken) except -1 nogil:
        """Products are worth taking until they have cost as much as the analysis of the matrix
        would, and after that, as much as the route by factorizations would."""
        if request.most_factorizations == 0:
            return request.most_products
        cdef double step_time = self.main.step_time(), time = model.analysis_time()
        if time <= (taken + 1) * step_time:
            model.analyse()
            time = 1.5 * model.factor_time + 12 * model.solve_time
        return <int>min(max(time / step_time, 10), request.most_products)

    cdef int converge(self, Model model, Request* request, Goal goal) except -1 nogil:
        for _ in range(2):  # before the analysis, and after it
            goal.most_steps = self.affordable_steps(model, request, self.main.steps)
            if self.run_main(request.equality, goal):
                return True
        return False

    cdef int add_curvature(self, Request* request, Step* step, int most) except -1 nogil:
        """If the probe finds an eigenvalue below -multiplier, this is the hard case: take the step
        at that pole, and go to the boundary along the eigenvector. Return whether it is settled."""
        cdef int n = self.problem.n
        cdef Goal goal = Goal(1e-10, request.rtol or 1e-10, 1e-12, 0, 4 + <int>log2(n), most)
        if self.main.plan.orthogonal:
            goal.of_norm = ROUNDING
        cdef int kept = n if self.main.plan.orthogonal else max(KEPT_NUMBERS // 4 // n, 2)
        cdef bint settled = self.run_probe(step.multiplier, goal, kept)
        if self.probe_is_clear:
            return settled
        cdef double* u = self.arena.reals(n)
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
                step.multiplier + 4 * ROUNDING * self.main.norm, self.g_size):
            self.main.write(self.main.z, step.x)
        step.multiplier, step.on_boundary, step.hard_case = 0, False, False
        return self.measure(step)

    cdef double measure(self, Step* step) except -1 nogil:
        """Set y, and return the projected residual in the norm of M^-1."""
        cdef double* r = self.certificate.r
        self.certificate.measure(step, self.g)
        copy(self.problem.A.count, self.y, step.y)
        for _ in range(2 if self.problem.A.count else 1):  # the second removes rounding error
            self.metric.divide(True, r, self.work, step.y)
        return sqrt(fabs(dot(self.problem.n, r, self.work)))
