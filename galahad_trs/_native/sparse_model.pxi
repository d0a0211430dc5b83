# A sparse problem, kept whole: its systems have the matrix [H + shift M, A'; A, 0].

# Beside a long row of A, every small pivot of H + shift M would be put off to one dense front.
# Scaled down this far, the row never makes a pivot look small.
cdef double LONG_ROW_SCALE = 2.0 ** -60


@cython.final
@cython.internal
cdef class SparseModel(Model):
    cdef Arena analysis, scratch  # `analysis` outlives new values on the same pattern
    cdef Echelon echelon
    cdef Normals normals  # in place of `metric`, without M and with few constraints
    cdef SparseFactor shifted, metric
    cdef Rows A
    cdef int* kept  # the independent rows of A
    # The lower triangle in elimination order: H's entries, then M's, A's, and the last diagonal.
    cdef Entries entries
    cdef int M_from, A_from, A_to
    cdef double* values
    cdef int* position
    cdef int width  # of the band, or -1
    cdef bint analysed, as_given, has_metric
    cdef double* work

    def __cinit__(self):
        self.analysis, self.scratch, self.echelon = Arena(), Arena(), Echelon()
        self.shifted, self.metric = SparseFactor(), SparseFactor()
        self.normals = Normals()

    cdef int setup(self, Problem problem) except -1 nogil:
        """Return False if A is too near to losing rank for sparse elimination to tell."""
        cdef bint was_analysed = self.analysed
        self.analysed = False
        self.arena.clear()
        self.n, self.m, self.shift = problem.n, 0, INFINITY
        self.H, self.M, self.A = problem.H, problem.M, problem.A
        make_sparse(&self.H, self.arena)
        make_sparse(&self.M, self.arena)
        if self.A.count > 0:
            self.kept = self.arena.ints(self.A.count)
            self.m = self.echelon.select(&self.A, self.n, RANK_TOLERANCE, self.kept)
        cdef bint has_metric = self.m > FEW_CONSTRAINTS or self.M.layout != ABSENT
        was_analysed &= has_metric == self.has_metric
        self.has_metric = has_metric
        self.work = self.arena.reals(<size_t>self.n + self.m)
        if not (was_analysed and self.gather(compare=True)):
            self.gather(compare=False)
            self.analyse()
        self.analysed = True
        if not (self.factorize_metric() if has_metric
                else self.normals.setup(&self.A, self.kept, self.m, self.n, self.arena)):
            return False
        self.method = ("Lanczos and banded Cholesky" if self.width >= 0
                       else "Lanczos and sparse LDL'" if self.m > 0
                       else "Lanczos and sparse Cholesky")
        self.budget = sparse_budget(
            self.n, self.entries.count, self.shifted.size, self.shifted.flops,
            self.width >= 0, self.m, has_metric)
        return True

    cdef inline bint put(self, int* at, int i, int j, double value, bint compare) noexcept nogil:
        cdef int k = at[0]
        at[0] += 1
        self.values[k] = value
        if compare:
            i, j = self.position[i], self.position[j]
            return self.entries.row[k] == max(i, j) and self.entries.column[k] == min(i, j)
        self.entries.row[k], self.entries.column[k] = i, j
        return True

    cdef bint put_triangle(self, int* at, Symmetric* S, bint compare) noexcept nogil:
        cdef int i, k
        cdef bint same = True
        for i in range(self.n):
            if S.layout == ABSENT:
                same &= self.put(at, i, i, 1, compare)
                continue
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                if S.rows.column[k] <= i:
                    same &= self.put(at, i, S.rows.column[k], S.rows.values[k], compare)
        return same

    cdef int gather(self, bint compare) except -1 nogil:
        """Collect the values, and either the pattern or whether it is the one analysed."""
        cdef int i, k, at = 0, n = self.n
        cdef size_t M_from = (<size_t>self.H.rows.start[n] + n) // 2
        cdef size_t A_from = M_from + (
            n if self.M.layout == ABSENT else (<size_t>self.M.rows.start[n] + n) // 2)
        cdef size_t A_to = A_from
        for i in range(self.m):
            A_to += self.A.start[self.kept[i] + 1] - self.A.start[self.kept[i]]
        if A_to + self.m + n > INT_MAX:
            too_large()
        if not compare:
            self.analysis.clear()
            self.M_from, self.A_from, self.A_to = <int>M_from, <int>A_from, <int>A_to
            k = self.A_to + self.m
            self.entries = Entries(n + self.m, k, self.analysis.ints(k), self.analysis.ints(k))
            self.values, self.position = self.analysis.reals(k), self.analysis.ints(n + self.m)
        elif not (M_from == <size_t>self.M_from and A_from == <size_t>self.A_from
                  and A_to == <size_t>self.A_to and self.entries.order == n + self.m
                  and self.entries.count == self.A_to + self.m):
            return False

        cdef bint same = self.put_triangle(&at, &self.H, compare)
        same &= self.put_triangle(&at, &self.M, compare)
        for i in range(self.m):
            for k in range(self.A.start[self.kept[i]], self.A.start[self.kept[i] + 1]):
                same &= self.put(&at, n + i, self.A.column[k],
                                 self.A.values[k] * self.row_scale(i), compare)
        for i in range(self.m):
            same &= self.put(&at, n + i, n + i, 0, compare)
        return same

    cdef inline double row_scale(self, int i) noexcept nogil:
        cdef int count = self.A.start[self.kept[i] + 1] - self.A.start[self.kept[i]]
        return LONG_ROW_SCALE if count > dense_degree(self.n + self.m) else 1

    cdef int analyse(self) except -1 nogil:
        cdef int i, j, k
        cdef Entries entries = self.entries
        self.scratch.clear()
        self.width = choose_order(&entries, self.position, self.scratch)
        if self.m > 0 or not band_is_best(self.n, self.width):
            self.width = -1
        self.as_given = True
        for i in range(entries.order):
            self.as_given &= self.position[i] == i
        for k in range(entries.count):
            i, j = self.position[entries.row[k]], self.position[entries.column[k]]
            entries.row[k], entries.column[k] = max(i, j), min(i, j)
        self.shifted.analyse(entries, self.m, self.width)
        if self.has_metric:
            k = self.M_from
            entries = Entries(entries.order, entries.count - k, entries.row + k, entries.column + k)
            self.metric.analyse(entries, self.m, self.width)
        return 0

    cdef int factorize_metric(self) except -1 nogil:
        cdef int k, count = self.entries.count - self.M_from
        cdef double* values = self.metric.values
        if self.M.layout != ABSENT:
            # [M, 0; 0, -I] has the right inertia exactly when M is positive definite.
            for k in range(self.M_from, self.entries.count):
                values[k - self.M_from] = (
                    -1 if k >= self.A_to else 0 if k >= self.A_from
                    else self.values[k] - ROUNDING * self.M.norm * (
                        self.entries.row[k] == self.entries.column[k]))
            if not self.metric.factorize():
                refuse_indefinite_metric()
        if self.m == 0:  # only Lanczos uses this factor, and the one above will do
            return True
        copy(count, self.values + self.M_from, values)
        return self.metric.factorize()

    cdef int factorize(self, double shift) except -1 nogil:
        cdef double* values = self.shifted.values
        copy(self.entries.count, self.values, values)
        scale(self.A_from - self.M_from, shift, values + self.M_from)
        scale(self.A_to - self.A_from, max(self.H.norm, fabs(shift)), values + self.A_from)
        return self.shifted.factorize()

    cdef int apply(self, SparseFactor factor, const double* v, double* to) except -1 nogil:
        """Solve with [v; 0]. The part of the solution that belongs to A stays in `work`."""
        cdef int i
        if self.as_given and self.m == 0 and to != NULL:
            copy(self.n, v, to)
            return factor.solve(to)
        for i in range(self.n):
            self.work[self.position[i]] = v[i]
        for i in range(self.n, self.n + self.m):
            self.work[self.position[i]] = 0
        factor.solve(self.work)
        if to != NULL:
            for i in range(self.n):
                to[i] = self.work[self.position[i]]
        return 0

    cdef inline double normal_part(self, int i) noexcept nogil:
        return self.work[self.position[self.n + i]] * self.row_scale(i)

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        return self.apply(self.shifted, v, to)

    cdef int project(self, double* r, double* z) except -1 nogil:
        cdef int i
        if not self.has_metric:
            self.normals.remove(r)
            return Model.project(self, r, z)
        self.apply(self.metric, r, z)
        for i in range(self.m):
            add_row(&self.A, self.kept[i], -self.normal_part(i), r)
        return 0

    cdef int reduce(self, const double* g, double* to) except -1 nogil:
        copy(self.n, g, to)
        if self.m == 0:
            return 0
        self.project(to, NULL)
        cdef double first = length(self.n, to)
        self.project(to, NULL)
        if length(self.n, to) < min(first / 2, ROUNDING * length(self.n, g)):
            zero(self.n, to)  # g is in the range of A', and so was its rounding error
        return 0

    cdef int lift(self, const double* x, double* to) except -1 nogil:
        copy(self.n, x, to)
        return 0

    cdef int multipliers(self, const double* r, double* y) except -1 nogil:
        cdef int i
        cdef double* w = NULL
        if self.has_metric:
            self.apply(self.metric, r, NULL)
        elif self.m > 0:
            w = self.normals.coefficients(r)
        for i in range(self.m):
            y[self.kept[i]] -= self.normal_part(i) if self.has_metric else w[i]
        return 0
