# Every choice between routes, and the measured costs behind it.

cdef enum:
    # Up to this order, diagonalizing is faster than Lanczos and a factorization.
    LARGEST_TO_DIAGONALIZE = 40
    # Factorizations that the finish may spend on the Lanczos guess, and on that of the next route.
    FIRST_ROUNDS = 3
    LAST_ROUNDS = 80
    # The largest order at which a failed route is tried again in the other layout.
    LARGEST_TO_CONVERT = 3000


cdef inline size_t most_nonzeros_to_compress(int n) noexcept nogil:
    """A dense array with fewer nonzeros than this is treated as sparse."""
    return 0 if n <= LARGEST_TO_DIAGONALIZE else <size_t>n * min(n // 8, 16)


cdef bint is_dense(const Symmetric* H, const Symmetric* M, const Rows* A) noexcept nogil:
    cdef size_t n = H.n
    if n <= LARGEST_TO_DIAGONALIZE or H.layout == DENSE or M.layout == DENSE:
        return True
    cdef size_t entries = max(H.rows.start[n], M.rows.start[n] if M.layout == SPARSE else 0)
    return entries + (A.start[A.count] if A.count > 0 else 0) > n * n // 8


cdef inline int dense_degree(int n) noexcept nogil:
    """A row with more entries is eliminated last; ordering it would be slow and gain nothing."""
    return <int>max(32, 4 * sqrt(n))


cdef inline bint band_is_best(int n, int width) noexcept nogil:
    """Up to these widths, the band's extra fill costs less than nested dissection does."""
    return width <= 16 or width <= 100 and <double>n * width <= 1e7


cdef inline (int, int) dense_budgets(int n) noexcept nogil:
    """Model.lanczos_steps and Model.solves_per_factorization."""
    return min(24 + n // 5, 300), min(6 + n // 40, 24)


cdef inline int dense_least_steps(int n) noexcept nogil:
    """Steps that let an eigenvector which g barely touches show itself before we factorize."""
    return min(n // 8, 36)


cdef (int, int) sparse_budgets(int n, double entries, double size, double flops, bint banded,
                               bint has_metric) noexcept nogil:
    """The same, from times in nanoseconds."""
    cdef double factorization = n * (25 if banded else 500) + flops / 8
    cdef double solve = n * (20 if banded else 60) + 2 * size
    cdef double product = 2.5 * entries
    cdef double steps = 3 * factorization / (product + solve * has_metric)
    steps = min(steps, sqrt(factorization / 50))  # the small solves take 50 steps^2
    cdef double solves = 2 * factorization / (solve + 4 * product)
    return <int>max(12, min(steps, 500)), <int>max(4, min(solves, 20))
