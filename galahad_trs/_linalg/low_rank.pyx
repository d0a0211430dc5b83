"""Products with the part V W V' of a symmetric matrix, where V is a few dense columns."""

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport (
    add, add_sizes, copy, dot_with_own_terms, scale_each, subtract_columns, subtract_dots, zero
)


cdef enum:
    STRIP = 512  # rows of V whose sums stay in the cache


cdef LowRank* new_update(int n, int rank, Arena arena) except NULL nogil:
    """With room for its columns and a diagonal of weights, for the caller to write."""
    cdef LowRank* update = <LowRank*>arena.take(1, sizeof(LowRank))
    cdef double* columns = arena.reals(<size_t>n * rank)
    cdef double* weights = arena.reals(rank)
    update[0] = LowRank(n, rank, columns, weights, False, False, NULL, NULL, NULL)
    return update


cdef LowRank* padded_update(const LowRank* update, int n, Arena arena) except? NULL nogil:
    """For n unknowns, of which the new ones play no part in it. NULL stays so."""
    cdef int j
    if update == NULL:
        return NULL
    cdef LowRank* padded = new_update(n, update.rank, arena)
    copy(update.rank, update.weights, padded.weights)
    for j in range(update.rank):
        copy(update.n, update_column(update, j), update_column(padded, j))
        zero(n - update.n, update_column(padded, j) + update.n)
    return padded


cdef void measure_update(LowRank* update) noexcept nogil:
    """Write its diagonal, and the sizes."""
    cdef int i, j, count, first = 0
    cdef double sign
    cdef const double* v
    cdef double* diagonal
    cdef double* sizes
    while first < update.n:
        count = min(STRIP, update.n - first)
        diagonal, sizes = update.diagonal + first, update.sizes + first
        zero(count, diagonal)
        zero(count, sizes)
        for j in range(update.rank):
            v, sign = update_column(update, j) + first, update.weights[j]
            for i in range(count):
                diagonal[i] += sign * (v[i] * v[i])
                sizes[i] += v[i] * v[i]
        first += count


cdef void scale_update(LowRank* update, const double* factors) noexcept nogil:
    """On both sides."""
    cdef int j
    for j in range(update.rank):
        scale_each(update.n, factors, update_column(update, j))
    for _ in range(2):
        scale_each(update.n, factors, update.diagonal)
        scale_each(update.n, factors, update.sizes)


cdef bint is_semidefinite(const LowRank* update, double factor) noexcept nogil:
    """Whether the signs of its weights show that this multiple of it is. NULL is zero."""
    cdef int j
    for j in range(rank_of(update)):
        if factor * update.weights[j] < 0:
            return False
    return True


cdef void add_update_product(const LowRank* update, const double* x, double* to) noexcept nogil:
    cdef int n = update.n, k = update.rank
    zero(k, update.work)
    subtract_dots(n, k, update.columns, n, x, update.work)
    scale_each(k, update.weights, update.work)
    subtract_columns(n, k, update.columns, n, update.work, to)


cdef void add_update_with_terms(const LowRank* update, const double* x, double* to,
                                double* terms) noexcept nogil:
    """The terms gain |V||V'||x|."""
    cdef int j, n = update.n
    cdef double along, size = 0
    cdef const double* v
    for j in range(update.rank):
        v = update_column(update, j)
        along = dot_with_own_terms(n, v, x, &size)
        add(n, update.weights[j] * along, v, to)
        add_sizes(n, size, v, terms)


cdef void add_update_to_dense(const LowRank* update, double factor, double* to) noexcept nogil:
    """To the lower triangle of an n x n array."""
    cdef int i, j, n = update.n
    for i in range(n):
        for j in range(update.rank):
            update.work[j] = -factor * update.weights[j] * update_column(update, j)[i]
        subtract_columns(n - i, update.rank, update.columns + i, n, update.work,
                         to + <size_t>i * (n + 1))
