"""A sparse problem, kept whole: its systems have the matrix [K, B'; B, 0], where B spans A."""

cimport cython
from libc.float cimport DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isnan

from galahad_trs._engine.models.model cimport LARGEST_DRIFT, METRIC, SHIFTED, Kind, Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factor cimport FOR_ALL, FOR_SOME, SparseFactor, expected_analysis_time
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport (
    Rows, allocate_rows, have_same_pattern, row_dot_with_terms, transpose
)
from galahad_trs._linalg.symmetric cimport ABSENT, SPARSE, multiply, multiply_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, largest, scale_each, scatter_randomly, unless_cancelled, zero
)

# A solve is refined until each row's residual is this fraction of its terms: a thousandth of what
# the certificate allows, and above the rounding error of a long row.
cdef double BACKWARD_ERROR = 1e-13
cdef double DOMINANT = 1e6  # a solution this much larger than its right side
cdef int MOST_REFINEMENTS = 3


cdef int refuse_factor(double size, Kind kind) except -1 with gil:
    raise MemoryError(
        f"a proof needs a factor of {8e-9 * size:,.1f} GB; pass rtol to take a step without one, "
        "since that is more memory than there is" if kind != METRIC else
        f"M and A need a factor of {8e-9 * size:,.1f} GB, which is more memory than there is")


@cython.final
cdef class SparseModel(Model):
    def __cinit__(self, Problem problem, Kind kind, bint has_A, SparseModel sibling):
        self.assembly = Arena()
        self.factor = SparseFactor(None if sibling is None else sibling.factor)

    cdef void discard_analysis(self) noexcept nogil:
        """Otherwise it serves the next matrices too, if they have the same pattern."""
        self.factor.forget()

    cdef void basis_changed(self) noexcept nogil:
        self.analysed = False

    cdef double analysis_time(self) noexcept nogil:
        cdef const Rows* H = &self.problem.H.rows
        if self.analysed or self.factor.fits(H, self.n):
            return 0
        return expected_analysis_time(H)

    cdef bint needs_no_merging(self) noexcept nogil:
        """Whether K has the pattern of H, or is M, so that no rows need be merged."""
        if self.problem.M.layout == ABSENT:
            return self.kind == SHIFTED
        return self.kind == METRIC or have_same_pattern(&self.problem.H.rows, &self.problem.M.rows)

    cdef void add_shift(self, double shift, double slack) noexcept nogil:
        """Instead of `assemble`, for a given pattern. M itself is only factorized at shift 1."""
        cdef const double* H = self.problem.H.rows.values
        cdef const double* M = self.problem.M.rows.values
        cdef double* K = self.matrix.rows.values
        cdef bint unit = self.problem.M.layout == ABSENT
        cdef int i, k
        if self.kind == SHIFTED and not unit:
            for k in range(self.matrix.rows.start[self.n]):
                K[k] = H[k] + shift * M[k]
        for i in range(self.n):
            self.extra[i] = (shift if unit else 0) + self.raised(i, shift, slack)

    cdef int allocate(self) except -1 nogil:
        cdef size_t n = self.n, order = n + self.m, entries = n
        self.assembly.clear()
        self.matrix, self.extra = self.problem.H, NULL
        if self.m == 0 and self.needs_no_merging():
            self.extra = self.assembly.reals(n)
            if self.kind == METRIC:
                self.matrix = self.problem.M
            elif self.problem.M.layout != ABSENT:
                self.matrix.rows.values = self.assembly.reals(self.matrix.rows.start[n])
            return 0
        if self.kind == SHIFTED:
            entries += self.problem.H.rows.start[n]
        if self.problem.M.layout != ABSENT:
            entries += self.problem.M.rows.start[n]
        if self.m > 0:
            entries += 2 * <size_t>self.basis.rows.start[self.m] + self.m
            transpose(self.basis.rows, self.n, &self.columns, self.assembly)
            self.row_weights = self.assembly.reals(self.m)
            self.eliminated = self.assembly.reals(self.m)
            self.right, self.solution = self.assembly.reals(order), self.assembly.reals(order)
            self.residual, self.sizes = self.assembly.reals(order), self.assembly.reals(order)
        self.matrix.layout = SPARSE
        allocate_rows(&self.matrix.rows, order, entries, self.assembly)
        self.assemble(1, 0)
        return 0

    cdef void assemble(self, double shift, double slack) noexcept nogil:
        """With constraints, write the matrix in the scaled unknowns, with rows of B of size 1."""
        cdef const Rows* H = &self.problem.H.rows
        cdef const Rows* M = &self.problem.M.rows
        cdef const Rows* B = &self.basis.rows
        cdef Rows* K = &self.matrix.rows
        cdef int i, j, k, t, H_end, M_end, in_H, in_M, at = 0, n = self.n
        cdef bint unit = self.problem.M.layout == ABSENT
        cdef double value
        for i in range(self.m):
            value = DBL_MIN
            for k in range(B.start[i], B.start[i + 1]):
                value = max(value, fabs(B.values[k]) * self.weights[B.column[k]])
            self.row_weights[i] = 1 / value
        for i in range(n):
            k, H_end, t, M_end = 0, 0, 0, 1
            if self.kind == SHIFTED:
                k, H_end = H.start[i], H.start[i + 1]
            if not unit:
                t, M_end = M.start[i], M.start[i + 1]
            while k < H_end or t < M_end:
                in_H = H.column[k] if k < H_end else INT_MAX
                in_M = INT_MAX if t == M_end else i if unit else M.column[t]
                j, value = min(in_H, in_M), 0
                if in_H == j:
                    value, k = H.values[k], k + 1
                if in_M == j:
                    value, t = value + shift * (1 if unit else M.values[t]), t + 1
                if j == i:
                    value += self.raised(i, shift, slack)
                K.column[at] = j
                K.values[at] = value * (self.weights[i] * self.weights[j]) if self.m else value
                at += 1
            if self.m > 0:
                for k in range(self.columns.start[i], self.columns.start[i + 1]):
                    j = self.columns.column[k]
                    K.column[at] = n + j
                    K.values[at] = self.columns.values[k] * self.weights[i] * self.row_weights[j]
                    at += 1
            K.start[i + 1] = at
        for i in range(self.m):
            for k in range(B.start[i], B.start[i + 1]):
                K.column[at] = B.column[k]
                K.values[at] = B.values[k] * self.weights[B.column[k]] * self.row_weights[i]
                at += 1
            K.column[at], K.values[at] = n + i, 0
            at += 1
            K.start[n + i + 1] = at

    cdef int analyse(self) except -1 nogil:
        if self.analysed:
            return 0
        self.allocate()
        if not self.factor.fits(&self.matrix.rows, self.n):
            self.factor.analyse(&self.matrix.rows, self.n, FOR_SOME)
        self.analysed = True
        self.estimate_costs()
        return 0

    cdef void estimate_costs(self) noexcept nogil:
        self.method = ("Lanczos and banded Cholesky" if self.factor.width >= 0
                       else "Lanczos and sparse LDL'" if self.m > 0
                       else "Lanczos and sparse Cholesky")
        self.size, self.solve_time = self.factor.size, self.factor.solve_time
        self.factor_time = self.factor.factor_time
        if self.m > 0:
            self.solve_time += 2.0 * self.matrix.rows.start[self.n + self.m]
            self.factor_time += 3 * self.solve_time

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        self.analyse()
        if self.factor.is_too_large:
            self.discard_analysis()  # there may be more memory next time
            refuse_factor(self.size, self.kind)
        if self.extra == NULL:
            self.assemble(shift, slack)
        else:
            self.add_shift(shift, slack)
        cdef bint done = self.factor.factorize(&self.matrix.rows, self.extra)
        if self.m == 0 or self.factor.pivoted:
            return done
        if done and (self.m == self.n or self.is_accurate()):
            return self.factor.has_right_inertia()
        if self.factor.has_early_constraint():  # its pivot may have been small in these units
            note("The factor is inaccurate, so the constraints are eliminated later")
            self.factor.analyse(&self.matrix.rows, self.n, FOR_ALL)
            self.estimate_costs()
            return self.decompose(shift, slack)
        note("The factor is inaccurate in a fixed order, so SLS factorizes with pivoting")
        return self.factor.factorize_with_pivoting(&self.matrix.rows, NULL)

    cdef int is_accurate(self) except -1 nogil:
        """A small pivot may have spoilt the factor. If refinement converges from a random start,
        no singular matrix lies between the factor's and ours, so their inertia is the same."""
        zero(self.m, self.right + self.n)
        scatter_randomly(self.n, 0, self.right)
        if not self.solve_and_refine() <= BACKWARD_ERROR:
            return False
        if largest(self.n, self.solution) <= DOMINANT:
            return True
        # A nearly null direction has hidden the errors along all others. Try a modest solution.
        scatter_randomly(self.n + self.m, 0, self.solution)
        multiply(&self.matrix, self.solution, self.right)
        return self.solve_and_refine() <= BACKWARD_ERROR

    cdef double least_pivot(self) noexcept nogil:
        cdef double least = 1
        cdef int i
        if self.m == 0:
            for i in range(self.n):
                least = min(least, self.factor.pivot(i) / (self.scales[i] * self.scales[i]))
        return least

    cdef double solve_and_refine(self) except -1 nogil:
        """From `right` to `solution`. Return the backward error."""
        cdef int i, refinements, order = self.n + self.m
        cdef double error = INFINITY, before, floor, longest
        self.factor.solve(self.right, self.solution)
        for refinements in range(MOST_REFINEMENTS + 1):
            multiply_with_terms(&self.matrix, self.solution, self.residual, self.sizes)
            if isnan(largest(order, self.sizes)):
                return INFINITY
            before, error, floor = error, 0, largest(self.n, self.solution) + DBL_MIN
            longest = DBL_MIN
            for i in range(self.n):
                longest = max(longest, fabs(self.solution[i]) * self.weights[i])
                self.sizes[i] += floor
            for i in range(self.m):  # with an unknown of little curvature, `floor` is too much
                self.sizes[self.n + i] += min(floor, longest * self.row_weights[i] + DBL_MIN)
            for i in range(order):
                self.residual[i] = self.right[i] - self.residual[i]
                error = max(error, fabs(self.residual[i]) / self.sizes[i])
            if error <= BACKWARD_ERROR or error > before / 2 or refinements == MOST_REFINEMENTS:
                break
            self.factor.solve(self.residual, self.residual)
            add(order, 1, self.residual, self.solution)
        return error

    cdef void write_right_side(self, const double* v) noexcept nogil:
        """An unknown with little curvature has a huge entry there, whose rounding would drown the
        solution. So a combination of the rows, `eliminated`, first takes such entries out."""
        cdef int i, n = self.n
        cdef double* reduced = self.residual
        cdef double heaviest = INFINITY
        copy(n, v, self.right)
        scale_each(n, self.weights, self.right)
        zero(self.m, self.eliminated)
        if self.basis.weights == NULL:  # then all unknowns have like scales
            return
        for i in range(n):
            heaviest = min(heaviest, self.weights[i])
        copy(n, v, reduced)
        self.basis.eliminate(reduced, LARGEST_DRIFT * heaviest, self.weights,
                             max(ROUNDING, self.slack), self.sizes, self.eliminated)
        scale_each(n, self.weights, reduced)
        if largest(n, reduced) < largest(n, self.right):
            copy(n, reduced, self.right)
        else:  # a chain of rows has magnified the others
            zero(self.m, self.eliminated)

    cdef int solve_scaled(self, double* x) except -1 nogil:
        cdef int i
        self.solve_and_refine()
        for i in range(self.n):
            x[i] = self.solution[i] * self.weights[i]
        for i in range(self.m):
            self.normals[i] = self.solution[self.n + i] * self.row_weights[i] + self.eliminated[i]
        return 0

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        if self.m == 0:
            return self.factor.solve(v, x)
        self.write_right_side(v)
        zero(self.m, self.right + self.n)
        return self.solve_scaled(x)

    cdef int solve_rows(self, const double* b, double* x) except -1 nogil:
        zero(self.n, self.right)
        zero(self.m, self.eliminated)
        self.basis.write_sides(b, self.right + self.n)
        scale_each(self.m, self.row_weights, self.right + self.n)
        return self.solve_scaled(x)

    cdef double newton_step(self, const double* r, const double* x, double* d) except? -1 nogil:
        cdef int i, n = self.n
        cdef double violation, terms = 0, decrease = 0
        if self.m == 0:
            return Model.newton_step(self, r, x, d)
        self.write_right_side(r)
        for i in range(self.m):
            violation = row_dot_with_terms(&self.basis.rows, i, x, &terms)
            violation = unless_cancelled(violation, ROUNDING * terms)
            self.right[n + i] = violation * self.row_weights[i]
            decrease += violation * self.eliminated[i]
        if largest(n + self.m, self.right) == 0:
            zero(n, d)
            return 0
        self.solve_scaled(d)
        return fabs(decrease) + (fabs(dot(n, self.right, self.solution))
                                 + fabs(dot(self.m, self.right + n, self.solution + n))) / 2
