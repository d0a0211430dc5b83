# Every choice between routes, and the measured costs behind it.

cdef enum:
    # Up to this order, diagonalizing is faster than Lanczos and a factorization.
    LARGEST_TO_DIAGONALIZE = 36
    # Factorizations that the finish may spend when no other route is left.
    LAST_ROUNDS = 80
    # The largest order at which a failed route is tried again in the other layout.
    LARGEST_TO_CONVERT = 3000
    # Up to this width, narrow_band.pxi is faster than LAPACK.
    NARROW_BAND = 16
    # Up to this many rows of A, projecting by a dense basis is faster than a solve with SLS.
    FEW_CONSTRAINTS = 16
    # What a dissection spends on each node of a part, in the time of one flop of a front.
    FLOPS_PER_VISIT = 1000

cdef struct Budget:
    int rounds  # factorizations that the quick route may spend before the next takes over
    int least_steps  # that let an eigenvector which g barely touches show itself
    int lanczos_steps  # as many as cost about what the factorizations that they save do
    int solves  # the same for solves with a factor at an old shift
    int inverse_steps  # of Lanczos on a factor's inverse; 0 unless factorizations are cheap
    double step_time  # of Lanczos, in nanoseconds

cdef double SMALL_SOLVE_TIME = 50  # nanoseconds for each squared step of Lanczos


cdef inline size_t most_nonzeros_to_compress(int n) noexcept nogil:
    """A dense array with no more nonzeros than this is treated as sparse."""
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


cdef inline double flops_worth_metis(int n, int edges) noexcept nogil:
    """A factorization of this many flops takes twice as long as METIS needs to improve it."""
    return 4e4 * (3.0 * n + edges)


cdef inline int steps_to_next_check(int steps, double step_time) noexcept nogil:
    """Enough Lanczos steps to outweigh the small solve after them, and few enough not to waste."""
    cdef double worthwhile = 3 * SMALL_SOLVE_TIME * steps * steps / step_time
    return 1 + <int>max(steps / 10.0, min(worthwhile, steps / 2.0))


cdef inline Budget dense_budget(int n) noexcept nogil:
    return Budget(3, min(n // 8, 36), min(24 + n // 5, 300), min(6 + n // 40, 24), 0,
                  0.2 * n * n + 100)


cdef Budget sparse_budget(int n, double entries, double size, double flops, bint banded,
                          int m, bint has_metric) noexcept nogil:
    cdef double factorization = n * (25 if banded else 1000) + flops / 8  # in nanoseconds
    cdef double solve = (n * (10 if banded else 60) + 2 * size) * (2 if m > 0 else 1)
    cdef double product = 2.5 * entries, step = product + (solve if has_metric else 3.0 * n * m)
    cdef double steps = min(3 * factorization / step, sqrt(factorization / SMALL_SOLVE_TIME))
    cdef double solves = 2 * factorization / (solve + 4 * product)
    return Budget(14, 0, <int>max(12, min(steps, 500)), <int>max(3, min(solves, 20)),
                  30 if banded and solves < 4 else 0, step)
