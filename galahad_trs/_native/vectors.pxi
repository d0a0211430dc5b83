# Operations on plain vectors.

cdef int ONE = 1


cdef inline double dot(int n, const double* a, const double* b) noexcept nogil:
    # Independent sums let the compiler use vector instructions without -ffast-math.
    cdef double part[8]
    cdef int i, j
    cdef double total = 0
    for j in range(8):
        part[j] = 0
    for i in range(n // 8):
        for j in range(8):
            part[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(n - n % 8, n):
        total += a[i] * b[i]
    for j in range(8):
        total += part[j]
    return total


cdef inline double length(int n, const double* a) noexcept nogil:
    return sqrt(dot(n, a, a))


cdef inline double absolute_sum(int n, const double* a) noexcept nogil:
    cdef double part[4]
    cdef int i, j
    for j in range(4):
        part[j] = 0
    for i in range(n // 4):
        for j in range(4):
            part[j] += fabs(a[4 * i + j])
    for i in range(n - n % 4, n):
        part[0] += fabs(a[i])
    return part[0] + part[1] + part[2] + part[3]


cdef inline double largest(size_t n, const double* a) noexcept nogil:
    """The largest magnitude, or NaN if an entry is not finite."""
    cdef double part[4]
    cdef double poison[4]  # 0 * a is NaN exactly when a is NaN or infinite
    cdef size_t i, j
    for j in range(4):
        part[j] = poison[j] = 0
    for i in range(n // 4):
        for j in range(4):
            part[j] = max(part[j], fabs(a[4 * i + j]))
            poison[j] += 0 * a[4 * i + j]
    for i in range(n - n % 4, n):
        part[0] = max(part[0], fabs(a[i]))
        poison[0] += 0 * a[i]
    return max(part[0], part[1], part[2], part[3]) + poison[0] + poison[1] + poison[2] + poison[3]


cdef inline void add(int n, double factor, const double* a, double* to) noexcept nogil:
    cdef int i
    for i in range(n):
        to[i] += factor * a[i]


cdef inline double add_then_dot(int n, double factor, const double* a, double* to,
                                const double* b) noexcept nogil:
    """`add`, then the product of `to` with b, in pieces that stay in cache between the two."""
    cdef double total = 0
    cdef int start = 0, count
    while start < n:
        count = min(n - start, 1024)
        add(count, factor, a + start, to + start)
        total += dot(count, to + start, b + start)
        start += count
    return total


cdef inline void scale(size_t n, double factor, double* a) noexcept nogil:
    cdef size_t i
    for i in range(n):
        a[i] *= factor


cdef inline void scale_by_power(size_t n, int exponent, double* a) noexcept nogil:
    """Multiply by 2**exponent, which need not itself be a double."""
    cdef int step
    while exponent != 0:
        step = max(-1000, min(1000, exponent))
        scale(n, ldexp(1, step), a)
        exponent -= step


cdef inline int exponent_of(double value) noexcept nogil:
    cdef int exponent
    frexp(value, &exponent)
    return exponent


cdef inline void copy(size_t n, const double* a, double* to) noexcept nogil:
    memcpy(to, a, n * sizeof(double))


cdef inline void zero(size_t n, double* a) noexcept nogil:
    memset(a, 0, n * sizeof(double))


cdef inline void reflect(int n, const double* v, double tau, double* x) noexcept nogil:
    """Apply a Householder reflector as LAPACK stores it: v[0] stands for 1."""
    cdef double factor = tau * (x[0] + dot(n - 1, v + 1, x + 1))
    x[0] -= factor
    add(n - 1, -factor, v + 1, x + 1)


cdef void combine(int n, int count, const double* columns, const double* weights,
                  double factor, double* to) noexcept nogil:
    """to += factor * columns @ weights."""
    cdef double one = 1
    dgemv_("N", &n, &count, &factor, columns, &n, weights, &ONE, &one, to, &ONE)


cdef void correlate(int n, int count, const double* columns, const double* v,
                    double* to) noexcept nogil:
    """to = columns' v."""
    cdef double one = 1
    zero(count, to)
    dgemv_("T", &n, &count, &one, columns, &n, v, &ONE, &one, to, &ONE)


cdef void scatter_randomly(int n, uint64_t seed, double* to) noexcept nogil:
    """Fill with numbers in [-1, 1) that depend on the seed alone (SplitMix64)."""
    cdef uint64_t bits
    cdef int i
    for i in range(n):
        bits = ((seed << 32) + i + 1) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        to[i] = (bits >> 11) * DBL_EPSILON - 1


cdef inline void reverse(int n, double* a) noexcept nogil:
    cdef int i
    for i in range(n // 2):
        a[i], a[n - 1 - i] = a[n - 1 - i], a[i]
