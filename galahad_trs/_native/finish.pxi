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
cdef double LEAST_STRIDE = 1e9  # in rounding levels; overshooting costs less than creeping up
cdef enum:
    MOST_SOLVES = 40  # with one factorization


@cython.final
@cython.internal
cdef class Finish:
    cdef Arena arena
    cdef Subspace subspace
    cdef double* r
    cdef double* Mx
    cdef double* correction
    cdef double* probe
    cdef int factorizations, limit
    cdef int rounds  # factorizations left before the next route takes over
    cdef double multiplier, margin  # the latest estimate, and how far above it to factorize
    cdef double shift  # the next one to try
    cdef double low, high  # K is known to be indefinite at low, and definite at high
    cdef double energy  # r' K^-1 r / 2
    cdef double level  # what rounding does to the curvature along x
    cdef double stride  # how far above `low` to try next, while there is no `high`
    cdef int failures  # factorizations in a row that found K indefinite

    def __cinit__(self, DiagonalTRS trs):
        self.arena, self.subspace = Arena(), Subspace(trs)

    cdef int reset(self, Model model) except -1 nogil:
        self.arena.clear()
        self.r, self.Mx = self.arena.reals(model.n), self.arena.reals(model.n)
        self.correction, self.probe = self.arena.reals(model.n), self.arena.reals(model.n)
        self.low, self.high, self.stride, self.failures = -INFINITY, INFINITY, 0, 0
        self.level = rounding_level(&model.H, &model.M, 0, 1)
        return self.subspace.reset(model.n)

    cdef void aim(self, double multiplier, double objective) noexcept nogil:
        """Choose the least shift that could prove this multiplier."""
        self.shift = self.multiplier = multiplier
        self.margin = SHIFT_MARGIN * fabs(objective)
        if multiplier != 0:
            self.shift += self.margin + DBL_EPSILON * fabs(multiplier)
        if self.shift <= self.low:
            self.raise_shift()

    cdef void hold_back(self, double definite) noexcept nogil:
        """The multiplier is still too low, so stay a little towards a shift that is definite."""
        if self.multiplier != 0 and self.shift < definite:
            self.shift += APPROACH * (definite - self.shift)

    cdef void raise_shift(self) noexcept nogil:
        """Choose a shift above `low`."""
        cdef double margin = self.margin, above = self.low - self.multiplier
        cdef double level = max(self.level, DBL_MIN ** 0.25)
        if above < margin + FACTORIZATION_ERROR * level / 2:  # rounding may be all that failed
            self.shift = self.multiplier + margin + level * (
                1 if above < margin + level / 2 else FACTORIZATION_ERROR)
        elif self.high < INFINITY:
            self.shift = self.low + (self.high - self.low) * (0.1 if self.failures < 2 else 0.5)
        else:
            self.stride = max(self.stride, LEAST_STRIDE * level)
            self.shift = self.low + self.stride
            self.stride *= 2 + 2 * self.failures

    cdef int factorize(self, Model model) except -1 nogil:
        """Raise the shift until K is definite, and return whether it is within the rounds left."""
        while self.rounds > 0 and self.factorizations < self.limit:
            check_signals()
            self.rounds, self.factorizations = self.rounds - 1, self.factorizations + 1
            model.shift = INFINITY
            if model.factorize(self.shift):
                model.shift, self.failures, self.high = self.shift, 0, min(self.high, self.shift)
                return True
            self.low, self.failures = max(self.low, self.shift), self.failures + 1
            self.raise_shift()
        return False

    cdef int run(self, Model model, const double* g, bint equality, bint reuse,
                 Step* step) except -1 nogil:
        """Go on, from the model's present factor if `reuse`; return whether the step is proven."""
        cdef bint settled
        while reuse or self.factorize(model):
            reuse, self.high = False, min(self.high, model.shift)
            settled = self.iterate(model, g, equality, step)
            if settled and step.gap <= allowed_gap(self.subspace.objective, self.level):
                step.hard_case |= step.on_boundary and self.is_singular(model, step.multiplier)
                return True
            self.aim(step.multiplier, self.subspace.objective)
            if not settled:
                self.hold_back(model.shift)
            if self.shift == model.shift and self.rounds > 0:
                reuse, self.rounds = True, self.rounds - 1
        return False

    cdef int iterate(self, Model model, const double* g, bint equality, Step* step) except -1 nogil:
        """Grow the subspace, and return whether the step solves the optimality equation."""
        cdef int count, n = model.n
        cdef double residual = INFINITY, before, x_squared
        cdef double semidefinite_from = model.shift if model.H.norm > 0 else 0
        cdef bint settled = False, grown = True
        cdef bint probing, probed = False
        for count in range(MOST_SOLVES):
            check_signals()
            self.subspace.minimize(equality, step)
            before, residual = residual, self.measure(model, g, step)
            model.solve(self.r, self.correction)
            self.energy = fabs(dot(n, self.r, self.correction)) / 2
            x_squared = 1 if step.on_boundary else dot(n, step.x, self.Mx)
            settled = (
                (step.on_boundary or not equality)
                and (residual <= RESIDUAL_TARGET or before / 2 <= residual <= RESIDUAL_LIMIT / 2)
                and 64 * self.energy <= allowed_gap(self.subspace.objective, self.level * x_squared)
            )
            step.gap = self.energy + 2 * max(semidefinite_from - step.multiplier, 0)
            if settled and step.gap > allowed_gap(self.subspace.objective, self.level):
                step.gap = self.dual_gap(model, step, x_squared)
            # The subspace lacks some curvature if K is indefinite above its multiplier.
            probing = self.subspace.size == 0 and residual == 0 or (
                self.subspace.size > 0 and step.multiplier <= self.low)
            if settled and (
                    not probing or step.gap <= allowed_gap(self.subspace.objective, self.level)):
                break
            if not grown or count >= model.budget.solves and not (
                    RESIDUAL_TARGET < residual < GOOD_PROGRESS * before):
                break
            self.subspace.make_room(model, g, step.x)
            grown = not settled and self.subspace.extend(model, g, self.correction)
            if probing:
                if not probed:
                    scatter_randomly(n, self.factorizations, self.probe)
                probed = True
                multiply(&model.M, self.probe, self.correction)
                model.solve(self.correction, self.probe)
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

    cdef bint is_singular(self, Model model, double multiplier) noexcept nogil:
        """The last correction was one inverse iteration, so its curvature is K's least if that is
        tiny. The subspace cannot tell: it may hold x without holding the eigenvector."""
        cdef double squares = dot(
            model.n, self.correction, self.subspace.metric_times(model, self.correction))
        cdef double singular = (model.shift - multiplier + HARD_CASE_WIDTH * fabs(multiplier)
                                + self.level)
        return 2 * self.energy < singular * squares

    cdef double dual_gap(self, Model model, Step* step, double x_squared) except -1 nogil:
        """The gap to the dual bound at the shift, which is second order in shift - multiplier."""
        add(model.n, model.shift - step.multiplier, self.Mx, self.r)
        model.solve(self.r, self.Mx)
        return (fabs(dot(model.n, self.r, self.Mx)) + model.shift * max(1 - x_squared, 0)) / 2
