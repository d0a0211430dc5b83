"""One fit: the loop with a Gauss-Newton model, and its tests for stopping.

SciPy's tolerances say when to stop. A fit counts as a success only if it then also passes a test
of stationarity that depends on no unit: the cosine between the residuals and each column of J.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.ball.squares cimport LARGEST_TO_FORM
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport add, copy, dot, safe_length
from galahad_trs.optimize._differences cimport Differences
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation, GaussNewton
from galahad_trs.optimize._fits.scales cimport AS_GIVEN, AUTOMATIC, BY_JACOBIAN, Scales
from galahad_trs.optimize._loop cimport (
    GO_ON, GRADIENT, REVISIT, STARTING, STEPPING, VALUE, Loop, array_of
)
from galahad_trs.optimize._radius cimport GOOD, POOR, new_radius

import numpy as np

from galahad_trs.optimize import _differences

cdef double USUAL_TOLERANCE = 1e-8  # SciPy's default. A larger gtol is the caller's own choice.
# A cosine at which no one parameter can lower the cost by more than a millionth; and what will do
# once neither new scales nor new differences have helped.
cdef double STATIONARY_COSINE = 1e-3, LAST_COSINE = 1e-2
cdef double MOST_NOISE = 1e-3  # of the residuals' terms; a larger jump is a discontinuity
cdef double LITTLE_GAIN = 1e-3  # a fraction of the cost
cdef double LOST = 1e-3  # a column that shrinks this much more than the residuals has vanished
cdef double FASTEST_GROWTH = 4
cdef int WATCHDOG_PATIENCE = 8


@cython.final
cdef class Settings:
    """What the fits of a batch share, from FitOptions."""

    def __cinit__(self, options, bint needs_last_jacobian):
        self.options, self.needs_last_jacobian = options, needs_last_jacobian
        self.ftol, self.xtol, self.gtol = options.ftol, options.xtol, options.gtol
        self.most_evaluations, self.loss = options.max_nfev, options.loss
        self.is_gtol_a_cosine = options.method == "lm"
        self.by_differences = isinstance(options.jac, str)
        if self.by_differences:
            self.scheme = _differences.SCHEMES[options.jac]
        self.diff_step = <double*>address(options.diff_step)
        if options.x_scale is None or isinstance(options.x_scale, str):
            self.scaling = AUTOMATIC if options.x_scale is None else BY_JACOBIAN
        else:
            self.scaling, self.x_scale = AS_GIVEN, <double*>address(options.x_scale)


@cython.final
cdef class Fit(Loop):
    """A driver writes the `wanted` points, and tells their residuals in the same order. If none is
    wanted and the loop has not ended, it needs the caller's Jacobian at `trial.x`."""

    def __cinit__(self):
        self.model, self.scales, self.differences = GaussNewton(), Scales(), Differences()

    cdef int begin(self, int n, const double* x, const double* lower,
                   const double* upper) except -1:
        """The bounds stay the caller's, and may be NULL. `prepare` comes before any `tell`."""
        self.start(n, x, lower, upper, True)
        self.lower, self.upper, self.model.loss = lower, upper, self.settings.loss
        self.precision = self.type_precision = self.differences.precision = DBL_EPSILON
        self.most_evaluations = self.settings.most_evaluations
        self.watchdog.patience = WATCHDOG_PATIENCE
        self.jacobians = self.steps = self.tries = 0
        self.verdict, self.found_noise = GO_ON, 0
        self.has_rescaled = self.has_widened = self.is_blocked = False
        return self.scales.start(n, self.settings.scaling, self.settings.x_scale)

    cdef int prepare(self, int rows, size_t entries) except -1:
        self.model.prepare(self.n, rows, entries)
        return self.differences.prepare(self.n, rows, self.settings.scheme, self.lower, self.upper,
                                        self.settings.diff_step)

    cdef void note_precision(self, double precision) noexcept:
        """Of the type in which the residuals have been computed."""
        self.type_precision = max(self.type_precision, precision)
        self.differences.precision = max(self.differences.precision, precision)
        self.precision = min(self.type_precision, FLT_EPSILON)  # a sum has more digits than float16

    cdef int wanted(self) noexcept:
        return 1 if self.need == VALUE else self.differences.count if self.need == GRADIENT else 0

    cdef void write_point(self, int k, double* to, size_t stride) noexcept:
        cdef int j
        if self.need == GRADIENT:
            self.differences.write_point(k, to, stride)
        else:
            for j in range(self.n):
                to[j * stride] = self.trial.x[j]

    cdef int tell(self, int k, const double* r) except -1:
        if self.need == GRADIENT:
            self.differences.tell(k, r)
            if k == self.differences.count - 1:
                self.differences.review()
                self.finish_differences()
            return 0
        self.tell_value(self.model.cost(r))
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
        self.model.is_loaded &= self.is_alone
        return self.model.find_step(self.scales.values, self.current.g, radius, lower, upper,
                                    &self.step)

    cdef int build_model(self) except -1:
        cdef bint is_step = self.errand == STEPPING
        cdef bint is_nearly_done = is_step and self.tries == 1 and not self.step.on_boundary and (
            self.current.f - self.trial.f < LITTLE_GAIN * self.current.f)
        if not self.model.weigh(self.trial.x, is_nearly_done):
            return False
        if is_step and self.loses_a_parameter():
            return False
        self.model.adopt_latest()
        if is_step and self.step.on_boundary and self.ratio > GOOD:
            self.scales.encourage()
        cdef bint is_large = self.model.matrix is not None and self.n > LARGEST_TO_FORM
        self.scales.update(self.trial.x, &self.model.current, is_large)
        self.tries, self.found_noise = 0, 0
        if self.errand == STARTING:
            self.first_cost = self.trial.f
            self.reset_radius(self.trial.x)
            # One badly modelled parameter holds back all the others, so a large fit does not wait.
            self.watchdog.crawled = WATCHDOG_PATIENCE * is_large
        return True

    cdef void reset_radius(self, const double* x) noexcept:
        cdef double first = self.scales.first_radius(x, &self.model.current)
        self.radius = new_radius(first, INFINITY, FASTEST_GROWTH)

    cdef bint loses_a_parameter(self) noexcept:
        """Whether a bold move of some parameter has taken it to where the residuals no longer
        depend on it, or has thrown away its start. No later step would bring it back."""
        cdef const Evaluation* old = &self.model.current
        cdef const Evaluation* new = &self.model.latest
        cdef bint is_lifted, is_lost = False
        cdef int j
        for j in range(self.n):
            is_lifted = self.scales.is_lifted(j, self.step.x[j]) and not self.watchdog.steps
            if new.lengths[j] < LOST * old.lengths[j] * min(new.size / old.size, 1):
                is_lost |= is_lifted or self.watchdog.steps > 0 or (
                    self.has_bounds and self.approach.has_landed(j, self.current.x, self.trial.x))
            elif is_lifted and old.lengths[j] < LOST * new.lengths[j] and self.current.x[j] != 0:
                self.scales.withdraw_lift(j)  # its column was short only for another one's sake
                is_lost = True
        return is_lost

    cdef double optimality(self) noexcept:
        """SciPy's: each entry of the gradient counts by the distance to the bound ahead."""
        cdef double most = 0, distance = INFINITY
        cdef int j
        for j in range(self.n):
            if self.has_bounds:
                distance = self.approach.distance(j, self.current.x[j], self.current.g[j])
            most = max(most, fabs(self.current.g[j]) * (distance if distance < INFINITY else 1))
        return most

    cdef double resolution(self, int j) noexcept:
        """The change of a parameter that xtol calls negligible. One near 0 is measured by its
        effect. If that vanishes too, as at a singular root, its earlier sizes are what is left."""
        cdef const Evaluation* model = &self.model.current
        cdef double xtol = self.settings.xtol, span = self.scales.spans[j]
        cdef double size = max(fabs(self.current.x[j]), min(model.terms / model.lengths[j], span))
        if 2 * self.evaluations > self.most_evaluations and (
                self.current.f <= xtol * xtol * self.first_cost):
            return xtol * span
        return xtol * (size + xtol * span)

    cdef bint is_stationary(self, double cosine, double error) noexcept:
        """Whether no one parameter could remove more than this fraction of the residuals, besides
        an error in them. A column may vanish at a minimizer, so it counts as no shorter, relative
        to the residuals, than it has ever been."""
        cdef const Evaluation* model = &self.model.current
        cdef double slope, removable
        cdef int j
        for j in range(self.n):
            slope = fabs(self.current.g[j])
            if slope == 0:
                continue
            removable = slope / max(model.lengths[j], model.size / self.scales.reaches[j])
            if self.has_bounds:
                removable = min(removable, sqrt(2 * slope * self.approach.distance(
                    j, self.current.x[j], self.current.g[j])))
            if not removable <= cosine * model.size + error:
                return False
        return self.current.f != 0 or model.size == 0 or self.first_cost != 0  # or it underflows

    cdef bint is_converged(self) noexcept:
        """Whether the current point is as stationary as the tolerances and the noise allow."""
        cdef const Evaluation* model = &self.model.current
        cdef double precision = max(self.type_precision, self.differences.found_precision)
        if self.settings.by_differences and self.settings.diff_step == NULL:
            # Fewer digits count only once the differences have been taken to suit them.
            precision = self.differences.precision if precision > DBL_EPSILON else precision
        cdef double noise = max((precision + 3 * DBL_EPSILON) * model.terms, self.found_noise)
        cdef double resolved = 0
        cdef int j
        for j in range(self.n):
            if model.lengths[j] > 0:
                resolved += model.lengths[j] * self.resolution(j)
        # Noise hides a gain whose root is the geometric mean of it and the residuals.
        return self.is_stationary(max(STATIONARY_COSINE, 10 * sqrt(self.settings.ftol)),
                                  resolved + noise + sqrt(noise * model.size))

    cdef bint meets_gtol(self) noexcept:
        """SciPy's test depends on units. It is enough only if the caller has chosen it."""
        cdef double gtol = self.settings.gtol
        if self.approach.is_held or gtol == 0:
            return False
        if not self.settings.is_gtol_a_cosine:
            if not self.optimality() < gtol:
                return False
            if gtol > USUAL_TOLERANCE:
                return True
        return self.is_stationary(gtol, 4 * DBL_EPSILON * self.model.current.terms)

    cdef int test_step(self) noexcept:
        """SciPy's tests of ftol and xtol, the second for each parameter in its own unit."""
        cdef double f = self.current.f, gain = f - self.trial.f, ftol = self.settings.ftol
        cdef bint is_full = not self.step.on_boundary, is_short = self.settings.xtol > 0
        cdef int j
        if self.ratio == -INFINITY or self.approach.is_held:
            return GO_ON
        if self.step.on_boundary and self.ratio > GOOD:
            return GO_ON  # only the radius has kept the step short, and it is growing
        cdef bint is_level = fabs(gain) < ftol * f and (
            self.ratio > POOR or is_full and -self.step.change < ftol * f)
        for j in range(self.n):
            is_short = is_short and fabs(self.step.x[j]) <= self.resolution(j)
        if self.model.loss is not None and not is_level:  # the model's caution shortens its steps
            is_short &= gain < self.settings.xtol * f
        if is_level:
            return BOTH_MET if is_short else FTOL_MET
        return <int>XTOL_MET if is_short else GO_ON

    cdef void measure_noise(self) noexcept:
        """From a trial that has gained nothing."""
        cdef GaussNewton model = self.model
        cdef double terms = model.current.terms
        copy(model.rows, model.latest.r, model.product)
        add(model.rows, -1, model.current.r, model.product)
        cdef double change = safe_length(model.rows, model.product)
        cdef double expected = sqrt(2 * fabs(
            self.step.change - dot(self.n, self.current.g, self.step.x)))
        if change == 0 and not self.has_not_moved():
            self.differences.note_lost_change(expected / terms)
        # Noise spoils differences first, so those get another chance before it counts.
        if self.verdict in (XTOL_MET, BOTH_MET) and change <= MOST_NOISE * terms:
            if self.has_rescaled or not self.settings.by_differences:
                self.found_noise = change

    cdef int review_value(self) except? -1:
        cdef int rows = self.model.rows
        self.is_blocked = self.ratio == -INFINITY or self.is_blocked and self.step.on_boundary
        self.verdict = self.test_step()
        if -INFINITY < self.ratio <= 0:
            self.measure_noise()
        if self.verdict == GO_ON:
            return GO_ON
        if not self.is_converged():
            is_collapsed = self.verdict >= XTOL_MET and self.ratio < POOR
            self.verdict = GO_ON
            return self.recover() if is_collapsed else GO_ON
        if self.ratio > 0 and not self.settings.needs_last_jacobian:
            copy(rows, self.model.latest.r, self.model.current.r)
            self.trial.slope = self.current.slope
            copy(self.n, self.current.g, self.trial.g)
            self.move_to_trial()
            return self.succeed(self.verdict)
        return GO_ON

    cdef int before_step(self) except? -1:
        if self.errand == STARTING and self.observer is not None:
            self.observer(self, False)
        if self.meets_gtol():
            return self.succeed(GTOL_MET)
        if self.verdict != GO_ON:
            return self.succeed(self.verdict)
        if self.evaluations >= self.most_evaluations:
            return OUT_OF_EVALUATIONS
        return REVISIT if self.tries and self.model.is_stale() else GO_ON

    cdef int after_step(self, bint is_taken) except? -1:
        cdef int j
        self.model.is_loaded &= is_taken or self.ratio > -INFINITY  # a lift may be withdrawn
        if not is_taken:
            for j in range(self.n):
                if self.scales.is_lifted(j, self.step.x[j]) and not self.approach.landings:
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
        if not self.is_converged():
            return self.recover()
        if self.model.has_failed:
            return NO_STEP
        if self.settings.ftol > 0:
            return self.succeed(BOTH_MET if self.settings.xtol > 0 else FTOL_MET)
        return self.succeed(XTOL_MET) if self.settings.xtol > 0 else NO_TOLERANCE

    cdef int succeed(self, int status) noexcept:
        """Unless a parameter seems to have no effect only because its differences are too short."""
        self.verdict = GO_ON
        if self.settings.by_differences and not self.has_widened and self.current.f != 0:
            self.has_widened = True
            if self.evaluations < self.most_evaluations and self.differences.widen():
                return REVISIT
        return status

    cdef int recover(self) noexcept:
        """The steps have shrunk to nothing, far from a stationary point. Start again from here with
        fresh scales and coarser differences, while there are any to try."""
        if self.evaluations >= self.most_evaluations:
            return OUT_OF_EVALUATIONS
        cdef bint is_new = not self.has_rescaled
        if self.settings.by_differences and not self.is_blocked:
            is_new |= self.differences.coarsen()
        if is_new:
            self.has_rescaled = True
            self.scales.reset()
            self.reset_radius(self.current.x)
            return REVISIT
        if self.settings.xtol > 0 and self.is_stationary(LAST_COSINE, 0):
            return XTOL_MET
        return NO_STEP if self.model.has_failed else BLOCKED if self.is_blocked else STALLED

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
        return array_of(self.n, self.current.g), self.optimality()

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
