# LDL' of a narrow band, stored as LAPACK does. LAPACK makes two BLAS calls and a square root for
# each column, and divides within the chain of each solve, which takes three times as long.

cdef bint factorize_narrow(int n, int width, double* band) noexcept nogil:
    """Overwrite the band with 1/D and L, and return whether it is positive definite."""
    cdef int i, j, k, reach
    cdef double inverse, factor
    cdef double* below
    for j in range(n):
        if not band[0] > VANISHING_PIVOT:
            return False
        inverse, reach, below = 1 / band[0], min(width, n - 1 - j), band
        for k in range(1, reach + 1):
            factor, below = band[k] * inverse, below + width
            for i in range(k, reach + 1):
                below[i] -= factor * band[i]
            band[k] = factor
        band[0] = inverse
        band += width + 1
    return True


cdef void solve_narrow(int n, int width, const double* band, double* v) noexcept nogil:
    # The newest entry of v is carried in a register, since the next one waits for it.
    cdef int j, k
    cdef double total, newest = v[0]
    if width == 0:
        for j in range(n):
            v[j] *= band[j]
        return
    for j in range(n - 1):
        v[j] = newest * band[0]
        for k in range(2, min(width, n - 1 - j) + 1):
            v[j + k] -= band[k] * newest
        newest = v[j + 1] - band[1] * newest
        band += width + 1
    newest = v[n - 1] = newest * band[0]
    for j in range(n - 2, -1, -1):
        band -= width + 1
        total = v[j]
        for k in range(2, min(width, n - 1 - j) + 1):
            total -= band[k] * v[j + k]
        newest = v[j] = total - band[1] * newest
