# A few M-orthonormal vectors in the null space of A, and the problem projected on them.

cdef enum:
    SUBSPACE_SIZE = 20
# A vector that the second orthogonalization shortens this much was only rounding error.
cdef double SURVIVAL = 0.1


@cython.final
@cython.internal
cdef class Subspace:
    cdef Arena arena
    cdef Spectrum spectrum
    cdef int n, size
    cdef double* basis
    cdef double* product
    cdef double* other
    cdef double H[SUBSPACE_SIZE * SUBSPACE_SIZE]
    cdef double reflectors[SUBSPACE_SIZE * SUBSPACE_SIZE]
    cdef double g[SUBSPACE_SIZE]
    cdef double weights[SUBSPACE_SIZE]
    cdef double objective, lowest  # of the last projected problem

    def __cinit__(self, DiagonalTRS trs):
        self.arena, self.spectrum = Arena(), Spectrum(trs)

    cdef int reset(self, int n) except -1 nogil:
        self.size = 0
        if n != self.n:
            self.n = 0
            self.arena.clear()
            self.basis = self.arena.reals(<size_t>n * SUBSPACE_SIZE)
            self.product, self.other = self.arena.reals(n), self.arena.reals(n)
            self.n = n
        return 0

    cdef double* metric_times(self, Model model, double* v) noexcept nogil:
        if model.M.layout == ABSENT:
            return v
        multiply(&model.M, v, self.product)
        return self.product

    cdef double orthogonalize(self, Model model, double* v) noexcept nogil:
        """Remove the part of v in the subspace, and return the length of the rest."""
        if self.size > 0:
            correlate(self.n, self.size, self.basis, self.metric_times(model, v), self.weights)
            combine(self.n, self.size, self.basis, self.weights, -1, v)
        return sqrt(dot(self.n, v, self.metric_times(model, v)))

    cdef int extend(self, Model model, const double* g, double* v) except -1 nogil:
        """Add v if it is new, and return whether it was; then v is the new basis vector."""
        cdef int j, n = self.n, k = self.size
        cdef double size = largest(n, v), first
        if k == min(SUBSPACE_SIZE, model.n - model.m) or not size > DBL_MIN:
            return False
        scale(n, 1 / size, v)
        first = self.orthogonalize(model, v)
        if model.m > 0:  # cancellation has magnified whatever lay outside the null space
            multiply(&model.M, v, self.product)
            model.project(self.product, v)
        size = self.orthogonalize(model, v)
        if not size > max(SURVIVAL * first, NEGLIGIBLE):
            return False
        scale(n, 1 / size, v)
        copy(n, v, self.basis + <size_t>k * n)
        self.size += 1
        multiply(&model.H, v, self.product)
        correlate(n, k + 1, self.basis, self.product, self.weights)
        for j in range(k + 1):
            self.H[j * SUBSPACE_SIZE + k] = self.weights[j]
        self.g[k] = dot(n, g, v)
        return True

    cdef int minimize(self, bint equality, Step* step) except -1 nogil:
        cdef double small[SUBSPACE_SIZE]
        cdef double* x = step.x
        zero(self.n, x)
        if self.size == 0:
            step.multiplier, step.on_boundary, step.hard_case = 0, False, False
            self.objective, self.lowest = 0, INFINITY
            return 0
        self.spectrum.of_dense(self.size, self.H, SUBSPACE_SIZE, self.reflectors)
        self.spectrum.noise = ROUNDING
        cdef Step projected = step[0]
        projected.x = small
        self.spectrum.minimize(self.g, equality, &projected)
        combine(self.n, self.size, self.basis, small, 1, x)
        step[0] = projected
        step.x = x
        self.objective, self.lowest = self.spectrum.objective(), self.spectrum.lowest_pair(small)
        return 0

    cdef int make_room(self, Model model, const double* g, const double* x) except -1 nogil:
        """If nearly full, keep only x and the direction of least curvature. Follows minimize."""
        if self.size + 2 <= SUBSPACE_SIZE:
            return 0
        self.spectrum.lowest_pair(self.weights)
        zero(self.n, self.other)
        combine(self.n, self.size, self.basis, self.weights, 1, self.other)
        self.size = 0
        self.extend(model, g, self.other)
        copy(self.n, x, self.other)
        return self.extend(model, g, self.other)
