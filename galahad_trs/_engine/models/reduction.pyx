"""Reduces a dense J, with M and A, to a triangle R of full rank in the plain norm.

Each step keeps its errors in a column small relative to that column. For that, a column is only
ever mixed with lighter ones, unless the result is as heavy as the heavier.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, hypot, sqrt
from libc.stdlib cimport qsort

from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.library cimport divide_rows, qr, solve_triangular
from galahad_trs._galahad.runtime cimport Arena, check_signals, refuse
from galahad_trs._linalg.bases.elimination_kernels cimport rotate, rotate_or_cancel
from galahad_trs._linalg.in_cache cimport cholesky, is_narrow, write_triangle
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport ABSENT, mirror_lower, write_dense
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, reflect, safe_length, zero

# Rounding leaves far less of a dependent column. If less than this is left, pivoting decides.
cdef double SURELY_INDEPENDENT = 1e-8
cdef int TALL = 2  # a J with this many rows for each column is replaced by its triangle at once


cdef inline double hypotenuse(double a, double b) noexcept nogil:
    """`hypot` takes several times as long."""
    cdef double squares = a * a + b * b
    return sqrt(squares) if 1e-280 < squares < 1e280 else hypot(a, b)


cdef int lighter(const void* a, const void* b) noexcept nogil:
    cdef const Column* first = <const Column*>a
    cdef const Column* second = <const Column*>b
    return (first.size > second.size) - (first.size < second.size) or first.number - second.number


cdef Column* sort_by_size(int n, const double* sizes, double sign, Arena arena) except NULL nogil:
    cdef Column* columns = <Column*>arena.take(n, sizeof(Column))
    cdef int j
    for j in range(n):
        columns[j] = Column(sign * sizes[j], j)
    qsort(columns, n, sizeof(Column), lighter)
    return columns


cdef int remove_range(int rows, int n, const double* J, double* u, Arena arena) except -1 nogil:
    """Take from u its part in the range of J, which is stored by columns. J'u is then rounding in
    each column, however ill conditioned J is."""
    cdef int j, rank = 0, order = min(rows, n)
    cdef double* W = arena.reals(<size_t>rows * n)
    cdef double* tau = arena.reals(n)
    cdef double size
    for j in range(n):
        size = safe_length(rows, J + <size_t>j * rows)
        copy_scaled(rows, 1 / size if size > 0 else 0, J + <size_t>j * rows, W + <size_t>j * rows)
    qr(rows, n, W, rows, arena.ints(n), tau, arena)
    while rank < order and fabs(W[rank * (<size_t>rows + 1)]) > ROUNDING:
        reflect(rows - rank, W + rank * (<size_t>rows + 1), tau[rank], u + rank)
        rank += 1
    zero(rank, u)
    for j in range(rank - 1, -1, -1):
        reflect(rows - j, W + j * (<size_t>rows + 1), tau[j], u + j)
    return 0


@cython.final
cdef class Reduction:
    def __cinit__(self):
        self.arena = Arena()

    cdef int reduce(self, Problem problem, int rows, const double* J, const double* b,
                    const double* sizes) except -1 nogil:
        """J is stored by columns, whose lengths are given, and is in the problem's units."""
        cdef int i, j, k, n = problem.n, m = problem.rank()
        cdef const Rows* B = &problem.basis.rows
        cdef bint is_tall = rows > TALL * <size_t>n and is_narrow(n + 1)
        cdef double* triangle
        self.arena.clear()
        self.longest = max(rows + m, n - m)
        if is_tall:
            triangle = self.arena.reals((<size_t>n + 1) * (n + 1))
            write_triangle(rows, n + 1, J, rows, b, triangle, n + 1, self.arena)
            rows, J, b = n + 1, triangle, triangle + <size_t>n * (n + 1)
        cdef size_t stride = max(rows + m, 1)
        self.n, self.m, self.rows, self.stride, self.free = n, m, rows, stride, n
        self.W, self.sizes = self.arena.reals(stride * (n + 1)), self.arena.reals(n)
        self.tau = self.arena.reals(n + 1)
        self.pivots, self.turns = self.arena.ints(n), self.arena.reals(2 * <size_t>m * n)
        self.order, self.root, self.kept = NULL, NULL, NULL
        if m > 0 or problem.M.layout != ABSENT:
            self.order = sort_by_size(n, sizes, 1, self.arena)
        for j in range(n):
            k = j if self.order == NULL else self.order[j].number
            copy(rows, J + <size_t>k * rows, self.W + j * stride)
            zero(m, self.W + j * stride + rows)
            self.sizes[j], self.pivots[k] = sizes[k], j
        for i in range(m):
            for k in range(B.start[i], B.start[i + 1]):
                self.W[self.pivots[B.column[k]] * stride + rows + i] = B.values[k]
        if problem.M.layout != ABSENT:
            self.whiten(problem)
        for i in range(m):
            check_signals()
            self.rotate_out(i)
        copy(rows, b, self.W + self.free * stride)
        cdef bint has_full_rank = (self.triangularize(is_tall and self.order == NULL)
                                   if rows >= self.free else self.compress(True))
        if has_full_rank:
            return 0
        self.reveal_rank()
        return self.compress(False)

    cdef int whiten(self, Problem problem) except -1 nogil:
        """With M = LL', take L'x as the unknowns. Column j then mixes with those before it."""
        cdef size_t i, j, n = self.n
        cdef double* M = self.arena.reals(n * n)
        self.root = self.arena.reals(n * n)
        write_dense(&problem.M, 1, M)
        mirror_lower(n, M)
        for j in range(n):
            for i in range(j, n):
                self.root[j * n + i] = M[self.order[j].number * n + self.order[i].number]
        if not cholesky(n, self.root, n):
            refuse("M", "must be positive definite, but is indefinite or singular")
        divide_rows(self.stride, n, self.W, self.root)
        for j in range(n):
            self.sizes[j] = max(self.sizes[j], safe_length(self.rows, self.W + j * self.stride))
        return 0

    cdef void rotate_out(self, int constraint) noexcept nogil:
        """Sweep this row of A into the last unknown, which must then be 0. Each unknown that is
        left stands for a direction with no part in those that are much heavier."""
        cdef int j, row = self.rows + constraint
        cdef double* turn = self.turns + 2 * <size_t>constraint * self.n
        cdef double* left
        cdef double* right
        cdef double size, cosine, sine
        self.free -= 1
        for j in range(self.free):
            left = self.W + <size_t>j * self.stride
            right = left + self.stride
            size = hypotenuse(left[row], right[row])
            cosine, sine = (right[row] / size, left[row] / size) if size > 0 else (1.0, 0.0)
            turn[2 * j], turn[2 * j + 1] = cosine, sine
            rotate(self.rows, cosine, sine, left, right)
            # Rounding in a later row of A would mix a trace of a heavy column into an empty one.
            rotate_or_cancel(self.stride - row, cosine, sine, left + row, right + row,
                             ELIMINATION_ROUNDING)
            self.sizes[j], self.sizes[j + 1] = (
                hypotenuse(cosine * self.sizes[j], sine * self.sizes[j + 1]),
                hypotenuse(sine * self.sizes[j], cosine * self.sizes[j + 1]))

    cdef int triangularize(self, bint is_triangular) except -1 nogil:
        """Of a tall J. Return whether its columns are surely independent."""
        cdef size_t j, k = self.free
        cdef bint is_safe = True
        if not is_triangular:
            qr(self.rows, k + 1, self.W, self.stride, NULL, self.tau, self.arena)
        self.rows = self.rank = k
        self.R = self.arena.reals(k * (k + 1))
        for j in range(k + 1):
            if j < k:
                zero(k - j - 1, self.W + j * self.stride + j + 1)
                is_safe &= fabs(self.W[j * self.stride + j]) > SURELY_INDEPENDENT * self.sizes[j]
            copy(k, self.W + j * self.stride, self.R + j * k)
        return is_safe

    cdef int reveal_rank(self) except -1 nogil:
        """Leave rows that are independent. What is only rounding in a column becomes zero."""
        cdef size_t j, at, k = self.free, stride = self.stride
        cdef int i, rows = self.rows, order = min(rows, self.free)
        cdef double noise = DBL_EPSILON * (8 + 2 * sqrt(self.longest)), tail
        cdef double* b = self.W + k * stride
        cdef double* A = self.arena.reals(rows * k)
        zero(rows * k, A)
        for j in range(k):
            if self.sizes[j] > 0:
                add(rows, 1 / self.sizes[j], self.W + j * stride, A + j * rows)
        qr(rows, k, A, rows, self.pivots, self.tau, self.arena)
        self.rows = 0
        while self.rows < order and fabs(A[self.rows * (<size_t>rows + 1)]) > noise:
            i = self.rows
            reflect(rows - i, A + i * (<size_t>rows + 1), self.tau[i], b + i)
            self.rows += 1
        if self.rows > 0:
            for j in range(k):
                at, tail = self.pivots[j] - 1, 0
                zero(self.rows, self.W + at * stride)
                for i in range(min(<int>j, self.rows - 1), -1, -1):
                    tail += A[j * rows + i] ** 2
                    if tail > noise * noise:
                        self.W[at * stride + i] = A[j * rows + i] * self.sizes[at]
        return 0

    cdef int compress(self, bint if_safe) except -1 nogil:
        """Of a wide J. x lies in the span of its rows, so take a basis of that as the unknowns.
        Sorting its columns and pivoting its rows keeps the digits of light columns. Return whether
        the rows are surely independent, unless that is known."""
        cdef size_t i, j, k = self.free, r = self.rows
        self.rank, self.kept = r, sort_by_size(k, self.sizes, -1, self.arena)
        self.reflectors, self.R = self.arena.reals(k * r), self.arena.reals(r * (r + 1))
        for j in range(k):
            for i in range(r):
                self.reflectors[i * k + j] = self.W[self.kept[j].number * <size_t>self.stride + i]
        qr(k, r, self.reflectors, k, self.pivots, self.tau, self.arena)
        for j in range(r):  # R is the transpose, in reverse order so that it is upper triangular
            self.R[r * r + r - 1 - j] = self.W[k * self.stride + self.pivots[j] - 1]
            for i in range(j + 1):
                self.R[(r - 1 - i) * r + r - 1 - j] = self.reflectors[j * k + i]
        return not if_safe or r == 0 or (
            fabs(self.R[0]) > SURELY_INDEPENDENT * fabs(self.kept[0].size))

    cdef void expand(self, double* u, double* x) noexcept nogil:
        """From `free` unknowns, of which those after R's span the null space of J. This spoils u,
        which has room for n."""
        cdef int i, j, k = self.free, r = self.rank
        cdef const double* turn
        if self.kept != NULL:
            copy(k, u, x)
            for j in range(r):
                x[j] = u[r - 1 - j]
            for j in range(r - 1, -1, -1):
                reflect(k - j, self.reflectors + <size_t>j * (k + 1), self.tau[j], x + j)
            for j in range(k):
                u[self.kept[j].number] = x[j]
        zero(self.m, u + k)
        for i in range(self.m - 1, -1, -1):
            turn = self.turns + 2 * <size_t>i * self.n
            for j in range(self.n - 2 - i, -1, -1):
                u[j], u[j + 1] = (turn[2 * j] * u[j] + turn[2 * j + 1] * u[j + 1],
                                  turn[2 * j] * u[j + 1] - turn[2 * j + 1] * u[j])
        if self.root != NULL:
            solve_triangular("L", "T", self.n, self.root, self.n, u)
        for j in range(self.n):
            x[j if self.order == NULL else self.order[j].number] = u[j]

    cdef void contract(self, double* v, double* work) noexcept nogil:
        """The transpose of `expand`, in place."""
        cdef int i, j, k = self.free, r = self.rank
        cdef const double* turn
        copy(self.n, v, work)
        if self.order != NULL:
            for j in range(self.n):
                v[j] = work[self.order[j].number]
        if self.root != NULL:
            solve_triangular("L", "N", self.n, self.root, self.n, v)
        for i in range(self.m):
            turn = self.turns + 2 * <size_t>i * self.n
            for j in range(self.n - 1 - i):
                v[j], v[j + 1] = (turn[2 * j] * v[j] - turn[2 * j + 1] * v[j + 1],
                                  turn[2 * j] * v[j + 1] + turn[2 * j + 1] * v[j])
        if self.kept != NULL:
            for j in range(k):
                work[j] = v[self.kept[j].number]
            for j in range(r):
                reflect(k - j, self.reflectors + <size_t>j * (k + 1), self.tau[j], work + j)
            copy(k, work, v)
            for j in range(r):
                v[r - 1 - j] = work[j]
