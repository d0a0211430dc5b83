# LDL' of a tridiagonal matrix. Both functions are inline, so there is no module to go with this.


cdef inline int factorize_shifted(int n, const double* diagonal, const double* subdiagonal,
                                  double shift, double* inverses) noexcept nogil:
    """Write the inverses of the pivots, and return how many are positive before one is not."""
    cdef double pivot, coupling = 0
    cdef int i
    for i in range(n):
        pivot = diagonal[i] + shift - coupling
        inverses[i] = 1 / pivot
        if not pivot > 1e-200:  # whose inverse can be used without overflow
            return i
        coupling = subdiagonal[i] * subdiagonal[i] / pivot
    return n


cdef inline void substitute(int n, const double* subdiagonal, const double* inverses,
                            const double* v, double* x) noexcept nogil:
    """x may be v."""
    cdef double last = v[0]
    cdef int i
    x[0] = last
    for i in range(1, n):
        last = x[i] = v[i] - subdiagonal[i - 1] * inverses[i - 1] * last
    last = x[n - 1] = last * inverses[n - 1]
    for i in range(n - 2, -1, -1):
        last = x[i] = x[i] * inverses[i] - subdiagonal[i] * inverses[i] * last
