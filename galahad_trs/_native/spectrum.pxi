# Diagonalizes a symmetric matrix without forming its eigenvectors.
#
# A solve needs to take only g to the eigenbasis and x back. So we keep the Householder reflectors
# and the rotations of the QL iteration, and replay them: O(n^2) where eigenvectors cost O(n^3).
# LAPACK has no routine that returns the rotations.

cdef enum:
    BLOCKED_FROM = 128  # the order from which LAPACK's blocked reduction is faster
    MOST_SWEEPS = 60  # for one eigenvalue; two is usual
cdef double NEGLIGIBLE = 1e-140  # squares of larger numbers do not underflow

cdef struct Sweep:
    # Rotations of the coordinates (last - 1, last), ..., (first, first + 1), in that order.
    int first, last
    double* rotations  # cosine and sine of each
    Sweep* next
    Sweep* previous


@cython.final
@cython.internal
cdef class Spectrum:
    cdef Arena arena
    cdef DiagonalTRS trs
    cdef int n
    cdef double noise  # the relative error of small eigenvalues that is safe to assume
    cdef double* values
    cdef double* beside
    cdef double* reflectors  # NULL for a matrix that was tridiagonal already
    cdef double* tau
    cdef double* c  # g and x of the last solve, in the eigenbasis
    cdef double* z
    cdef Sweep* first_sweep
    cdef Sweep* last_sweep
    cdef double* spare
    cdef size_t spare_count

    def __cinit__(self, DiagonalTRS trs):
        self.arena, self.trs = Arena(), trs

    cdef int reset(self, int n) except -1 nogil:
        self.arena.clear()
        self.n, self.noise, self.reflectors, self.spare_count = n, ROUNDING, NULL, 0
        self.first_sweep = self.last_sweep = NULL
        self.values = self.arena.reals(5 * <size_t>n)
        self.beside, self.tau = self.values + n, self.values + 2 * n
        self.c, self.z = self.values + 3 * n, self.values + 4 * n
        return 0

    cdef int of_dense(self, int n, const double* lower, size_t stride,
                      double* storage) except -1 nogil:
        """The reflectors are kept in `storage`, which has room for n x n numbers."""
        cdef int i, info, room = 32 * n
        cdef double least = INFINITY
        self.reset(n)
        self.reflectors = storage
        copy_lower(n, lower, stride, self.reflectors)
        if n < BLOCKED_FROM:
            dsytd2_("L", &n, self.reflectors, &n, self.values, self.beside, self.tau, &info)
        else:
            dsytrd_("L", &n, self.reflectors, &n, self.values, self.beside, self.tau,
                    self.arena.reals(room), &room, &info)
        self.diagonalize()
        # A tiny or negative diagonal entry shows that a tiny eigenvalue is real, not rounding.
        for i in range(n):
            least = min(least, lower[i * stride + i] or INFINITY)
        if least < 1e3 * ROUNDING * largest(n, self.values):
            self.noise = 0
        return 0

    cdef int of_tridiagonal(self, int n, const double* diagonal,
                            const double* beside) except -1 nogil:
        self.reset(n)
        copy(n, diagonal, self.values)
        copy(n - 1, beside, self.beside)
        return self.diagonalize()

    cdef void invert(self, double shift) noexcept nogil:
        """Go from the eigenvalues of (H + shift I)^-1, which are positive, to those of H."""
        cdef double least = DBL_EPSILON * largest(self.n, self.values)
        cdef int i
        for i in range(self.n):
            self.values[i] = 1 / max(self.values[i], least, NEGLIGIBLE) - shift
        self.noise = 0

    cdef int diagonalize(self) except -1 nogil:
        cdef int first, last, n = self.n
        cdef double* d = self.values
        cdef double* e = self.beside
        # QL keeps small eigenvalues accurate if large entries come last; ours tend to come first.
        reverse(n, d)
        reverse(n - 1, e)
        e[n - 1] = 0
        for first in range(n):
            for _ in range(MOST_SWEEPS):
                last = first
                while fabs(e[last]) > DBL_EPSILON / 2 * (fabs(d[last]) + fabs(d[last + 1])) + (
                        NEGLIGIBLE):
                    last += 1
                if last == first:
                    break
                self.sweep(first, last)
        return 0

    cdef Sweep* new_sweep(self, int first, int last) except NULL nogil:
        cdef size_t header = sizeof(Sweep) // sizeof(double) + 1
        cdef size_t count = header + 2 * (last - first)
        if count > self.spare_count:
            self.spare_count = 64 * (header + self.n)
            self.spare = self.arena.reals(self.spare_count)
        cdef Sweep* sweep = <Sweep*>self.spare
        sweep[0] = Sweep(first, last, self.spare + header, NULL, self.last_sweep)
        self.spare, self.spare_count = self.spare + count, self.spare_count - count
        if self.last_sweep == NULL:
            self.first_sweep = sweep
        else:
            self.last_sweep.next = sweep
        self.last_sweep = sweep
        return sweep

    cdef int sweep(self, int first, int last) except -1 nogil:
        """One implicit QL step on an unreduced block, with Wilkinson's shift."""
        cdef double* d = self.values
        cdef double* e = self.beside
        cdef double* record = self.new_sweep(first, last).rotations
        cdef double ratio = (d[first + 1] - d[first]) / (2 * e[first])
        cdef double shift = d[first] - e[first] / (ratio + copysign(sqrt(ratio * ratio + 1), ratio))
        cdef double pivot = d[last] - shift, cosine = 1, sine = 1, moved = 0
        cdef double bulge, coupling, radius, lower, mixed
        cdef int i
        for i in range(last - 1, first - 1, -1):
            bulge, coupling = sine * e[i], cosine * e[i]
            radius = sqrt(bulge * bulge + pivot * pivot)
            if radius < NEGLIGIBLE:
                radius = hypot(bulge, pivot)
            e[i + 1] = radius
            cosine, sine = (pivot / radius, bulge / radius) if radius > 0 else (1.0, 0.0)
            lower = d[i + 1] - moved
            mixed = (d[i] - lower) * sine + 2 * cosine * coupling
            moved = sine * mixed
            d[i + 1] = lower + moved
            pivot = cosine * mixed - coupling
            record[2 * (i - first)], record[2 * (i - first) + 1] = cosine, sine
        d[first] -= moved
        e[first], e[last] = pivot, 0
        return 0

    cdef void reflect(self, int j, double* v) noexcept nogil:
        cdef double* reflector = self.reflectors + <size_t>j * self.n + j + 1
        reflect(self.n - j - 1, reflector, self.tau[j], v + j + 1)

    cdef void to_eigenbasis(self, double* v) noexcept nogil:
        cdef Sweep* sweep = self.first_sweep
        cdef double* turn
        cdef double carried
        cdef int i
        if self.reflectors != NULL:
            for i in range(self.n - 1):
                self.reflect(i, v)
        reverse(self.n, v)
        while sweep != NULL:
            carried = v[sweep.last]
            for i in range(sweep.last - 1, sweep.first - 1, -1):
                turn = sweep.rotations + 2 * (i - sweep.first)
                v[i + 1] = turn[1] * v[i] + turn[0] * carried
                carried = turn[0] * v[i] - turn[1] * carried
            v[sweep.first] = carried
            sweep = sweep.next

    cdef void from_eigenbasis(self, double* v) noexcept nogil:
        cdef Sweep* sweep = self.last_sweep
        cdef double* turn
        cdef double carried
        cdef int i
        while sweep != NULL:
            carried = v[sweep.first]
            for i in range(sweep.first, sweep.last):
                turn = sweep.rotations + 2 * (i - sweep.first)
                v[i] = turn[0] * carried + turn[1] * v[i + 1]
                carried = turn[0] * v[i + 1] - turn[1] * carried
            v[sweep.last] = carried
            sweep = sweep.previous
        reverse(self.n, v)
        if self.reflectors != NULL:
            for i in range(self.n - 2, -1, -1):
                self.reflect(i, v)

    cdef int minimize(self, const double* g, bint equality, Step* step) except -1 nogil:
        """Solve the problem on the unit ball for this matrix."""
        copy(self.n, g, self.c)
        self.to_eigenbasis(self.c)
        self.trs.minimize(self.n, self.values, self.c, equality, self.noise, step)
        copy(self.n, step.x, self.z)
        self.from_eigenbasis(step.x)
        return 0

    cdef double objective(self) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.n):
            total += self.z[i] * (self.c[i] + self.values[i] * self.z[i] / 2)
        return total

    cdef double lowest_pair(self, double* vector) noexcept nogil:
        """Return the least eigenvalue, and write its eigenvector."""
        cdef int i, lowest = 0
        for i in range(self.n):
            if self.values[i] < self.values[lowest]:
                lowest = i
        zero(self.n, vector)
        vector[lowest] = 1
        self.from_eigenbasis(vector)
        return self.values[lowest]
