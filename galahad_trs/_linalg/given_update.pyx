"""Checks a caller's U W U' as it rewrites it as V S V', where S is a diagonal of signs.

Quasi-Newton pairs are nearly dependent, and have huge weights that cancel. Such columns are
replaced by orthogonal ones, so that the cancellation happens once and not in every product.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX_EXP
from libc.limits cimport INT_MIN
from libc.math cimport copysign, fabs, isnan, sqrt
from libc.stdio cimport snprintf

from galahad_trs._galahad.library cimport qr
from galahad_trs._galahad.runtime cimport NOT_FINITE, Arena, address, check_signals, refuse
from galahad_trs._linalg.low_rank cimport (
    LowRank, is_semidefinite, measure_update, new_update, update_column
)
from galahad_trs._linalg.products cimport subtract_combinations
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.vectors cimport (
    add, copy, copy_transposed, dot, exponent_of, fill, largest, reflect, scale, scale_by_power,
    scale_each, times_power, zero
)

import numpy as np


cdef enum:
    STRIP = 512  # rows of V that are combined together
    RUIZ_SWEEPS = 8  # each halves the logarithm of the spread
# The columns cancel if the diagonal is on average this fraction of its terms.
cdef double CANCELLED_DIAGONAL = 1 / 16.0


@cython.final
cdef class GivenUpdate:
    """U is n x k, and contiguous in either order. The weights are a contiguous vector or symmetric
    matrix. Both are float64, and may be the caller's own."""

    def __cinit__(self, U, weights):
        cdef bint is_by_rows = not U.flags.f_contiguous
        self.U, self.weights = U, weights
        self.view = LowRank(U.shape[0], U.shape[1], <double*>address(U if is_by_rows else U.T),
                            <double*>address(weights), is_by_rows, weights.ndim == 2, NULL, NULL,
                            NULL)

    def __reduce__(self):
        return GivenUpdate, (self.U, self.weights)

    def copy(self):
        return GivenUpdate(self.U.copy("K"), self.weights.copy())


cdef GivenUpdate copy_update(const LowRank* update):
    """Of one that is stored by columns with a diagonal of weights, for Python code; or None."""
    if update == NULL:
        return None
    columns, weights = np.empty((update.rank, update.n)), np.empty(update.rank)
    copy(columns.size, update.columns, <double*>address(columns))
    copy(update.rank, update.weights, <double*>address(weights))
    return GivenUpdate(columns.T, weights)


cdef int refuse_part(const char* part, const char* name) except -1 nogil:
    cdef char argument[64]
    snprintf(argument, sizeof(argument), "%s.%s", name, part)
    return refuse(argument, "must be finite, but holds NaN or infinity", NOT_FINITE)


cdef inline size_t count_weights(const LowRank* given) noexcept nogil:
    return <size_t>given.rank * (given.rank if given.has_full_weights else 1)


cdef int scale_weights(const LowRank* given, const double* sizes, int* exponent,
                       double* to) noexcept nogil:
    """Write the weights for columns that are divided by the powers of 2 of these sizes. Raise the
    exponent to an even one that leaves no weight above 1, and divide by that too. Return whether
    any counts."""
    cdef size_t at, i, j, k = given.rank
    cdef int shift, most = INT_MIN
    cdef bint is_writing
    for is_writing in (False, True):
        for at in range(count_weights(given)):
            i = at % k
            j = at // k if given.has_full_weights else i
            shift, to[at] = exponent_of(sizes[i]) + exponent_of(sizes[j]), 0
            if given.weights[at] == 0 or sizes[i] == 0 or sizes[j] == 0:
                continue
            most = max(most, exponent_of(given.weights[at]) + shift)
            if is_writing:
                to[at] = times_power(given.weights[at], shift - exponent[0])
        if most == INT_MIN:
            return False
        exponent[0] = max(exponent[0], (most + 1) & ~1)
    return True


cdef int write_signed_root(int k, const double* W, double noise, double* T,
                           double* signs) except -1 with gil:
    """Write the k x k matrix W as T diag(signs) T', and return how many columns T has. Eigenvalues
    up to `noise` are left out."""
    cdef Spectrum spectrum = Spectrum()
    cdef int j, rank = 0
    cdef double* column
    cdef double value
    with nogil:
        copy(<size_t>k * k, W, spectrum.room_for(k))
        spectrum.decompose()
        for j in range(k):
            check_signals()
            value, column = spectrum.values[j], T + <size_t>rank * k
            if fabs(value) > noise:
                zero(k, column)
                column[j], signs[rank] = sqrt(fabs(value)), copysign(1, value)
                spectrum.from_eigenbasis(column)
                rank += 1
    return rank


cdef void absorb_diagonal(LowRank* update, const double* weights,
                          const double* sizes) noexcept nogil:
    """Move the sizes of the weights into the columns, and drop those that have none."""
    cdef int j, exponent, n = update.n, rank = 0
    for j in range(update.rank):
        if weights[j] == 0:
            continue
        if rank < j:
            copy(n, update_column(update, j), update_column(update, rank))
        exponent = max(-400, min(400, exponent_of(sizes[j])))  # so that one factor can hold it
        scale_by_power(n, exponent - exponent_of(sizes[j]), update_column(update, rank))
        scale(n, times_power(sqrt(fabs(weights[j])), -exponent), update_column(update, rank))
        update.weights[rank] = copysign(1, weights[j])
        rank += 1
    update.rank = rank


cdef int absorb_matrix(LowRank* update, double* W, const double* sizes,
                       Arena scratch) except -1 nogil:
    """The same for a full W, which this spoils. It is balanced first, so that a small weight does
    not get the rounding errors of a large one."""
    cdef size_t j, count, first = 0, n = update.n, k = update.rank
    cdef double* units = scratch.reals(k)
    cdef double* factors = scratch.reals(k)
    cdef double* T = scratch.reals(k * k)
    cdef double* strip = scratch.reals(k * STRIP)
    cdef double size
    fill(k, -1, units)  # the product below is subtracted
    for _ in range(RUIZ_SWEEPS):
        for j in range(k):
            size = largest(k, W + j * k)
            factors[j] = times_power(1, -(exponent_of(size) // 2))
            units[j] /= factors[j]
        for j in range(k):
            scale_each(k, factors, W + j * k)
            scale(k, factors[j], W + j * k)
    update.rank = write_signed_root(k, W, DBL_EPSILON * largest(k * k, W), T, update.weights)
    for j in range(k):
        scale_by_power(n, -exponent_of(sizes[j]), update_column(update, j))
    for j in range(<size_t>update.rank):
        scale_each(k, units, T + j * k)
    while first < n:
        count = min(n - first, STRIP)
        zero(count * update.rank, strip)
        subtract_combinations(count, update.rank, k, update.columns + first, n, T, k, strip, count)
        for j in range(<size_t>update.rank):
            copy(count, strip + j * count, update_column(update, j) + first)
        first += count
    return 0


cdef bint do_columns_cancel(const LowRank* update) noexcept nogil:
    cdef double total = 0, rows = 0
    cdef int i
    if is_semidefinite(update, 1) or is_semidefinite(update, -1):
        return False
    for i in range(update.n):
        if update.sizes[i] > 0:
            total, rows = total + fabs(update.diagonal[i]) / update.sizes[i], rows + 1
    return total < CANCELLED_DIAGONAL * rows


cdef int orthogonalize(LowRank* update, Arena scratch) except -1 nogil:
    """With V = QR and R S R' = T S T' for new signs, QT takes the place of V. The rows are first
    brought to unit length, so the units of the unknowns do not matter."""
    cdef size_t i, j, n = update.n, k = update.rank, order = min(n, k)
    cdef double* factored = scratch.reals(n * k)
    cdef double* tau = scratch.reals(k)
    cdef double* W = scratch.reals(order * order)
    cdef double* T = scratch.reals(order * order)
    cdef double* lengths = update.sizes
    cdef double* column
    cdef double squares = 0
    for i in range(n):
        lengths[i] = sqrt(lengths[i])
        update.diagonal[i] = 1 / lengths[i] if lengths[i] > 0 else 0
    copy(n * k, update.columns, factored)
    for j in range(k):
        scale_each(n, update.diagonal, factored + j * n)
    qr(n, k, factored, n, NULL, tau, scratch)
    zero(order * order, W)
    for j in range(k):
        column = factored + j * n
        for i in range(min(j + 1, order)):
            add(min(j + 1, order), update.weights[j] * column[i], column, W + i * order)
        squares = max(squares, dot(min(j + 1, order), column, column))
    update.rank = write_signed_root(order, W, DBL_EPSILON * squares, T, update.weights)
    for j in range(<size_t>update.rank):
        check_signals()
        column = update_column(update, j)
        copy(order, T + j * order, column)
        zero(n - order, column + order)
        for i in reversed(range(order)):
            reflect(n - i, factored + i * (n + 1), tau[i], column + i)
        scale_each(n, lengths, column)
    measure_update(update)
    return 0


cdef LowRank* read_update(const LowRank* given, const char* name, int* exponent, Arena arena,
                          Arena scratch) except? NULL nogil:
    """Return it divided by 2**exponent, or NULL if it is zero. The exponent is even, and is raised
    if the update would otherwise have entries far above 1."""
    cdef int j, n = given.n, k = given.rank
    cdef LowRank* update = new_update(n, k, arena)
    cdef double* sizes = scratch.reals(k)
    cdef double* weights = scratch.reals(count_weights(given))
    if given.is_by_rows:
        copy_transposed(n, k, given.columns, update.columns)
    else:
        copy(<size_t>n * k, given.columns, update.columns)
    for j in range(k):
        sizes[j] = largest(n, update_column(update, j))
        if isnan(sizes[j]):
            refuse_part("U", name)
    if isnan(largest(count_weights(given), given.weights)):
        refuse_part("weights", name)
    if not scale_weights(given, sizes, exponent, weights):
        return NULL
    if exponent[0] > DBL_MAX_EXP + 4:
        refuse(name, "must be finite, but U @ weights @ U.T overflows", NOT_FINITE)
    if given.has_full_weights:
        absorb_matrix(update, weights, sizes, scratch)
    else:
        absorb_diagonal(update, weights, sizes)
    update.diagonal, update.sizes, update.work = arena.reals(n), arena.reals(n), arena.reals(k)
    measure_update(update)
    if do_columns_cancel(update):
        orthogonalize(update, scratch)
    return update if update.rank > 0 else NULL
