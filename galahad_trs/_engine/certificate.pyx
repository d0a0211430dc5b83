"""Decides whether a step is a global minimizer, from the problem's own matrices.

Let r = Hx + g + multiplier Mx + A'y - z, and let K = H + shift M be positive semidefinite on the
null space of A. If x is feasible, and the multiplier and z are complementary to it and have the
right signs, then no feasible point has a lower objective by more than

    gap = r' K^-1 r / 2 + 2 max(shift - multiplier, 0).

The evidence on K is a factor, a bound on its eigenvalues, or a dominant diagonal. Each error is
measured against the terms that it came from, never against a norm, so no test depends on the units
of the unknowns. Each test is written so that a NaN fails it.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, sqrt

from galahad_trs._engine.models.model cimport SCALES, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows, add_row, add_row_terms
from galahad_trs._linalg.symmetric cimport OPERATOR, dominates, multiply_with_terms, norm_in
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, largest, length, safe_length, scale, scatter_randomly, zero
)

# Each limit is a tenth of the 1e-9 that we promise.
cdef double GAP_LIMIT = 1e-10, FEASIBILITY_LIMIT = 1e-10, RESIDUAL_LIMIT = 1e-10
# A row whose terms vanish is judged against this fraction of what they would be if each unknown
# were as large, in its own scale, as the largest.
cdef double FLOOR = 0.01
# Relative changes of x, to make Ax smaller: one that spoils the residual in no row, and the most
# that can be put down to rounding.
cdef double HARMLESS_POLISH = FLOOR * RESIDUAL_LIMIT / 10, LARGEST_POLISH = 1e-8
# Rounding the entries of the problem, and adding them up, moves a sum by this fraction of its
# terms.
cdef double ROUNDING = 4 * DBL_EPSILON
# A squared scale up to this many times an unknown's own terms adds no more than their rounding.
cdef double EARNED = 16
# A direction is safe if the errors of the factor are at most this fraction of its curvature. An
# unsafe one outgrows the safe ones a hundredfold in each iteration.
cdef double SAFELY_DEFINITE = 0.01
cdef int INVERSE_ITERATIONS = 3
# The shift that stands for zero. It gives a pivot to an unknown that H does not involve.
VANISHING_SHIFT = 1e-140
# To prove a multiplier, factorize this fraction of the objective above it: enough to be definite in
# the hard case, and a fifth of GAP_LIMIT once doubled in the gap.
SHIFT_MARGIN = 1e-11


@cython.final
cdef class Certificate:
    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()
        self.projector = SparseModel(problem, SCALES, True, None)

    cdef int setup(self) except -1 nogil:
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.r, self.Mx, self.terms = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.excess, self.work = self.arena.reals(n), self.arena.reals(n)
        self.best, self.margins, self.has_projector = self.arena.reals(n), NULL, False
        return 0

    cdef void start(self) noexcept nogil:
        """For a new gradient or radius."""
        self.best_objective = INFINITY

    cdef const double* measure(self, Step* step, const double* g) except NULL nogil:
        """Set the step's slope, curvature and norm. Return r, as yet without A'y."""
        cdef int i
        if self.problem.H.layout == OPERATOR:
            self.problem.product(step.x, self.r)
            for i in range(self.problem.n):
                self.terms[i] = fabs(self.r[i])
        else:
            self.problem.product_with_terms(step.x, self.r, self.terms)
        self.add_multiplier(step, g)
        return self.r

    cdef void add_multiplier(self, Step* step, const double* g) noexcept nogil:
        """The rest of `measure`, once r holds Hx."""
        cdef int i, n = self.problem.n
        cdef const double* x = step.x
        cdef double curvature_terms = 0, norm_terms = 0, slope_terms = 0
        cdef double multiplier = step.multiplier
        multiply_with_terms(&self.problem.M, x, self.Mx, self.work)
        step.slope, step.curvature = dot(n, g, x), dot(n, self.r, x)
        step.norm, step.certified = sqrt(dot(n, self.Mx, x)), False
        for i in range(n):
            curvature_terms += fabs(x[i]) * self.terms[i]
            norm_terms += fabs(x[i]) * self.work[i]
            slope_terms += fabs(x[i] * g[i])
            self.r[i] += g[i] + multiplier * self.Mx[i]
            self.terms[i] += fabs(g[i]) + fabs(multiplier) * self.work[i]
        step.curvature_terms = curvature_terms
        self.norm_terms, self.slope_terms = norm_terms, slope_terms
        if step.z != NULL:
            self.find_z(step)

    cdef void find_z(self, Step* step) noexcept nogil:
        """Move to z each entry of r that a bound can balance. A point outside the bounds gets a
        residual that fails every test."""
        cdef int i
        cdef double x, r
        for i in range(self.problem.n):
            x, r = step.x[i], self.r[i]
            step.z[i] = r if x == (self.lower[i] if r > 0 else self.upper[i]) else 0
            self.r[i] = r - step.z[i] if self.lower[i] <= x <= self.upper[i] else NAN

    cdef int make_projector(self, double shift) except -1 nogil:
        if not self.has_projector:
            self.projector.discard_analysis()
            self.projector.setup()
            self.has_projector = True
        return self.projector.factorize(shift, 0)

    cdef int find_y(self, Step* step, Model model, Model projector, int passes) except -1 nogil:
        """Measure the step with the model's gradient, and add to r the A'y that leaves least."""
        self.measure(step, model.g)
        copy(self.problem.A.count, model.y, step.y)
        if model.m > 0:
            for _ in range(passes):  # a second removes the rounding of the first
                projector.remove_normals(self.r, self.work, step.y, self.terms)
        return 0

    cdef bint is_stationary_and_feasible(self, Step* step, bint equality) noexcept nogil:
        """Also sets step.residual, and keeps the step if it is the best feasible one."""
        cdef const double* x = step.x
        cdef int i, n = self.problem.n
        cdef double scaled_norm = 0, worst = 0, terms
        cdef double objective = step.slope + step.curvature / 2
        cdef double* scales = self.excess  # which is not yet needed
        self.problem.write_scales(fabs(step.multiplier) + VANISHING_SHIFT, scales)
        for i in range(n):
            scaled_norm = max(scaled_norm, scales[i] * fabs(x[i]))
        for i in range(n):
            terms = self.terms[i] + FLOOR * scales[i] * scaled_norm + DBL_MIN
            if self.problem.diagonal[i] == 0:  # it has no unit but that of the region
                terms += fabs(objective)
            if fabs(self.r[i]) > worst * terms:
                worst = fabs(self.r[i]) / terms
        step.residual = worst + 0 * largest(n, self.r)

        # Relative to the squared norm, or a step far outside would excuse itself by its own size.
        cdef double error = FEASIBILITY_LIMIT + ROUNDING * self.norm_terms / max(step.norm ** 2, 1)
        cdef bint feasible = step.norm <= 1 + error and (step.norm >= 1 - error or not equality)
        self.is_in_null_space = self.meets_constraints(step, scales, scaled_norm)
        feasible &= self.is_in_null_space
        if feasible and objective < self.best_objective:
            self.best_objective = objective
            copy(n, x, self.best)
        return (
            feasible and step.residual <= RESIDUAL_LIMIT
            and (step.norm >= 1 - error or step.multiplier == 0)
            and (equality or step.multiplier >= 0 and objective <= 0)
        )

    cdef bint meets_constraints(self, const Step* step, const double* scales,
                                double scaled_norm) noexcept nogil:
        """Also sets `violation`. For the floor, an unknown may be as large as the largest in its
        own scale, but not in the region's units, nor in the caller's."""
        cdef const Rows* A = &self.problem.A
        cdef const double* given = self.problem.column_scale
        cdef int i, j, k, n = self.problem.n if A.count > 0 else 0
        cdef double total, terms, floor, size, longest = largest(n, step.x), longest_given = 0
        cdef bint feasible = True
        if given != NULL:
            for j in range(n):
                longest_given = max(longest_given, fabs(step.x[j]) * given[j])
        self.violation = 0
        for i in range(A.count):
            total = terms = floor = 0
            for k in range(A.start[i], A.start[i + 1]):
                j = A.column[k]
                total += A.values[k] * step.x[j]
                terms += fabs(A.values[k] * step.x[j])
                size = min(scaled_norm / scales[j], longest if given == NULL
                           else min(longest, longest_given / given[j]))
                floor += FLOOR * fabs(A.values[k]) * size
            feasible &= fabs(total) <= FEASIBILITY_LIMIT * (terms + floor)
            self.violation += fabs(step.y[i]) * max(fabs(total) - 2 * ROUNDING * terms, 0)
        return feasible

    cdef int may_hide_curvature(self, Model model, double allowed) except -1 nogil:
        """With A, an unknown's scale may come from entries that cancel on the null space. The slack
        and the rounding of the factor are fractions of that scale, so they may cover up negative
        curvature. Inverse iteration finds the direction d in which they count most."""
        cdef int i, n = self.problem.n if model.m > 0 else 0
        cdef double error = max(model.slack, ROUNDING), weight = 0, energy = 0, size
        cdef double* unearned = self.excess  # of each squared scale
        cdef double* d = self.work
        for i in range(n):
            unearned[i] = max(model.scales[i] ** 2 - EARNED * (
                fabs(self.problem.diagonal[i]) + fabs(model.shift)), 0)
        if 4 * error * largest(n, unearned) <= allowed:
            return False
        scatter_randomly(n, 0, d)
        for i in range(n):
            d[i] /= model.scales[i]
        for _ in range(INVERSE_ITERATIONS):
            for i in range(n):
                self.r[i] = unearned[i] * d[i]
            model.solve(self.r, d)
            size = largest(n, d)
            if size == 0:
                return False
            scale(n, 1 / size, d)
            energy, weight = dot(n, self.r, d) / size, 0
            for i in range(n):
                weight += unearned[i] * d[i] * d[i]
        if error * weight <= SAFELY_DEFINITE * energy:
            return False
        self.problem.product_with_terms(d, self.r, self.terms)
        for i in range(n):
            weight -= EARNED * fabs(d[i]) * self.terms[i]
        return not error * weight <= allowed * norm_in(&self.problem.M, d, self.r) ** 2

    cdef void forgive_rounding(self) noexcept nogil:
        """Set `excess` to r, less what rounding the entries of each row could cause."""
        cdef int i
        for i in range(self.problem.n):
            self.excess[i] = copysign(max(fabs(self.r[i]) - ROUNDING * self.terms[i], 0), self.r[i])

    cdef double energy(self, Model model) except -1 nogil:
        """excess' K^-1 excess / 2."""
        if largest(self.problem.n, self.excess) == 0:
            return 0
        model.solve(self.excess, self.work)
        return fabs(dot(self.problem.n, self.excess, self.work)) / 2

    cdef double allowed_gap(self, const Step* step) noexcept nogil:
        cdef double terms = (
            step.curvature_terms + fabs(step.multiplier) * self.norm_terms + self.slope_terms)
        cdef double off_boundary = fabs(step.multiplier * (1 - step.norm * step.norm)) / 2
        return (GAP_LIMIT * fabs(step.slope + step.curvature / 2) + 8 * ROUNDING * terms
                + 4 * VANISHING_SHIFT - off_boundary - self.violation)

    cdef int by_eigenvalue(self, Step* step, bint equality, double least) except -1 nogil:
        """Without M and A, given that no eigenvalue of H + multiplier I is below `least`."""
        self.measure(step, self.problem.g)
        if not self.is_stationary_and_feasible(step, equality):
            return False
        self.forgive_rounding()
        cdef double size = length(self.problem.n, self.excess)
        cdef double gap = size * size / (2 * least) if 2 * least > size else 2 * size
        step.certified = gap + 2 * max(-least, 0) <= self.allowed_gap(step) and not isnan(least)
        return step.certified

    cdef int by_factor(self, Step* step, bint equality, Model model) except -1 nogil:
        """Given the model's factor, with which its gradient has been reduced. Also sets y."""
        cdef int n = self.problem.n
        model.polish(step.x, HARMLESS_POLISH)
        if self.check_with_factor(step, equality, model):
            return True
        # A redundant row of A collects the rounding errors of all the others. Removing them may
        # spoil the residual, which a step of iterative refinement then restores.
        if self.is_in_null_space or not model.polish(step.x, LARGEST_POLISH):
            return False
        if self.check_with_factor(step, equality, model):
            return True
        self.find_y(step, model, model, 1)
        if not largest(n, self.work) <= LARGEST_POLISH * largest(n, step.x):  # so K is singular
            return False
        add(n, -1, self.work, step.x)
        return self.check_with_factor(step, equality, model)

    cdef int check_with_factor(self, Step* step, bint equality, Model model) except -1 nogil:
        cdef int i, n = self.problem.n
        self.find_y(step, model, model, 1)
        cdef double energy = fabs(dot(n, self.r, self.work)) / 2 if model.m > 0 else INFINITY
        if not self.is_stationary_and_feasible(step, equality):
            if model.m == 0 or step.residual <= RESIDUAL_LIMIT:
                return False
            # A nearly singular K magnifies the rounding in r, and that spoils y.
            if not self.make_projector(model.shift):
                return False
            self.find_y(step, model, self.projector, 2)
            if not self.is_stationary_and_feasible(step, equality):
                return False
            energy = INFINITY
        cdef double above = model.shift - step.multiplier, allowed = self.allowed_gap(step)
        cdef double gap = 2 * max(above, 0)
        if gap + energy <= allowed:
            step.certified = not self.may_hide_curvature(model, allowed)
            return step.certified
        self.forgive_rounding()
        if gap <= allowed:
            gap += self.energy(model)
        above = max(above, 0)
        cdef double raised, unused = fabs(above * (1 - step.norm ** 2)) / 2
        if gap > allowed and above > 0:
            # The dual bound at the shift is closer: its gap is of second order in `above`.
            add(n, above, self.Mx, self.excess)
            gap = unused + self.energy(model)
        if gap > allowed:
            # x came from a factor with a raised diagonal. If that is nearly singular, it magnifies
            # the residual that this leaves, so judge x there, and add what the raise is worth.
            gap = unused
            for i in range(n):
                raised = model.slack * model.scales[i] * model.scales[i] * step.x[i]
                self.r[i] += raised + above * self.Mx[i]
                gap += raised * step.x[i] / 2
            self.forgive_rounding()
            gap += self.energy(model) if gap <= allowed else 0
        step.certified = gap <= allowed and not self.may_hide_curvature(model, allowed)
        return step.certified

    cdef int is_dominant(self, double shift) except -1 nogil:
        """Whether H + shift M is diagonally dominant in the units of the region, in those of its
        own diagonal, or in the caller's. If so, set `margins`."""
        cdef const double* given = self.problem.column_scale
        cdef int i, choice, n = self.problem.n
        if self.margins == NULL:
            self.margins = self.arena.reals(n)
        for choice in range(2 if given == NULL else 3):
            for i in range(n):
                self.work[i] = (1 if choice == 0 else 1 / given[i] if choice == 2
                                else 1 / sqrt(fabs(self.problem.diagonal[i] + shift)))
            if dominates(&self.problem.H, &self.problem.M, shift, self.work, self.margins):
                return True
        return False

    cdef int by_dominance(self, Step* step, bint equality, double shift,
                          void* projector) except -1 nogil:
        """With A, the projector is the Model of M that has reduced the gradient. Also sets y."""
        cdef double gap = 2 * max(shift - step.multiplier, 0)
        cdef int i
        if self.problem.A.count > 0:
            (<Model>projector).polish(step.x, HARMLESS_POLISH)
            self.find_y(step, <Model>projector, <Model>projector, 2)
        else:
            self.measure(step, self.problem.g)
        if not (self.is_stationary_and_feasible(step, equality) and self.is_dominant(shift)):
            return False
        self.forgive_rounding()
        for i in range(self.problem.n):
            gap += self.excess[i] * (self.excess[i] / self.margins[i]) / 2
        step.certified = gap <= self.allowed_gap(step)
        return step.certified

    cdef int by_comparison(self, Step* step, bint equality, double least) except -1 nogil:
        """Another solver's step, with its own y, against the objective of a certified one."""
        cdef int i
        self.measure(step, self.problem.g)
        for i in range(self.problem.A.count):
            add_row(&self.problem.A, i, step.y[i], self.r)
            add_row_terms(&self.problem.A, i, step.y[i], self.terms)
        return self.is_stationary_and_feasible(step, equality) and (
            fabs(step.slope + step.curvature / 2 - least) <= self.allowed_gap(step))

    cdef int by_convexity(self, Step* step, bint equality, const double* gradient,
                          const double* terms) except -1 nogil:
        """For a sum of squares, from its gradient at x and the terms of that. Its Hessian is
        semidefinite, so the conditions of first order are the proof. Also sets y."""
        cdef int n = self.problem.n
        copy(n, gradient, self.r)
        copy(n, terms, self.terms)
        zero(n, self.excess)
        self.add_multiplier(step, self.excess)
        step.slope, step.curvature = -fabs(step.curvature), 0  # no step that passes is uphill
        zero(self.problem.A.count, step.y)
        if self.problem.A.count > 0:
            if not self.make_projector(fabs(step.multiplier) + VANISHING_SHIFT):
                return False
            if self.projector.m > 0:
                for _ in range(2):
                    self.projector.remove_normals(self.r, self.work, step.y, self.terms)
        step.certified = self.is_stationary_and_feasible(step, equality)
        return step.certified

    cdef void measure_in_norm(self, Step* step) noexcept nogil:
        """Set the residual of the step last measured, which has no proof."""
        cdef int n = self.problem.n
        step.residual = safe_length(n, self.r) / (safe_length(n, self.terms) or 1)

    cdef void offer_best(self, Step* step) noexcept nogil:
        """Replace the x of a failed solve if one that was refused before is better."""
        cdef double objective = step.slope + step.curvature / 2
        if self.best_objective < INFINITY and not objective <= self.best_objective:
            copy(self.problem.n, self.best, step.x)
