"""Removes the unknowns that A fixes at zero or couples in pairs, before anything is measured.

Their entries in H and g may be huge, and yet have no bearing on the answer. Left in, they would set
the scale of every rounding error, and so excuse errors in the rest. We put x = Zw, where each row
of Z has at most one entry. Then |x| = |Z||w|, so what is proven of w holds for x, term for term.
"""

cimport cython
from libc.math cimport fabs, isnan
from libc.stdint cimport uint64_t

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.low_rank cimport LowRank, new_update, update_column
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.rows cimport (
    Rows, add_row, allocate_rows, multiply_rows, multiply_rows_with_terms, transpose
)
from galahad_trs._linalg.symmetric cimport (
    ABSENT, DENSE, OPERATOR, SPARSE, Symmetric, column_of, mirror_lower, multiply
)
from galahad_trs._linalg.vectors cimport add, copy, dot, largest, length, scale, zero

import numpy as np

# An unknown is written in terms of the free ones if that takes few terms, or little work in all.
cdef int FEW_TERMS = 8, LITTLE_WORK = 100000


cdef inline void accumulate(Sum* sum, int j, double term) noexcept nogil:
    if j >= 0 and term != 0:
        if sum.terms[j] == 0:
            sum.columns[sum.count], sum.values[j] = j, 0
            sum.count += 1
        sum.values[j] += term
        sum.terms[j] += fabs(term)


cdef int append(Sum* sum, double tolerance, int longest, Rows* to) noexcept nogil:
    """Make a row of what did not cancel, and empty the sum. Return its length, or 1 + longest if
    it is too long to store."""
    cdef int j, k, at = to.start[to.count], end = at + longest
    for k in range(sum.count):
        j = sum.columns[k]
        if at <= end and not fabs(sum.values[j]) <= tolerance * sum.terms[j]:
            if at < end:
                to.column[at], to.values[at] = j, sum.values[j]
            at += 1
        sum.terms[j] = 0
    sum.count = 0
    if at <= end:
        to.count += 1
        to.start[to.count] = at
    return at - (end - longest)


cdef int longest_form(const Rows* echelon, int n) noexcept nogil:
    cdef int m = echelon.count
    return min(n - m, max(FEW_TERMS, LITTLE_WORK // (<size_t>echelon.start[m] + m + 1)))


cdef bint has_short_row(const Rows* rows, int longest) noexcept nogil:
    """Without one, no form is short enough to store."""
    cdef int i, k, count
    for i in range(rows.count):
        k, count = rows.start[i], 0
        while k < rows.start[i + 1] and count <= longest:
            k, count = k + 1, count + (rows.values[k] != 0)
        if count <= longest:
            return True
    return False


cdef double proportion(const Rows* rows, int i, int other, double* work) noexcept nogil:
    """The number that row i is times the other row, or 0. `work` is all zeros, and stays so."""
    cdef int k, first = rows.start[i]
    add_row(rows, other, 1, work)
    cdef double factor = rows.values[first] / work[rows.column[first]]
    for k in range(first, rows.start[i + 1]):
        if not fabs(rows.values[k] - factor * work[rows.column[k]]) <= (
                ELIMINATION_ROUNDING * fabs(rows.values[k])):
            factor = 0
    for k in range(rows.start[other], rows.start[other + 1]):
        work[rows.column[k]] = 0
    return factor * (rows.start[i + 1] - first == rows.start[other + 1] - rows.start[other])


cdef uint64_t fingerprint(const Rows* rows, int i) noexcept nogil:
    """Of the columns and the rough proportions of a row, whatever its order and its scale."""
    cdef int k, first = rows.start[i], count = rows.start[i + 1] - first
    cdef double size = largest(count, rows.values + first)
    cdef uint64_t total = 0, bits
    for k in range(first, first + count):
        bits = (<uint64_t>rows.column[k] << 32) + <uint64_t>(
            fabs(rows.values[k]) / size * 1000003.37)  # a factor that no tidy ratio makes whole
        bits *= 0x9E3779B97F4A7C15ULL
        total += (bits ^ (bits >> 29)) * 0xBF58476D1CE4E5B9ULL
    return total >> 32


@cython.final
cdef class Ties:
    """It works in the scaled units of the whole problem. Calling it multiplies by Z'HZ."""

    def __cinit__(self, bytes name):
        self.arena, self.whole = Arena(), Problem(name)

    cdef int find(self, RowBasis basis, int n) except -1 nogil:
        """Find Z from the echelon form of A, and return whether it removes any unknown."""
        cdef Rows forms
        self.arena.clear()
        if not has_short_row(&basis.reduced.rows, longest_form(&basis.reduced.rows, n)):
            return False
        self.sum = Sum(0, self.arena.ints(n), self.arena.reals(n), self.arena.reals(n))
        self.group, self.ratio = self.arena.ints(n), self.arena.reals(n)
        self.g, self.work = self.arena.reals(n), self.arena.reals(n)
        self.more_work = self.arena.reals(n)
        zero(n, self.sum.terms)
        cdef int* form_of = self.arena.ints(n, -1)
        self.express(basis, n, &forms, form_of)
        if self.join(basis, n, &forms, form_of) == 0 or not self.number(n):
            self.arena.clear()
            return False
        self.rank = basis.rows.count - (n - self.n)
        return True

    cdef int express(self, RowBasis basis, int n, Rows* forms, int* form_of) except -1 nogil:
        """Write each pivot in terms of the free unknowns, unless that takes too many."""
        cdef const Rows* echelon = &basis.reduced.rows
        cdef int i, j, k, t, m = echelon.count
        cdef int longest = longest_form(echelon, n)
        allocate_rows(forms, m, <size_t>m * longest, self.arena)
        forms.count = 0
        for i in range(m - 1, -1, -1):
            for k in range(echelon.start[i], echelon.start[i + 1]):
                j = form_of[echelon.column[k]]
                if j < 0:
                    accumulate(&self.sum, echelon.column[k], -echelon.values[k])
                    continue
                for t in range(forms.start[j], forms.start[j + 1]):
                    accumulate(&self.sum, forms.column[t], -echelon.values[k] * forms.values[t])
            if append(&self.sum, ELIMINATION_ROUNDING, longest, forms) <= longest:
                form_of[basis.pivot_column[i]] = forms.count - 1
        return 0

    cdef int join(self, RowBasis basis, int n, const Rows* forms,
                  const int* form_of) except -1 nogil:
        """An empty form fixes its unknown, and one of one term couples it. So do two forms that
        are proportional. Set `group` to the unknown that each follows; return how many go."""
        cdef int i, form, count, removed = 0
        cdef size_t at, room = 2 * <size_t>forms.count + 1
        cdef int* seen = self.arena.ints(room, -1)  # a hash table of unknowns
        cdef double factor
        zero(n, self.work)
        for i in range(n):
            self.group[i], self.ratio[i], form = i, 1, form_of[i]
            if form < 0:
                continue
            count = forms.start[form + 1] - forms.start[form]
            if count == 0:
                self.group[i], self.ratio[i] = -1, 0
            elif count == 1:
                self.group[i] = forms.column[forms.start[form]]
                self.ratio[i] = forms.values[forms.start[form]]
            else:
                at, factor = fingerprint(forms, form) % room, 0
                for _ in range(FEW_TERMS):  # a bounded search, for many forms may look alike
                    if seen[at] >= 0:
                        factor = proportion(forms, form, form_of[seen[at]], self.work)
                    if seen[at] < 0 or factor != 0:
                        break
                    at = (at + 1) % room
                if factor != 0:
                    self.group[i], self.ratio[i] = seen[at], factor
                else:
                    seen[at] = i
            removed += self.group[i] != i
        return removed

    cdef int number(self, int n) except -1 nogil:
        """Number the groups, and give Z columns of unit length, so that M = I stays so. Return
        False if a chain of ties has overflowed."""
        cdef Rows Z
        cdef int i, k, count
        cdef int* numbers = self.arena.ints(n)
        cdef double* values
        allocate_rows(&Z, n, n, self.arena)
        self.n = 0
        for i in range(n):
            numbers[i] = self.n
            self.n += self.group[i] == i
        for i in range(n):
            Z.start[i + 1] = Z.start[i] + (self.group[i] >= 0)
            if self.group[i] >= 0:
                self.group[i] = numbers[self.group[i]]
                Z.column[Z.start[i]], Z.values[Z.start[i]] = self.group[i], self.ratio[i]
        transpose(Z, self.n, &self.members, self.arena)
        for i in range(self.n):
            k = self.members.start[i]
            count, values = self.members.start[i + 1] - k, self.members.values + k
            scale(count, 1 / largest(count, values), values)
            scale(count, 1 / length(count, values), values)
        for k in range(self.members.start[self.n]):
            self.ratio[self.members.column[k]] = self.members.values[k]
        return not isnan(largest(n, self.ratio))

    cdef void gather(self, const Rows* rows, int i, double factor) noexcept nogil:
        """Add factor times the row, times Z, to the sum."""
        cdef int j, k
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            accumulate(&self.sum, self.group[j], factor * rows.values[k] * self.ratio[j])

    cdef LowRank* reduce_update(self, const LowRank* update) except NULL nogil:
        """Its columns become Z'V."""
        cdef LowRank* reduced = new_update(self.n, update.rank, self.arena)
        cdef double* column
        cdef int i, j
        copy(update.rank, update.weights, reduced.weights)
        for j in range(update.rank):
            column = update_column(reduced, j)
            multiply_rows_with_terms(&self.members, update_column(update, j), column, self.work)
            for i in range(self.n):
                column[i] *= fabs(column[i]) > ROUNDING * self.work[i]
        return reduced

    cdef int reduce_symmetric(self, const Symmetric* S, OperandView* to) except -1 nogil:
        """Z'SZ."""
        cdef int i, j, k, n = self.whole.n
        cdef const double* column
        cdef Rows row
        to[0] = OperandView(S.layout, UPPER, Rows(self.n, NULL, NULL, NULL), NULL)
        if S.update != NULL:
            to.update = self.reduce_update(S.update)
        if S.layout == DENSE:
            mirror_lower(n, S.rows.values)
            allocate_rows(&row, 1, n, self.arena)
            to.rows.values = self.arena.reals(<size_t>self.n * self.n)
            zero(<size_t>self.n * self.n, to.rows.values)
        elif S.layout == SPARSE:
            allocate_rows(&to.rows, self.n, S.rows.start[n], self.arena)
            to.rows.count = 0
        if S.layout in (DENSE, SPARSE):
            for i in range(self.n):
                for k in range(self.members.start[i], self.members.start[i + 1]):
                    if S.layout == SPARSE:
                        self.gather(&S.rows, self.members.column[k], self.members.values[k])
                        continue
                    column = column_of(S, self.members.column[k])
                    for j in range(n):
                        if self.group[j] >= i:
                            accumulate(&self.sum, self.group[j],
                                       self.members.values[k] * column[j] * self.ratio[j])
                row.count = 0
                append(&self.sum, ROUNDING, n, &to.rows if S.layout == SPARSE else &row)
                if S.layout == DENSE:
                    add_row(&row, 0, 1, to.rows.values + <size_t>i * self.n)
        return 0

    cdef int reduce(self, OperandView* H, OperandView* M, OperandView* A,
                    RowBasis basis) except -1 nogil:
        """Read the whole problem, and replace its matrices by those of what is left. A keeps its
        rows, so y keeps its meaning; if all are met, it has none. This takes over the basis."""
        cdef const Rows* rows = &self.whole.A
        cdef int i
        self.whole.read_again(H, M, A, basis)
        self.reduce_symmetric(&self.whole.H, H)
        self.reduce_symmetric(&self.whole.M, M)
        A.layout = SPARSE
        allocate_rows(&A.rows, rows.count, rows.start[rows.count], self.arena)
        A.rows.count = 0
        for i in range(rows.count):
            self.gather(rows, i, 1)
            append(&self.sum, DEPENDENT, self.n, &A.rows)
        if A.rows.start[rows.count] == 0:
            A[0] = OperandView(ABSENT, WHOLE, Rows(0, NULL, NULL, NULL), NULL)
        return 0

    cdef const double* gradient(self) noexcept nogil:
        """Z'g, of the whole problem's present g."""
        cdef int i
        zero(self.n, self.g)
        zero(self.n, self.work)
        for i in range(self.whole.n):
            if self.group[i] >= 0:
                self.g[self.group[i]] += self.ratio[i] * self.whole.g[i]
                self.work[self.group[i]] += fabs(self.ratio[i] * self.whole.g[i])
        for i in range(self.n):
            self.g[i] *= fabs(self.g[i]) > ROUNDING * self.work[i]
        return self.g

    cdef void contract(self, const double* x, double* w) noexcept nogil:
        """w = Z'x, so that Zw is nearest to x."""
        multiply_rows(&self.members, x, w)

    cdef void expand(self, double* x) noexcept nogil:
        """Overwrite w with Zw."""
        cdef int i
        copy(self.n, x, self.work)
        for i in range(self.whole.n):
            x[i] = self.ratio[i] * self.work[self.group[i]] if self.group[i] >= 0 else 0

    cdef int complete(self, Step* step, double objective) except -1 nogil:
        """Make a step of the whole problem from one of what was left."""
        cdef int i, j, k, n = self.whole.n
        cdef double* r = self.more_work
        cdef double* terms = self.sum.values  # which is not in use
        step.slope = dot(self.n, self.g, step.x)
        step.curvature = 2 * (objective - step.slope)
        self.expand(step.x)
        if self.whole.H.layout == OPERATOR:
            self.whole.product(step.x, r)
            for i in range(n):
                terms[i] = fabs(r[i])
        else:
            self.whole.product_with_terms(step.x, r, terms)
        multiply(&self.whole.M, step.x, self.work)
        add(n, step.multiplier, self.work, r)
        for i in range(n):
            r[i] += self.whole.g[i]
            terms[i] = fabs(self.ratio[i]) * (terms[i] + fabs(self.work[i] * step.multiplier)
                                              + fabs(self.whole.g[i]))
        if self.rank == 0:
            zero(self.whole.A.count, step.y)
        for i in range(self.whole.A.count):
            add_row(&self.whole.A, i, step.y[i], r)
        # The part of r along Z is the residual of w. It is left with the member that has the
        # largest terms, and the rest is for the ties to hold.
        multiply_rows(&self.members, r, self.work)
        for i in range(self.n):
            j = -1
            for k in range(self.members.start[i], self.members.start[i + 1]):
                if self.members.values[k] != 0 and (
                        j < 0 or terms[self.members.column[k]] > terms[j]):
                    j = self.members.column[k]
            r[j] -= self.work[i] / self.ratio[j]
        self.whole.basis.balance(r, 2 * ELIMINATION_ROUNDING, self.work, step.y)
        return 0

    def __call__(self, w):
        product = np.empty(self.n)
        copy(self.n, <double*>address(w), self.more_work)
        self.expand(self.more_work)
        self.whole.product(self.more_work, self.work)
        multiply_rows(&self.members, self.work, <double*>address(product))
        return product

    @property
    def precision(self):
        return self.whole.precision
