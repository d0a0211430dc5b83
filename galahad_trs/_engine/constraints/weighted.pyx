"""K = H + shift M + D + C'WC, where `added` holds the diagonals of D and of W.

A large weight stands for an equation, and a weight of 0 for no row, so every face and every step of
the interior-point method has the same pattern. A sparse K is never formed: what is factorized is
[H + shift M + D, C'; C, -1/W], which needs no pivoting in any order.
"""

cimport cython

from galahad_trs._engine.bounds.cuts cimport write_dense_part, write_places
from galahad_trs._engine.bounds.objective cimport gather, scatter
from galahad_trs._engine.constraints.polyhedron cimport Polyhedron
from galahad_trs._engine.models.model cimport IMMOVABLE, Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._galahad.runtime cimport out_of_memory
from galahad_trs._linalg.factor cimport FOR_NONE, SparseFactor
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows, allocate_rows, next_column, transpose
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, SPARSE
from galahad_trs._linalg.vectors cimport add, copy, zero

# A row yields by about this fraction of its force, and its weight costs the factor about the same
# fraction of its accuracy. Iterative refinement removes both errors.
cdef double COMPLIANCE = 1e-8


@cython.final
cdef class WeightedModel(Model):
    def __cinit__(self, problem, kind, has_A, Polyhedron polyhedron):
        self.polyhedron, self.factor = polyhedron, SparseFactor(None)

    cdef int setup(self) except -1 nogil:
        """Take the present H, M and rows. Nothing large is allocated until it is needed."""
        Model.setup(self)
        self.is_dense, self.K, self.matrix.start = self.should_be_dense(), NULL, NULL
        self.raises = self.arena.reals(self.polyhedron.count)
        self.vector = self.arena.reals(self.polyhedron.count)
        return 0

    cdef bint should_be_dense(self) noexcept nogil:
        cdef const Rows* C = &self.polyhedron.region.C
        cdef size_t n = self.n, entries = C.start[C.count]
        if n <= LARGEST_TO_DIAGONALIZE or DENSE in (self.problem.H.layout, self.problem.M.layout):
            return True
        if self.problem.H.layout == SPARSE:
            entries += self.problem.H.rows.start[n]
        return entries > n * n // 8

    cdef void write_compliances(self, double shift, const double* added, double* to) noexcept nogil:
        cdef const Rows* C = &self.polyhedron.region.C
        cdef const double* units = self.polyhedron.units
        cdef double* softness = self.vector
        cdef double total
        cdef int i, k
        for i in range(self.n):
            softness[i] = 0
            if added[i] < IMMOVABLE:
                softness[i] = 1 / (added[i] + shift + 1 / (units[i] * units[i]))
        for i in range(C.count):
            total = 0
            for k in range(C.start[i], C.start[i + 1]):
                total += C.values[k] * C.values[k] * softness[C.column[k]]
            to[i] = COMPLIANCE * (total if total > 0 else units[self.n + i] ** 2)

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        cdef const Rows* C = &self.polyhedron.region.C
        cdef double rounding
        cdef int i, k, n = self.n
        for i in range(n):
            self.raises[i] = self.raised(i, shift, slack)
        for i in range(C.count):  # so that the rounding of the weights leaves K definite
            rounding = 2 * ROUNDING * self.added[n + i]
            if rounding > 0:
                for k in range(C.start[i], C.start[i + 1]):
                    self.raises[C.column[k]] += rounding * C.values[k] * C.values[k]
        return self.decompose_dense(shift) if self.is_dense else self.decompose_sparse(shift)

    cdef int decompose_dense(self, double shift) except -1 nogil:
        """The unknowns that cannot move are left out."""
        cdef const Rows* C = &self.polyhedron.region.C
        cdef double* row = self.vector
        cdef int i, j, k, n = self.n
        if self.K == NULL:
            self.K = self.arena.reals(<size_t>n * n)
            self.face.free, self.place = self.arena.ints(n), self.arena.ints(n)
        cdef size_t count = 0
        for i in range(n):
            self.face.free[count] = i
            count += self.added[i] < IMMOVABLE
        self.face.count = count
        write_places(&self.face, n, self.place)
        write_dense_part(&self.problem.H, &self.problem.M, shift, self.raises, &self.face,
                         self.place, self.K)
        for i in range(C.count):
            if self.added[n + i] == 0:
                continue
            zero(count, row)
            for k in range(C.start[i], C.start[i + 1]):
                if self.place[C.column[k]] >= 0:
                    row[self.place[C.column[k]]] = C.values[k]
            for j in range(<int>count):
                if row[j] != 0:
                    add(count - j, self.added[n + i] * row[j], row + j, self.K + j * (count + 1))
        return cholesky(count, self.K, count) and (count == 0 or self.K[count * count - 1] > 0)

    cdef int assemble(self) except -1 nogil:
        """Each row of H and of M has its diagonal entry, and ascending columns."""
        cdef const Rows* H = &self.problem.H.rows
        cdef const Rows* M = &self.problem.M.rows
        cdef Rows* K = &self.matrix
        cdef Rows columns, rows
        cdef int i, k, t, at = 0, n = self.n, m = self.polyhedron.count - n
        cdef bint has_M = self.problem.M.layout != ABSENT
        transpose(self.polyhedron.region.C, n, &columns, self.arena)
        transpose(columns, m, &rows, self.arena)
        cdef size_t entries = 2 * <size_t>rows.start[m] + m + H.start[n]
        self.of_M = NULL
        if has_M:
            entries += M.start[n]
            self.of_M = self.arena.reals(entries)
            zero(entries, self.of_M)
        allocate_rows(K, n + m, entries, self.arena)
        for i in range(n):
            k, t = H.start[i], M.start[i] if has_M else 0
            while k < H.start[i + 1] or has_M and t < M.start[i + 1]:
                K.column[at], K.values[at] = next_column(H, i, k), 0
                if has_M and next_column(M, i, t) <= K.column[at]:
                    K.column[at], self.of_M[at], t = M.column[t], M.values[t], t + 1
                if next_column(H, i, k) == K.column[at]:
                    K.values[at], k = H.values[k], k + 1
                at += 1
            for k in range(columns.start[i], columns.start[i + 1]):
                K.column[at], K.values[at] = n + columns.column[k], columns.values[k]
                at += 1
            K.start[i + 1] = at
        for i in range(m):
            for k in range(rows.start[i], rows.start[i + 1]):
                K.column[at], K.values[at] = rows.column[k], rows.values[k]
                at += 1
            K.column[at], K.values[at] = n + i, 0
            at += 1
            K.start[n + i + 1] = at
        if has_M:
            self.without_shift = self.arena.reals(at)
            copy(at, K.values, self.without_shift)
        if not self.factor.fits(K, n):
            self.factor.analyse(K, n, FOR_NONE)
        return 0

    cdef int decompose_sparse(self, double shift) except -1 nogil:
        cdef int k, n = self.n, order = self.polyhedron.count
        if self.matrix.start == NULL:
            self.assemble()
        if self.factor.is_too_large:
            self.factor.forget()
            out_of_memory()
        if self.of_M == NULL:
            for k in range(n):
                self.raises[k] += shift
        else:
            copy(self.matrix.start[n], self.without_shift, self.matrix.values)
            add(self.matrix.start[n], shift, self.of_M, self.matrix.values)
        for k in range(n, order):
            self.raises[k] = -1 / self.added[k] if self.added[k] > 0 else -IMMOVABLE
        return self.factor.factorize(&self.matrix, self.raises) and (
            order == n or self.factor.has_right_inertia())

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        cdef int n = self.n
        if self.is_dense:
            gather(&self.face, v, self.vector)
            solve_with_cholesky(self.face.count, self.K, self.face.count, self.vector)
            zero(n, x)
            scatter(&self.face, self.vector, x)
            return 0
        copy(n, v, self.vector)
        zero(self.polyhedron.count - n, self.vector + n)
        self.factor.solve(self.vector, self.vector)
        copy(n, self.vector, x)
        return 0
