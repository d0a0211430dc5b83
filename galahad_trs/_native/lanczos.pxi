# Projects the problem on a Krylov space, where it is tridiagonal, to find the multiplier cheaply.
# The vectors are not reorthogonalized: the result is a first guess, which finish.pxi must prove.
# An inverted instance takes the Krylov space of (H + shift M)^-1, which resolves the lowest
# eigenvalues in a few steps.

cdef enum:
    BASIS_LIMIT = 1 << 21  # keep the vectors, and so get x too, if they hold no more numbers
    FIRST_CHECK = 12  # steps before the first small solve


@cython.final
@cython.internal
cdef class Lanczos:
    cdef Arena arena
    cdef Spectrum spectrum
    cdef bint inverted
    cdef int steps, budget, capacity
    cdef int block  # the step at which the present starting vector came in
    cdef bint exhausted  # the Krylov space of that vector is invariant
    cdef double start_ratio  # ||g||_{M^-1} / ||g||, which holds for any radius
    cdef double* diagonal
    cdef double* beside
    cdef double* small
    cdef double* basis
    cdef double* v
    cdef double* Mv
    cdef double* Mv_before
    cdef double* remainder
    cdef double* spare
    # From the last small solve:
    cdef Step step
    cdef double objective, lowest, lowest_error

    def __cinit__(self, DiagonalTRS trs, bint inverted):
        self.arena, self.spectrum, self.inverted = Arena(), Spectrum(trs), inverted

    cdef int start(self, Model model, const double* g) except -1 nogil:
        cdef size_t n = model.n
        cdef double size = length(model.n, g)
        self.arena.clear()
        self.budget = model.budget.inverse_steps if self.inverted else model.budget.lanczos_steps
        self.steps, self.block, self.capacity = 0, 0, 2 * self.budget
        self.diagonal = self.arena.reals(4 * self.capacity)
        self.beside, self.small = self.diagonal + self.capacity, self.diagonal + 2 * self.capacity
        self.step.x = self.diagonal + 3 * self.capacity
        self.basis = NULL
        if n * self.capacity <= BASIS_LIMIT:
            self.basis = self.arena.reals(n * self.capacity)
        self.Mv, self.Mv_before = self.arena.reals(n), self.arena.reals(n)
        self.remainder, self.spare = self.arena.reals(n), self.arena.reals(n)
        self.v = self.arena.reals(n) if model.m > 0 or model.M.layout != ABSENT else NULL
        copy(n, g, self.remainder)
        scale(n, 1 / (size or 1), self.remainder)
        self.start_ratio = self.normalize(model, size > 0, 0)
        return self.restart(model) if self.exhausted else 0

    cdef int restart(self, Model model) except -1 nogil:
        """Go on from a random vector, to find curvature that g has no part in."""
        if self.steps > 0:
            self.beside[self.steps - 1] = 0
        self.block = self.steps
        scatter_randomly(model.n, self.steps, self.remainder)
        self.normalize(model, dot(model.n, self.remainder, self.remainder), 0)
        return 0

    cdef double normalize(self, Model model, double squares, double noise) except -1 nogil:
        """Make the next vector from the remainder, whose sum of squares is given, and return the
        remainder's length in the metric."""
        if self.v != NULL:
            model.project(self.remainder, self.v)
            squares = dot(model.n, self.v, self.remainder)
        cdef double size = sqrt(max(squares, 0))
        self.exhausted = not size > noise
        if self.exhausted:
            return 0
        scale(model.n, 1 / size, self.remainder)
        if self.v != NULL:
            scale(model.n, 1 / size, self.v)
        self.Mv_before, self.Mv, self.remainder = self.Mv, self.remainder, self.Mv_before
        return size

    cdef int advance(self, Model model) except -1 nogil:
        cdef int k = self.steps, n = model.n
        cdef double* v = self.Mv if self.v == NULL else self.v
        cdef double before = self.beside[k - 1] if k > self.block else 0
        if self.basis != NULL:
            copy(n, v, self.basis + <size_t>k * n)
        if not self.inverted:
            multiply(&model.H, v, self.remainder)
        elif self.v == NULL:
            model.solve(self.Mv, self.remainder)
        else:
            model.solve(self.Mv, self.spare)
            multiply(&model.M, self.spare, self.remainder)
        self.diagonal[k] = (add_then_dot(n, -before, self.Mv_before, self.remainder, v)
                            if before != 0 else dot(n, v, self.remainder))
        cdef double squares = add_then_dot(
            n, -self.diagonal[k], self.Mv, self.remainder, self.remainder)
        self.beside[k] = self.normalize(
            model, squares, ROUNDING * (fabs(self.diagonal[k]) + before))
        self.steps += 1
        return 0

    cdef int run(self, Model model, const double* g, bint equality, int least,
                 double tolerance, double low=-INFINITY) except -1 nogil:
        """Take `least` steps or more, and return whether the residual fell to the tolerance, with
        a multiplier not far below `low`."""
        cdef double g_size = self.start_ratio * length(model.n, g), last, size
        cdef int limit = min(self.capacity, self.block + self.budget)
        cdef int target = max(self.steps, self.block + max(least, FIRST_CHECK))
        while True:
            while self.steps < min(target, limit) and not self.exhausted:
                check_signals()
                self.advance(model)
            if self.steps == 0:
                return False
            self.spectrum.of_tridiagonal(self.steps, self.diagonal, self.beside)
            if self.inverted:
                self.spectrum.invert(model.shift)
            zero(self.steps, self.small)
            self.small[0] = g_size
            self.spectrum.minimize(self.small, equality, &self.step)
            self.objective = self.spectrum.objective()
            self.lowest = self.spectrum.lowest_pair(self.small)
            last = self.beside[self.steps - 1]
            self.lowest_error = last * fabs(self.small[self.steps - 1])
            size = g_size + fabs(self.step.multiplier)
            if self.step.multiplier >= low - tolerance * size and (
                    last * fabs(self.step.x[self.steps - 1]) <= tolerance * (
                        1 / fabs(self.step.multiplier - model.shift) if self.inverted else size)):
                return True
            if self.steps >= limit or self.exhausted:
                return False
            target = self.steps + steps_to_next_check(
                self.steps - self.block, model.budget.step_time)

    cdef int steps_that_matter(self) noexcept nogil:
        """How many vectors have more than rounding error as their weight in the step."""
        cdef int count = self.steps
        while count > 0 and fabs(self.step.x[count - 1]) <= ROUNDING * fabs(self.step.x[0]):
            count -= 1
        return count

    cdef int write_step(self, Model model, const double* g, Lanczos echo,
                        double* x) except -1 nogil:
        """Write the x of the last small solve. Vectors not kept are made again by `echo`."""
        cdef int k
        zero(model.n, x)
        if self.basis != NULL:
            combine(model.n, self.steps, self.basis, self.step.x, 1, x)
            return 0
        echo.start(model, g)
        for k in range(self.steps_that_matter()):
            check_signals()
            add(model.n, self.step.x[k], echo.Mv if echo.v == NULL else echo.v, x)
            echo.advance(model)
        return 0
