# Checks a caller's H or M, and makes a symmetric copy scaled by a power of two.

# Finite differences leave asymmetry of up to about this share of the largest entry.
cdef double ASYMMETRY_LIMIT = 1e-4
cdef enum:
    TILE = 32  # rows and columns read together, so that the transposed reads stay in cache


cdef int refuse_not_finite(const char* name) except -1 nogil:
    return refuse(name, "must be finite, but holds NaN or infinity")


cdef int check_asymmetry(double asymmetry, double size, const char* name) except -1 nogil:
    if asymmetry > ASYMMETRY_LIMIT * size:
        refuse(name, 'is not symmetric; to read one triangle only, pass triangle="lower" or '
                     'triangle="upper"')
    return 0


cdef inline int even_exponent(double size) noexcept nogil:
    """An exponent whose half is exact, with 2**-exponent a normal number."""
    return max(-1000, min(1000, exponent_of(size))) & ~1


cdef int read_dense(Operand* given, const char* name, Symmetric* S, int* exponent,
                    Arena arena) except -1 nogil:
    cdef size_t n = S.n, i, j, tile_i, tile_j
    cdef const double* a = given.rows.values
    cdef double size = 0, asymmetry = 0, above, below, half
    for i in range(n):
        j = i if given.triangle == UPPER else 0
        above = largest(i + 1 if given.triangle == LOWER else n - j, a + i * n + j)
        if isnan(above):
            refuse_not_finite(name)
        size = max(size, above)
    exponent[0] = even_exponent(size)
    half = ldexp(0.5, -exponent[0])

    cdef double* to = arena.reals(n * n)
    cdef double[TILE] worst
    S.layout, S.rows.values = DENSE, to
    if given.triangle != WHOLE:
        for j in range(n):
            for i in range(j, n):
                to[j * n + i] = 2 * half * a[j * n + i if given.triangle == UPPER else i * n + j]
        return 0
    zero(TILE, worst)
    for tile_j in range((n + TILE - 1) // TILE):
        for tile_i in range(tile_j, (n + TILE - 1) // TILE):
            for j in range(tile_j * TILE, min(n, (tile_j + 1) * TILE)):
                for i in range(max(j, tile_i * TILE), min(n, (tile_i + 1) * TILE)):
                    above, below = half * a[j * n + i], half * a[i * n + j]
                    to[j * n + i] = above + below
                    worst[i % TILE] = max(worst[i % TILE], fabs(above - below))
    asymmetry = largest(TILE, worst)
    return check_asymmetry(asymmetry, half * size, name)


cdef inline int next_column(const Rows* rows, int i, int k) noexcept nogil:
    return rows.column[k] if k < rows.start[i + 1] else INT_MAX


cdef int read_sparse(Rows rows, Triangle triangle, const char* name, Symmetric* S, int* exponent,
                     Arena arena, Arena scratch) except -1 nogil:
    """Merge each row with the same row of the transpose, adding up duplicates."""
    cdef int n = S.n, i, j, k, t, at = 0
    cdef Rows flipped
    cdef bint ascending = check_rows(&rows, n, name), seen, seen_flipped, own_side
    transpose(rows, n, &flipped, scratch)
    if not ascending:
        transpose(flipped, n, &rows, scratch)
    S.layout = SPARSE
    allocate_rows(&S.rows, n, 2 * <size_t>rows.start[n] + n, arena)

    cdef double value, mirrored, asymmetry = 0
    for i in range(n):
        k, t, j = rows.start[i], flipped.start[i], -1
        while True:
            j = min(next_column(&rows, i, k), next_column(&flipped, i, t), i if j < i else INT_MAX)
            if j == INT_MAX:
                break
            value = mirrored = 0
            seen = seen_flipped = False
            while next_column(&rows, i, k) == j:
                value, seen, k = value + rows.values[k], True, k + 1
            while next_column(&flipped, i, t) == j:
                mirrored, seen_flipped, t = mirrored + flipped.values[t], True, t + 1
            if triangle == WHOLE:
                asymmetry = max(asymmetry, fabs(value - mirrored))
                value = value if value == mirrored else value / 2 + mirrored / 2
            else:
                own_side = (j <= i) == (triangle == LOWER)
                value = value if own_side else mirrored
                if j != i and not (seen if own_side else seen_flipped):
                    continue
            S.rows.column[at], S.rows.values[at] = j, value
            at += 1
        S.rows.start[i + 1] = at

    cdef double size = largest(at, S.rows.values)
    if isnan(size):
        refuse_not_finite(name)
    exponent[0] = even_exponent(size)
    scale_by_power(at, -exponent[0], S.rows.values)
    return check_asymmetry(asymmetry, size, name)


cdef int read_symmetric(Operand* given, const char* name, Symmetric* S, int* exponent,
                        Arena arena, Arena scratch) except -1 nogil:
    """Fill S so that the caller's matrix is S * 2**exponent. S.n must be set."""
    cdef int n = S.n, i
    cdef Rows rows = given.rows
    cdef size_t few = most_nonzeros_to_compress(n)
    if given.layout == DENSE:
        if few == 0 or not compress(n, n, given.rows.values, few, &rows, scratch):
            scratch.clear()
            return read_dense(given, name, S, exponent, arena)
    elif given.layout == DIAGONAL:
        rows.start = rows.column = scratch.ints(<size_t>n + 1)
        for i in range(n + 1):
            rows.start[i] = i
    read_sparse(rows, given.triangle, name, S, exponent, arena, scratch)
    scratch.clear()
    return 0
