"""Cholesky's factorization, on an orthogonal basis of the null space in the scaled unknowns."""

cimport cython
from libc.limits cimport INT_MAX

from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._galahad.library cimport qr, rotate_both_sides, solve_triangular
from galahad_trs._galahad.runtime cimport Arena, too_large
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.rows cimport Rows, add_row
from galahad_trs._linalg.symmetric cimport (
    DENSE, Symmetric, add_to_dense, mirror_lower, room_for_factor, scale_both_sides, write_dense
)
from galahad_trs._linalg.vectors cimport (
    copy, largest, length, reflect, scale, scale_each, subtract_dots, zero
)


cdef int start_null_space(NullSpace* space, const Rows* rows, int n, Arena arena) except -1 nogil:
    """Write the rows to the columns of space.qr, for the caller to transform."""
    cdef int i, m = rows.count
    if 64 * (<size_t>n + 66) > INT_MAX:
        too_large()
    space[0] = NullSpace(n, m, 64 * (n + 66), arena.reals(<size_t>n * m), arena.reals(m),
                         arena.reals(m), arena.reals(64 * (n + 66)), arena.ints(m))
    zero(<size_t>n * m, space.qr)
    for i in range(m):
        add_row(rows, i, 1, space.qr + <size_t>i * n)
    return 0


cdef void find_null_space(NullSpace* space, double* K) noexcept nogil:
    """Factorize, and overwrite K, of which the lower triangle is given, with Q'KQ."""
    cdef int i, n = space.n
    cdef double* column
    cdef double size
    for i in range(space.m):
        column = space.qr + <size_t>i * n
        size = largest(n, column)
        scale(n, 1 / size, column)
        space.lengths[i] = size * length(n, column)
        scale(n, size / space.lengths[i], column)
    qr(n, space.m, space.qr, n, space.pivots, space.tau, space.work, space.room)
    mirror_lower(n, K)
    rotate_both_sides(n, space.m, space.qr, space.tau, K, space.work, space.room)


cdef void rotate(const NullSpace* space, double* v) noexcept nogil:
    """Overwrite v with Q'v: first its part in the span of the rows, then that in the null space."""
    cdef int j
    for j in range(space.m):
        reflect(space.n - j, space.qr + <size_t>j * (space.n + 1), space.tau[j], v + j)


cdef void rotate_back(const NullSpace* space, double* v) noexcept nogil:
    cdef int j
    for j in range(space.m - 1, -1, -1):
        reflect(space.n - j, space.qr + <size_t>j * (space.n + 1), space.tau[j], v + j)


@cython.final
cdef class DenseModel(Model):
    def __cinit__(self, *arguments):
        self.scratch = Arena()

    cdef int setup(self) except -1 nogil:
        self.factor = (room_for_factor(&self.problem.H) if self.kind == SHIFTED
                       else NULL if self.has_A else room_for_factor(&self.problem.M))
        return Model.setup(self)

    cdef double analysis_time(self) noexcept nogil:
        return 0

    cdef int analyse(self) except -1 nogil:
        cdef double n = self.n
        self.method, self.size = "Lanczos and dense Cholesky", n * n
        self.factor_time = n * n * (1.7 + (n + 30 * self.m) / 110) + 1000
        self.solve_time = 0.3 * n * n + 15 * n + 200
        return 0

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        cdef int i, n = self.n, m = self.m
        cdef Symmetric whole
        self.analyse()
        if self.factor == NULL:
            self.factor = self.arena.reals(<size_t>n * n)
        cdef double* K = self.factor
        if self.kind == SHIFTED:
            write_dense(&self.problem.H, 1, K)
            add_to_dense(&self.problem.M, shift, K)
        else:
            write_dense(&self.problem.M, shift, K)
        for i in range(n):
            K[<size_t>i * (n + 1)] += self.raised(i, slack)
        if m > 0:
            whole = Symmetric(DENSE, Rows(n, NULL, NULL, K), False)
            scale_both_sides(&whole, self.weights)
            self.scratch.clear()
            start_null_space(&self.space, &self.basis.rows, n, self.scratch)
            for i in range(m):
                scale_each(n, self.weights, self.space.qr + <size_t>i * n)
            find_null_space(&self.space, K)
        # LAPACK lets a NaN pass, and any NaN reaches the last pivot.
        return cholesky(n - m, K + <size_t>m * (n + 1), n) and (m == n or K[<size_t>n * n - 1] > 0)

    cdef double least_pivot(self) noexcept nogil:
        cdef double root, least = 1
        cdef int i
        for i in range(self.m, self.n):
            root = self.factor[<size_t>i * (self.n + 1)] / (self.scales[i] if self.m == 0 else 1)
            least = min(least, root * root)
        return least

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        cdef int i, n = self.n, m = self.m
        cdef const double* L = self.factor + <size_t>m * (n + 1)
        copy(n, v, x)
        if m > 0:
            scale_each(n, self.weights, x)
            rotate(&self.space, x)
        solve_with_cholesky(n - m, L, n, x + m)
        if m > 0:
            subtract_dots(n - m, m, self.factor + m, n, x + m, x)
            solve_triangular("U", "N", m, self.space.qr, n, x)
            for i in range(m):
                self.normals[self.space.pivots[i] - 1] = (
                    x[i] / self.space.lengths[self.space.pivots[i] - 1])
            zero(m, x)
            rotate_back(&self.space, x)
            scale_each(n, self.weights, x)
        return 0
