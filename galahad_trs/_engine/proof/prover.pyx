"""The last part of every route: it completes a step with its y, and submits it to the certificate.

If the step is refused, its rounding errors are repaired and it is submitted again. Nothing here can
make the certificate more lenient, and only `submit` and `by_diagonal` mark a step as certified.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.certificate cimport (
    INFEASIBLE, PROVEN, TERMS_OF_GAP, Certificate, Verdict, describe
)
from galahad_trs._engine.proof.diagonal cimport is_plainly_minimal
from galahad_trs._engine.proof.evidence cimport Dominance, EigenvalueBound, Evidence, FactorEvidence
from galahad_trs._engine.proof.lagrangian cimport Claim
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport add, copy, largest, scale, zero

# To prove a multiplier, take a shift this fraction of the objective above it: enough to be definite
# in the hard case, and a twentieth of the gap that is allowed.
SHIFT_MARGIN = 1e-11
# Relative changes of x: one that spoils the residual in no row, and the most that can be put down
# to rounding. A residual above the second, in norm, is no fault of y's.
cdef double HARMLESS_CHANGE = 1e-13, LARGEST_REPAIR = 1e-8


@cython.final
cdef class Prover:
    def __cinit__(self, Problem problem, Metric metric):
        self.problem, self.metric, self.arena, self.basis = problem, metric, Arena(), RowBasis()
        self.certificate = Certificate(problem)
        self.lagrangian = self.certificate.lagrangian
        self.factor, self.dominance = FactorEvidence(problem), Dominance(problem)
        self.eigenvalue = EigenvalueBound(problem)

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.r, self.work, self.best = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.eigenvalue.take(INFINITY, 0)
        self.factor.setup()
        self.dominance.setup()
        self.eigenvalue.setup()
        return self.certificate.setup()

    cdef void start(self, bint equality, const double* lower, const double* upper) noexcept nogil:
        """For a new gradient or region. The bounds may be NULL."""
        self.region = Claim(equality, lower, upper, NULL, 0, NULL, NULL, NULL, NULL)
        self.best_objective, self.verdict = INFINITY, Verdict(INFEASIBLE, NAN, NAN, NAN, False)

    cdef void add_rows(self, const Rows* C) noexcept nogil:
        """After `start`, whose bounds are then followed by the sides of these rows."""
        self.region.C = C

    cdef Claim claim(self, const Step* step) noexcept nogil:
        cdef Claim claim = self.region
        claim.x, claim.multiplier, claim.y, claim.w = step.x, step.multiplier, step.y, step.w
        return claim

    cdef void report(self, Step* step) noexcept nogil:
        step.slope, step.curvature = self.lagrangian.slope, self.lagrangian.curvature
        step.curvature_terms, step.norm = self.lagrangian.curvature_terms, self.lagrangian.norm
        if self.region.lower != NULL:
            copy(self.problem.n, self.lagrangian.z, step.z)

    cdef int submit(self, Step* step, Evidence evidence, const double* u) except -1 nogil:
        cdef Claim claim = self.claim(step)
        claim.u = u
        step.certified = self.certificate.judge(&claim, evidence, &self.verdict)
        step.residual = self.verdict.residual
        self.report(step)
        if step.certified and not claim.equality and claim.C == NULL:
            step.slope = min(step.slope, -step.curvature / 2)  # a rise from x = 0 is only rounding
        note("Certificate, by %s: multiplier %.6g, norm %.12g, objective %.6g, residual %.2g, "
             "gap %.2g of %.2g allowed: %s", evidence.name, step.multiplier, step.norm,
             self.lagrangian.objective(), step.residual, self.verdict.gap, self.verdict.allowed,
             describe(self.verdict.finding))
        if self.verdict.finding not in (PROVEN, INFEASIBLE) and (
                self.lagrangian.objective() < self.best_objective):
            self.best_objective = self.lagrangian.objective()
            copy(self.problem.n, step.x, self.best)
        return step.certified

    cdef int measure(self, Step* step, const double* g) except -1 nogil:
        """For a step that gets no proof. The residual is in norm, and without A'y."""
        self.measure_without_y(step, g, NULL)
        self.report(step)
        step.certified, step.residual = False, self.lagrangian.residual_in_norm()
        return 0

    cdef void offer_best(self, Step* step) noexcept nogil:
        """Replace the x of a failed solve if one that was refused before is better."""
        cdef double objective = step.slope + step.curvature / 2
        if self.best_objective < INFINITY and not objective <= self.best_objective:
            copy(self.problem.n, self.best, step.x)

    # By each kind of evidence

    cdef int by_eigenvalue(self, Step* step, double least, double objective) except -1 nogil:
        """Without M and A, given that no eigenvalue of H + multiplier I is below `least`."""
        cdef double margin = max(least, SHIFT_MARGIN * fabs(objective))
        self.eigenvalue.take(step.multiplier + (margin - least), margin)
        zero(self.problem.A.count, step.y)
        return self.submit(step, self.eigenvalue, NULL)

    cdef int is_dominant(self, double shift) except -1 nogil:
        return self.dominance.establish(shift)

    cdef int by_dominance(self, Step* step, double shift) except -1 nogil:
        """With A, the metric must have reduced the gradient."""
        if not self.dominance.establish(shift):
            return False
        if self.problem.rank() == 0:
            return self.with_any_y(step, self.dominance, NULL)
        return self.with_repairs(step, self.dominance, <Model>self.metric.model(True))

    cdef int by_diagonal(self, Step* step) except -1 nogil:
        """If H and M are diagonal. This need not leave its measures in `lagrangian`."""
        if self.problem.A.count > 0 or not is_plainly_minimal(
                self.problem, self.region.equality, step):
            return self.by_dominance(step, step.multiplier)
        self.verdict = Verdict(PROVEN, step.residual, NAN, NAN, False)
        step.certified = True
        return True

    cdef int by_factor(self, Step* step, Model model) except -1 nogil:
        """With A, the model must have reduced the gradient."""
        self.factor.take(model)
        if model.m == 0:
            return self.with_any_y(step, self.factor, NULL)
        return self.with_repairs(step, self.factor, model)

    cdef int by_evidence_at_hand(self, Step* step, Model model, double shift) except -1 nogil:
        """For another solver's x, which must not change. No factorization is made."""
        if model.shift < INFINITY:
            self.factor.take(model)
            if self.with_any_y(step, self.factor, NULL):
                return True
        if self.eigenvalue.shift < INFINITY and self.with_any_y(step, self.eigenvalue, NULL):
            return True
        return self.dominance.establish(shift) and self.with_any_y(step, self.dominance, NULL)

    cdef int by_rank(self, Step* step) except -1 nogil:
        """If only x = 0 is feasible, no evidence is read."""
        return self.with_any_y(step, self.eigenvalue, NULL)

    # Ways to y

    cdef int measure_without_y(self, Step* step, const double* g, const double* u) except -1 nogil:
        """Leave the residual in r."""
        cdef Claim claim = self.claim(step)
        claim.y, claim.u = NULL, u
        self.lagrangian.measure(&claim, g, &self.problem.independent)
        copy(self.problem.n, self.lagrangian.r, self.r)
        return 0

    cdef int project_on_rows(self, Step* step) except -1 nogil:
        """Add to y what leaves least of r, in the norm of the inverse of M."""
        for _ in range(2):  # the second removes the rounding of the first
            self.metric.divide(True, self.r, self.work, step.y)
        return 0

    cdef int with_any_y(self, Step* step, Evidence evidence, const double* u) except -1 nogil:
        """Submit x as it is, with a y that is found from nothing else."""
        zero(self.problem.A.count, step.y)
        if self.problem.rank() == 0:
            return self.submit(step, evidence, u)
        self.measure_without_y(step, self.problem.g, u)
        self.project_on_rows(step)
        return self.submit(step, evidence, u) or self.with_eliminated_y(step, evidence, u)

    cdef int with_y_from(self, Step* step, Evidence evidence, Model model) except -1 nogil:
        """x belongs to the gradient that the model has reduced, rounding and all, so y starts from
        that. A nearly singular K magnifies the rounding in r, and then M has to project."""
        copy(self.problem.A.count, model.y, step.y)
        self.measure_without_y(step, model.g, NULL)
        model.remove_normals(self.r, self.work, step.y, NULL)
        if self.submit(step, evidence, NULL) or self.verdict.finding == INFEASIBLE:
            return step.certified
        note("Finding y again, by a projection")
        copy(self.problem.A.count, model.y, step.y)
        self.measure_without_y(step, model.g, NULL)
        self.project_on_rows(step)
        return self.submit(step, evidence, NULL) or self.with_eliminated_y(step, evidence, NULL)

    cdef int with_eliminated_y(self, Step* step, Evidence evidence,
                               const double* u) except -1 nogil:
        """After a refusal. A projection spreads rounding over all rows, even those with no terms of
        their own. Elimination clears the rows with the least terms exactly, and leaves the rounding
        to those with the most."""
        cdef int i, n = self.problem.n
        cdef double* weights = self.work
        if self.verdict.finding == INFEASIBLE or not (
                self.lagrangian.residual_in_norm() <= LARGEST_REPAIR):
            return False
        note("Finding y again, by elimination")
        self.measure_without_y(step, self.problem.g, u)
        cdef double most = largest(n, self.lagrangian.terms)
        for i in range(n):
            weights[i] = 1 / (self.lagrangian.terms[i] / most + VANISHING_SHIFT) if most > 0 else 1
        self.basis.select(&self.problem.independent, n, weights, DEPENDENT)
        zero(self.problem.A.count, step.y)
        for _ in range(2):
            self.basis.balance(self.r, ROUNDING, self.work, step.y)
            if self.submit(step, evidence, u):
                return True
            copy(n, self.lagrangian.r, self.r)
        return False

    # Repairs of x

    cdef int with_repairs(self, Step* step, Evidence evidence, Model model) except -1 nogil:
        self.polish(step.x, model, HARMLESS_CHANGE)
        if self.with_y_from(step, evidence, model):
            return True
        # A redundant row of A collects the rounding errors of all the others. Removing them may
        # spoil the residual, which a step of iterative refinement then restores.
        if self.verdict.finding == INFEASIBLE:
            note("Making Ax smaller")
            if self.polish(step.x, model, LARGEST_REPAIR) and self.with_y_from(
                    step, evidence, model):
                return True
        if evidence is self.factor and self.refine(step, model):
            if self.with_y_from(step, evidence, model):
                return True
        if self.region.equality or step.on_boundary or not (
                fabs(self.lagrangian.objective())
                <= TERMS_OF_GAP * ROUNDING * self.lagrangian.magnitude):
            return False
        note("The step gains only rounding, as if g were in the row space of A, so trying x = 0")
        zero(self.problem.n, step.x)
        return self.with_any_y(step, evidence, NULL)

    cdef bint polish(self, double* x, Model model, double limit) noexcept nogil:
        """A solve leaves Ax small relative to the largest scaled unknown. Make it small relative to
        each row's own terms too, and return True, if x's relative change is within the limit."""
        cdef double size = 0, change = 0, move = 0
        cdef double* polished = self.r
        cdef int i, n = self.problem.n
        copy(n, x, polished)
        model.satisfy(polished)
        for i in range(n):
            size = max(size, model.scales[i] * fabs(x[i]))
            change = max(change, model.scales[i] * fabs(polished[i] - x[i]))
            move = max(move, fabs(polished[i] - x[i]))
        if not change + 0 * largest(n, polished) <= limit * size:
            return False
        # An unknown of little curvature may have moved enough to take x off the boundary.
        if move > ELIMINATION_ROUNDING and (
                fabs(norm_in(&self.problem.M, x, self.work) - 1) <= ELIMINATION_ROUNDING):
            scale(n, 1 / norm_in(&self.problem.M, polished, self.work), polished)
        copy(n, polished, x)
        return True

    cdef int refine(self, Step* step, Model model) except -1 nogil:
        """Take a Newton step on the KKT conditions, and return True, unless it is so long that K
        must be singular."""
        cdef int n = self.problem.n
        self.measure_without_y(step, model.g, NULL)
        model.newton_step(self.r, step.x, self.work)
        if not 0 < largest(n, self.work) <= LARGEST_REPAIR * largest(n, step.x):
            return False
        note("Refining the step")
        add(n, -1, self.work, step.x)
        if step.on_boundary:
            scale(n, 1 / norm_in(&self.problem.M, step.x, self.work), step.x)
        return True
