"""The KKT matrix [K + D, C'; C, -E] of a large problem, where D and E are diagonal.

Every face and every step of the interior-point method is a choice of D and E, so all have one
pattern. E is never quite 0. That dual regularization lets the rows be dependent, and makes the
matrix quasi-definite, so that it needs pivoting only if E has to be tiny. A dense one is reduced to
K + D + C'E^-1 C. The low-rank updates in a sparse K are a border of its factor.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.constraints.convex.face_newton cimport (
    FIRST_RIDGE, FaceNewton, FaceSystem, Regularized
)
from galahad_trs._engine.constraints.region.cuts cimport (
    Hessian, gather, list_free, scatter, update_of, update_rank, write_dense_part
)
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, has_side, may_factorize
from galahad_trs._engine.models.model cimport IMMOVABLE
from galahad_trs._galahad.library cimport subtract_product
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals, out_of_memory
from galahad_trs._linalg.factors.border cimport Border
from galahad_trs._linalg.factors.factor cimport FOR_NONE, SparseFactor
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows, allocate_rows, next_column, transpose
from galahad_trs._linalg.sorted_rows cimport add_sorted_row, sorted_row_dot
from galahad_trs._linalg.symmetric cimport ABSENT
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, scale, scale_each, zero


cdef enum:
    PANEL_WIDTH = 96  # rows of C, and columns of K, in each matrix product
# Of the rows, relative to their units. Without a ridge beside it, the factor can take less.
cdef double REGULARIZATION = 1e-10, DEFINITE_REGULARIZATION = 1e-11, LESS_REGULARIZATION = 0.03
# The least that a factor in a fixed order can take, and one with pivoting.
cdef double LEAST_REGULARIZATION = 3e-14, LEAST_IF_PIVOTED = 1e-19
# Added to the diagonal, as a fraction of that of the updates, since their base may have zeros.
cdef double BASE_RIDGE = 1e-13


@cython.final
cdef class WeightedSystem(FaceSystem):
    """A sibling lends its analysis, if there are no rows."""

    def __cinit__(self, polyhedron, SparseFactor sibling):
        self.factor, self.sparse_arena = SparseFactor(sibling), Arena()
        self.border = Border(self.factor)

    cdef int allocate(self) except -1 nogil:
        """Before the weights are written."""
        cdef size_t n = self.polyhedron.n, count = self.polyhedron.count
        if self.rows != self.polyhedron.version:
            self.arena.clear()
            self.weights, self.diagonal = self.arena.reals(count), self.arena.reals(count)
            self.vector, self.fixed = self.arena.reals(count), <signed char*>self.arena.take(n, 1)
            self.face.free, self.face.place = self.arena.ints(n), self.arena.ints(n)
            self.rows, self.pattern, self.K = self.polyhedron.version, 0, NULL
        return 0

    cdef void start(self, bint is_dense, bint is_definite) noexcept nogil:
        self.is_dense, self.rounding, self.pivots = is_dense, 0, False
        self.regularization = DEFINITE_REGULARIZATION if is_definite else REGULARIZATION
        self.least_regularization = LEAST_REGULARIZATION if is_dense else LEAST_IF_PIVOTED

    cdef bint lower_regularization(self) noexcept nogil:
        """For the next factor, if the rows are met too slowly. Return False if rounding leaves none
        to spare."""
        cdef double least = LEAST_REGULARIZATION
        if self.regularization < 2 * self.least_regularization:
            return False
        if self.regularization < 2 * least:
            least, self.pivots, self.rounding = self.least_regularization, True, 0
        self.regularization = max(LESS_REGULARIZATION * self.regularization, least)
        note("The rows are now regularized by %.2g", self.regularization)
        return True

    cdef bint lower_ridge(self, FaceNewton newton) noexcept nogil:
        """For the next factor, if the gradient falls too slowly. In a fixed order, the rounding of
        the rows' weights acts as a ridge too, which only pivoting can remove."""
        if self.is_dense or self.pivots or self.polyhedron.C.count == 0 or self.border.count > 0:
            return newton.lower_ridge()
        if newton.ridge == FIRST_RIDGE and self.regularization == REGULARIZATION:
            return newton.lower_ridge()
        note("The factors are now made with pivoting")
        self.pivots, self.rounding = True, 0
        return True

    cdef int factorize(self, const Regularized* K, FacePoint* point) except -1 nogil:
        cdef int k
        self.allocate()
        for k in range(self.polyhedron.count):
            self.weights[k] = 0 if point.sides[k] == 0 else INFINITY
        return self.decompose(K)

    cdef int decompose(self, const Regularized* K) except -1 nogil:
        """With the present weights. Return whether the inertia is right."""
        while may_factorize(self.request):
            check_signals()
            self.write_diagonal(&K.K)
            if self.is_dense and self.decompose_dense(&K.K):
                return True
            if not self.is_dense and self.decompose_sparse(K):
                return True
            if self.regularization < LEAST_REGULARIZATION:  # the rows are dependent
                self.regularization = self.least_regularization = LEAST_REGULARIZATION
                continue
            if self.rounding >= ROUNDING or self.polyhedron.C.count == 0:
                break
            self.rounding = ROUNDING / 8 if self.rounding == 0 else ROUNDING
        return False

    cdef void write_diagonal(self, const Hessian* K) noexcept nogil:
        """A row is regularized relative to how far its unknowns can move. Its weight brings
        rounding errors to K, whose diagonal is raised once they have spoiled the inertia."""
        cdef const Rows* C = &self.polyhedron.C
        cdef const double* units = self.polyhedron.units
        cdef double* mobility = self.vector
        cdef double* D = self.diagonal
        cdef double total, rounding
        cdef int i, j, k, n = self.polyhedron.n
        for j in range(n):
            self.fixed[j] = self.weights[j] == INFINITY
            D[j] = K.diagonal[j] + min(self.weights[j], IMMOVABLE)
            mobility[j] = 1 / (self.weights[j] + 1 / (units[j] * units[j]))
        for i in range(C.count):
            D[n + i] = -IMMOVABLE
            if self.weights[n + i] > 0:
                total = 0
                for k in range(C.start[i], C.start[i + 1]):
                    total += C.values[k] * C.values[k] * mobility[C.column[k]]
                if total == 0:
                    total = units[n + i] * units[n + i]
                D[n + i] = -min(1 / self.weights[n + i] + self.regularization * total, IMMOVABLE)
                if self.rounding > 0:
                    rounding = -self.rounding / D[n + i]
                    for k in range(C.start[i], C.start[i + 1]):
                        D[C.column[k]] += rounding * C.values[k] * C.values[k]

    cdef int decompose_dense(self, const Hessian* K) except -1 nogil:
        cdef const Rows* C = &self.polyhedron.C
        cdef Hessian raised = Hessian(K.H, K.M, K.shift, self.diagonal)
        cdef int i, n = self.polyhedron.n, width = 0
        if self.K == NULL:
            self.K = self.arena.reals(<size_t>n * n)
            self.panel = self.arena.reals(2 * <size_t>n * PANEL_WIDTH)
        list_free(n, self.fixed, &self.face)
        cdef size_t order = self.face.count
        write_dense_part(&raised, &self.face, self.K)
        for i in range(C.count):
            if self.weights[n + i] > 0:
                zero(n, self.vector)
                add_sorted_row(C, i, 1 / sqrt(-self.diagonal[n + i]), self.vector)
                gather(&self.face, self.vector, self.panel + width * order)
                width += 1
            if width == PANEL_WIDTH or width > 0 and i == C.count - 1:
                add_outer_products(order, width, self.panel, self.K)
                width = 0
        return cholesky(order, self.K, order) and (order == 0 or self.K[order * order - 1] > 0)

    cdef bint has_other_rows(self) noexcept nogil:
        """Than the sparse matrix has. It leaves out those without a side."""
        cdef int i, at = 0, n = self.polyhedron.n, count = self.matrix.count - n
        for i in range(self.polyhedron.C.count):
            if has_side(self.polyhedron, n + i):
                if at == count or self.used[at] != i:
                    return True
                at += 1
        return at < count

    cdef int assemble(self, const Hessian* K) except -1 nogil:
        """Each row of H and of M has its diagonal entry, and ascending columns."""
        cdef const Rows* C = &self.polyhedron.C
        cdef const Rows* M = &K.M.rows
        cdef Rows* to = &self.matrix
        cdef Rows H, columns
        cdef int i, k, t, at = 0, m = 0, n = self.polyhedron.n
        cdef bint has_M = K.M.layout != ABSENT
        self.sparse_arena.clear()
        cdef int* place = self.sparse_arena.ints(C.count, -1)
        self.used, self.of_M, self.scales = self.sparse_arena.ints(C.count), NULL, NULL
        for i in range(C.count):
            if has_side(self.polyhedron, n + i):
                self.used[m], place[i] = i, n + m
                m += 1
        if K.H == NULL:
            write_zero_diagonal(n, &H, self.sparse_arena)
        else:
            H = K.H.rows
        transpose(C[0], n, &columns, self.sparse_arena)
        cdef size_t entries = 2 * <size_t>C.start[C.count] + m + H.start[n]
        if has_M:
            entries += M.start[n]
            self.of_M = self.sparse_arena.reals(entries)
            zero(entries, self.of_M)
        allocate_rows(to, n + m, entries, self.sparse_arena)
        for i in range(n):
            k, t = H.start[i], M.start[i] if has_M else 0
            while k < H.start[i + 1] or has_M and t < M.start[i + 1]:
                to.column[at], to.values[at] = next_column(&H, i, k), 0
                if has_M and next_column(M, i, t) <= to.column[at]:
                    to.column[at], self.of_M[at], t = M.column[t], M.values[t], t + 1
                if next_column(&H, i, k) == to.column[at]:
                    to.values[at], k = H.values[k], k + 1
                at += 1
            for k in range(columns.start[i], columns.start[i + 1]):
                if place[columns.column[k]] >= 0:
                    to.column[at], to.values[at] = place[columns.column[k]], columns.values[k]
                    at += 1
            to.start[i + 1] = at
        for i in range(m):
            for k in range(C.start[self.used[i]], C.start[self.used[i] + 1]):
                to.column[at], to.values[at] = C.column[k], C.values[k]
                at += 1
            to.column[at], to.values[at] = n + i, 0
            at += 1
            to.start[n + i + 1] = at
        if has_M:
            self.without_shift = self.sparse_arena.reals(at)
            copy(at, to.values, self.without_shift)
        self.factor.expect_border(update_rank(K) > 0)
        if not self.factor.fits(to, n):
            self.factor.analyse(to, n, FOR_NONE)
        self.right = self.sparse_arena.reals(<size_t>to.count + update_rank(K))
        return self.border.attach(0, update_rank(K))

    cdef int decompose_bordered(self, const Hessian* K, double* extra) except -1 nogil:
        cdef const LowRank* of_H = update_of(K.H)
        cdef const LowRank* of_M = K.M.update
        cdef int n = self.polyhedron.n
        self.least_regularization = LEAST_REGULARIZATION  # a border needs a factor in a fixed order
        if of_H != NULL:
            add(n, BASE_RIDGE, of_H.sizes, extra)
        if of_M != NULL:
            add(n, BASE_RIDGE * K.shift, of_M.sizes, extra)
        self.border.write_updates(of_H, of_M, K.shift, NULL)
        return self.factor.factorize(&self.matrix, extra) and self.border.factorize() and (
            self.border.negative == self.matrix.count - n)

    cdef int decompose_sparse(self, const Regularized* K) except -1 nogil:
        cdef double* extra = self.vector
        cdef int k, n = self.polyhedron.n
        if self.pattern != K.pattern or self.has_other_rows():
            self.pattern = 0
            self.assemble(&K.K)
            self.pattern = K.pattern
        if self.factor.is_too_large:
            out_of_memory()
        for k in range(n):
            extra[k] = self.diagonal[k] + (K.K.shift if self.of_M == NULL else 0)
        if self.of_M != NULL:
            copy(self.matrix.start[n], self.without_shift, self.matrix.values)
            add(self.matrix.start[n], K.K.shift, self.of_M, self.matrix.values)
        for k in range(n, self.matrix.count):
            extra[k] = self.diagonal[n + self.used[k - n]]
        self.is_scaled = self.pivots
        if self.border.count > 0:
            return self.decompose_bordered(&K.K, extra)
        if self.pivots:
            return self.factorize_with_pivoting(extra)
        return self.factor.factorize(&self.matrix, extra) and (
            self.matrix.count == n or self.factor.has_right_inertia())

    cdef int factorize_with_pivoting(self, double* extra) except -1 nogil:
        """The choice of pivots needs a matrix whose rows all have entries of about 1."""
        cdef const double* units = self.polyhedron.units
        cdef Rows scaled = self.matrix
        cdef int i, k, n = self.polyhedron.n
        cdef double size
        if self.scales == NULL:
            self.scales = self.sparse_arena.reals(<size_t>scaled.count + scaled.start[scaled.count])
        scaled.values = self.scales + scaled.count
        for i in range(scaled.count):
            size = fabs(extra[i]) + (1 / (units[i] * units[i]) if i < n else 0)
            if i >= n:
                for k in range(scaled.start[i], scaled.start[i + 1] - 1):
                    size += (self.matrix.values[k] * self.scales[scaled.column[k]]) ** 2
            self.scales[i] = 1 / sqrt(size)
            extra[i] /= size
        for i in range(scaled.count):
            for k in range(scaled.start[i], scaled.start[i + 1]):
                scaled.values[k] = self.matrix.values[k] * self.scales[i]
                scaled.values[k] *= self.scales[scaled.column[k]]
        return self.factor.factorize_with_pivoting(&scaled, extra)

    cdef int solve(self, const double* r, const double* violations, double* d,
                   double* dw) except -1 nogil:
        """That is, Cd - E dw = -violations. The multipliers of the bounds are left as 0."""
        cdef const Rows* C = &self.polyhedron.C
        cdef double* v = self.vector
        cdef int i, k, n = self.polyhedron.n
        zero(self.polyhedron.count, dw)
        if self.is_dense:
            copy_scaled(n, -1, r, d)
            for k in range(n, self.polyhedron.count):
                if self.weights[k] > 0 and violations != NULL:
                    dw[k] = -violations[k] / self.diagonal[k]
                    add_sorted_row(C, k - n, -dw[k], d)
            gather(&self.face, d, v)
            solve_with_cholesky(self.face.count, self.K, self.face.count, v)
            zero(n, d)
            scatter(&self.face, v, d)
            for k in range(n, self.polyhedron.count):
                if self.weights[k] > 0:
                    dw[k] -= sorted_row_dot(C, k - n, d) / self.diagonal[k]
            return 0
        v = self.right
        copy_scaled(n, -1, r, v)
        zero(self.border.count, v + self.matrix.count)
        for i in range(self.matrix.count - n):
            v[n + i] = 0 if violations == NULL else -violations[n + self.used[i]]
        if self.is_scaled:
            scale_each(self.matrix.count, self.scales, v)
        self.border.solve(v, v)
        if self.is_scaled:
            scale_each(self.matrix.count, self.scales, v)
        for k in range(n):
            d[k] = 0 if self.fixed[k] else v[k]
        for i in range(self.matrix.count - n):
            k = n + self.used[i]
            dw[k] = v[n + i] if self.weights[k] > 0 else 0
        return 0


cdef void add_outer_products(size_t n, int width, double* panel, double* to) noexcept nogil:
    """Of these columns, to a lower triangle. The panel has room for as many again."""
    cdef double* negated = panel + width * n
    cdef size_t first = 0
    copy(width * n, panel, negated)
    scale(width * n, -1, negated)
    while first < n:
        subtract_product(n - first, min(<size_t>PANEL_WIDTH, n - first), width, panel + first, n,
                         negated + first, n, 1, to + first * (n + 1), n)
        first += PANEL_WIDTH


cdef int write_zero_diagonal(int n, Rows* to, Arena arena) except -1 nogil:
    cdef int j
    allocate_rows(to, n, n, arena)
    zero(n, to.values)
    for j in range(n):
        to.column[j], to.start[j + 1] = j, j + 1
    return 0
