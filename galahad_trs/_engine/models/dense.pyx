"""Cholesky's factorization of K, or with A, of Z'KZ for a basis Z of its null space."""

cimport cython
from libc.math cimport fabs

from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.null_space cimport NullSpace
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.symmetric cimport add_to_dense, padded_square, room_for_factor, write_dense
from galahad_trs._linalg.vectors cimport copy, dot, multiply_each, subtract_columns, subtract_dots


@cython.final
cdef class DenseModel(Model):
    def __cinit__(self, *arguments):
        self.scratch, self.space = Arena(), NullSpace()

    cdef int setup(self) except -1 nogil:
        self.K = NULL
        if self.kind == SHIFTED:
            self.K = room_for_factor(&self.problem.H)
        elif not self.has_A:
            self.K = room_for_factor(&self.problem.M)
        return Model.setup(self)

    cdef void basis_changed(self) noexcept nogil:
        self.has_space = False

    cdef double analysis_time(self) noexcept nogil:
        return 0

    cdef int analyse(self) except -1 nogil:
        cdef double n = self.n
        self.method, self.size = "Lanczos and dense Cholesky", n * n
        self.factor_time = n * n * (1.7 + n / 110) + 1000
        if self.m > 0:  # to reduce K
            self.factor_time += n * n * (4 + self.m / 35.0)
        self.solve_time = 0.3 * n * n + 15 * n + 200
        return 0

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        cdef int i, n = self.n, free = n - self.m
        self.analyse()
        if self.K == NULL:
            self.K = self.arena.reals(<size_t>n * n)
        if self.kind == SHIFTED:
            write_dense(&self.problem.H, 1, self.K)
            add_to_dense(&self.problem.M, shift, self.K)
        else:
            write_dense(&self.problem.M, shift, self.K)
        if self.m > 0:
            self.reduce(shift, slack)
        else:
            self.factor = self.K
            for i in range(n):
                self.K[<size_t>i * (n + 1)] += self.raised(i, shift, slack)
        # LAPACK lets a NaN pass, and any NaN reaches the last pivot.
        return cholesky(free, self.factor, free) and (
            free == 0 or self.factor[<size_t>free * free - 1] > 0)

    cdef int reduce(self, double shift, double slack) except -1 nogil:
        """Write Z'KZ to `factor`, and raise its diagonal."""
        cdef size_t i, j, m = self.m, free = self.n - m
        cdef double own
        cdef const double* W
        if self.has_space:
            self.space.reweigh(self.weights)
        else:
            self.scratch.clear()
            self.factor = self.scratch.reals(padded_square(free) + m * free)
            self.coupling = self.factor + padded_square(free)
            self.reduced_scales, self.w = self.scratch.reals(free), self.scratch.reals(free)
            self.basic_part = self.scratch.reals(m)
            self.space.find(&self.basis.rows, self.n, self.weights)
            self.has_space = True
        self.space.reduce_matrix(self.K, slack, self.factor, self.coupling, self.reduced_scales)
        for i in range(m):
            self.basic_part[i] = self.own_terms(self.space.basic[i], shift)
        for j in range(free):
            W = self.space.W + j * m
            multiply_each(m, W, self.basic_part, self.work)
            own = self.own_terms(self.space.free[j], shift) + dot(m, W, self.work)
            # The first is the larger only if K is indefinite off the null space.
            self.reduced_scales[j] = max(self.reduced_scales[j] / (m + 1), own)
            self.factor[j * (free + 1)] += slack * self.reduced_scales[j]
        return 0

    cdef double least_pivot(self) noexcept nogil:
        cdef double pivot, least = 1
        cdef int i, free = self.n - self.m
        for i in range(free):
            pivot = self.factor[<size_t>i * (free + 1)] ** 2
            pivot /= self.reduced_scales[i] if self.m > 0 else self.scales[i] ** 2
            least = min(least, pivot)
        return least

    cdef void reduce_vector(self, const double* v) noexcept nogil:
        self.space.reduce_vector(v, max(ROUNDING, self.slack), self.w)

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        cdef int i, m = self.m, free = self.n - m
        if m == 0:
            copy(free, v, x)
            solve_with_cholesky(free, self.factor, free, x)
            return 0
        self.reduce_vector(v)
        solve_with_cholesky(free, self.factor, free, self.w)
        for i in range(m):
            self.basic_part[i] = v[self.space.basic[i]]
        subtract_columns(m, free, self.coupling, m, self.w, self.basic_part)
        self.space.write_combination(self.basic_part, self.normals)
        self.space.expand(self.w, x)
        return 0

    cdef int solve_rows(self, const double* b, double* x) except -1 nogil:
        self.basis.write_sides(b, self.basic_part)
        self.space.write_solution(self.basic_part, x)
        return 0

    cdef double newton_step(self, const double* r, const double* x, double* d) except? -1 nogil:
        cdef int i, m = self.m, free = self.n - m
        if m == 0:
            return Model.newton_step(self, r, x, d)
        cdef const int* basic = self.space.basic
        cdef double* violation = self.basic_part
        cdef double slope, decrease = 0
        self.space.write_violation(x, violation)
        for i in range(m):
            slope = r[basic[i]] - dot(m, self.space.corner + <size_t>i * m, violation) / 2
            decrease += slope * violation[i]
        self.reduce_vector(r)
        subtract_dots(m, free, self.coupling, m, violation, self.w)
        copy(free, self.w, d)
        solve_with_cholesky(free, self.factor, free, self.w)
        decrease = fabs(decrease) + fabs(dot(free, d, self.w)) / 2
        self.space.expand(self.w, d)
        for i in range(m):
            d[basic[i]] += violation[i]
        return decrease

    cdef void satisfy(self, double* x) noexcept nogil:
        cdef int j
        for j in range(self.n - self.m):
            self.w[j] = x[self.space.free[j]]
        self.space.expand(self.w, x)
