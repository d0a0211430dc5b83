"""A sparse problem, kept whole: its systems have the matrix [K, B'; B, 0], where B spans A.

The dense rows of B are kept out of the sparse factor, as a border. So are the columns of any
low-rank updates to H and M.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isnan
from libc.string cimport memcpy

from galahad_trs._engine.models.model cimport LARGEST_DRIFT, METRIC, SHIFTED, Kind, Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.elimination_kernels cimport largest_ratio, largest_weighted
from galahad_trs._linalg.factors.border cimport Border
from galahad_trs._linalg.factors.factor cimport (
    FOR_ALL, FOR_SOME, SparseFactor, expected_analysis_time
)
from galahad_trs._linalg.low_rank cimport LowRank, rank_of
from galahad_trs._linalg.rounding cimport LEAST_SLACK, ROUNDING
from galahad_trs._linalg.rows cimport (
    Rows, allocate_rows, border_degree, count_up, have_same_pattern, is_crowded, row_dot_with_terms,
    transpose, write_row
)
from galahad_trs._linalg.symmetric cimport ABSENT, SPARSE, multiply_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, fill, largest, multiply_each, scale, scale_each, scatter_randomly,
    unless_cancelled, zero
)

# A solve is refined until each row's residual is this fraction of its terms: a thousandth of what
# the certificate allows, and above the rounding error of a long row.
cdef double BACKWARD_ERROR = 1e-13
# A factor that meets this error in a test is trusted, unless a solution is so much smaller than its
# right side that it has lost digits. The steps of a proof are always refined.
cdef double STABLE_ERROR = 1e-14, LEAST_UNCANCELLED = 0.1
cdef double DOMINANT = 1e6  # a solution this much larger than its right side
cdef double PERTURBATION = 1e-8  # of a scaled diagonal; it balances its own error against growth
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
        self.border = Border(self.factor)

    cdef void discard_analysis(self) noexcept nogil:
        """Otherwise it serves the next matrices too, if they have the same pattern."""
        self.factor.forget()

    cdef void basis_changed(self) noexcept nogil:
        self.analysed, self.may_have_border = False, True
        self.augmented = self.m + rank_of(self.own_update()) + rank_of(self.problem.M.update)

    cdef const LowRank* own_update(self) noexcept nogil:
        """That of H, if H is part of K."""
        return self.problem.H.update if self.kind == SHIFTED else NULL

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
        self.write_raises(shift, slack, self.extra)
        if unit:
            for i in range(self.n):
                self.extra[i] += shift

    cdef int split_basis(self) except -1 nogil:
        """Set `place`, and the sparse rows and their columns."""
        cdef const Rows* B = &self.basis.rows
        cdef Rows* rows = &self.rows
        cdef int i, count, at = 0, n = self.n, dense = 0
        cdef int most = border_degree(n) if self.may_have_border else n
        cdef size_t entries = B.start[self.m]
        self.place = self.assembly.ints(self.m)
        for i in range(self.m):
            if is_crowded(B, i, most):
                dense, entries = dense + 1, entries - (B.start[i + 1] - B.start[i])
        self.sparse_rows, rows[0] = self.m - dense, B[0]
        for i in range(self.m):
            self.place[i] = n + i
        if dense > 0:
            allocate_rows(rows, self.sparse_rows, entries, self.assembly)
            rows.count = 0
            for i in range(self.m):
                if is_crowded(B, i, most):
                    self.place[i] = n + self.sparse_rows + i - rows.count
                    continue
                count, self.place[i] = B.start[i + 1] - B.start[i], n + rows.count
                memcpy(rows.column + at, B.column + B.start[i], count * sizeof(int))
                copy(count, B.values + B.start[i], rows.values + at)
                at, rows.count = at + count, rows.count + 1
                rows.start[rows.count] = at
        return transpose(rows[0], n, &self.columns, self.assembly)

    cdef int allocate(self) except -1 nogil:
        cdef size_t n = self.n, order = n + self.augmented, entries = n
        self.assembly.clear()
        self.matrix, self.extra, self.sparse_rows = self.problem.H, NULL, 0
        self.raises = self.assembly.reals(n)
        if self.augmented == 0 and self.needs_no_merging():
            self.extra = self.raises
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
            self.split_basis()
            entries += 2 * <size_t>self.rows.start[self.sparse_rows] + self.sparse_rows
        if self.augmented > 0:
            self.row_weights = self.assembly.reals(self.m)
            self.eliminated = self.assembly.reals(self.m)
            self.right, self.solution = self.assembly.reals(order), self.assembly.reals(order)
            self.residual, self.sizes = self.assembly.reals(order), self.assembly.reals(order)
        self.matrix.layout, self.matrix.update = SPARSE, NULL
        allocate_rows(&self.matrix.rows, n + self.sparse_rows, entries, self.assembly)
        self.assemble(1, 0)
        return 0

    cdef int merge_row(self, int i, double shift, int at) noexcept nogil:
        """Write this row of K from that place on, and return the place after it."""
        cdef const Rows* H = &self.problem.H.rows
        cdef const Rows* M = &self.problem.M.rows
        cdef Rows* K = &self.matrix.rows
        cdef int j, in_H, in_M, k = 0, H_end = 0, t = 0, M_end = 1
        cdef bint unit = self.problem.M.layout == ABSENT
        cdef double value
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
                value += self.raises[i]
            K.column[at] = j
            K.values[at] = value * (self.weights[i] * self.weights[j]) if self.augmented else value
            at += 1
        return at

    cdef void assemble_diagonal(self, double shift) noexcept nogil:
        """Instead, if K is diagonal and all rows are in the border."""
        cdef Rows* K = &self.matrix.rows
        cdef int i, n = self.n
        cdef double* values = K.values
        fill(n, shift, values)
        if self.kind == SHIFTED:
            add(n, 1, self.problem.diagonal, values)
        for i in range(n):
            values[i] = (values[i] + self.raises[i]) * (self.weights[i] * self.weights[i])
        count_up(n + 1, K.start)
        count_up(n, K.column)

    cdef void assemble(self, double shift, double slack) noexcept nogil:
        """With constraints, write the matrix in the scaled unknowns, with rows of B of size 1."""
        cdef const Rows* B = &self.rows
        cdef Rows* K = &self.matrix.rows
        cdef int i, j, k, at = 0, n = self.n
        cdef double value
        self.write_raises(shift, slack, self.raises)
        if self.problem.M.update != NULL:  # whose base may have zeros, which cannot be pivots
            add(n, (slack or LEAST_SLACK) * fabs(shift), self.problem.M.update.sizes, self.raises)
        if self.m > 0 and self.sparse_rows == 0 and self.problem.M.layout == ABSENT and (
                self.kind == METRIC or self.problem.H.is_diagonal):
            self.assemble_diagonal(shift)
            return
        for i in range(self.sparse_rows):
            value = DBL_MIN
            for k in range(B.start[i], B.start[i + 1]):
                value = max(value, fabs(B.values[k]) * self.weights[B.column[k]])
            self.row_weights[i] = 1 / value
        for i in range(n):
            at = self.merge_row(i, shift, at)
            if self.sparse_rows > 0:
                for k in range(self.columns.start[i], self.columns.start[i + 1]):
                    j = self.columns.column[k]
                    K.column[at] = n + j
                    K.values[at] = self.columns.values[k] * self.weights[i] * self.row_weights[j]
                    at += 1
            K.start[i + 1] = at
        for i in range(self.sparse_rows):
            for k in range(B.start[i], B.start[i + 1]):
                K.column[at] = B.column[k]
                K.values[at] = B.values[k] * self.weights[B.column[k]] * self.row_weights[i]
                at += 1
            K.column[at], K.values[at] = n + i, 0
            at += 1
            K.start[n + i + 1] = at

    cdef void write_border(self) noexcept nogil:
        """In the same units as the matrix."""
        cdef int i, n = self.n, order = n + self.sparse_rows
        cdef double* row
        for i in range(self.m):
            if self.place[i] >= order:
                row = self.border.row(self.place[i] - order)
                write_row(&self.basis.rows, i, n, row)
                zero(self.sparse_rows, row + n)
                scale_each(n, self.weights, row)
                self.row_weights[self.place[i] - n] = 1 / max(largest(n, row), DBL_MIN)
                scale(n, self.row_weights[self.place[i] - n], row)

    cdef int analyse(self) except -1 nogil:
        if self.analysed:
            return 0
        self.allocate()
        self.factor.expect_border(self.sparse_rows < self.augmented)
        if not self.factor.fits(&self.matrix.rows, self.n):
            self.factor.analyse(&self.matrix.rows, self.n, FOR_SOME)
        self.border.attach(self.m - self.sparse_rows, self.augmented - self.m)
        if self.border.count > 0:
            note("The factor has a border of %d dense rows", self.border.count)
        self.analysed = True
        self.estimate_costs()
        return 0

    cdef void estimate_costs(self) noexcept nogil:
        self.method = ("Lanczos and sparse LDL'" if self.augmented > 0
                       else "Lanczos and banded Cholesky" if self.factor.width >= 0
                       else "Lanczos and sparse Cholesky")
        self.size = self.factor.size + self.border.size
        self.solve_time = self.factor.solve_time + self.border.solve_time
        self.factor_time = self.factor.factor_time + self.border.factor_time
        cdef double check_time
        if self.augmented > 0:
            check_time = 2.0 * self.matrix.rows.start[self.n + self.sparse_rows]
            check_time += self.border.product_time
            self.factor_time += 3 * (self.solve_time + check_time)
            self.solve_time += check_time / 2  # for the solves that are refined, and for scaling

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        self.analyse()
        self.is_stable = False
        if self.factor.is_too_large:
            self.discard_analysis()  # there may be more memory next time
            refuse_factor(self.size, self.kind)
        if self.extra == NULL:
            self.assemble(shift, slack)
        else:
            self.add_shift(shift, slack)
        cdef bint done = self.factor.factorize(&self.matrix.rows, self.extra)
        if self.augmented == 0 or self.factor.pivoted:
            return done
        if self.border.count > 0:
            self.border.write_updates(self.own_update(), self.problem.M.update, shift, self.weights)
            if done and self.factorize_with_border():
                return self.border.negative == self.m
        elif done and (self.m == self.n or self.is_accurate()):
            return self.factor.has_right_inertia()
        if self.factor.has_early_constraint():  # its pivot may have been small in these units
            note("The factor is inaccurate, so the constraints are eliminated later")
            self.factor.analyse(&self.matrix.rows, self.n, FOR_ALL)
            self.estimate_costs()
            return self.decompose(shift, slack)
        if self.border.rank > 0:
            return self.decompose_perturbed()
        if self.border.count > 0:
            note("The factor is inaccurate, so the dense rows join the others")
            self.analysed = self.may_have_border = False
            return self.decompose(shift, slack)
        note("The factor is inaccurate in a fixed order, so SLS factorizes with pivoting")
        done = self.factor.factorize_with_pivoting(&self.matrix.rows, NULL)
        if not self.factor.ignores_long_column() or self.is_accurate_in_norm():
            return done
        note("That factor is inaccurate too, so SLS takes account of the dense columns")
        self.factor.heed_long_columns()
        return self.factor.factorize_with_pivoting(&self.matrix.rows, NULL)

    cdef int decompose_perturbed(self) except -1 nogil:
        """The base of an update may lack pivots, even if the sum is definite. A raised diagonal
        gives it some, and refinement removes that unless the sum is nearly singular."""
        cdef double* extra = self.sizes
        note("The factor of the base is inaccurate, so its diagonal is perturbed")
        fill(self.n, PERTURBATION, extra)
        zero(self.sparse_rows, extra + self.n)
        if self.factor.factorize(&self.matrix.rows, extra) and self.factorize_with_border():
            return self.border.negative == self.m
        note("That factor is inaccurate too, so it proves nothing")
        return False

    cdef int factorize_with_border(self) except -1 nogil:
        """Return whether that is accurate."""
        self.write_border()
        return self.border.factorize() and (self.m == self.n or self.is_accurate())

    cdef int is_accurate(self) except -1 nogil:
        """A small pivot may have spoilt the factor. If refinement converges from a random start,
        no singular matrix lies between the factor's and ours, so their inertia is the same."""
        zero(self.augmented, self.right + self.n)
        scatter_randomly(self.n, 0, self.right)
        self.border.solve(self.right, self.solution)
        cdef double error = self.write_residual()
        if not self.refine(error) <= BACKWARD_ERROR:
            return False
        if largest(self.n, self.solution) <= DOMINANT:
            self.is_stable = error <= STABLE_ERROR and (self.m == 0 or self.basis.weights == NULL)
            return True
        # A nearly null direction has hidden the errors along all others.
        return self.solve_modest_system() <= BACKWARD_ERROR

    cdef int is_accurate_in_norm(self) except -1 nogil:
        """That is all that pivoting promises."""
        cdef int order = self.n + self.m
        return self.solve_modest_system() < INFINITY and (
            largest(order, self.residual) <= BACKWARD_ERROR * largest(order, self.right))

    cdef double solve_modest_system(self) except -1 nogil:
        """One whose solution is random. Return the backward error."""
        scatter_randomly(self.n + self.augmented, 0, self.solution)
        multiply_with_terms(&self.matrix, self.solution, self.right, self.sizes)
        self.border.add_product(self.solution, self.right, self.sizes)
        return self.solve_and_refine()

    cdef double least_pivot(self) noexcept nogil:
        cdef double least = 1
        cdef int i
        if self.augmented == 0:
            for i in range(self.n):
                least = min(least, self.factor.pivot(i) / (self.scales[i] * self.scales[i]))
        return least

    cdef double write_residual(self) noexcept nogil:
        """Of `solution`. Return the backward error."""
        cdef int i, n = self.n, order = n + self.augmented, last = n + self.m
        cdef double* residual = self.residual
        cdef double* sizes = self.sizes
        multiply_with_terms(&self.matrix, self.solution, residual, sizes)
        self.border.add_product(self.solution, residual, sizes)
        if isnan(largest(order, sizes)):
            return INFINITY
        cdef double floor = largest(n, self.solution) + DBL_MIN
        cdef double longest = max(largest_weighted(n, self.solution, self.weights), DBL_MIN)
        for i in range(order):
            residual[i] = self.right[i] - residual[i]
        cdef double error = largest_ratio(n, residual, sizes, floor)
        error = max(error, largest_ratio(order - last, residual + last, sizes + last, floor))
        for i in range(n, last):  # with an unknown of little curvature, `floor` is too much
            sizes[i] += min(floor, longest * self.row_weights[i - n] + DBL_MIN)
        return max(error, largest_ratio(self.m, residual + n, sizes + n, 0))

    cdef double solve_and_refine(self) except -1 nogil:
        """From `right` to `solution`. Return the backward error."""
        self.border.solve(self.right, self.solution)
        return self.refine(self.write_residual())

    cdef double refine(self, double error) except -1 nogil:
        """From the residual, whose backward error is given. Return that of the result."""
        cdef double before = INFINITY
        for _ in range(MOST_REFINEMENTS):
            if not BACKWARD_ERROR < error < before / 2:
                break
            self.border.solve(self.residual, self.residual)
            add(self.n + self.augmented, 1, self.residual, self.solution)
            before, error = error, self.write_residual()
        return error

    cdef void write_right_side(self, const double* v) noexcept nogil:
        """An unknown with little curvature has a huge entry there, whose rounding would drown the
        solution. So a combination of the rows, `eliminated`, first takes such entries out."""
        cdef int i, n = self.n
        cdef double* reduced = self.residual
        cdef double heaviest = INFINITY
        multiply_each(n, self.weights, v, self.right)
        zero(self.augmented, self.right + n)
        zero(self.m, self.eliminated)
        if self.m == 0 or self.basis.weights == NULL:  # then all unknowns have like scales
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

    cdef void write_solution(self, double* x) noexcept nogil:
        cdef int i, at
        multiply_each(self.n, self.weights, self.solution, x)
        for i in range(self.m):
            at = self.place[i]
            self.normals[i] = self.solution[at] * self.row_weights[at - self.n] + self.eliminated[i]

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        if self.augmented == 0:
            return self.factor.solve(v, x)
        self.write_right_side(v)
        self.border.solve(self.right, self.solution)
        if not (self.is_stable and largest(self.n, self.solution) >= LEAST_UNCANCELLED * largest(
                self.n, self.right)):
            self.refine(self.write_residual())
        self.write_solution(x)
        return 0

    cdef int solve_rows(self, const double* b, double* x) except -1 nogil:
        cdef int i
        zero(self.n + self.augmented, self.right)
        zero(self.m, self.eliminated)
        self.basis.write_sides(b, self.residual)
        for i in range(self.m):
            self.right[self.place[i]] = self.residual[i] * self.row_weights[self.place[i] - self.n]
        self.solve_and_refine()
        self.write_solution(x)
        return 0

    cdef double newton_step(self, const double* r, const double* x, double* d) except? -1 nogil:
        cdef int i, n = self.n
        cdef double violation, terms = 0, decrease = 0
        if self.augmented == 0:
            return Model.newton_step(self, r, x, d)
        self.write_right_side(r)
        for i in range(self.m):
            violation = row_dot_with_terms(&self.basis.rows, i, x, &terms)
            violation = unless_cancelled(violation, ROUNDING * terms)
            self.right[self.place[i]] = violation * self.row_weights[self.place[i] - n]
            decrease += violation * self.eliminated[i]
        if largest(n + self.m, self.right) == 0:
            zero(n, d)
            return 0
        self.solve_and_refine()
        self.write_solution(d)
        return fabs(decrease) + (fabs(dot(n, self.right, self.solution))
                                 + fabs(dot(self.m, self.right + n, self.solution + n))) / 2
