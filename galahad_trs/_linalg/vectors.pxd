# Operations on plain vectors. All are inline, so there is no module to go with this.

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset


cdef extern from "kernels.h" nogil:
    double long_dot(int n, const double* a, const double* b)
    double dot_of_sizes(int n, const double* a, const double* b)
    void long_add(int n, double factor, const double* a, double* to)
    bint copy_scaled(int n, double factor, const double* a, double* to)
    double long_largest(size_t n, const double* a)
    double add_then_dot(int n, double factor, const double* a, double* to, const double* b)
    void add_with_terms(int n, double factor, const double* a, double* to, double* terms)
    double dot_with_terms(int n, const double* a, const double* b, const double* sizes,
                          double* terms)
    double dot_with_own_terms(int n, const double* a, const double* b, double* terms)
    void add_sizes(int n, double factor, const double* a, double* to)
    void multiply_each(int n, const double* factors, const double* a, double* to)
    void long_scale(size_t n, double factor, double* a)
    bint has_zero_entry(int n, const double* a)
    bint are_consecutive(int n, const int* a)
    void subtract_columns(int rows, int count, const double* A, size_t stride,
                          const double* weights, double* to)
    void subtract_dots(int rows, int count, const double* A, size_t stride, const double* v,
                       double* to)
    double symmetric_part(size_t n, const double* a, double* to, double* asymmetry)
    void dense_product_and_terms(int n, const double* S, const double* x, double* to, double* terms)

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* place)

cdef enum:
    SHORT = 12  # below this length, calling a kernel costs more than it saves


cdef inline double dot(int n, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef int i
    if n >= SHORT:
        return long_dot(n, a, b)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline double length(int n, const double* a) noexcept nogil:
    return sqrt(dot(n, a, a))


cdef inline double largest(size_t n, const double* a) noexcept nogil:
    """The largest magnitude, or NaN if an entry is not finite."""
    cdef double most = 0, poison = 0
    cdef size_t i
    if n >= SHORT:
        return long_largest(n, a)
    for i in range(n):
        most, poison = max(most, fabs(a[i])), poison + 0 * a[i]
    return most + poison


cdef inline double safe_length(int n, const double* a) noexcept nogil:
    """`length`, also where the squares would overflow or underflow."""
    cdef double size = length(n, a), total = 0
    cdef int i
    if 1e-140 < size < 1e140:
        return size
    size = largest(n, a)
    for i in range(n if size > 0 else 0):
        total += (a[i] / size) * (a[i] / size)
    return size * sqrt(total)  # NaN if an entry is not finite


cdef inline double unless_cancelled(double value, double rounding) noexcept nogil:
    """0 if the value is no more than its rounding error. A NaN stays."""
    return 0 if fabs(value) <= rounding else value


cdef inline void add(int n, double factor, const double* a, double* to) noexcept nogil:
    cdef int i
    if n >= SHORT:
        long_add(n, factor, a, to)
    else:
        for i in range(n):
            to[i] += factor * a[i]


cdef inline void scale(size_t n, double factor, double* a) noexcept nogil:
    cdef size_t i
    if n >= SHORT:
        long_scale(n, factor, a)
    else:
        for i in range(n):
            a[i] *= factor


cdef inline void scale_each(int n, const double* factors, double* a) noexcept nogil:
    cdef int i
    if n >= SHORT:
        multiply_each(n, factors, a, a)
    else:
        for i in range(n):
            a[i] *= factors[i]


cdef inline double power_of_two(int exponent) noexcept nogil:
    """For an exponent of at most 1000 in size."""
    cdef uint64_t bits = <uint64_t>(exponent + 1023) << 52
    cdef double value = 0
    memcpy(&value, &bits, sizeof(value))
    return value


cdef inline void scale_by_power(size_t n, int exponent, double* a) noexcept nogil:
    """Multiply by 2**exponent, which need not itself be a double."""
    cdef int step
    while exponent != 0:
        step = max(-1000, min(1000, exponent))
        scale(n, power_of_two(step), a)
        exponent -= step


cdef inline double times_power(double value, int exponent) noexcept nogil:
    scale_by_power(1, exponent, &value)
    return value


cdef inline int exponent_of(double value) noexcept nogil:
    """As frexp gives it, without the call."""
    cdef uint64_t bits = 0
    cdef int lift = 100 * (fabs(value) < 1e-300)
    cdef double normal = value * power_of_two(lift)
    memcpy(&bits, &normal, sizeof(bits))
    return <int>(bits >> 52 & 0x7FF) - 1022 - lift if value != 0 else 0


cdef inline void copy(size_t n, const double* a, double* to) noexcept nogil:
    memcpy(to, a, n * sizeof(double))


cdef inline void zero(size_t n, double* a) noexcept nogil:
    memset(a, 0, n * sizeof(double))


cdef inline void fill(size_t n, double value, double* a) noexcept nogil:
    cdef size_t i
    for i in range(n):
        a[i] = value


cdef inline void copy_transposed(size_t rows, size_t columns, const double* a,
                                 double* to) noexcept nogil:
    """From storage by rows to storage by columns, a few cache lines of each column at a time."""
    cdef size_t i, j, first = 0
    while first < rows:
        for j in range(columns):
            for i in range(first, min(first + 32, rows)):
                to[j * rows + i] = a[i * columns + j]
        first += 32


cdef inline void combine(int n, int count, const double* columns, const double* weights,
                         double* to) noexcept nogil:
    """to = columns @ weights."""
    zero(n, to)
    subtract_columns(n, count, columns, n, weights, to)
    scale(n, -1, to)


cdef inline void correlate(int n, int count, const double* columns, const double* v,
                           double* to) noexcept nogil:
    """to = columns' v."""
    zero(count, to)
    subtract_dots(n, count, columns, n, v, to)
    scale(count, -1, to)


cdef inline double nearest_root(double a, double b, double c) noexcept nogil:
    """The t of least size with a t^2 - 2 b t + c = 0, or 0 if there is none."""
    cdef double discriminant = b * b - a * c
    return c / (b + copysign(sqrt(discriminant), b)) if discriminant > 0 else 0


cdef inline void reflect(int n, const double* v, double tau, double* x) noexcept nogil:
    """Apply a Householder reflector as LAPACK stores it: v[0] stands for 1."""
    cdef double factor = tau * (x[0] + dot(n - 1, v + 1, x + 1))
    x[0] -= factor
    add(n - 1, -factor, v + 1, x + 1)


cdef inline void scatter_randomly(int n, uint64_t seed, double* to) noexcept nogil:
    """Fill with numbers in [-1, 1) that depend on the seed alone (SplitMix64)."""
    cdef uint64_t bits
    cdef int i
    for i in range(n):
        bits = ((seed << 32) + i + 1) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        to[i] = (bits >> 11) * DBL_EPSILON - 1
