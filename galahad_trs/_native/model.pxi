# What the iterative steps need from a dense or a sparse problem.

# Rows of A that are independent by less than this angle count as dependent. Dropping them leaves
# Ax within FEASIBILITY_LIMIT, and keeping them would make y mostly rounding error.
cdef double RANK_TOLERANCE = 1e-11
cdef double VANISHING_PIVOT = 1e-150  # SLS's default, machine epsilon, would hide real pivots


cdef int refuse_indefinite_metric() except -1 nogil:
    return refuse("M", "must be positive definite, but is indefinite or singular")


@cython.internal
cdef class Model:
    """The problem after whatever reduction suits its layout. Subclasses fill in the methods."""

    cdef Arena arena
    cdef int n  # variables left
    cdef int m  # independent constraints left
    cdef Symmetric H, M
    cdef double shift  # H + shift M is factorized and positive definite; INFINITY if nothing is
    cdef Budget budget
    cdef const char* method

    def __cinit__(self):
        self.arena = Arena()

    cdef int factorize(self, double shift) except -1 nogil:
        """Return whether H + shift M is positive definite on the null space of A."""
        return 0

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        """Apply the inverse of H + shift M on the null space of A."""
        return 0

    cdef int project(self, double* r, double* z) except -1 nogil:
        """Solve M z + A'w = r with Az = 0, and take A'w from r. z may be NULL."""
        if z != NULL:
            copy(self.n, r, z)
        return 0

    cdef int reduce(self, const double* g, double* to) except -1 nogil:
        """Write the model's gradient for the problem's."""
        return 0

    cdef int lift(self, const double* x, double* to) except -1 nogil:
        """Write the problem's step for the model's."""
        return 0

    cdef int multipliers(self, const double* r, double* y) except -1 nogil:
        """Add to y the z, on the independent rows, that brings r + A'z nearest to zero."""
        return 0
