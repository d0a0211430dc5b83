# A dense problem, with M removed by its Cholesky factor and A by a basis of its null space.

@cython.final
@cython.internal
cdef class DenseModel(Model):
    cdef int full  # variables before the reduction
    cdef int rank
    cdef double* cholesky  # M = L L'; NULL for the identity
    cdef double* qr  # pivoted QR of L^-1 A', whose columns are first scaled to unit length
    cdef double* tau
    cdef double* lengths
    cdef int* pivots
    cdef double* factor  # allocated when first needed
    cdef double* work

    cdef int setup(self, Problem problem) except -1 nogil:
        cdef int info, n = problem.n
        self.arena.clear()
        self.full, self.rank, self.cholesky, self.factor = n, 0, NULL, NULL
        self.work = self.arena.reals(n)
        self.H = problem.H
        make_dense(&self.H, self.arena)
        if problem.M.layout != ABSENT or problem.A.count > 0:
            self.H.rows.values = self.duplicate(self.H.rows.values)
            if problem.M.layout != ABSENT:
                self.factorize_metric(problem.M)
                dsygst_(&ONE, "L", &n, self.H.rows.values, &n, self.cholesky, &n, &info)
            if problem.A.count > 0:
                self.remove_constraints(&problem.A)
            measure(&self.H, self.work)
        self.n, self.m, self.M, self.shift = self.H.n, 0, identity(self.H.n), INFINITY
        self.budget = dense_budget(self.n)
        self.method = "Lanczos and dense Cholesky"
        return 0

    cdef double* duplicate(self, const double* lower) except NULL nogil:
        cdef double* result = self.arena.reals(<size_t>self.full * self.full)
        copy_lower(self.full, lower, self.full, result)
        return result

    cdef int factorize_metric(self, Symmetric M) except -1 nogil:
        make_dense(&M, self.arena)
        self.cholesky = self.arena.reals(<size_t>M.n * M.n)
        if not (shifted_cholesky(&M, -ROUNDING * M.norm, self.cholesky)
                and shifted_cholesky(&M, 0, self.cholesky)):
            refuse_indefinite_metric()
        return 0

    cdef int remove_constraints(self, Rows* A) except -1 nogil:
        cdef int i, info, n = self.full, m = A.count
        cdef size_t size = 64 * (<size_t>max(n, m) + 66)
        if size > INT_MAX:
            too_large()
        cdef int room = <int>size
        cdef double* work = self.arena.reals(room)
        cdef double* column
        self.qr, self.tau = self.arena.reals(<size_t>n * m), self.arena.reals(m)
        self.lengths, self.pivots = self.arena.reals(m), self.arena.ints(m)
        for i in range(m):
            column = self.qr + <size_t>i * n
            zero(n, column)
            add_row(A, i, 1, column)
            self.divide_by_metric("N", column)
            self.lengths[i] = length(n, column) or 1
            scale(n, 1 / self.lengths[i], column)
        dgeqp3_(&n, &m, self.qr, &n, self.pivots, self.tau, work, &room, &info)
        while self.rank < min(n, m) and (
                fabs(self.qr[<size_t>self.rank * (n + 1)]) > RANK_TOLERANCE):
            self.rank += 1

        cdef double* H = self.H.rows.values
        cdef int rank = self.rank
        mirror_lower(n, H)
        dormqr_("L", "T", &n, &n, &rank, self.qr, &n, self.tau, H, &n, work, &room, &info)
        dormqr_("R", "N", &n, &n, &rank, self.qr, &n, self.tau, H, &n, work, &room, &info)
        self.H.n = n - rank
        for i in range(n - rank):
            memmove(column_of(&self.H, i), H + <size_t>(rank + i) * n + rank,
                    (n - rank) * sizeof(double))
        return 0

    cdef void divide_by_metric(self, const char* transposed, double* v) noexcept nogil:
        if self.cholesky != NULL:
            dtrsv_("L", transposed, "N", &self.full, self.cholesky, &self.full, v, &ONE)

    cdef void reflect(self, int j, double* v) noexcept nogil:
        reflect(self.full - j, self.qr + <size_t>j * (self.full + 1), self.tau[j], v + j)

    cdef void rotate(self, const double* g) noexcept nogil:
        """work = Q' L^-1 g: first its part in the range of A', then its part in the null space."""
        cdef int j
        copy(self.full, g, self.work)
        self.divide_by_metric("N", self.work)
        for j in range(self.rank):
            self.reflect(j, self.work)

    cdef int reduce(self, const double* g, double* to) except -1 nogil:
        self.rotate(g)
        copy(self.n, self.work + self.rank, to)
        return 0

    cdef int lift(self, const double* x, double* to) except -1 nogil:
        cdef int j
        zero(self.rank, to)
        copy(self.n, x, to + self.rank)
        for j in range(self.rank - 1, -1, -1):
            self.reflect(j, to)
        self.divide_by_metric("T", to)
        return 0

    cdef int multipliers(self, const double* r, double* y) except -1 nogil:
        cdef int j
        if self.rank > 0:
            self.rotate(r)
            dtrsv_("U", "N", "N", &self.rank, self.qr, &self.full, self.work, &ONE)
        for j in range(self.rank):
            y[self.pivots[j] - 1] -= self.work[j] / self.lengths[self.pivots[j] - 1]
        return 0

    cdef double* storage(self) except NULL nogil:
        """Room for one factorization of H, which gives up the one before."""
        if self.factor == NULL:
            self.factor = self.arena.reals(<size_t>self.n * self.n)
        self.shift = INFINITY
        return self.factor

    cdef int factorize(self, double shift) except -1 nogil:
        return shifted_cholesky(&self.H, shift, self.storage())

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        copy(self.n, v, to)
        dtrsv_("L", "N", "N", &self.n, self.factor, &self.n, to, &ONE)
        dtrsv_("L", "T", "N", &self.n, self.factor, &self.n, to, &ONE)
        return 0


cdef bint shifted_cholesky(Symmetric* S, double shift, double* to) noexcept nogil:
    cdef int i, info, n = S.n
    copy_lower(n, S.rows.values, n, to)
    for i in range(n):
        to[<size_t>i * (n + 1)] += shift
    dpotrf_("L", &n, to, &n, &info)
    return info == 0
