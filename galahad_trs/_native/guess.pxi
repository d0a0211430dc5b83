# The quick route: Lanczos guesses the multiplier, and the finish proves it.

# The error of the Lanczos multiplier is the square of this residual, so within SHIFT_MARGIN.
cdef double GUESS_TOLERANCE = 1e-7


@cython.final
@cython.internal
cdef class Guess:
    cdef Lanczos lanczos, inverse, echo
    cdef Finish finish
    cdef bint has_krylov_space  # for the present model and g, at any radius
    cdef bint equality, converged

    def __cinit__(self, DiagonalTRS trs, Finish finish):
        self.lanczos, self.inverse, self.finish = Lanczos(trs, False), Lanczos(trs, True), finish
        self.echo = Lanczos(trs, False)

    cdef int solve(self, Model model, const double* g, bint equality, double hint,
                   Step* step) except -1 nogil:
        """Return whether the step was proven within the model's budget."""
        cdef int least = model.budget.least_steps
        self.equality = equality
        self.finish.reset(model)
        if not self.has_krylov_space:
            self.lanczos.start(model, g)
        self.has_krylov_space = False  # until Lanczos is known to have run undisturbed
        self.converged = self.lanczos.run(model, g, equality, least, GUESS_TOLERANCE)
        cdef bint reuse = self.reuses_factor(model, g)
        self.has_krylov_space = True
        self.aim(model, g)
        if not self.converged and self.finish.shift < hint < INFINITY:
            self.finish.shift = hint

        self.finish.rounds = model.budget.rounds
        if not self.converged and not reuse and model.budget.inverse_steps > 0:
            if not self.finish.factorize(model):
                return False
            reuse = model.shift == 0 or not self.improve(model, g)
        elif self.converged and not reuse and self.lanczos.block == 0:
            self.finish.rounds = 1
            reuse = self.finish.factorize(model)
            self.finish.rounds = model.budget.rounds - 1
            if not reuse:  # the hard case: g has no part in the lowest eigenvector
                self.has_krylov_space = False
                self.lanczos.restart(model)
                self.converged = self.lanczos.run(
                    model, g, equality, least, GUESS_TOLERANCE, self.finish.low)
                self.aim(model, g)
        return self.finish.run(model, g, equality, reuse, step)

    cdef int reuses_factor(self, Model model, const double* g) except -1 nogil:
        """A factor at a lower shift is proof enough, if the step can be finished quickly."""
        cdef double multiplier = self.lanczos.step.multiplier
        if model.shift > multiplier + SHIFT_MARGIN * fabs(self.lanczos.objective):
            return False
        if not self.converged:
            return model.shift >= multiplier
        self.lanczos.run(model, g, self.equality, 0, RESIDUAL_TARGET)
        if self.lanczos.basis != NULL or model.shift >= multiplier:
            return True
        if 2 * self.lanczos.steps_that_matter() > self.lanczos.budget:
            return False
        self.start_from(self.lanczos, model, g)
        return True

    cdef int start_from(self, Lanczos lanczos, Model model, const double* g) except -1 nogil:
        lanczos.write_step(model, g, self.echo, self.finish.r)
        return self.finish.subspace.extend(model, g, self.finish.r)

    cdef int take_guess(self, Lanczos lanczos, Model model, const double* g) except -1 nogil:
        if lanczos.basis != NULL:
            self.start_from(lanczos, model, g)
        self.finish.aim(lanczos.step.multiplier, lanczos.objective)
        return 0

    cdef int aim(self, Model model, const double* g) except -1 nogil:
        cdef double lowest = self.lanczos.lowest, error = self.lanczos.lowest_error
        self.finish.stride = max(error / 4, 1e-3 * fabs(self.lanczos.step.multiplier))
        self.take_guess(self.lanczos, model, g)
        if not self.converged and (lowest < 0 or self.equality):
            # Lanczos approaches the multiplier and the pole from below.
            self.finish.shift = max(self.finish.shift, error - lowest)
        return 0

    cdef int improve(self, Model model, const double* g) except -1 nogil:
        """Guess again with the present factor, and return whether another is called for."""
        self.inverse.start(model, g)
        self.converged = self.inverse.run(model, g, self.equality, 0, GUESS_TOLERANCE)
        if not isfinite(self.inverse.step.multiplier):
            return False
        self.take_guess(self.inverse, model, g)
        if not self.converged:
            self.finish.hold_back(model.shift)
        return True
