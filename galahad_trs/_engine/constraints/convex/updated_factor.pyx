"""A dense factor of a face that is updated as constraints come and go, in O(n^2) for each.

With K = LL' and the face's normals as the columns of N, it holds L and the thin QR factorization of
L^-1 N. The unknowns that bounds fix may be left out of L, which is cheaper if there are many.
"""

cimport cython
from libc.math cimport fabs, hypot
from libc.string cimport memset

from galahad_trs._engine.constraints.convex.face_newton cimport FaceSystem, Regularized
from galahad_trs._engine.constraints.region.cuts cimport (
    gather, list_free, scatter, write_dense_part
)
from galahad_trs._engine.constraints.region.polyhedron cimport (
    LEAST_MAGNITUDE, FacePoint, is_equation, may_factorize
)
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.bases.rank cimport DEPENDENT
from galahad_trs._linalg.in_cache cimport cholesky
from galahad_trs._linalg.sorted_rows cimport add_sorted_row, add_sorted_row_with_magnitudes
from galahad_trs._linalg.vectors cimport (
    add, copy, copy_scaled, correlate, dot, safe_length, scale, subtract_columns, zero
)

# If projecting a normal leaves less than this fraction, the rest has lost digits, and is redone.
cdef double MOSTLY_CANCELLED = 0.03


@cython.final
cdef class UpdatedFactor(FaceSystem):
    cdef int allocate(self) except -1 nogil:
        cdef size_t n = self.polyhedron.n
        self.arena.clear()
        self.rows, self.version, self.capacity = self.polyhedron.version, 0, n
        self.face.free, self.face.place = self.arena.ints(n), self.arena.ints(n)
        self.members, self.fixed = self.arena.ints(n), <signed char*>self.arena.take(n, 1)
        self.is_member = <char*>self.arena.take(self.polyhedron.count, 1)
        self.combination, self.rest = self.arena.reals(n), self.arena.reals(n)
        self.inverses, self.along = self.arena.reals(n), self.arena.reals(n)
        self.work, self.L = self.arena.reals(3 * n), self.arena.reals(n * n)
        self.Q, self.R = self.arena.reals(n * n), self.arena.reals(n * n)
        return 0

    cdef int factorize(self, const Regularized* K, FacePoint* point) except -1 nogil:
        """Only what has changed is done again. The equations go in first."""
        cdef int k, position, n = self.polyhedron.n
        cdef bint is_fixed, is_first
        if self.rows != self.polyhedron.version:
            self.allocate()
        for k in range(n):
            is_fixed = is_equation(self.polyhedron, k) or self.fixes_bounds and point.sides[k] != 0
            if is_fixed != self.fixed[k]:
                self.fixed[k], self.version = is_fixed, 0
        if self.version != K.version and not self.decompose(K):
            return False
        for position in range(self.count - 1, -1, -1):
            if point.sides[self.members[position]] == 0:
                self.remove(position)
        for is_first in (True, False):
            for k in range(self.polyhedron.count):
                if point.sides[k] == 0 or self.is_member[k] or k < n and self.fixed[k]:
                    continue
                if is_equation(self.polyhedron, k) == is_first:
                    if self.count % 64 == 63:
                        check_signals()
                    self.resolve(k)
                    if self.rest_size > 0:
                        self.add_resolved(k)
                    else:
                        point.sides[k], point.w[k] = 0, 0
        return True

    cdef int decompose(self, const Regularized* K) except -1 nogil:
        list_free(self.polyhedron.n, self.fixed, &self.face)
        cdef size_t j, n = self.face.count
        self.version, self.count = 0, 0
        memset(self.is_member, False, self.polyhedron.count)
        if K.root != NULL and self.face.count == self.polyhedron.n:
            copy(n * n, K.root, self.L)
        else:
            if not may_factorize(self.request):
                return False
            write_dense_part(&K.K, &self.face, self.L)
            if not cholesky(n, self.L, n):
                return False
        for j in range(n):
            self.inverses[j] = 1 / self.L[j * (n + 1)]
        self.version = K.version
        return True

    cdef void divide_by_L(self, double* v) noexcept nogil:
        cdef size_t j, n = self.face.count
        for j in range(n):
            if v[j] != 0:
                v[j] *= self.inverses[j]
                add(n - j - 1, -v[j], self.L + j * (n + 1) + 1, v + j + 1)

    cdef void write_move(self, double* v, double* d) noexcept nogil:
        """d = L^-T v, which is exactly 0 on the face's bounds. This spoils v."""
        cdef int j, n = self.face.count
        for j in range(n - 1, -1, -1):
            v[j] -= dot(n - j - 1, self.L + j * (<size_t>n + 1) + 1, v + j + 1)
            v[j] *= self.inverses[j]
        zero(self.polyhedron.n, d)
        scatter(&self.face, v, d)
        for j in range(self.count):
            if self.members[j] < self.polyhedron.n:
                d[self.members[j]] = 0

    cdef void divide_by_R(self, double* v) noexcept nogil:
        cdef const double* column
        cdef int j
        for j in range(self.count - 1, -1, -1):
            column = self.R + <size_t>j * self.capacity
            v[j] /= column[j]
            add(j, -v[j], column, v)

    cdef int solve(self, const double* r, const double* violations, double* d,
                   double* dw) except -1 nogil:
        cdef double* t = self.work
        cdef double* p = t + self.face.count
        cdef const double* column
        cdef int j
        gather(&self.face, r, t)
        scale(self.face.count, -1, t)
        self.divide_by_L(t)
        correlate(self.face.count, self.count, self.Q, t, p)
        if violations != NULL:
            for j in range(self.count):
                column = self.R + <size_t>j * self.capacity
                self.along[j] = violations[self.members[j]] - dot(j, column, self.along)
                self.along[j] /= column[j]
            add(self.count, 1, self.along, p)
        subtract_columns(self.face.count, self.count, self.Q, self.face.count, p, t)
        self.write_move(t, d)
        self.divide_by_R(p)
        zero(self.polyhedron.count, dw)
        for j in range(self.count):
            dw[self.members[j]] = p[j]
        return 0

    cdef double project(self, const double* normal, double* along) noexcept nogil:
        """Split L^-1 normal into Q along and the rest, and return its length."""
        cdef int n = self.face.count
        gather(&self.face, normal, self.rest)
        self.divide_by_L(self.rest)
        cdef double size = safe_length(n, self.rest)
        correlate(n, self.count, self.Q, self.rest, along)
        subtract_columns(n, self.count, self.Q, n, along, self.rest)
        self.rest_size = safe_length(n, self.rest)
        return size

    cdef void resolve(self, int k) noexcept nogil:
        """If most of the normal cancels, the members are taken from it in the polyhedron's own
        units, where no ill-conditioned L is in the way, and what remains is projected again."""
        cdef int n = self.polyhedron.n
        cdef double* normal = self.work
        cdef double* more = normal + n
        zero(n, normal)
        if k < n:
            normal[k] = 1
        else:
            add_sorted_row(&self.polyhedron.C, k - n, 1, normal)
        cdef double size = self.project(normal, self.along)
        copy(self.count, self.along, self.combination)
        self.divide_by_R(self.combination)
        for _ in range(2):
            if self.rest_size > MOSTLY_CANCELLED * size and self.count < self.face.count:
                return
            if not self.write_remainder(k, normal):
                self.rest_size = 0
                return
            size = self.project(normal, more)
            add(self.count, 1, more, self.along)
            self.divide_by_R(more)
            add(self.count, 1, more, self.combination)
        if self.count == self.face.count or not self.rest_size > DEPENDENT * size:
            self.rest_size = 0

    cdef bint write_remainder(self, int k, double* remainder) noexcept nogil:
        """Of normal k, less the combination. Return whether any entry is more than rounding."""
        cdef int j, member, n = self.polyhedron.n
        cdef double* magnitudes = remainder + n
        cdef double factor, most = 0
        zero(2 * <size_t>n, remainder)
        for j in range(-1, self.count):
            member = k if j < 0 else self.members[j]
            factor = 1 if j < 0 else -self.combination[j]
            if member < n:
                remainder[member] += factor
                magnitudes[member] += fabs(factor)
            else:
                add_sorted_row_with_magnitudes(
                    &self.polyhedron.C, member - n, factor, remainder, magnitudes)
                most = max(most, fabs(factor))
        for j in range(n):
            if not (self.fixed[j] or self.is_member[j]) and fabs(remainder[j]) > DEPENDENT / 2 * (
                    magnitudes[j] + LEAST_MAGNITUDE * most * self.polyhedron.weights[j]):
                return True
        return False

    cdef void add_resolved(self, int k) noexcept nogil:
        cdef size_t n = self.face.count
        cdef double* column = self.R + <size_t>self.count * self.capacity
        copy(self.count, self.along, column)
        column[self.count] = self.rest_size
        copy_scaled(n, 1 / self.rest_size, self.rest, self.Q + self.count * n)
        self.members[self.count], self.is_member[k] = k, True
        self.count += 1

    cdef void remove(self, int position) noexcept nogil:
        """Close the gap in R, and make it triangular again by Givens rotations."""
        cdef size_t stride = self.capacity, n = self.face.count
        cdef double* entry
        cdef double size, cosine, sine
        cdef int j
        self.is_member[self.members[position]] = False
        self.count -= 1
        for j in range(position, self.count):
            self.members[j] = self.members[j + 1]
            copy(j + 2, self.R + (j + 1) * stride, self.R + j * stride)
        for j in range(position, self.count):
            entry = self.R + j * (stride + 1)
            size = hypot(entry[0], entry[1])
            cosine, sine = entry[0] / size, entry[1] / size
            for _ in range(j, self.count):
                entry[0], entry[1] = (cosine * entry[0] + sine * entry[1],
                                      cosine * entry[1] - sine * entry[0])
                entry += stride
            rotate(n, cosine, sine, self.Q + j * n, self.Q + (j + 1) * n)


cdef void rotate(size_t n, double cosine, double sine, double* a, double* b) noexcept nogil:
    cdef size_t i
    for i in range(n):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]
