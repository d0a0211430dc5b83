"""The route that works in any units: factorizations of K = H + shift M, and Lanczos on K^-1 M.

Each factor gives a step and its multiplier, shift + delta (inverse_space.pyx). If delta >= 0, the
factor is the proof too. If not, it tells where to factorize next. Here are those decisions.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan, log, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.proof.certificate cimport TERMS_OF_GAP, TOO_LONG
from galahad_trs._engine.proof.prover cimport SHIFT_MARGIN
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.inverse_space cimport (
    LONGEST_START, MOST_VECTORS, ROUGH, InverseSpace
)
from galahad_trs._engine.routes.route cimport (
    HARD_CASE_WIDTH, MORE_SLACK, Route, least_multiplier, shift_above
)
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.symmetric cimport OPERATOR, multiply
from galahad_trs._linalg.vectors cimport (
    add, dot, dot_of_sizes, exponent_of, scale, scatter_randomly, times_power, zero
)


cdef enum:
    MOST_ROUNDS = 200  # bisection alone needs about 60
    MOST_HALVINGS = 5  # of the bracket in a row; then a probe finds the pole, near its top
    FEWEST_VECTORS = 12  # there may be more, up to twice the memory of the factor
    FIRST_STEPS = 3  # that it takes to see a rate of convergence
    MOST_REFUSALS = 2  # by the certificate, of steps from one factor
    PROBE_ROOM = 4  # vectors that a probe needs, to show anything
    FIXED_STEPS = 4  # what a factorization costs besides its arithmetic, in steps
cdef double STEP_TIME = 1500, STEP_TIME_EACH = 6  # besides the solve, in ns; and for each unknown
cdef double RESIDUAL_TARGET = 1e-13  # well within the certificate's limit
cdef double STRICTER = 0.01  # after a refusal
cdef double FIRST_INCREMENT = 0.004  # of a soft diagonal entry; most shifts that fail do so early
cdef double LEAST_INCREMENT = 1e-3  # of the shift that failed
# In rounding levels: how far to stay from the pole, what cannot be told from nothing (the allowed
# gap has four times that), and how far the error of a nearly singular factor can move delta.
cdef double SAFE = 4, BLURRED = 8, NOISY = 1e3
# Shifts keep a margin above the multiplier. If they stall there, it is cut by this factor, for it
# may swamp the curvature of some unknown.
cdef double NEARER = 1e-4, LEAST_MARGIN = 1e-10
# A probe cannot miss a pole in a bracket that is this fraction of its height above the next shift.
# If it has shown none, then the factorizations below have failed only by rounding.
cdef double CLOSED = 1e-4
cdef double AT_ZERO = 1e-6  # a shift that falls by this factor is making for a pole at exactly 0
cdef double WRONG_SIGN = 1e-3  # a negative eigenvalue of K^-1 this large, relative to its norm
cdef double CANCELLED = 64 * DBL_EPSILON  # shift + delta is 0 if it is this fraction of the shift


cdef inline double rounding_level(Model model, const double* v) noexcept nogil:
    """What rounding the entries of K does to the curvature along v."""
    cdef double total = 0
    cdef int i
    for i in range(model.n):
        total += (model.scales[i] * v[i]) ** 2
    return DBL_EPSILON * total


cdef double soft_diagonal(int n, const double* diagonal) noexcept nogil:
    """The typical size of the smaller diagonal entries. The largest may be in other units."""
    cdef double mean = 0, total, count
    cdef int i
    for _ in range(2):  # the mean exponent of all, and then of those below that
        total = count = 0
        for i in range(n):
            if diagonal[i] != 0 and exponent_of(diagonal[i]) <= mean + 1:
                total, count = total + exponent_of(diagonal[i]), count + 1
        mean = total / max(count, 1)
    return times_power(1, <int>mean)


cdef bint seems_indefinite(InverseSpace space) noexcept nogil:
    """Whether the solves show K^-1 to be far from definite. Backward stable ones may do so if K
    is singular to rounding, as when a low-rank update cancels its base."""
    cdef int i
    for i in range(space.done):
        if space.spectrum.values[i] > WRONG_SIGN:  # these are of -K^-1, scaled to about 1
            return True
    return False


@cython.final
cdef class ShiftInvert(Route):
    def __cinit__(self, *arguments):
        self.space = InverseSpace(self.secular)

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        """Go from shift to shift, between one known to be indefinite and one known not to be."""
        cdef double last, shift = request.shift if isfinite(request.shift) else VANISHING_SHIFT
        cdef bint at_hand = model.shift < INFINITY and not model.shift > request.shift
        cdef bint may_be_semidefinite = not request.equality
        if self.problem.H.layout == OPERATOR or (
                request.most_factorizations == 0 and model.shift == INFINITY):
            return False
        note("Route: Lanczos on the inverse of H + shift M")
        model.analyse()
        step.method = model.method
        self.space.allocate(&self.problem.M,
                            <int>max(FEWEST_VECTORS, min(2 * model.size / model.n, MOST_VECTORS)))
        self.arena.clear()
        self.lowest, self.terms = self.arena.reals(model.n), self.arena.reals(model.n)
        zero(model.n, self.lowest)
        self.bracket = Bracket(INFINITY, request.increment, 0, False)
        self.slack, self.margin_fraction = LEAST_SLACK, 1
        self.probing, self.doubts_lowest = False, True

        for _ in range(MOST_ROUNDS):
            if not at_hand:
                if request.factorizations >= request.most_factorizations:
                    return False
                shift = self.safeguard(shift, request)
                if not self.try_shift(model, request, shift):
                    continue
            at_hand, last, self.slack = False, model.shift, max(self.slack, model.slack)
            self.bracket.failures = 0
            if not request.indefinite < self.bracket.definite < last:
                self.bracket.definite = last
            if self.iterate(model, request, step):
                return True
            if self.space.done == 0 or isnan(self.space.objective):
                note("A tiny pivot has made the solves overflow, so this route ends")
                return False
            if self.slack < MOST_SLACK and seems_indefinite(self.space):
                note("The factor is singular to rounding, so the diagonal perturbation grows")
                shift, self.slack = last, MORE_SLACK * self.slack
                continue

            note("After %d solves, the multiplier is about %.6g, so this factor cannot prove it",
                 self.space.done, last + self.space.solution.multiplier)
            self.space.write_lowest(self.lowest)
            self.level = rounding_level(model, self.lowest)
            self.bracket.tried_zero |= last == VANISHING_SHIFT
            shift = self.next_shift(last, request)
            if may_be_semidefinite and self.is_multiplier_rounding(last, step.x):
                may_be_semidefinite = False
                if self.take_as_semidefinite(model, request, step):
                    return True
                continue
            if not self.has_stalled(last, shift, request):
                continue
            note("The shifts have stalled")
            # More slack lets a lower shift prove this step, or else gives a problem whose
            # multiplier is further from the pole.
            self.write_step(model, request.equality, step)
            if self.prove(model, request, step, self.space.objective,
                          min(MORE_SLACK * self.slack, MOST_SLACK)):
                return True
            if self.margin_fraction > LEAST_MARGIN and (
                    self.margin(self.margin_fraction) > BLURRED * self.level):
                note("Keeping a smaller margin above the multiplier")
                self.margin_fraction *= NEARER
                shift = self.next_shift(last, request)
            elif self.slack < MOST_SLACK:
                note("Going on with a larger diagonal perturbation")
                self.slack *= MORE_SLACK
                request.indefinite, self.probing = -INFINITY, True
            else:
                return False
        return False

    # Where to factorize

    cdef double safeguard(self, double shift, const Request* request) noexcept nogil:
        """Replace a shift that is known to fail: halve the bracket, or step up to its top."""
        cdef Bracket* bracket = &self.bracket
        cdef double low = request.indefinite, increment
        if bracket.definite < INFINITY and bracket.failures == MOST_HALVINGS:
            self.probing = True
            return bracket.definite
        if shift > low:
            return shift
        if bracket.definite < INFINITY:
            return (low + bracket.definite) / 2
        increment = max(LEAST_INCREMENT * fabs(low), bracket.increment or (
            FIRST_INCREMENT * soft_diagonal(self.problem.n, self.problem.diagonal)))
        bracket.increment = increment * 4 * (1 + bracket.failures)  # faster than geometric growth
        return low + increment

    cdef int try_shift(self, Model model, Request* request, double shift) except -1 nogil:
        self.bracket.tried_zero |= shift == VANISHING_SHIFT
        if (self.factorize_above(model, request, 0, self.space.objective, self.slack)
                if shift == VANISHING_SHIFT and self.slack == LEAST_SLACK
                else self.factorize(model, request, shift or VANISHING_SHIFT, self.slack)):
            self.bracket.tried_zero &= model.slack == self.slack  # with more, zero may do after all
            return True
        self.bracket.failures, self.doubts_lowest = self.bracket.failures + 1, True
        return False

    cdef double next_shift(self, double last, const Request* request) noexcept nogil:
        """The estimated multiplier, which is too low if anything, but safely above the pole."""
        cdef double delta = self.space.solution.multiplier
        cdef double distance = self.space.to_safety - SAFE * self.level
        cdef double shift = last + max(delta, -distance)
        if request.equality:
            # An unknown that H does not involve puts the pole at exactly zero, which shifts would
            # only ever approach.
            if not self.bracket.tried_zero and request.indefinite < 0 < last and (
                    last + delta <= 0 < shift or fabs(shift) < AT_ZERO * last):
                return VANISHING_SHIFT
        elif shift <= 0 or not self.space.solution.on_boundary and (
                self.space.to_safety >= last - SAFE * self.level):
            shift = VANISHING_SHIFT if self.bracket.tried_zero else 0
        return shift_above(shift, self.margin_fraction * self.space.objective)

    cdef bint has_stalled(self, double last, double shift, const Request* request) noexcept nogil:
        if self.probing and 0 <= last - request.indefinite < CLOSED * (request.indefinite - shift):
            return True
        return self.is_at_multiplier() and (
            shift <= request.indefinite or fabs(shift - last) <= max(
                BLURRED * self.level, fabs(self.space.solution.multiplier) / 2, VANISHING_SHIFT))

    cdef bint is_multiplier_rounding(self, double shift, double* work) noexcept nogil:
        """Whether the certificate would put it down to rounding, as far as it is known."""
        cdef double multiplier = shift + self.space.solution.multiplier
        cdef double fraction = TERMS_OF_GAP * ROUNDING
        cdef int n = self.problem.n
        if not (self.space.solution.on_boundary or self.is_at_multiplier()):
            return False
        if multiplier > fraction * n * self.level / DBL_EPSILON:  # the most that the terms can be
            return self.prover.verdict.finding == TOO_LONG
        self.problem.product_with_terms(self.lowest, work, self.terms)
        return multiplier <= fraction * dot_of_sizes(n, self.lowest, self.terms) or (
            self.prover.verdict.finding == TOO_LONG)

    cdef double margin(self, double fraction) noexcept nogil:
        return fraction * SHIFT_MARGIN * fabs(self.space.objective)

    cdef bint is_at_multiplier(self) noexcept nogil:
        """Whether only rounding and the margin lie between the shift and the multiplier."""
        return fabs(self.space.solution.multiplier) <= (
            NOISY * self.level + BLURRED * self.margin(self.margin_fraction) + VANISHING_SHIFT)

    # What to do with one factor

    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil:
        """Extend the space until its step is certified, or another factor would be cheaper."""
        cdef double target, earlier, before = INFINITY, strictness = 1
        cdef int refusals = 0
        if not self.begin(model, step):
            return False
        if self.is_newton_step(model, request):
            step.multiplier, step.hard_case = 0, False
            step.on_boundary = self.space.start_norm >= 1 - 4 * DBL_EPSILON
            if self.prover.by_factor(step, model):
                return True
        cdef bint probed = self.probing or self.space.size == 0
        if probed:
            self.add_probe(model, request.factorizations, step.x)
        if self.space.size == 0:
            return False
        self.level = rounding_level(model, self.space.V)
        self.row_size *= sqrt(self.level / DBL_EPSILON)

        while True:
            check_signals()
            earlier, before = before, self.space.error
            self.space.extend(model)
            self.space.project(model.shift, request.equality)
            self.space.refine(self.is_at_multiplier())
            target = self.target_error(strictness)
            if self.is_worth_certifying(target):
                self.write_step(model, request.equality, step)
                if self.prover.by_factor(step, model):
                    return True
                refusals, strictness = refusals + 1, strictness * STRICTER
            if refusals < MOST_REFUSALS and not self.should_factorize(
                    target, earlier, probed, request.indefinite - model.shift):
                continue
            if probed or not self.should_probe(model, request):
                return False
            probed = self.probing = True
            if self.space.size + PROBE_ROOM > self.space.capacity or not self.add_probe(
                    model, request.factorizations, step.x):
                return False
            self.patience = max(self.patience, self.space.done)

    cdef int begin(self, Model model, Step* step) except -1 nogil:
        """Write x(shift), and start the space from it. Return whether it is finite."""
        cdef int i, n = model.n
        model.reduce_gradient(step.x)
        scale(n, -1, step.x)
        self.space.start(step.x, dot(n, model.g, step.x))
        self.row_size = INFINITY
        for i in range(n):
            self.row_size = min(self.row_size, model.scales[i])
        self.patience = FIXED_STEPS + model.factor_time / (
            model.solve_time + STEP_TIME + STEP_TIME_EACH * n)
        return not isnan(self.space.start_norm)

    cdef bint is_newton_step(self, Model model, const Request* request) noexcept nogil:
        """Whether x(shift) is inside, at a shift that is zero but for the margin."""
        return not request.equality and self.space.start_norm <= 1 and (
            model.shift <= 2 * VANISHING_SHIFT - SHIFT_MARGIN * self.space.slope)

    cdef double target_error(self, double strictness) noexcept nogil:
        """The residual is delta M times the error in x. It must be small in each row, and its
        energy, at most its square over the distance to the pole, small relative to the allowed
        gap."""
        cdef double energy = self.margin(STRICTER) + self.level / 10
        cdef double residual = strictness * min(RESIDUAL_TARGET * self.row_size * self.space.norm,
                                                sqrt(self.space.to_pole * energy))
        return max(residual / max(fabs(self.space.solution.multiplier), DBL_MIN),
                   4 * DBL_EPSILON * max(self.space.start_norm, 1))

    cdef bint factor_can_prove(self) noexcept nogil:
        """A shift above the multiplier adds to the gap: twice the distance, or on the boundary a
        term of second order. The gap may be ten margins."""
        cdef double delta = self.space.solution.multiplier
        return -delta <= self.margin(4) + BLURRED * self.level + 2 * VANISHING_SHIFT or (
            self.space.solution.on_boundary
            and delta * delta * self.space.inverse_curvature <= self.margin(8))

    cdef bint is_worth_certifying(self, double target) noexcept nogil:
        return self.factor_can_prove() and self.space.start_norm <= LONGEST_START and (
            self.space.error <= target or self.space.is_spent() and self.space.error < ROUGH)

    cdef bint should_factorize(self, double target, double earlier, bint probed,
                               double lowest_delta) noexcept nogil:
        """`earlier` is the error of two steps ago. With a probe, all takes twice the steps. A delta
        below the lowest is known to be wrong."""
        cdef double error = self.space.error, left = INFINITY  # steps, at the present rate
        cdef int done = self.space.done
        cdef bint is_overdue = done >= self.patience * (1 + probed)
        if self.space.is_spent() or isnan(error):
            return True
        if self.space.solution.multiplier >= 0:  # then only speed or cancellation speaks for it
            if error < earlier < INFINITY:
                left = 2 * log(target / error) / log(error / earlier)
            return is_overdue and left > self.patience / 2 or done >= FIRST_STEPS and (
                self.space.start_norm > LONGEST_START
                or error < ROUGH and left > self.patience + FIXED_STEPS)
        if probed and self.space.solution.multiplier <= lowest_delta:
            return is_overdue
        # The shift is too high. Leave it once the multiplier is known well.
        return is_overdue or done >= 2 * (1 + probed) and not self.factor_can_prove() and (
            error < ROUGH and -self.space.solution.multiplier < self.space.to_safety)

    cdef bint should_probe(self, Model model, const Request* request) noexcept nogil:
        """A failed shift above the estimated pole tells of curvature that x(shift) lacks."""
        return not self.space.solution.multiplier >= 0 and (
            model.shift - self.space.to_pole <= request.indefinite)

    cdef int add_probe(self, Model model, int seed, double* work) except -1 nogil:
        """Add the last direction of least curvature, mixed with a random one if it may be wrong."""
        multiply(&self.problem.M, self.lowest, work)
        if self.doubts_lowest:
            scatter_randomly(model.n, seed, self.lowest)
            add(model.n, 1 / sqrt(model.n), self.lowest, work)
        self.doubts_lowest = False
        return self.space.enlarge(model, work)

    cdef void write_step(self, Model model, bint equality, Step* step) noexcept nogil:
        self.space.write_step(step.x)
        step.on_boundary = self.space.solution.on_boundary
        step.hard_case, step.multiplier = False, 0
        if not step.on_boundary:
            return
        step.multiplier = max(model.shift + self.space.solution.multiplier,
                              least_multiplier(equality))
        if fabs(step.multiplier) <= max(CANCELLED * fabs(model.shift), VANISHING_SHIFT):
            step.multiplier = 0
        step.hard_case = self.space.solution.least <= (
            HARD_CASE_WIDTH * fabs(step.multiplier) + BLURRED * rounding_level(model, step.x))
