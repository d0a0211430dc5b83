"""Minimizes ||Jx - b|| in a ball, by QR. J may have any layout for a step that is only judged."""

from libc.math cimport INFINITY, fabs, isnan, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.reduction cimport Reduction, remove_range
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport Convexity, Evidence
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport RADIUS_TOO_SMALL, Outcome, Request, Step
from galahad_trs._engine.routes.ridge cimport Triangular
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH
from galahad_trs._engine.routes.triangle_evidence cimport TriangleEvidence
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, refuse
from galahad_trs._linalg.jacobian cimport Jacobian, normalize
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport (
    copy, copy_scaled, dot_of_sizes, exponent_of, largest, safe_length, scale, scale_by_power,
    times_power, zero
)

cdef double LEAST_RADIUS = 1e-290  # relative to b over J; the multiplier is its reciprocal
cdef double EXACT_FIT = 1e-10  # a misfit below this fraction of b may be only rounding


cdef class DenseSquares:
    """A second step with the same J reuses its factor. Not for two threads."""

    def __cinit__(self):
        self.arena, self.J = Arena(), Jacobian()
        self.problem, self.reduction, self.ridge = Problem(b"J", self.J), Reduction(), Triangular()
        self.metric = Metric(self.problem)
        self.prover = Prover(self.problem, self.metric)
        self.convexity = Convexity(self.problem, self.metric)
        self.triangle = TriangleEvidence(self.problem, self.reduction, self.ridge)

    cdef int read(self, const OperandView* J, int n, const double* b, const OperandView* M,
                  const OperandView* A) except -1 nogil:
        cdef int rows = J.rows.count
        self.n, self.is_reduced, self.formed = n, False, 0
        self.arena.clear()
        self.work = self.arena.reals(3 * <size_t>n + rows)
        self.b = self.arena.reals(rows)
        self.J.read(J, n, self.arena)
        copy(rows, b, self.b)
        self.b_exponent = normalize(rows, self.b, "b")
        self.problem.read_region(n, rows, M, A)
        self.metric.setup(False)
        if self.problem.column_scale != NULL:
            self.J.scale_columns(self.problem.column_scale)
        self.J_exponent = self.J.exponent - self.problem.M_exponent // 2
        self.problem.measure_columns()
        self.problem.set_units(self.x_exponent(), 2 * self.J_exponent)
        self.can_judge = False
        return 0

    cdef int prepare_to_judge(self) except -1 nogil:
        """Allocate the certificate's thirty or so vectors, which the steps of a fit never need."""
        if not self.can_judge:
            self.convexity.setup()
            self.triangle.setup()
            self.prover.setup()
            self.can_judge = True
        return 0

    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil:
        """Ignore the request's bounds. An unchecked step is not judged, and has no objective."""
        cdef Request scaled = request[0]
        scaled.radius, scaled.lower = self.scaled_radius(request.radius, request.equality), NULL
        outcome.factorizations, outcome.products = not self.is_reduced, self.formed
        if scaled.radius == 0:
            zero(self.n, outcome.step.x)
            outcome.status = RADIUS_TOO_SMALL
            return 0
        cdef bint converged = self.find_step(scaled.radius, request.equality, &outcome.step)
        outcome.factorizations += self.ridge.factorizations
        if not request.unchecked:
            converged = self.judge_by_triangle(&scaled, outcome)
        outcome.status = SOLVED if converged else ILL_CONDITIONED
        self.restore_units(outcome, False)
        return 0

    cdef int x_exponent(self) noexcept nogil:
        """The exponent of the caller's lengths over ours."""
        return self.b_exponent - self.J_exponent

    cdef double scaled_radius(self, double radius, bint equality) noexcept nogil:
        """It is 0 if it cannot be distinguished from that."""
        cdef int more = exponent_of(radius) - self.x_exponent()
        if radius < INFINITY and (equality and more > 0 or largest(self.J.count, self.b) == 0):
            scale_by_power(self.J.count, -more, self.b)  # for x may be far longer than b over J
            self.b_exponent, self.is_reduced = self.b_exponent + more, self.is_reduced and more == 0
            self.problem.set_units(self.x_exponent(), 2 * self.J_exponent)
        radius = times_power(radius, -self.x_exponent())
        return radius if radius >= LEAST_RADIUS else 0

    cdef int find_step(self, double radius, bint equality, Step* step) except -1 nogil:
        cdef double* u = self.work
        if not self.is_reduced:
            self.reduction.reduce(
                self.problem, self.J.count, self.J.column(0), self.b, self.J.lengths)
            self.ridge.take(self.reduction.rank, self.reduction.R)
            self.is_reduced = True
            note("Model: QR of %d rows and %d unknowns, of rank %d on the null space of A",
                 self.J.count, self.n, self.reduction.rank)
        if equality and self.reduction.free == 0:
            refuse("A", "leaves only x = 0 feasible, so equality=True cannot be met")
        zero(self.n, u)
        cdef int rank = self.reduction.rank
        cdef bint converged = self.ridge.minimize(radius, u)
        if equality and not self.ridge.solution.on_boundary and rank == self.reduction.free:
            self.ridge.lengthen(radius, u)
        step.multiplier, step.method = self.ridge.solution.multiplier, "QR"
        step.on_boundary = equality or self.ridge.solution.on_boundary
        step.hard_case = self.ridge.solution.least <= HARD_CASE_WIDTH * fabs(step.multiplier)
        if equality and not self.ridge.solution.on_boundary:  # fill up along the null space of J
            u[rank] = radius * sqrt(max(1 - (safe_length(rank, u) / radius) ** 2, 0))
            step.hard_case = True
        self.reduction.expand(u, step.x)
        return converged

    cdef int judge_by_triangle(self, const Request* scaled, Outcome* outcome) except -1 nogil:
        """The last factor is near the multiplier, and nearly always near enough."""
        cdef Step* step = &outcome.step
        cdef double uncertainty = 0
        if step.multiplier < 0:
            uncertainty = ROUNDING * dot_of_sizes(self.n, step.x, self.J.lengths) / scaled.radius
        self.triangle.take(uncertainty)
        if self.judge(scaled, outcome, self.triangle, NULL) or step.multiplier < 0:
            return step.certified
        note("Factorizing again, at the multiplier itself")
        self.ridge.move_to(step.multiplier)
        self.triangle.take(uncertainty)
        return self.judge(scaled, outcome, self.triangle, NULL)

    cdef int judge_by_convexity(self, const Request* scaled, Outcome* outcome,
                                const double* u) except -1 nogil:
        """u is the misfit at the exact minimizer, or NULL to take that at x."""
        cdef double* no_misfit = self.work + 3 * <size_t>self.n
        self.convexity.take(outcome.step.multiplier)
        if self.judge(scaled, outcome, self.convexity, u) or u != NULL:
            return outcome.step.certified
        if not self.prover.lagrangian.misfit <= EXACT_FIT * self.prover.lagrangian.target_size:
            return False
        zero(self.J.count, no_misfit)
        return self.judge(scaled, outcome, self.convexity, no_misfit)

    cdef int judge(self, const Request* scaled, Outcome* outcome, Evidence evidence,
                   const double* u) except -1 nogil:
        """Submit the step, or with no evidence only measure it, and set its objective, norm, y and
        z in our units. The certificate wants a radius of 1. A step inside has no multiplier, and
        then its gap does not depend on the radius, so any that holds it will do."""
        cdef Step* step = &outcome.step
        cdef int n = self.n, rows = self.J.count
        cdef double* given = step.x
        cdef double* x = self.work
        cdef double* lower = x + n
        cdef double* upper = lower + n
        cdef double size = largest(n, given), unit = min(scaled.radius, 1)
        self.prepare_to_judge()
        if step.on_boundary or step.multiplier != 0:
            unit = scaled.radius
        elif size > 0:
            copy_scaled(n, 1 / size, given, x)
            unit = min(scaled.radius, 2 * size * norm_in(&self.problem.M, x, lower))
        copy_scaled(n, 1 / unit, given, x)
        self.problem.read_target(self.b, unit)
        if u != NULL:
            copy_scaled(rows, 1 / unit, u, upper + n)
            u = upper + n
        if scaled.lower == NULL:
            self.prover.start(scaled.equality, NULL, NULL)
        else:
            copy_scaled(n, 1 / unit, scaled.lower, lower)
            copy_scaled(n, 1 / unit, scaled.upper, upper)
            self.prover.start(False, lower, upper)

        step.x = x
        if evidence is None:
            self.prover.measure(step, NULL)
        else:
            self.prover.with_any_y(step, evidence, u)
        step.x = given
        step.norm *= unit
        scale(self.problem.A.count, unit, step.y)
        if scaled.lower != NULL:
            scale(n, unit, step.z)
        size = times_power(self.prover.lagrangian.misfit * unit, self.b_exponent)
        outcome.objective = size * size / 2
        return step.certified

    cdef int write_least_misfit(self, double* u) except -1 nogil:
        """Jx - b at the exact minimizer with no constraint, in the caller's units."""
        copy_scaled(self.J.count, -1, self.b, u)
        remove_range(self.J.count, self.n, self.J.column(0), u, self.arena)
        scale_by_power(self.J.count, self.b_exponent, u)
        return 0

    cdef void restore_units(self, Outcome* outcome, bint has_z) noexcept nogil:
        self.problem.restore_units(&outcome.step, False, has_z)
        if isnan(largest(self.n, outcome.step.x)):
            outcome.status = ILL_CONDITIONED
