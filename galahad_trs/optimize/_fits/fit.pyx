"""One fit: the loop with a Gauss-Newton model, and when it stops.

tolerances.pyx says when to ask whether the fit has converged, and convergence.pyx answers.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport safe_length
from galahad_trs.optimize._differences cimport Differences
from galahad_trs.optimize._fits.convergence cimport (
    CONVERGED, IMPROVABLE, UNDECIDED, Uncertainty, judge_point, negligible_gain
)
from galahad_trs.optimize._fits.covariance cimport estimate_covariance, invert_normal_matrix
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation, GaussNewton
from galahad_trs.optimize._fits.null_directions cimport NullDirections
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._fits.settings cimport (
    BLOCKED, BOTH_MET, FTOL_MET, GTOL_MET, NO_STEP, NO_TOLERANCE, OUT_OF_EVALUATIONS, PLATEAU,
    STALLED, STOPPED, XTOL_MET
)
from galahad_trs.optimize._fits.tolerances cimport is_loose, meets_gtol, optimality, test_step
from galahad_trs.optimize._fits.uncertainty cimport (
    noise_shown_by_step, typical, write_column_errors
)
from galahad_trs.optimize._loop cimport (
    EXPLORE, EXPLORING, GO_ON, GRADIENT, REVISIT, REVISITING, STARTING, STEPPING, VALUE, Loop,
    array_of
)
from galahad_trs.optimize._radius cimport GOOD, POOR, new_radius

import numpy as np

from galahad_trs._engine.limits import LARGEST_TO_FORM

cdef double PROGRESS = 1e-5  # a fraction of the cost
cdef double FIRST_PROBE = 1e12  # times a move that changes all the residuals
cdef double LITTLE_GAIN = 1e-3  # a fraction of the cost
cdef double LOST = 1e-3  # a column that shrinks this much more than the residuals has vanished
cdef double SLOW = 0.8, VERY_SLOW = 0.99  # fractions of the cost that a step leaves
cdef double FASTEST_GROWTH = 4
cdef int WATCHDOG_PATIENCE = 8


@cython.final
cdef class Fit(Loop):
    """A driver writes the `wanted` points, and tells their residuals in the same order. If none is
    wanted and the loop has not ended, it needs the caller's Jacobian at `trial.x`."""

    def __cinit__(self):
        self.model, self.scales, self.differences = GaussNewton(), Scales(), Differences()
        self.null_directions = NullDirections()

    cdef int begin(self, int n, const double* x, const double* lower, const double* upper,
                   feasible_set) except -1:
        """The bounds stay the caller's, and may be NULL. `prepare` comes before any `tell`."""
        self.start(n, x, lower, upper, True)
        self.feasible_set = self.model.feasible_set = feasible_set
        self.lower, self.upper, self.model.loss = lower, upper, self.settings.loss
        self.model.keeps_jacobian = self.settings.keeps_jacobian
        self.precision = self.differences.precision = self.differences.type_precision = DBL_EPSILON
        self.most_evaluations = self.settings.most_evaluations
        self.watchdog.patience = WATCHDOG_PATIENCE
        self.jacobians = self.steps = self.tries = 0
        self.verdict, self.found_noise, self.explored_cost = GO_ON, 0, INFINITY
        self.has_widened = self.has_balanced = self.is_blocked = False
        self.remedy, self.judge_work = NO_REMEDY, self.arena.reals(6 * <size_t>n)
        self.effects = self.arena.reals(n)
        return self.scales.start(n, self.settings.scaling, self.settings.x_scale)

    cdef int prepare(self, int rows, size_t entries) except -1:
        self.model.prepare(self.n, rows, entries)
        self.differences.count = 0
        if not self.settings.by_differences:
            return 0
        return self.differences.prepare(self.n, rows, self.settings.scheme, self.lower, self.upper,
                                        self.settings.diff_step)

    cdef void note_precision(self, double precision) noexcept:
        """Of the type in which the residuals have been computed."""
        self.differences.type_precision = max(self.differences.type_precision, precision)
        self.differences.precision = max(self.differences.precision, precision)
        self.precision = min(max(self.precision, precision), FLT_EPSILON)  # a sum beats float16

    cdef int wanted(self) noexcept:
        return 1 if self.need == VALUE else self.differences.count if self.need == GRADIENT else 0

    cdef void write_point(self, int k, double* to, size_t stride) noexcept:
        cdef int j
        if self.need == GRADIENT:
            self.differences.write_point(k, to, stride)
        else:
            for j in range(self.n):
                to[j * stride] = self.trial.x[j]

    cdef int tell(self, int k, const double* values, const double* data) except -1:
        """The residuals are the values less the data, unless those are NULL."""
        if self.need == GRADIENT:
            self.differences.tell(k, values, data)
            if k == self.differences.count - 1:
                self.differences.review()
                self.finish_differences()
            return 0
        self.tell_value(self.model.cost(values, data))
        if self.need == GRADIENT and self.settings.by_differences:
            self.differences.begin(self.trial.x, self.model.latest.r,
                                   self.model.room_for_jacobian())
            self.finish_differences()
        return 0

    cdef int finish_differences(self) except -1:
        if self.differences.count > 0:
            return 0
        if self.pattern is not None:
            entries = array_of(self.model.entries, self.model.latest.J)
            self.model.latest_matrix = self.pattern(entries)
        return self.tell_jacobian()

    cdef int tell_jacobian(self) except -1:
        """Once it is in the model."""
        self.jacobians += 1
        self.model.write_gradient(self.trial.g)
        return self.tell_gradient()

    cdef int find_step(self, double radius, const double* lower, const double* upper) except -1:
        self.tries += 1
        if self.watchdog.steps:
            self.model.forget_curvature()
        self.is_damped = self.model.secant.L != NULL
        self.model.is_loaded &= self.is_alone
        return self.model.find_step(self.scales.values, self.current.g, radius, lower, upper,
                                    &self.step)

    cdef int build_model(self) except -1:
        cdef bint is_step = self.state == STEPPING
        cdef bint is_nearly_done = is_step and self.tries == 1 and not self.step.on_boundary and (
            self.current.f - self.trial.f < LITTLE_GAIN * self.current.f)
        if not self.model.weigh(self.trial.x, is_nearly_done):
            return False
        if is_step and (self.ends_astray() if self.watchdog.steps else self.loses_a_parameter()):
            return False
        self.review_curvature()
        self.model.adopt_latest(self.trial.x)
        if is_step and self.step.on_boundary and self.ratio > GOOD:
            self.scales.encourage()
        cdef bint is_large = self.model.matrix is not None and self.n > LARGEST_TO_FORM
        if self.model.matrix is not None:
            self.model.error = typical(self.n, self.column_errors())
        self.scales.update(self.trial.x, &self.model.current, is_large)
        self.tries, self.found_noise = 0, 0
        if self.state == EXPLORING:
            self.remedy, self.verdict = NO_REMEDY, GO_ON
            self.reset_radius(self.trial.x)
        elif self.remedy == PROBING and is_step:
            self.remedy = PROBED
            self.reset_radius(self.trial.x)
        elif self.remedy == PROBING:
            self.scales.follow_columns(self.trial.x, &self.model.current)
            self.radius = new_radius(FIRST_PROBE, INFINITY, FASTEST_GROWTH)
        if self.state == STARTING:
            self.first_cost = self.trial.f
            self.reset_radius(self.trial.x)
            # One badly modelled parameter holds back all the others, so a large fit does not wait.
            self.watchdog.crawled = WATCHDOG_PATIENCE * is_large
        return True

    cdef int review_curvature(self) except -1:
        """Estimate what Gauss-Newton ignores, from when the radius has all but stopped the descent
        until the cost falls quickly again."""
        if self.state != STEPPING or self.watchdog.steps or self.trial.f <= SLOW * self.current.f:
            self.model.forget_curvature()
            return 0
        cdef bint may_start = self.step.on_boundary and self.radius.failed < INFINITY and (
            self.trial.f > VERY_SLOW * self.current.f)
        return self.model.learn_curvature(self.trial.x, self.trial.g, self.scales.values, may_start)

    cdef void reset_radius(self, const double* x) noexcept:
        cdef double first = self.scales.first_radius(x, &self.model.current)
        self.radius = new_radius(first, INFINITY, FASTEST_GROWTH)

    cdef bint loses_a_parameter(self) noexcept:
        """Whether a bold move of some parameter has taken it to where the residuals no longer
        depend on it, or has thrown away its start. No later step would bring it back."""
        cdef const Evaluation* old = &self.model.current
        cdef const Evaluation* new = &self.model.latest
        cdef bint is_raised, is_lost = False
        cdef int j
        for j in range(self.n):
            is_raised = self.scales.is_raised(j, self.step.x[j])
            if new.lengths[j] < LOST * old.lengths[j] * min(new.size / old.size, 1):
                is_lost |= is_raised or (
                    self.has_bounds and self.approach.has_landed(j, self.current.x, self.trial.x))
            elif is_raised and old.lengths[j] < LOST * new.lengths[j] and (
                    self.current.x[j] != 0 and self.remedy != PROBING):
                self.scales.withdraw_least_scale(j)  # another one had made its column short
                is_lost = True
        return is_lost

    cdef bint ends_astray(self) noexcept:
        """Whether watchdog steps would end where some parameter has lost its effect. On the way it
        may well have none, until another parameter has caught up."""
        cdef const Evaluation* old = &self.model.current
        cdef const Evaluation* new = &self.model.latest
        cdef bint is_lost = False
        cdef int j
        for j in range(self.n):
            if self.watchdog.steps == 1:
                self.effects[j] = old.lengths[j] * fabs(self.current.x[j])
            is_lost |= new.lengths[j] * self.scales.spans[j] < LOST * self.effects[j] * sqrt(
                self.trial.f / self.watchdog.f)
        return is_lost and self.trial.f < self.watchdog.f

    cdef double* column_errors(self) noexcept:
        write_column_errors(self.model, self.differences if self.settings.by_differences else None,
                            self.precision, self.judge_work)
        return self.judge_work

    cdef double residual_error(self) noexcept:
        cdef double precision = self.differences.type_precision + 3 * DBL_EPSILON
        return max(precision * self.model.current.terms, self.found_noise)

    cdef int judge(self, bint is_probed) except -1:
        """Where J is singular at a minimizer, the curvature that Gauss-Newton ignores is what holds
        the point. So once the long steps have been tried and have failed, only short ones count."""
        cdef double* reaches = self.scales.reaches if is_probed else NULL
        cdef Uncertainty uncertainty
        uncertainty.residuals = self.residual_error()
        uncertainty.columns, uncertainty.reaches = self.column_errors(), reaches
        return judge_point(self.model, &self.current, self.lower, self.upper, &uncertainty,
                           self.judge_work + self.n)

    cdef bint is_at_root(self) noexcept:
        """At a singular root the cost falls by the same factor for ever, so no point converges.
        When the search can go no further, it is enough to have fallen to the rounding of the first
        residuals, with steps that have become negligible."""
        cdef int j
        for j in range(self.n):
            if not fabs(self.step.x[j]) <= self.settings.xtol * self.scales.spans[j]:
                return False
        return self.iterations > 0 and self.current.f <= DBL_EPSILON ** 2 * self.first_cost and (
            self.ratio > POOR or self.current.f == 0)

    cdef int review_value(self) except? -1:
        self.is_blocked = self.ratio == -INFINITY or self.is_blocked and self.step.on_boundary
        self.verdict = test_step(self, self.model, self.scales, self.settings)
        if -INFINITY < self.ratio <= 0:
            self.found_noise = max(self.found_noise, noise_shown_by_step(
                self, self.model, self.scales.reaches, self.verdict in (XTOL_MET, BOTH_MET),
                self.settings.by_differences))
        if self.remedy != PROBING:
            return GO_ON
        self.verdict = GO_ON
        return self.when_stuck() if -self.step.change < PROGRESS * self.current.f else GO_ON

    cdef int before_step(self) except? -1:
        cdef int order = GO_ON, verdict = self.verdict
        cdef bint has_stalled = self.state == STEPPING and verdict != GO_ON and (
            self.ratio < POOR or self.step.on_boundary or self.is_damped)
        if self.state == STARTING and self.observer is not None:
            self.observer(self, False)
        if self.tries and self.model.is_stale():
            return <int>REVISIT if self.evaluations < self.most_evaluations else OUT_OF_EVALUATIONS
        if self.tries == 0 and meets_gtol(self, self.model, self.settings):
            verdict = GTOL_MET
        # A verdict on the last step says nothing of a Jacobian that has been taken since.
        if is_loose(self.settings, verdict) and (verdict == GTOL_MET or self.state != REVISITING):
            order = self.succeed(verdict)
        elif verdict != GO_ON:
            order = self.ask(verdict, has_stalled)
        if order in (GO_ON, REVISIT) and self.evaluations >= self.most_evaluations:
            return <int>XTOL_MET if self.is_at_root() else OUT_OF_EVALUATIONS
        return order

    cdef int after_step(self, bint is_taken) except? -1:
        cdef int j
        self.model.is_loaded &= is_taken or self.ratio > -INFINITY  # a scale may be withdrawn
        if not is_taken and self.remedy != PROBING:
            for j in range(self.n):
                if self.scales.is_raised(j, self.step.x[j]) and not self.approach.landings:
                    self.scales.distrust(j)
                    self.model.is_loaded = False
        # SciPy's iteration lasts until a step is taken.
        if is_taken or self.verdict != GO_ON or self.evaluations >= self.most_evaluations:
            self.steps += 1
            if self.observer is not None and self.observer(self, is_taken):
                return STOPPED
        return GO_ON

    cdef int when_stuck(self) except? -1:
        """The step is zero, to rounding, and so is the change of the cost."""
        cdef int status = XTOL_MET if self.settings.xtol > 0 else NO_TOLERANCE
        if self.settings.ftol > 0:
            status = BOTH_MET if self.settings.xtol > 0 else FTOL_MET
        cdef int order = <int>XTOL_MET if self.is_at_root() else self.ask(status, True)
        if order == REVISIT and self.evaluations >= self.most_evaluations:
            return OUT_OF_EVALUATIONS
        return order

    cdef int ask(self, int status, bint has_stalled) except? -1:
        """Return the status if the fit has converged, and otherwise what to do next."""
        cdef int finding = self.judge(False)
        self.verdict = GO_ON
        if finding == CONVERGED and self.may_hide_a_direction():
            finding = UNDECIDED
        if finding == UNDECIDED and self.settings.by_differences and self.differences.refine():
            self.verdict = status
            return REVISIT
        if finding != IMPROVABLE:
            return self.succeed(status)
        return self.recover(status) if has_stalled else GO_ON

    cdef int may_hide_a_direction(self) except -1:
        """Rounding can make columns by differences exactly dependent, and then no gain shows."""
        if not self.settings.by_differences or self.differences.is_tuned or self.current.f == 0:
            return False
        return self.model.matrix is None and self.n <= self.model.rows and not (
            invert_normal_matrix(self.model, self.lower, self.upper, self.column_errors(), NULL))

    cdef int succeed(self, int status) except? -1:
        """Unless the Jacobian may hide a way down: since the caller has chosen its steps, since a
        parameter's differences were too short to show its effect, or since it has lost rank."""
        cdef bint may_go_on = self.evaluations < self.most_evaluations
        if self.current.f == 0:
            return status
        self.verdict = status
        if self.settings.by_differences and self.differences.relative != NULL:
            self.differences.refine()
            self.reset_radius(self.current.x)
            return REVISIT
        if self.settings.by_differences and not self.has_widened:
            self.has_widened = True
            if may_go_on and self.differences.widen():
                return REVISIT
        if self.model.current.size <= self.residual_error():
            return status
        self.null_directions.find(self.model, self.scales, self.lower, self.upper,
                                  self.column_errors())
        if self.current.f > (1 - LITTLE_GAIN) * self.explored_cost:
            if not self.null_directions.is_plateau:
                return status
        self.explored_cost = self.current.f
        return self.explore()

    cdef int explore(self) noexcept:
        """Try the next point along a null direction, or end with the verdict if none is left."""
        if self.evaluations < self.most_evaluations and self.null_directions.write_next_point(
                &self.current, self.trial.x):
            return EXPLORE
        return <int>PLATEAU if self.null_directions.is_plateau else self.verdict

    cdef int review_exploration(self) except? -1:
        cdef double negligible = negligible_gain(self.current.f, self.model.current.size,
                                                 self.residual_error())
        if self.trial.f < self.current.f - negligible:
            return GO_ON
        if self.current.f + negligible < self.trial.f < INFINITY:
            self.null_directions.note_rise()
        elif self.null_directions.is_balanced and isfinite(self.trial.f) and not self.has_balanced:
            self.has_balanced, self.explored_cost = True, INFINITY
            return GO_ON
        return self.explore()

    cdef int recover(self, int status) except? -1:
        """The steps have shrunk to nothing, though the model predicts a gain. Try the steps that
        the scales have held back; then fresh scales and coarser differences, while any are left."""
        if self.remedy == NO_REMEDY or self.current.f < (1 - PROGRESS) * self.stalled_cost:
            self.remedy, self.stalled_cost = PROBING, self.current.f
            if self.settings.by_differences:
                self.differences.refine()
            self.verdict = status
            return REVISIT
        if self.judge(True) != IMPROVABLE:
            self.remedy = PROBED
            return self.succeed(status)
        cdef bint is_new = self.remedy != RESCALED
        if self.settings.by_differences and not self.is_blocked:
            is_new |= self.differences.coarsen()
        if not is_new:
            return NO_STEP if self.model.has_failed else BLOCKED if self.is_blocked else STALLED
        self.remedy = RESCALED
        self.scales.reset()
        self.reset_radius(self.current.x)
        return REVISIT

    cdef int write_covariance(self, double freedom, bint is_absolute, double* to) except -1:
        """Unless the residuals have absolute weights, their variance is estimated with so many
        degrees of freedom. Return whether there is an estimate."""
        cdef double variance = 1
        if not is_absolute:
            variance = 2 * self.current.f / freedom if freedom > 0 else INFINITY
        return estimate_covariance(self.model, self.lower, self.upper, self.column_errors(),
                                   variance, to)

    def point(self):
        """x, the cost and the residuals."""
        return (array_of(self.n, self.current.x), self.current.f,
                array_of(self.model.rows, self.model.current.r))

    def last_step(self):
        """The gain and the length of the step just taken."""
        step = array_of(self.n, self.current.x) - array_of(self.n, self.trial.x)
        return self.trial.f - self.current.f, safe_length(self.n, <double*>address(step))

    def slopes(self):
        """The gradient, and SciPy's measure of optimality."""
        return array_of(self.n, self.current.g), optimality(self)

    def jacobian(self):
        """As in SciPy, a loss scales its rows so that J'J is the Gauss-Newton Hessian."""
        cdef GaussNewton model = self.model
        roots = array_of(model.rows, model.current.curvatures)
        if roots is not None:
            roots = np.sqrt(np.fmax(roots, DBL_EPSILON))
        if model.matrix is not None:
            return model.matrix.with_rows_scaled(roots)
        J = array_of(model.entries, model.current.J).reshape(self.n, model.rows).T
        return J if roots is None else J * roots[:, None]
