"""The matrix J of a least-squares problem: dense, sparse, or an operator."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan, sqrt

from galahad_trs._galahad.runtime cimport NOT_FINITE, Arena, address, refuse
from galahad_trs._linalg.operands cimport UPPER, OperandView, refuse_not_finite
from galahad_trs._linalg.rows cimport add_row, add_row_terms, check_rows, multiply_rows
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR, SPARSE
from galahad_trs._linalg.vectors cimport (
    add, add_with_terms, copy, copy_scaled, dot_with_own_terms, dot_with_terms, exponent_of, fill,
    largest, power_of_two, safe_length, scale, scale_by_power, scale_each, subtract_columns, zero
)

import sys

import numpy as np

cdef size_t ROWS_IN_CACHE = 512  # of a tall J, whose columns are taken a piece at a time


cdef int normalize(size_t count, double* values, const char* name) except? -1 nogil:
    """Scale by a power of two to about 1, and return the exponent that was taken out."""
    cdef double size = largest(count, values)
    if isnan(size):
        refuse_not_finite(name)
    scale_by_power(count, -exponent_of(size), values)
    return exponent_of(size)


cdef void transpose_scaled(size_t rows, size_t columns, double factor, const double* a,
                           double* to) noexcept nogil:
    """From storage by rows to storage by columns."""
    cdef size_t i, j, first = 0
    while first < rows:
        for j in range(columns):
            for i in range(first, min(first + ROWS_IN_CACHE, rows)):
                to[j * rows + i] = factor * a[i * columns + j]
        first += ROWS_IN_CACHE


@cython.final
cdef class Jacobian:
    cdef int read(self, const OperandView* given, int n, Arena arena) except -1 nogil:
        """Copy the values. A dense J is UPPER if it is stored by columns."""
        cdef size_t k
        self.layout, self.stored, self.count, self.n = given.layout, given.rows, given.rows.count, n
        self.exponent, self.factors, self.lengths = 0, NULL, arena.reals(n)
        self.precision = DBL_EPSILON
        self.misfit, self.misfit_terms = arena.reals(self.count), arena.reals(self.count)
        if self.layout == OPERATOR:
            return 0
        if self.layout == SPARSE:
            check_rows(&self.stored, n, "J")
        self.stored.values = arena.reals(self.entries())
        cdef double size = largest(self.entries(), given.rows.values)
        if isnan(size):
            refuse_not_finite("J")
        self.exponent = exponent_of(size)
        cdef int part = max(-1000, min(1000, self.exponent))
        if self.layout == DENSE and given.triangle != UPPER:
            transpose_scaled(self.count, n, power_of_two(-part), given.rows.values,
                             self.stored.values)
        else:
            for k in range(self.entries()):
                self.stored.values[k] = power_of_two(-part) * given.rows.values[k]
        scale_by_power(self.entries(), part - self.exponent, self.stored.values)
        return 0

    cdef int view(self, int count, int n, double* values, Arena arena) except -1 nogil:
        """Refer to a dense matrix that is stored by columns."""
        self.layout, self.count, self.n, self.stored.values = DENSE, count, n, values
        self.misfit, self.misfit_terms = arena.reals(count), arena.reals(count)
        return 0

    cdef size_t entries(self) noexcept nogil:
        if self.layout == DENSE:
            return <size_t>self.count * self.n
        return self.stored.start[self.count]

    cdef double* column(self, int j) noexcept nogil:
        return self.stored.values + <size_t>j * self.count

    cdef int scale_columns(self, const double* factors) except -1 nogil:
        cdef size_t k
        cdef int j
        if self.layout == OPERATOR:
            self.factors = factors
            return 0
        if self.layout == DENSE:
            for j in range(self.n):
                scale(self.count, factors[j], self.column(j))
        else:
            for k in range(self.entries()):
                self.stored.values[k] *= factors[self.stored.column[k]]
        self.exponent += normalize(self.entries(), self.stored.values, "J")
        return 0

    cdef void measure_columns(self) noexcept nogil:
        """Those of an operator are not known, and count as zero."""
        cdef size_t k
        cdef int j
        cdef double* lengths = self.lengths
        zero(self.n, lengths)
        if self.layout == SPARSE:
            for k in range(self.entries()):
                lengths[self.stored.column[k]] += self.stored.values[k] * self.stored.values[k]
        for j in range(self.n):
            lengths[j] = (safe_length(self.count, self.column(j)) if self.layout == DENSE
                          else sqrt(lengths[j]))

    cdef int multiply(self, const double* x, double* to) except -1 nogil:
        cdef size_t count, first = 0
        self.products += 1
        if self.layout == DENSE:
            while first < <size_t>self.count:
                count = min(4 * ROWS_IN_CACHE, self.count - first)
                zero(count, to + first)
                subtract_columns(count, self.n, self.column(0) + first, self.count, x, to + first)
                scale(count, -1, to + first)
                first += count
        elif self.layout == SPARSE:
            multiply_rows(&self.stored, x, to)
        else:
            self.call_operator(x, False, to)
        return 0

    cdef int multiply_transposed(self, const double* u, double* to, double* terms) except -1 nogil:
        """Write J'u and |J|'|u|. An operator does not show the second, so the largest entry of the
        first stands in. Unless J is dense, `terms` may be NULL."""
        cdef int i, j, k
        cdef double term
        if self.layout == OPERATOR:
            self.call_operator(u, True, to)
            if terms != NULL:
                fill(self.n, largest(self.n, to), terms)
        elif self.layout == DENSE:
            for j in range(self.n):
                to[j] = dot_with_own_terms(self.count, self.column(j), u, terms + j)
        elif terms == NULL:
            zero(self.n, to)
            for i in range(self.count):
                add_row(&self.stored, i, u[i], to)
        else:
            zero(self.n, to)
            zero(self.n, terms)
            for i in range(self.count):
                for k in range(self.stored.start[i], self.stored.start[i + 1]):
                    j, term = self.stored.column[k], u[i] * self.stored.values[k]
                    to[j] += term
                    terms[j] += fabs(term)
        return 0

    cdef int gradient(self, const double* x, const double* b, double* to, double* terms,
                      Misfit* misfit) except -1 nogil:
        """Write J'(Jx - b), and its componentwise magnitude |J|'(|J||x| + |b|). An operator does
        not show that, so the largest entry of the gradient stands in."""
        cdef int i, j, k, rows = self.count
        cdef double* r = self.misfit
        cdef double* sizes = self.misfit_terms
        cdef double term
        for i in range(rows):
            r[i], sizes[i] = -b[i], fabs(b[i])
        if self.layout == DENSE:
            self.products += 1
            for j in range(self.n):
                if x[j] != 0:
                    add_with_terms(rows, x[j], self.column(j), r, sizes)
            for j in range(self.n):
                to[j] = dot_with_terms(rows, self.column(j), r, sizes, terms + j)
        elif self.layout == SPARSE:
            self.products += 1
            zero(self.n, to)
            zero(self.n, terms)
            for i in range(rows):
                for k in range(self.stored.start[i], self.stored.start[i + 1]):
                    term = self.stored.values[k] * x[self.stored.column[k]]
                    r[i], sizes[i] = r[i] + term, sizes[i] + fabs(term)
                add_row(&self.stored, i, r[i], to)
                add_row_terms(&self.stored, i, sizes[i], terms)
        else:
            self.multiply(x, r)
            add(rows, -1, b, r)
            self.multiply_transposed(r, to, terms)
        misfit[0] = Misfit(safe_length(rows, r), safe_length(rows, sizes))
        return 0

    cdef int call_operator(self, const double* v, bint transposed, double* to) except -1 with gil:
        cdef int given = self.count if transposed else self.n
        cdef int wanted = self.n if transposed else self.count
        if largest(given, v) == 0:  # a product by differences may divide by the length of v
            zero(wanted, to)
            return 0
        argument = np.empty(given)  # a fresh one, since the operator may keep or change it
        copy(given, v, <double*>address(argument))
        if self.factors != NULL and not transposed:
            scale_each(given, self.factors, <double*>address(argument))
        product = self.given(argument, transposed)
        self.precision = self.given.precision
        if not copy_scaled(wanted, 1, <double*>address(product), to):
            refuse("J", "must be finite, but a product with it holds NaN or infinity", NOT_FINITE)
        if self.factors != NULL and transposed:
            scale_each(wanted, self.factors, to)
        return 0

    cdef object for_python(self):
        """A copy of the scaled matrix, as a NumPy array or a SciPy CSR array."""
        values = np.empty(self.entries())
        copy(self.entries(), self.stored.values, <double*>address(values))
        if self.layout == DENSE:
            return values.reshape(self.n, self.count).T
        start, column = self.given[4], self.given[5][:len(values)]
        return sys.modules["scipy.sparse"].csr_array(
            (values, column.copy(), start.copy()), (self.count, self.n))

    def product(self, v, bint transposed):
        """With the scaled operator, for Python code."""
        result = np.empty(self.n if transposed else self.count)
        self.call_operator(<double*>address(v), transposed, <double*>address(result))
        return result
