"""Products with the symmetric matrices that the engine holds, and copies of them."""

from libc.math cimport fabs, sqrt

from galahad_trs._linalg.in_cache cimport symmetric_product
from galahad_trs._linalg.low_rank cimport (
    add_update_product, add_update_to_dense, add_update_with_terms, is_semidefinite, scale_update
)
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport multiply_rows, multiply_rows_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy, dense_product_and_terms, dot, dot_of_sizes, largest, multiply_each, safe_length,
    unless_cancelled, zero
)


cdef extern from "kernels.h" nogil:
    double cover_column(int n, const double* a, double own, const double* diagonal, double shift,
                        double* squares)
    void take_roots(int n, double* a)


cdef inline bint has_only_diagonal(const Symmetric* S) noexcept nogil:
    """Of a sparse one, whose values are then a plain vector."""
    return S.rows.start[S.rows.count] == S.rows.count


cdef void multiply(const Symmetric* S, const double* x, double* to) noexcept nogil:
    if S.layout == ABSENT:
        copy(S.rows.count, x, to)
    elif S.layout == DENSE:
        symmetric_product(S.rows.count, S.rows.values, x, to)
    elif has_only_diagonal(S):
        multiply_each(S.rows.count, S.rows.values, x, to)
    else:
        multiply_rows(&S.rows, x, to)
    if S.update != NULL:
        add_update_product(S.update, x, to)


cdef double norm_in(const Symmetric* S, const double* x, double* Sx) noexcept nogil:
    """Write Sx, and return sqrt(x'Sx)."""
    multiply(S, x, Sx)
    return sqrt(dot(S.rows.count, x, Sx))


cdef double safe_norm_in(const Symmetric* S, const double* x, double* Sx) noexcept nogil:
    """The same where the squares would overflow or underflow. For the identity, Sx may be x."""
    cdef int i, n = S.rows.count
    cdef double total = 0, size = safe_length(n, x)
    if Sx != x:
        multiply(S, x, Sx)
    if S.layout == ABSENT or size == 0:
        return size
    if 1e-140 < size < 1e140:
        return sqrt(dot(n, x, Sx))
    for i in range(n):
        total += (x[i] / size) * (Sx[i] / size)
    return size * sqrt(total)


cdef void multiply_with_terms(const Symmetric* S, const double* x, double* to,
                              double* terms) noexcept nogil:
    """Write Sx, and |S||x|, which is what its rounding errors are proportional to."""
    cdef int i, n = S.rows.count
    if S.layout == ABSENT:
        for i in range(n):
            to[i], terms[i] = x[i], fabs(x[i])
    elif S.layout == DENSE:
        zero(n, to)
        zero(n, terms)
        dense_product_and_terms(n, S.rows.values, x, to, terms)
    elif has_only_diagonal(S):
        multiply_each(n, S.rows.values, x, to)
        for i in range(n):
            terms[i] = fabs(to[i])
    else:
        multiply_rows_with_terms(&S.rows, x, to, terms)
    if S.update != NULL:
        add_update_with_terms(S.update, x, to, terms)


cdef inline void spend(const Symmetric* S, int i, double factor, const double* units,
                       double* margins) noexcept nogil:
    """Add row i of factor * S to the margins: its diagonal entry, less the size of the others.
    A dense S stores only part of the row; the rest came before, and is yet to be divided."""
    cdef int j, k, n = S.rows.count
    cdef double total = 0, weight = fabs(factor) * units[i]
    cdef const double* column
    if S.layout == ABSENT:
        margins[i] += factor
    elif S.layout == DENSE:
        column = column_of(S, i)
        margins[i] += factor * column[i]
        total = fabs(factor) * dot_of_sizes(n - i - 1, column + i + 1, units + i + 1)
        for j in range(i + 1, n):
            margins[j] -= fabs(column[j]) * weight
    else:
        for k in range(S.rows.start[i], S.rows.start[i + 1]):
            if S.rows.column[k] == i:
                margins[i] += factor * S.rows.values[k]
            else:
                total += fabs(factor * S.rows.values[k]) * units[S.rows.column[k]]
    margins[i] -= total / units[i]


cdef bint dominates(const Symmetric* H, const Symmetric* M, double shift, const double* units,
                    double* margins) noexcept nogil:
    """Whether H + shift M is diagonally dominant once each unknown is in its (positive) unit. If
    so, it exceeds diag(margins) by a semidefinite matrix, since 2|xy| <= t x^2 + y^2 / t.
    A semidefinite update only adds to that."""
    cdef int i
    if not (is_semidefinite(H.update, 1) and is_semidefinite(M.update, shift)):
        return False
    zero(H.rows.count, margins)
    for i in range(H.rows.count):
        margins[i] /= units[i]
        spend(H, i, 1, units, margins)
        spend(M, i, shift, units, margins)
        if not margins[i] > 0:
            return False
    return True


cdef void write_units(const Symmetric* S, int n, const double* diagonal, double shift,
                      double* to) noexcept nogil:
    """Units s whose squares are at least |diagonal| + shift. Unless S is NULL, they are so large
    that |S_ij| is at most s_i s_j."""
    cdef int i, k
    cdef double entry, other
    for i in range(n):
        to[i] = fabs(diagonal[i]) + shift
    if S != NULL and not S.is_diagonal:
        for i in range(n):
            if S.layout == DENSE:
                entry = cover_column(n - i - 1, column_of(S, i) + i + 1, fabs(diagonal[i]) + shift,
                                     diagonal + i + 1, shift, to + i + 1)
                to[i] = max(to[i], entry)
                continue
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                entry, other = fabs(S.rows.values[k]), fabs(diagonal[S.rows.column[k]]) + shift
                if entry > to[i]:
                    to[i] = max(to[i], entry * (entry / max(other, entry)))
    take_roots(n, to)


cdef void get_base_diagonal(const Symmetric* S, double* to) noexcept nogil:
    cdef int i, k
    if S.layout == SPARSE and has_only_diagonal(S):
        copy(S.rows.count, S.rows.values, to)
        return
    for i in range(S.rows.count):
        if S.layout == DENSE:
            to[i] = column_of(S, i)[i]
        else:
            k = (S.rows.start[i] + <size_t>S.rows.start[i + 1]) // 2  # right, in most bands
            while S.rows.column[k] != i:
                k += 1 if S.rows.column[k] < i else -1
            to[i] = S.rows.values[k]


cdef void get_diagonal(const Symmetric* S, double* to) noexcept nogil:
    cdef int i
    get_base_diagonal(S, to)
    if S.update != NULL:
        for i in range(S.rows.count):
            to[i] = unless_cancelled(to[i] + S.update.diagonal[i], ROUNDING * S.update.sizes[i])


cdef void write_diagonal_sizes(const Symmetric* S, double* to) noexcept nogil:
    """The componentwise magnitude of the diagonal, for a matrix with an update."""
    cdef int i
    get_base_diagonal(S, to)
    for i in range(S.rows.count):
        to[i] = fabs(to[i]) + S.update.sizes[i]


cdef bint is_base_scalar(const Symmetric* S) noexcept nogil:
    """Whether S is stored as a multiple of the identity, but for its update."""
    cdef int i
    if S.layout != SPARSE or not has_only_diagonal(S):
        return False
    for i in range(S.rows.count):
        if S.rows.values[i] != S.rows.values[0]:
            return False
    return True


cdef void scale_both_sides(Symmetric* S, const double* factors) noexcept nogil:
    cdef int i, k
    if S.update != NULL:
        scale_update(S.update, factors)
    for i in range(S.rows.count):
        if S.layout == DENSE:
            for k in range(i, S.rows.count):
                column_of(S, i)[k] *= factors[i] * factors[k]
        else:
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                S.rows.values[k] *= factors[i] * factors[S.rows.column[k]]


cdef double largest_entry(const Symmetric* S) noexcept nogil:
    """Of its base, or of the magnitude of its update."""
    cdef int j, n = S.rows.count
    cdef double size = 0 if S.update == NULL else largest(n, S.update.sizes)
    if S.layout == SPARSE:
        return max(size, largest(S.rows.start[n], S.rows.values))
    for j in range(n):
        size = max(size, largest(n - j, column_of(S, j) + j))
    return size


cdef void write_dense(const Symmetric* S, double factor, double* to) noexcept nogil:
    """Write the lower triangle of factor * S to an n x n array."""
    cdef size_t j, n = S.rows.count
    for j in range(n):
        if S.layout == DENSE and factor == 1:
            copy(n - j, column_of(S, j) + j, to + j * n + j)
        else:
            zero(n - j, to + j * n + j)
    if S.layout != DENSE or factor != 1:
        add_to_dense(S, factor, to)
    elif S.update != NULL:
        add_update_to_dense(S.update, 1, to)


cdef void add_to_dense(const Symmetric* S, double factor, double* to) noexcept nogil:
    cdef int j, k, n = S.rows.count
    if S.update != NULL:
        add_update_to_dense(S.update, factor, to)
    for j in range(n):
        if S.layout == ABSENT:
            to[j] += factor
        elif S.layout == DENSE:
            add(n - j, factor, column_of(S, j) + j, to + j)
        else:
            for k in range(S.rows.start[j], S.rows.start[j + 1]):
                if S.rows.column[k] >= j:
                    to[S.rows.column[k]] += factor * S.rows.values[k]
        to += n


cdef void mirror_lower(int n, double* a) noexcept nogil:
    cdef size_t i, j
    for j in range(<size_t>n):
        for i in range(j):
            a[j * n + i] = a[i * n + j]
