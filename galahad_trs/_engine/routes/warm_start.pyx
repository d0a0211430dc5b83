"""The route that starts a proof: Lanczos picks the shift at which to factorize.

Lanczos's multipliers rise to the true one, so once they pass the pole, one factorization there is
all that the next route needs. If there is evidence already, in an old factor or in a dominant
diagonal, Lanczos may give the step too.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.proof.prover cimport SHIFT_MARGIN
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.krylov cimport Goal, Krylov
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.routes.route cimport least_multiplier, shift_above
from galahad_trs._engine.secular cimport Solution
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.rounding cimport LEAST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, dense_degree, is_crowded
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR
from galahad_trs._linalg.vectors cimport copy_scaled, dot


cdef enum:
    SHORTEST_RUN = 8  # that tell much of the multiplier
    FIRST_LOOK = 2  # that tell anything
    LONGEST_RUN = 1000
    MOST_KEPT = 200  # vectors, and only up to the order below: a second pass is seldom needed
    LARGEST_TO_KEEP = 2000
    FEW_CONSTRAINTS = 16  # with more, a projection costs as much as a solve with H + shift M
    SOLVES_SAVED = 8  # by a good shift, besides one factorization
    # An eigenvalue that stands apart shows itself in so many steps from a random vector, or from a
    # g that has only rounding in its direction.
    STEPS_FROM_RANDOM = 7
    STEPS_FROM_ROUNDING = 25
# Residuals at which Lanczos has converged: for a first look, for a shift, and for a proven step.
cdef double FOR_LOOK = 1e-4, FOR_SHIFT = 1e-7, FOR_PROOF = 1e-14
cdef double OF_DISTANCE = 1e-3  # the multiplier's error, relative to its distance from the pole
cdef double OF_DISTANCE_IF_SLOW = 0.25  # if a step with its projection costs more than a solve
cdef double NEARLY_SETTLED = 1e-3, SETTLED_IF_DENSE = 0.03  # residuals, relative to the multiplier
cdef double SMALL_GRADIENT = 0.01  # relative to the multiplier, which is then that near the pole
cdef double LACKING = 0.05  # a part of g in an eigenvector, relative to the usual one
cdef double ROUGH_POLE = 1e-6  # accuracy enough for a pole that has not converged
cdef double SURE_FRACTION = 0.01  # of a part of g that only a rough eigenvector shows
cdef double TINY_PIVOT = sqrt(DBL_EPSILON)  # a scaled pivot
cdef double CAUTION = 1 / 6.0  # the fraction of the way from the pole to an estimate without A
cdef double SCATTER = 3  # m rows at random act like at most m + SCATTER (sqrt(m) + 1) typical ones
# The residual of a pole, times the steps, at which `pass_pole` adds no more than a proof allows.
cdef double FOR_POLE_IN_ALL = 1e-5


cdef double drop_by_rows(int n, const Rows* rows, const double* diagonal,
                         const Solution* solution) noexcept nogil:
    """How much they may lower the multiplier, besides taking their fraction of g. A long row acts
    like a further shift of 1 / trace(K^-1), which is all in that fraction only if K is scalar."""
    cdef double inverse, trace = 0, squares = 0, cubes = 0
    cdef int i, long_rows = 0
    for i in range(rows.count):
        long_rows += is_crowded(rows, i, dense_degree(n))
    for i in range(n):
        inverse = solution.least / (diagonal[i] + solution.multiplier)  # so no sum underflows
        trace += inverse
        squares += inverse * inverse
        cubes += inverse * inverse * inverse
    cdef double bias = long_rows * (1 / trace - squares / (n * cubes))
    return solution.least * (bias + SCATTER * (sqrt(rows.count) + 1) / trace)


@cython.final
cdef class WarmStart(Krylov):
    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int attempt, budget, n = model.n
        if self.problem.H.layout == OPERATOR or request.factorizations > 0:
            return False
        if self.one_solve_may_do(model, request) or (
                request.most_factorizations == 0 and model.shift == INFINITY):
            return False
        if self.guess_from_diagonal(model, request, step.x):
            return False
        self.begin(request, Plan(self.can_project(model), False, LONGEST_RUN,
                                 min(n, MOST_KEPT) if n <= LARGEST_TO_KEEP else 0, False))
        note("Route: Lanczos, to choose a shift or to use evidence that is at hand")
        cdef int kept = self.main.steps  # from a rejected step
        budget = self.affordable(model.analysis_time())
        if budget > SHORTEST_RUN and self.may_be_dominant(request) and self.finish(
                model, request, step, budget):
            return True
        model.analyse()
        budget = self.affordable(model.factor_time + SOLVES_SAVED * model.solve_time)
        if model.shift < INFINITY and self.finish(model, request, step, budget):
            return True

        cdef double hint = request.shift
        cdef bint converged = self.g_size == 0 or self.is_ruled_by_pole(request), interior
        request.shift = -INFINITY if request.equality else VANISHING_SHIFT
        for attempt in range(2):  # if the first shift fails, Lanczos goes on or the probe starts
            if converged or attempt > 0 and self.is_blind(request):
                interior = self.probe_for_pole(request, budget * (1 + attempt))
            else:
                converged = self.estimate(model, request, budget * (1 + attempt))
                # The digits that a proof needs take about three times the steps so far.
                if converged and 3 * (self.main.steps - kept) <= budget and (
                        model.shift == INFINITY and self.prover.is_dominant(
                            shift_above(self.main.multiplier, self.main.objective))
                        and self.finish(model, request, step, budget)):
                    return True
                self.choose_shift(request, converged, hint if attempt == 0 else -INFINITY)
                interior = not self.main.on_boundary
                if self.detects_pole(request) or self.is_blind(request):
                    request.indefinite, converged = max(request.indefinite, request.shift), True
                    interior = self.probe_for_pole(request, budget * (1 + attempt))
            note("After %d Lanczos steps, the shift is %.6g", self.main.steps, request.shift)
            if model.shift <= request.shift or not request.indefinite < request.shift < INFINITY:
                return False
            if (self.factorize_above(model, request, 0, self.main.objective * (self.g_size > 0),
                                     LEAST_SLACK) if interior
                    else self.factorize(model, request, request.shift, LEAST_SLACK)):
                request.shift = model.shift
                # If H is singular, only Lanczos keeps rounding errors out of its null space.
                return interior and model.least_pivot() < TINY_PIVOT and self.finish(
                    model, request, step, 2 * budget)
        return False

    cdef int guess_from_diagonal(self, Model model, Request* request, double* x) except -1 nogil:
        """If H and M are diagonal, the secular equation tells at once what Lanczos would without A.
        Return whether that gives a shift. Rows tend to take their fraction of the squares of g.
        The shift errs on the low side, since only then can its factor prove the step."""
        cdef Solution solution
        if not (self.problem.H.is_diagonal and self.problem.M.is_diagonal) or model.m == 0 or (
                model.shift < INFINITY):
            return False
        self.scratch.clear()
        cdef double* g = self.scratch.reals(model.n)
        copy_scaled(model.n, sqrt(1 - <double>model.m / model.n), self.problem.g, g)
        self.secular.minimize(model.n, self.problem.diagonal, g, least_multiplier(request.equality),
                              x, &solution)
        if not solution.least > ROUGH_POLE * (1 + fabs(solution.multiplier)):
            return False
        cdef double floor = max(solution.multiplier - solution.least,
                                least_multiplier(request.equality))
        cdef double rise = solution.multiplier - floor
        cdef double drop = drop_by_rows(model.n, &model.basis.rows, self.problem.diagonal,
                                        &solution)
        request.shift = floor + max(CAUTION * rise, rise - drop) + VANISHING_SHIFT
        note("Route: the secular equation without A gives the shift %.6g", request.shift)
        return True

    cdef bint can_project(self, Model model) noexcept nogil:
        """Whether projections on the null space of A are cheap, compared with a factorization."""
        return model.m <= FEW_CONSTRAINTS or (
            self.problem.H.layout == DENSE and self.problem.M.layout != DENSE)

    cdef int affordable(self, double time) except -1 nogil:
        """The steps that take so long. Those that ignore A tell less, so they get a quarter."""
        cdef double steps = min(time / self.main.step_time(), LONGEST_RUN / 2)
        if not self.main.plan.constrained:
            steps = min(steps, max(steps / 4, SHORTEST_RUN))
        return <int>max(steps, 2 * FIRST_LOOK)

    cdef bint one_solve_may_do(self, Model model, const Request* request) noexcept nogil:
        """With a factor of H itself and a new gradient, try Newton's step first."""
        return (model.shift == VANISHING_SHIFT and request.gradient != self.gradient
                and not request.equality and model.least_pivot() > TINY_PIVOT)

    cdef int may_be_dominant(self, const Request* request) except -1 nogil:
        """Where the diagonal dominates, Lanczos is quick, and soon has half of the multiplier."""
        if self.g_size == 0 or not self.main.plan.constrained:
            return False
        self.run_main(request.equality, Goal(FOR_LOOK, FOR_LOOK, 0, 0, 1, SHORTEST_RUN // 2))
        return self.prover.is_dominant(
            self.main.multiplier + fabs(self.main.multiplier) + VANISHING_SHIFT)

    cdef int estimate(self, Model model, Request* request, int budget) except -1 nogil:
        """Return whether the multiplier converged. While the step stays inside, that is 0 anyway,
        so a quarter of the budget is enough to spend."""
        cdef Goal goal = Goal(FOR_SHIFT, FOR_SHIFT, 0, OF_DISTANCE, SHORTEST_RUN // 2,
                              max(budget // 4, min(budget // 2, SHORTEST_RUN)))
        if model.m > 0 and self.main.step_time() > model.solve_time:
            goal.of_distance = OF_DISTANCE_IF_SLOW
        cdef bint converged = self.run_main(request.equality, goal)
        if not converged and self.main.on_boundary:
            goal.most_steps = budget
            converged = self.run_main(request.equality, goal)
        if converged and self.main.on_boundary:  # near the pole, a rough root would be too high
            self.main.locate(self.g_size, least_multiplier(request.equality), SHIFT_MARGIN / 10)
        return converged

    cdef void choose_shift(self, Request* request, bint converged, double hint) noexcept nogil:
        """Lanczos's multiplier, unless that may not have passed the pole, or ignored A."""
        cdef double estimate = shift_above(self.main.multiplier, self.main.objective)
        cdef bint on_boundary = self.main.on_boundary
        request.shift = estimate
        if on_boundary and not self.main.plan.constrained:
            # A can only lower the pole, but it may lower the multiplier, so stay below.
            request.shift = least_multiplier(request.equality)
            self.pass_pole(self.main, ROUGH_POLE, request)
            request.shift += CAUTION * max(estimate - request.shift, 0) + VANISHING_SHIFT
        elif on_boundary and not converged:
            self.pass_pole(self.main, ROUGH_POLE, request)
            request.shift = hint if request.shift < hint else request.shift

    cdef int detects_pole(self, const Request* request) except -1 nogil:
        """Whether a short run from a random vector shows curvature below the shift. That repays its
        steps on a dense H, where a factorization that fails does most of its work first."""
        if self.problem.H.layout != DENSE or self.main.steps >= STEPS_FROM_ROUNDING:
            return False
        self.run_probe(request.shift, Goal(0, 0, 0, 0, STEPS_FROM_RANDOM, STEPS_FROM_RANDOM),
                       MOST_KEPT)
        return not self.probe_is_clear and self.probe.multiplier > request.shift

    cdef bint is_blind(self, const Request* request) noexcept nogil:
        """Whether the multiplier of Lanczos has nearly settled, and yet has proved too low. Then
        more steps from g would not find the pole."""
        cdef double limit = SETTLED_IF_DENSE if self.problem.H.layout == DENSE else NEARLY_SETTLED
        return self.main.on_boundary and self.main.multiplier <= request.indefinite and (
            self.main.residual <= limit * fabs(self.main.multiplier))

    cdef int is_ruled_by_pole(self, const Request* request) except -1 nogil:
        """Whether g is so small that Lanczos would only be looking for the pole. A random vector
        finds that as quickly, and cannot miss it, which on a dense H wastes a factorization."""
        if self.problem.H.layout != DENSE or not (self.main.plan.constrained
                                                  and self.main.plan.most_kept > 0):
            return False
        if self.run_main(request.equality, Goal(FOR_SHIFT, FOR_SHIFT, 0, 0, SHORTEST_RUN // 2,
                                                SHORTEST_RUN // 2)):
            return False
        return self.g_size <= SMALL_GRADIENT * self.main.multiplier

    cdef int probe_for_pole(self, Request* request, int budget) except -1 nogil:
        """Look for curvature that g has no part in, and pass it. Return whether the step is still
        inside."""
        cdef int most_kept = MOST_KEPT if self.problem.H.layout == DENSE else 0
        cdef Goal goal = Goal(0, min(FOR_SHIFT, FOR_POLE_IN_ALL / (2 * budget)), self.rounding(), 0,
                              SHORTEST_RUN, budget)
        if not self.run_probe(request.shift, goal, most_kept) and (
                self.part_of_gradient() < LACKING * self.g_size / sqrt(self.problem.n)):
            goal.most_steps = 2 * budget  # the multiplier is the pole, so all its digits count
            self.run_probe(request.shift, goal, most_kept)
        if not self.probe_is_clear:
            self.pass_pole(self.probe, 0, request)
            request.shift += self.rise_above_pole()
        return self.probe_is_clear and request.shift == VANISHING_SHIFT

    cdef double part_of_gradient(self) except -1 nogil:
        """In the probe's lowest eigenvector. It is NaN if the vectors have not been kept."""
        if self.probe.steps > self.probe.plan.most_kept:
            return NAN
        self.probe.write(self.probe.z, self.work)
        return fabs(dot(self.problem.n, self.g, self.work))

    cdef double rise_above_pole(self) except -1 nogil:
        """The multiplier exceeds the pole by at least g's part in its eigenvector. Much nearer to
        the pole than that, x(shift) would be too long to use."""
        if self.probe.multiplier <= 0:
            return 0
        cdef double error = self.g_size * self.probe.residual / self.probe.multiplier
        cdef double part = self.part_of_gradient()
        return SURE_FRACTION * (part - error) if part > error else 0

    cdef void pass_pole(self, Lanczos lanczos, double accuracy, Request* request) noexcept nogil:
        """Lanczos approaches the pole from below, so allow for its error. That is of second order
        if the eigenvalue stands apart, as one that converges in so few steps must."""
        lanczos.locate(0, -INFINITY, accuracy)
        cdef double error = lanczos.residual * min(
            1, lanczos.residual * lanczos.steps ** 2 / (4 * lanczos.norm or 1))
        if lanczos.multiplier >= 0 or request.equality:
            request.increment = error / 2
            request.shift = max(request.shift,
                                shift_above(lanczos.multiplier + error, lanczos.objective))

    cdef int finish(self, Model model, Request* request, Step* step, int budget) except -1 nogil:
        """If a first look shows evidence for the multiplier, converge and prove it."""
        if self.g_size == 0 or not self.main.plan.constrained or not self.run_main(
                request.equality, Goal(FOR_LOOK, FOR_LOOK, 0, 0, 1, budget // 2)):
            return False
        cdef double shift = shift_above(self.main.multiplier or VANISHING_SHIFT,
                                        self.main.objective)
        cdef bint by_factor = model.shift <= shift
        if not (by_factor or self.prover.is_dominant(shift)) or not self.run_main(
                request.equality, Goal(FOR_PROOF, FOR_PROOF, DBL_EPSILON, 0, 1, 2 * budget)):
            return False
        self.write_step(request.equality, step)
        if by_factor:
            step.method = model.method
            return self.prove(model, request, step, self.main.objective, LEAST_SLACK)
        step.method = "Lanczos and diagonal dominance"
        return self.prover.by_dominance(
            step, shift_above(step.multiplier or VANISHING_SHIFT, self.main.objective))
