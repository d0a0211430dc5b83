"""Runs one fit: calls the user's functions at the points that it asks for."""

cimport cython

from galahad_trs._engine.pipeline cimport borrow_pipeline, give_back
from galahad_trs._galahad.runtime cimport address, check_signals, plain_vector
from galahad_trs._linalg.vectors cimport copy
from galahad_trs.optimize._difference_columns cimport COMPLEX_STEP
from galahad_trs.optimize._fits.fit cimport Fit
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.scales cimport BY_JACOBIAN
from galahad_trs.optimize._fits.settings cimport (
    BLOCKED, NO_STEP, NO_TOLERANCE, PLATEAU, STALLED, Settings
)
from galahad_trs.optimize._loop cimport (
    BAD_FIRST_GRADIENT, BAD_FIRST_VALUE, GRADIENT, NOTHING, VALUE, array_of
)

from functools import partial

import numpy as np

from galahad_trs._errors import BadValue, NotFinite
from galahad_trs.optimize._least_squares import residuals
from galahad_trs.optimize._least_squares.large_jacobian import OperatorJacobian

cdef object empty = np.empty, ndarray = np.ndarray, float64 = np.float64
# Making a Fit costs as much as an iteration, so small fits borrow an idle one.
cdef size_t LARGEST_FIT_TO_RECYCLE = 100_000
cdef list idle = []

FAILURES = {
    STALLED: "The steps have shrunk to nothing, but the gradient is not small. The Jacobian may be "
             "wrong, or the residuals may be noisy or not smooth.",
    BLOCKED: "The steps have shrunk to nothing, but the gradient is not small. The residuals are "
             "not finite, or no longer depend on a parameter, a little further downhill; bounds "
             "may help.",
    NO_STEP: "No step could be computed, because the Jacobian is too ill-conditioned.",
    NO_TOLERANCE: "No step lowers the cost, but no tolerance is met.",
    PLATEAU: "The residuals do not depend on any parameter here, so the fit cannot tell which way "
             "to go. Start nearer to the solution.",
}


def call(function, args, kwargs, x):
    """For a pool of processes, which cannot take a closure. The function may reuse its array."""
    value = function(x, *args, **kwargs)
    return value.copy() if isinstance(value, ndarray) else value


@cython.final
cdef class Driver:
    """Its `fit` may be read until `release` is called."""

    cdef readonly Fit fit
    cdef readonly long long calls  # of the function, with those for differences
    cdef readonly object options
    cdef object function, x0, box, feasible_set, residuals, pattern
    cdef object model, xdata, ydata  # of a curve whose residuals need no weights, or None
    cdef tuple args
    cdef dict kwargs
    cdef bint is_plain  # whether float64 residuals can be taken as they are
    cdef int rows

    def __init__(self, function, x0, box, feasible_set, options, tuple args, dict kwargs,
                 bint keeps_jacobian):
        self.function, self.x0, self.box, self.options = function, x0, box, options
        self.feasible_set, self.args, self.kwargs = feasible_set, args, kwargs
        self.residuals, self.rows = residuals.Residuals(), -1
        try:
            self.fit = idle.pop()
        except IndexError:
            self.fit = Fit()
        self.fit.settings, self.fit.is_alone = Settings(options, keeps_jacobian), True

    def use_curve(self, model, xdata, ydata):
        """The function is model(xdata, *x) - ydata, for a contiguous vector ydata. Knowing that
        saves a fifth of the time of a small fit."""
        self.model, self.xdata, self.ydata = model, xdata, ydata

    def run(self, pattern, observer, mapping):
        """`mapping` evaluates the points of a Jacobian by differences."""
        cdef Fit fit = self.fit
        cdef int k
        cdef double most_calls = self.options.most_calls
        x0, (lower, upper) = self.x0, self.box or (None, None)
        self.pattern, fit.pattern, fit.observer = pattern, pattern, observer
        fit.model.pipeline = borrow_pipeline()
        fit.begin(len(x0), <double*>address(x0), <double*>address(lower), <double*>address(upper),
                  self.feasible_set)
        while fit.need != NOTHING:
            check_signals()
            if self.calls + fit.wanted() >= most_calls and fit.watchdog.steps == 0:
                fit.most_evaluations = fit.evaluations
            if fit.wanted() == 0:
                self.tell_jacobian()
            elif fit.need == VALUE or mapping is None:
                for k in range(fit.wanted()):
                    if self.model is None or self.is_complex():
                        self.tell(k, self.evaluate(self.point(k)))
                    else:
                        self.evaluate_curve(k)
            else:
                points = [self.point(k) for k in range(fit.wanted())]
                values = list(mapping(partial(call, self.function, self.args, self.kwargs), points))
                if len(values) != len(points):
                    raise BadValue("workers", "must return one value for each point")
                for k in range(len(points)):
                    self.tell(k, values[k])
        give_back(fit.model.pipeline)
        fit.model.pipeline = None
        if fit.status == BAD_FIRST_VALUE:
            raise NotFinite(
                "Residuals", "are not finite in the initial point, or their cost is not")
        if fit.status == BAD_FIRST_GRADIENT:
            raise NotFinite("jac", "must be finite at x0")

    def covariance(self, int free, bint is_absolute):
        """With so many free parameters. Return it, and whether it could be estimated."""
        cdef Fit fit = self.fit
        if fit.model.matrix is not None:  # a covariance is dense in any case
            J = np.asfortranarray(fit.model.matrix.with_rows_scaled(None) @ np.eye(fit.n), float).T
            fit.model.entries, fit.model.latest.J = J.size, NULL
            fit.model.current.J = <double*>address(J)
        result = empty((fit.n, fit.n))
        cdef int samples = self.rows - (0 if self.is_plain else self.residuals.left_out.sum())
        return result, fit.write_covariance(samples - free, is_absolute, <double*>address(result))

    def release(self):
        cdef Fit fit = self.fit
        self.fit = None
        fit.settings, fit.observer, fit.pattern, fit.model.loss = None, None, None, None
        fit.feasible_set = fit.model.feasible_set = None
        if fit.model.matrix is None and <size_t>self.rows * fit.n <= LARGEST_FIT_TO_RECYCLE:
            idle.append(fit)

    cdef bint is_complex(self) noexcept:
        return self.fit.need == GRADIENT and self.fit.settings.scheme == COMPLEX_STEP

    cdef object point(self, int k):
        x = empty(self.fit.n)
        self.fit.write_point(k, <double*>address(x), 1)
        return array_of(self.fit.n, self.fit.trial.x) + 1j * x if self.is_complex() else x

    cdef object evaluate(self, x):
        if self.args or self.kwargs:
            return self.function(x, *self.args, **self.kwargs)
        return self.function(x)

    cdef int evaluate_curve(self, int k) except -1:
        cdef Fit fit = self.fit
        cdef int j
        fit.write_point(k, fit.work, 1)
        values = self.model(self.xdata, *[float64(fit.work[j]) for j in range(fit.n)])
        cdef const double* plain = plain_vector(values, len(self.ydata))
        if plain == NULL or self.rows >= 0 and not (self.is_plain and self.rows == len(values)):
            values = residuals.model_values(values)
            fit.note_precision(residuals.precision_of(values.dtype))
            return self.tell(k, values - self.ydata)
        if self.rows < 0:
            self.residuals.count = len(self.ydata)
            self.prepare(len(self.ydata))
        self.calls += 1
        return fit.tell(k, plain, <double*>address(self.ydata))

    cdef int tell(self, int k, value) except -1:
        cdef const double* r = plain_vector(value, self.rows) if self.is_plain else NULL
        self.calls += 1
        if r == NULL or self.is_complex():
            value = self.residuals.converted(np.imag(value) if self.is_complex() else value)
            if self.rows < 0:
                self.prepare(len(value))
            r = <double*>address(value)
            self.fit.note_precision(self.residuals.precision)
        return self.fit.tell(k, r, NULL)

    cdef int prepare(self, int rows) except -1:
        self.rows, self.is_plain = rows, self.residuals.left_out is None
        if self.pattern is None:
            return self.fit.prepare(rows, <size_t>rows * self.fit.n)
        if self.pattern.by_columns.shape != (rows, self.fit.n):
            raise BadValue("jac_sparsity", f"has the wrong shape: it must be {rows, self.fit.n}")
        self.fit.prepare(rows, self.pattern.by_columns.nnz)
        self.fit.differences.use_pattern(self.pattern.by_columns, self.pattern.groups)
        return 0

    cdef int tell_jacobian(self) except -1:
        cdef GaussNewton model = self.fit.model
        given = self.options.jac(array_of(model.n, self.fit.trial.x), *self.args, **self.kwargs)
        J = self.residuals.jacobian(given, model.n)
        if type(J) is ndarray:
            copy(model.entries, <double*>address(J), model.room_for_jacobian())
        elif type(J) is OperatorJacobian and self.fit.settings.scaling == BY_JACOBIAN:
            raise BadValue("x_scale", 'cannot be "jac" when jac returns a LinearOperator')
        model.latest_matrix = None if type(J) is ndarray else J
        return self.fit.tell_jacobian()
