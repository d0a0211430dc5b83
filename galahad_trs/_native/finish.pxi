# Finishes a guess of the multiplier, and proves it, with a factorization of K = H + shift M.
#
# If K is positive definite, solves with it grow a subspace that holds the step to full accuracy,
# even where K is nearly singular. TRS gives the step and multiplier of the projected problem.

cdef double RESIDUAL_TARGET = 1e-13
# K is factorized this share of the objective above the multiplier: enough to be positive definite
# in the hard case, and a fifth of GAP_LIMIT once doubled in the gap.
cdef double SHIFT_MARGIN = 1e-11
cdef double GOOD_PROGRESS = 0.03  # while a solve cuts the residual so far, keep the factorization
# While the step is unsettled, the next shift goes this share of the way from multiplier to shift.
cdef double APPROACH = 0.02
cdef enum:
    MOST_SOLVES = 40  # with one factorization


@cython.final
cdef class Finish:
    cdef Arena arena
    cdef Subspace subspace
    cdef double* r
    cdef double* Mx
    cdef double* correction
    cdef double* probe
    cdef int factorizations, limit
    cdef double shift  # the next one to try
    cdef double low, high  # K is known to be indefinite at low, and definite at high
    cdef double level  # what rounding does to the curvature along x
    cdef int failures  # factorizations in a row that found K indefinite

    def __cinit__(self, DiagonalTRS trs):
        self.arena, self.subspace = Arena(), Subspace(trs)

    cdef int reset(self, Model model) except -1 nogil:
        self.arena.clear()
        self.r, self.Mx = self.arena.reals(model.n), self.arena.reals(model.n)
        self.correction, self.probe = self.arena.reals(model.n), self.arena.reals(model.n)
        self.low, self.high, self.failures = -INFINITY, INFINITY, 0
        self.level = rounding_level(&model.H, &model.M, 0, 1)
        return self.subspace.reset(model.n)

    cdef void aim(self, double multiplier, double objective) noexcept nogil:
        """Choose the least shift that could prove this multiplier."""
        self.shift = multiplier
        if multiplier != 0:
            self.shift += SHIFT_MARGIN * fabs(objective) + DBL_EPSILON * fabs(multiplier)
        if self.shift <= self.low:
            self.raise_shift(multiplier, objective)

    cdef void raise_shift(self, double multiplier, double objective) noexcept nogil:
        """Choose a shift above `low`."""
        cdef double margin = SHIFT_MARGIN * fabs(objective), above = self.low - multiplier
        cdef double level = max(self.level, DBL_MIN ** 0.25)
        if above < margin + FACTORIZATION_ERROR * level / 2:  # rounding may be all that failed
            self.shift = multiplier + margin + max(level, 4 * (above - margin))
        elif self.high < INFINITY:
            self.shift = self.low + (self.high - self.low) * (0.1 if self.failures < 2 else 0.5)
        else:
            self.shift = self.low + max(4 * above, 1e-3 * fabs(self.low), 1e6 * level)

    cdef int run(self, Model model, const double* g, bint equality, int rounds, bint reuse,
                 Step* step) except -1 nogil:
        """Make at most `rounds` factorizations, and return whether the step is proven."""
        cdef double multiplier = step.multiplier, objective = self.subspace.objective
        cdef bint settled
        while reuse or rounds > 0 and self.factorizations < self.limit:
            if not reuse:
                check_signals()
                rounds, self.factorizations = rounds - 1, self.factorizations + 1
                model.shift = INFINITY
                if not model.factorize(self.shift):
                    self.low, self.failures = max(self.low, self.shift), self.failures + 1
                    self.raise_shift(multiplier, objective)
                    continue
                model.shift = self.shift
            reuse, self.failures, self.high = False, 0, min(self.high, model.shift)
            settled = self.iterate(model, g, equality, step)
            multiplier, objective = step.multiplier, self.subspace.objective
            if settled and step.gap <= allowed_gap(objective, self.level):
                return True
            self.aim(multiplier, objective)
            if not settled and multiplier != 0 and self.shift < model.shift:
                self.shift += APPROACH * (model.shift - self.shift)
        return False

    cdef int iterate(self, Model model, const double* g, bint equality, Step* step) except -1 nogil:
        """Grow the subspace, and return whether the step solves the optimality equation."""
        cdef int count, n = model.n
        cdef double residual = INFINITY, before, energy, x_squared
        cdef bint settled = False, grown = True
        # A failed factorization means curvature that the subspace may lack: search for it too.
        cdef bint probing = self.low > -INFINITY or equality and largest(n, g) == 0
        if probing:
            scatter_randomly(n, self.factorizations, self.probe)
        for count in range(MOST_SOLVES):
            check_signals()
            self.subspace.minimize(equality, step)
            before, residual = residual, self.measure(model, g, step)
            copy(n, self.r, self.correction)
            model.solve(self.correction)
            energy = fabs(dot(n, self.r, self.correction)) / 2
            x_squared = 1 if step.on_boundary else dot(n, step.x, self.Mx)
            settled = (
                (step.on_boundary or not equality)
                and (residual <= RESIDUAL_TARGET or before / 2 <= residual <= RESIDUAL_LIMIT / 2)
                and energy <= allowed_gap(self.subspace.objective, self.level * x_squared) / 64
            )
            step.gap = energy + 2 * max(model.shift - step.multiplier, 0)
            if settled and step.gap > allowed_gap(self.subspace.objective, self.level):
                step.gap = self.dual_gap(model, step, x_squared)
            if settled and (
                    not probing or step.gap <= allowed_gap(self.subspace.objective, self.level)):
                break
            if not grown or count >= model.solves_per_factorization and not (
                    RESIDUAL_TARGET < residual < GOOD_PROGRESS * before):
                break
            self.subspace.make_room(model, g, step.x)
            grown = not settled and self.subspace.extend(model, g, self.correction)
            if probing:
                multiply(&model.M, self.probe, self.correction)
                copy(n, self.correction, self.probe)
                model.solve(self.probe)
                grown |= self.subspace.extend(model, g, self.probe)
        return settled

    cdef double measure(self, Model model, const double* g, Step* step) except -1 nogil:
        """Set r, Mx and the rounding level, and return the relative residual."""
        cdef int n = model.n
        multiply(&model.H, step.x, self.r)
        multiply(&model.M, step.x, self.Mx)
        add(n, 1, g, self.r)
        add(n, step.multiplier, self.Mx, self.r)
        if model.m > 0:
            model.project(self.r, NULL)
        cdef double x_length = length(n, step.x)
        cdef double stretch = x_length ** 2 / dot(n, step.x, self.Mx) if x_length > 0 else 1
        self.level = rounding_level(&model.H, &model.M, step.multiplier, stretch)
        cdef double size = length(n, g) + x_length * (
            model.H.norm + fabs(step.multiplier) * model.M.norm)
        return length(n, self.r) / size if size > 0 else 0

    cdef double dual_gap(self, Model model, Step* step, double x_squared) except -1 nogil:
        """The gap to the dual bound at the shift, which is second order in shift - multiplier."""
        add(model.n, model.shift - step.multiplier, self.Mx, self.r)
        copy(model.n, self.r, self.Mx)
        model.solve(self.Mx)
        return (fabs(dot(model.n, self.r, self.Mx)) + model.shift * max(1 - x_squared, 0)) / 2
