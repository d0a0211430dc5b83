"""The trust-region loop that every minimizer and fit runs.

It calls none of the user's functions. It says what it needs at which point, and is told, so one
driver can serve one loop or thousands. A subclass supplies the model and the tests for stopping.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.string cimport memcmp

from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.vectors cimport copy, dot, largest, safe_length
from galahad_trs.optimize._approach cimport Approach
from galahad_trs.optimize._radius cimport GOOD, POOR, grow_radius, shrink_radius

import numpy as np

cdef object empty = np.empty
cdef double VALUE_NOISE = 64  # the error of f, in units of its last place
cdef double SURE_RATIO = 1e-3  # a ratio this near to 1 shows that the model holds up to a bound
cdef double LITTLE_GAIN = 1e-3  # a fraction of f
cdef int MOST_WATCHDOG_STEPS = 8  # steps
cdef double OVERSHOOT = 10  # times the cost at which the watchdog steps began
cdef double SHORTER = 0.25  # a fraction of the longest step of a crawl, which ends it
cdef int BACK_OFF = 3  # the factor on the patience after watchdog steps have failed


cdef object array_of(size_t count, const double* values):
    """A copy, or None for NULL."""
    if values == NULL:
        return None
    array = empty(count)
    copy(count, values, <double*>address(array))
    return array


cdef class Loop:
    def __cinit__(self, *arguments):
        self.arena, self.approach = Arena(), Approach()

    cdef int start(self, int n, const double* x, const double* lower, const double* upper,
                   bint is_safeguarded) except -1:
        """The bounds may be NULL. `is_safeguarded` is for the Approach."""
        self.arena.clear()
        self.n, self.has_bounds, self.iterations, self.evaluations = n, lower != NULL, 0, 0
        self.current = Iterate(self.arena.reals(n), self.arena.reals(n), NAN, NAN)
        self.trial = Iterate(self.arena.reals(n), self.arena.reals(n), NAN, NAN)
        self.step, self.work = Proposal(self.arena.reals(n), 0, 0, False), self.arena.reals(n)
        self.watchdog = Watchdog(0, 0, 0, 0, self.arena.reals(n), NAN)
        self.approach.landings, self.approach.is_held = 0, False
        if self.has_bounds:
            self.approach.start(n, lower, upper, is_safeguarded)
        copy(n, x, self.trial.x)
        self.need, self.state, self.has_shrunk = VALUE, STARTING, False
        return 0

    cdef int tell_value(self, double f) except -1:
        self.evaluations += 1
        self.trial.f, self.need = f, GRADIENT
        cdef int order = self.review_exploration() if self.state == EXPLORING else GO_ON
        if order != GO_ON:
            return self.follow(order)
        if self.state != STEPPING:
            return 0 if isfinite(f) else self.settle_in(False)
        if self.watchdog.steps:
            # After the first, which may well go uphill, watchdog steps must descend or stay low.
            if not (isfinite(f) and (self.watchdog.steps == 1 or f < max(
                    self.current.f, OVERSHOOT * self.watchdog.f))):
                self.abandon_watchdog()
            return 0

        self.ratio = (f - self.current.f) / self.step.change if isfinite(f) else -INFINITY
        self.is_lost = self.is_lost_in_rounding()
        order = self.review_value()
        if order != GO_ON:
            return self.follow(order)
        # The gradient on a steep bound would ruin a quasi-Newton matrix.
        cdef bint is_instructive = self.learns and self.approach.landings == 0
        if self.ratio > self.eta or self.ratio > -INFINITY and (self.is_lost or is_instructive):
            return 0
        if self.cannot_be_shortened():
            return self.follow(self.when_stuck())
        return self.conclude(False)

    cdef int tell_gradient(self) except -1:
        """Once it has been written to `trial.g`."""
        self.trial.slope = self.slope_at(self.trial.x, self.trial.g)
        cdef bint is_finite = isfinite(self.trial.slope + 0 * largest(self.n, self.trial.g))
        if self.state != STEPPING:
            return self.settle_in(is_finite and self.build_model())
        if self.watchdog.steps:
            return self.continue_watchdog(is_finite and self.build_model())

        if is_finite and self.is_lost:
            self.ratio = self.ratio_by_gradient()
        cdef bint is_taken = self.ratio > self.eta
        if is_finite and not is_taken and self.shows_no_way_on():
            return self.follow(self.when_stuck())
        if not is_finite or (is_taken or self.learns) and not self.build_model():
            self.ratio, is_taken = -INFINITY, False
        return self.conclude(is_taken)

    cdef int find_step(self, double radius, const double* lower, const double* upper) except -1:
        """Write `step`, from the current point. The bounds are on the step, or NULL."""
        raise NotImplementedError

    cdef void round_trial(self) noexcept:
        """To a point that the function can take."""

    cdef double slope_at(self, const double* x, const double* g) except? -1:
        cdef int j
        if self.feasible_set is not None:
            return self.feasible_set.slope(array_of(self.n, x), array_of(self.n, g))
        if not self.has_bounds:
            return safe_length(self.n, g)
        for j in range(self.n):
            self.work[j] = self.approach.projected_slope(j, x[j], g[j])
        return safe_length(self.n, self.work)

    cdef int review_value(self) except? -1:
        """See the trial before its gradient is asked for. Return a status, or an Order."""
        return GO_ON

    cdef int build_model(self) except -1:
        """At the trial point. Return False, and stay as before, if the model is unusable there."""
        raise NotImplementedError

    cdef int before_step(self) except? -1:
        """This and the next two return a status, or an Order."""
        raise NotImplementedError

    cdef int after_step(self, bint is_taken) except? -1:
        """If the step is taken, `trial` is now the point that it came from."""
        raise NotImplementedError

    cdef int when_stuck(self) except? -1:
        """No step is left that the values or gradients of f could judge."""
        raise NotImplementedError

    cdef int review_exploration(self) except? -1:
        """See the value that EXPLORE has asked for. GO_ON moves to that point."""
        raise NotImplementedError

    cdef int follow(self, int order) except -1:
        if order == GO_ON:
            return self.propose()
        if order == REVISIT:
            return self.revisit(self.current.x)
        if order == EXPLORE:
            return self.ask_for_trial(EXPLORING)
        self.need, self.status = NOTHING, order
        return 0

    cdef int propose(self) except -1:
        """Find the next trial point, and ask for its value."""
        cdef int j, order = GO_ON if self.watchdog.steps else self.before_step()
        if order != GO_ON:
            return self.follow(order)
        self.watchdog.steps += self.watchdog.steps > 0 or self.wants_watchdog()
        cdef double radius = INFINITY if self.watchdog.steps else self.radius.value
        self.step.change = 0
        if radius > 0 and self.has_bounds:
            self.approach.write_room(self.current.x)
            self.find_step(radius, self.approach.lower, self.approach.upper)
        elif radius > 0:
            self.find_step(radius, NULL, NULL)
        if not self.step.change < 0:
            if self.watchdog.steps:
                return self.abandon_watchdog()
            return self.follow(self.when_stuck())

        if self.has_bounds:
            self.approach.move(self.current.x, self.step.x, self.trial.x)
        else:
            for j in range(self.n):
                self.trial.x[j] = self.current.x[j] + self.step.x[j]
        return self.ask_for_trial(STEPPING)

    cdef int ask_for_trial(self, LoopState state) except -1:
        if self.feasible_set is not None and not isnan(largest(self.n, self.trial.x)):
            x = self.feasible_set.nearest(array_of(self.n, self.trial.x))  # rounding may add up
            copy(self.n, <double*>address(x), self.trial.x)
        self.round_trial()
        self.need, self.state = VALUE, state
        return 0

    cdef int revisit(self, const double* x) except -1:
        copy(self.n, x, self.trial.x)
        self.need, self.state = VALUE, REVISITING
        return 0

    cdef int settle_in(self, bint is_usable) except -1:
        """Go on from the start, or from a point that has been revisited or explored."""
        if is_usable:
            self.least_f, self.is_lost = INFINITY, False
            self.move_to_trial()
            return self.propose()
        if self.state == STARTING and self.evaluations == 1 and self.has_bounds:
            if self.approach.move_inside(self.trial.x):
                self.round_trial()
                self.need = VALUE
                return 0
        if self.state != STARTING:
            return self.follow(self.when_stuck())
        return self.follow(BAD_FIRST_GRADIENT if isfinite(self.trial.f) else BAD_FIRST_VALUE)

    cdef void move_to_trial(self) noexcept:
        self.least_slope = min(self.trial.slope, self.least_slope if self.is_lost else INFINITY)
        self.least_f = min(self.trial.f, self.least_f)
        self.current, self.trial = self.trial, self.current

    cdef int conclude(self, bint is_taken) except -1:
        """End an iteration."""
        cdef bint is_sure = fabs(self.ratio - 1) < SURE_RATIO or (
            -self.step.change < LITTLE_GAIN * fabs(self.current.f))
        cdef bint is_unusable = self.ratio == -INFINITY
        if not (is_unusable and self.approach.landings):  # or else the bounds are to blame
            self.adapt_radius()
        if self.has_bounds and is_taken:
            self.approach.after_success(self.step.x, is_sure)
        elif self.has_bounds:
            self.approach.after_failure(self.current.x, self.trial.x, is_unusable)
        if is_taken:
            self.move_to_trial()
            self.count_crawl()
        self.iterations += 1
        return self.follow(self.after_step(is_taken))

    cdef void adapt_radius(self) noexcept:
        if self.ratio < POOR:
            shrink_radius(&self.radius, self.step.norm, dot(self.n, self.current.g, self.step.x),
                          self.ratio * self.step.change)
        elif self.ratio > GOOD and self.step.on_boundary:
            grow_radius(&self.radius, self.ratio)
        if self.ratio < POOR or -self.step.change > self.noise():
            self.has_shrunk = self.ratio < POOR

    cdef void count_crawl(self) noexcept:
        """Steps that grow ever shorter are converging, and not crawling."""
        cdef Watchdog* watchdog = &self.watchdog
        cdef bint is_restricted = self.step.on_boundary or self.is_damped
        if is_restricted and self.step.norm > SHORTER * watchdog.longest:
            watchdog.crawled += 1
            watchdog.longest = max(watchdog.longest, self.step.norm)
        else:
            watchdog.crawled, watchdog.longest = 0, 0

    cdef bint wants_watchdog(self) noexcept:
        """The watchdog technique: when the radius has long held the steps to a crawl along a curved
        valley, try a few full steps, and come back unless they end lower."""
        cdef Watchdog* watchdog = &self.watchdog
        if not 0 < watchdog.patience <= watchdog.crawled or self.radius.failed == INFINITY:
            return False
        if self.evaluations + MOST_WATCHDOG_STEPS + 1 >= self.most_evaluations:
            return False
        copy(self.n, self.current.x, watchdog.x)
        watchdog.f, watchdog.crawled = self.current.f, 0
        return True

    cdef int continue_watchdog(self, bint is_usable) except -1:
        if not is_usable:
            return self.abandon_watchdog()
        self.is_lost = False
        self.move_to_trial()
        if not self.current.f < self.watchdog.f:
            return (self.propose() if self.watchdog.steps < MOST_WATCHDOG_STEPS
                    else self.abandon_watchdog())
        copy(self.n, self.watchdog.x, self.trial.x)
        self.trial.f, self.watchdog.steps = self.watchdog.f, 0
        self.radius.value = self.radius.failed = max(self.radius.value, self.step.norm)
        self.iterations += 1
        return self.follow(self.after_step(True))

    cdef int abandon_watchdog(self) except -1:
        self.watchdog.steps, self.watchdog.patience = 0, BACK_OFF * self.watchdog.patience
        if self.current.f == self.watchdog.f:  # it has not set out
            return self.propose()
        return self.revisit(self.watchdog.x)

    cdef double noise(self) noexcept:
        return VALUE_NOISE * self.precision * fabs(self.current.f)

    cdef bint is_lost_in_rounding(self) noexcept:
        """Then f cannot judge the step. If Newton's step leaves f the same to the bit, f has fewer
        digits than it seems to."""
        cdef bint is_unchanged = self.trial.f == self.current.f and not self.step.on_boundary
        return self.trial.f - self.current.f <= self.noise() and (
            -self.step.change <= self.noise() or is_unchanged)

    cdef bint has_not_moved(self) noexcept:
        return memcmp(self.trial.x, self.current.x, self.n * sizeof(double)) == 0

    cdef bint cannot_be_shortened(self) noexcept:
        """f rose, and a shorter step would change neither its last place, nor x."""
        cdef bint is_last_place = -self.step.change <= self.noise() / VALUE_NOISE
        return isfinite(self.trial.f) and is_last_place or self.has_not_moved()

    cdef double ratio_by_gradient(self) noexcept:
        """What stands for the ratio of a step that is lost in the rounding of f."""
        cdef double change = 0
        cdef int j
        if self.step.on_boundary and not self.has_shrunk:  # f is large, and the radius just short
            for j in range(self.n):
                change += (self.trial.g[j] + self.current.g[j]) * (
                    self.trial.x[j] - self.current.x[j]) / 2
            return change / self.step.change
        # Only a new record counts, or we could hop between two points for ever.
        if self.trial.f < self.least_f and self.ratio > self.eta:
            return self.ratio
        if self.approach.is_held:  # the slope falls only on landing
            return 0.5
        return 0.5 * (self.trial.slope < self.least_slope * (0.5 if self.step.on_boundary else 1))

    cdef int shows_no_way_on(self) except -1:
        """After a rejected step. A shorter one may yet lower the gradient, as it does where this
        one ran along a flat valley; but not if this one hardly changed it."""
        cdef int j
        if self.has_not_moved():
            return True
        if not self.is_lost or -self.step.change > self.noise() / VALUE_NOISE:
            return False
        for j in range(self.n):
            self.work[j] = self.trial.g[j] - self.current.g[j]
        return self.slope_at(self.current.x, self.work) <= self.current.slope / 4
