"""What the routes by products share: Lanczos from g, a probe from a random vector, and the step."""

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, log, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH, Route, least_multiplier
from galahad_trs._engine.secular cimport Solution
from galahad_trs._linalg.rounding cimport VANISHING_SHIFT
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport (
    add, combine, copy, dot, largest, length, scale, scatter_randomly
)

# The probe stops once an eigenvector below -multiplier could have only this fraction of its usual
# part in the random start. That is about the chance of missing one. With rtol, it is rtol ** 4.
cdef double CHANCE = 1e-7
cdef double LOCATED = 1e-8  # the accuracy of T's multiplier: TRS's step then squares its error
cdef double PROBE_CHECKS = 4  # an eigenvalue of T costs this many of its multipliers


cdef double hidden_part(Lanczos probe) noexcept nogil:
    """Once T + shift I has been factorized: a bound on the part of the starting vector along any
    eigenvector below -shift. It is the residual of MINRES, from those of conjugate gradients."""
    cdef double residual = 1, least = 1
    cdef int i
    for i in range(probe.steps):
        residual *= probe.subdiagonal[i] * probe.pivots[i]
        least /= sqrt(1 + (least / residual) ** 2)
        if not least > DBL_EPSILON:
            break
    return least


cdef double steps_left(double excess, double before, int steps) noexcept nogil:
    """Until a residual meets its goal, if their ratio has fallen from `before` in so many steps."""
    if not excess < before < INFINITY:
        return INFINITY
    return 1 + steps * log(excess) / log(before / excess)


cdef class Krylov(Route):
    def __cinit__(self, problem, prover, secular, Metric metric):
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
        self.more_work, self.y = self.arena.reals(n), self.arena.reals(self.problem.A.count)
        self.metric.gradient(plan.constrained, self.g, self.y)
        if self.main.plan.orthogonal != plan.orthogonal or (
                self.main.plan.checks_symmetry > plan.checks_symmetry):
            self.forget()
        if not (request.gradient == self.gradient and self.main.started):
            self.main.start(self.g, plan)
            self.gradient = request.gradient
            self.size_ratio = self.main.start_length / (size or 1)
        elif self.size_ratio * size > self.g_size or request.budget < INT_MAX:
            self.main.rewind()  # a smaller radius needs fewer vectors, and the rest cost products
        self.g_size = self.size_ratio * size
        return 0

    cdef double rounding(self) noexcept nogil:
        """The error of Lanczos's relation, as a fraction of the norm of T."""
        return 16 * self.problem.precision

    cdef int run_main(self, bint equality, Goal goal) except -1 nogil:
        """Return whether Lanczos converged."""
        cdef double step_time = self.main.step_time(), norm
        cdef int most = min(goal.most_steps, self.main.plan.most_steps)
        cdef int target = max(self.main.steps, min(goal.least_steps, most), 1)
        if self.main.is_nearly_invariant():
            target = self.main.steps
        while True:
            while self.main.steps < target and not self.main.exhausted:
                self.main.advance()
                if self.main.is_nearly_invariant():
                    break
            self.main.locate(self.g_size, least_multiplier(equality),
                             min(goal.of_distance, LOCATED))
            norm = length(self.main.steps, self.main.z)
            if self.main.residual <= (
                    goal.of_gradient * self.g_size + goal.of_norm * self.main.norm * norm
                    + goal.of_multiplier * fabs(self.main.multiplier) * norm
                    + goal.of_distance * norm / self.main.nearness):
                return True
            if self.main.steps >= most or self.main.exhausted:
                return False
            target = min(most, self.main.steps + self.main.steps_to_next_check(step_time))

    cdef int run_probe(self, double multiplier, Goal goal, int most_kept,
                       double rtol=0) except -1 nogil:
        """Look for an eigenvalue below -multiplier. Return whether that is settled: either the
        probe is clear of one, or its `multiplier` and z are the lowest eigenpair.

        `rtol` loosens the goal only for an eigenvalue below -multiplier. A rough one above it may
        belong to a cluster, which hides a lower one for many more steps."""
        cdef double chance = max(CHANCE, rtol ** 4), of_multiplier, allowed
        cdef double excess = INFINITY, before
        cdef Plan plan = self.main.plan
        cdef int n = self.problem.n, steps = 0
        if not self.probe.started:
            plan.most_kept = min(plan.most_kept, most_kept)
            scatter_randomly(n, 1, self.work)
            self.metric.divide(plan.constrained, self.work, self.more_work)
            self.probe.start(self.work, plan)
        cdef double step_time = self.probe.step_time() / PROBE_CHECKS
        cdef int most = min(goal.most_steps, self.probe.plan.most_steps)
        cdef int target = max(self.probe.steps, min(goal.least_steps, most), 1)
        while True:
            while self.probe.steps < target and not self.probe.exhausted:
                self.probe.advance()
            self.probe_is_clear = multiplier > -INFINITY and self.probe.solve_at(
                multiplier + self.rounding() * self.probe.norm + VANISHING_SHIFT, 1)
            if self.probe_is_clear and hidden_part(self.probe) <= chance / sqrt(n):
                return True
            self.probe.locate(0, -INFINITY, 0)
            of_multiplier = goal.of_multiplier if self.probe_is_clear or rtol == 0 else rtol
            allowed = (goal.of_gradient * self.g_size + goal.of_norm * self.probe.norm
                       + of_multiplier * fabs(self.probe.multiplier))
            if self.probe.residual <= allowed:
                return True
            if self.probe.steps >= most or self.probe.exhausted:
                return False
            before, excess = excess, self.probe.residual / allowed
            steps = <int>min(self.probe.steps_to_next_check(step_time),
                             steps_left(excess, before, steps))
            target = min(most, self.probe.steps + steps)

    cdef double metric_norm(self, const double* x) except -1 nogil:
        """Leave Mx in `work`. If Lanczos is dual, x and Mx change places."""
        if not self.main.is_dual:
            return norm_in(&self.problem.M, x, self.work)
        self.problem.divide_by_M(x, self.work)
        return sqrt(fabs(dot(self.problem.n, x, self.work)))

    cdef int solve_in_plane(self, bint equality, double* z, Solution* solution) except -1 nogil:
        """TRS finds the step in the plane of T's own, and the direction in which that changes."""
        cdef int i, k = self.main.steps, order = 1
        cdef double* plane = self.arena.reals(2 * <size_t>k)
        cdef double* second = plane + k
        cdef double[2] c, weights
        cdef double unit = self.main.norm or 1
        copy(k, self.main.z, plane)
        scale(k, 1 / length(k, plane), plane)
        copy(k, self.main.w, second)
        add(k, -dot(k, plane, second), plane, second)
        if length(k, second) > sqrt(DBL_EPSILON):
            add(k, -dot(k, plane, second), plane, second)
            scale(k, 1 / length(k, second), second)
            order = 2
        cdef double* T = self.spectrum.room_for(order)
        for i in range(order):
            self.main.multiply_small(plane + i * k, z)
            T[i], T[order * i + i] = dot(k, plane, z) / unit, dot(k, plane + i * k, z) / unit
            c[i] = self.g_size * plane[i * k] / unit
        self.spectrum.decompose()
        self.spectrum.to_eigenbasis(c)
        self.secular.minimize(order, self.spectrum.values, c, least_multiplier(equality), weights,
                              solution)
        self.spectrum.from_eigenbasis(weights)
        combine(k, order, plane, weights, z)
        return 0

    cdef int write_step(self, bint equality, Step* step) except -1 nogil:
        cdef double* z = self.arena.reals(self.main.steps)
        cdef Solution solution = Solution(0, INFINITY, False)
        copy(self.main.steps, self.main.z, z)
        if self.main.on_boundary:
            self.solve_in_plane(equality, z, &solution)
        step.multiplier = solution.multiplier * (self.main.norm or 1)
        step.hard_case = solution.least <= (
            HARD_CASE_WIDTH * fabs(solution.multiplier) + self.rounding())
        self.main.write(z, step.x)
        cdef double norm = self.metric_norm(step.x)
        step.on_boundary = solution.on_boundary or norm > 1
        if step.on_boundary:
            scale(self.problem.n, 1 / norm, step.x)
        return 0
