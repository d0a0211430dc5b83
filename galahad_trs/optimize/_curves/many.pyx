"""Runs many fits side by side, with one call of the model for all the points that they ask for."""

cimport cython
from libc.stdint cimport int64_t

from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._galahad.runtime cimport Arena, address, check_signals
from galahad_trs._linalg.vectors cimport add, copy, copy_transposed
from galahad_trs.optimize._fits.fit cimport Fit
from galahad_trs.optimize._fits.settings cimport (
    BLOCKED, BOTH_MET, GTOL_MET, NO_STEP, NO_TOLERANCE, PLATEAU, STALLED, Settings
)
from galahad_trs.optimize._loop cimport BAD_FIRST_GRADIENT, BAD_FIRST_VALUE, GRADIENT, NOTHING

import numpy as np

# Entries of the model's values in one call: with its temporaries, that stays in a core's cache.
cdef int ENTRIES_IN_A_CALL = 12_000
cdef int FEWEST_POINTS = 16  # in a call, however long the curves are
cdef int MOST_FITS = 200  # at a time; the state of more would outgrow the cache too
# The statuses of a batch that SciPy has no code for. -1 is for a curve that is never started.
cdef dict CODES = {
    BAD_FIRST_VALUE: -3, BAD_FIRST_GRADIENT: -4, STALLED: -5, BLOCKED: -6, NO_STEP: -7,
    NO_TOLERANCE: -8, PLATEAU: -9,
}


@cython.final
cdef class ManyFits:
    """`model.values` and `model.jacobians` take the parameters as the rows of a matrix."""

    cdef list fits  # of which the first `running` have a curve
    cdef int running, n, rows
    cdef object model
    cdef object feasible_sets  # a list with one for each curve of the block, or None
    cdef bint absolute_sigma
    cdef Arena arena
    cdef int* curves  # of each running fit
    cdef int* counts  # of the points that each has in the present call
    cdef double* residuals
    # The present block of curves, and its results:
    cdef const double* y
    cdef const double* weights  # 0 for a sample that is left out; NULL if all are 1
    cdef const double* starts
    cdef const double* lower
    cdef const double* upper
    cdef const double* freedom  # negative for a curve that cannot be fitted
    cdef double* popt
    cdef double* pcov
    cdef double* cost
    cdef int64_t* nfev
    cdef int64_t* status
    cdef int size, started

    def __cinit__(self, model, options, int n, int rows, bint absolute_sigma):
        cdef Settings settings = Settings(options, False)
        cdef Pipeline pipeline = Pipeline()
        cdef Fit fit
        self.model, self.n, self.rows, self.absolute_sigma = model, n, rows, absolute_sigma
        cdef int points = max(ENTRIES_IN_A_CALL // rows, FEWEST_POINTS)
        self.fits = [Fit() for _ in range(min(max(2 * points // (n + 1), 1), MOST_FITS))]
        for fit in self.fits:
            fit.settings, fit.model.pipeline, fit.is_alone = settings, pipeline, False
        self.arena = Arena()
        self.curves, self.counts = self.arena.ints(len(self.fits)), self.arena.ints(len(self.fits))
        self.residuals = self.arena.reals(rows)

    def run(self, y, weights, starts, box, feasible_sets, freedom, results):
        """Fit a block of curves. The arrays are contiguous, with a row for each. The results of a
        curve that fails stay as they are, but for its `nfev` and `status`."""
        (lower, upper), (popt, pcov, cost, nfev, status) = box or (None, None), results
        self.y, self.weights = <double*>address(y), <double*>address(weights)
        self.starts, self.freedom = <double*>address(starts), <double*>address(freedom)
        self.lower, self.upper = <double*>address(lower), <double*>address(upper)
        self.popt, self.pcov = <double*>address(popt), <double*>address(pcov)
        self.cost, self.nfev = <double*>address(cost), <int64_t*>address(nfev)
        self.status = <int64_t*>address(status)
        self.size, self.started, self.running, self.feasible_sets = len(y), 0, 0, feasible_sets
        while True:
            check_signals()
            self.retire_finished()
            self.start_more()
            if self.running == 0:
                return
            self.evaluate_points()
            self.evaluate_jacobians()

    cdef int start_more(self) except -1:
        cdef size_t at
        cdef Fit fit
        while self.running < len(self.fits) and self.started < self.size:
            at, fit = <size_t>self.started * self.n, self.fits[self.running]
            if self.freedom[self.started] >= 0:
                rows = None if self.feasible_sets is None else self.feasible_sets[self.started]
                if self.lower == NULL:
                    fit.begin(self.n, self.starts + at, NULL, NULL, rows)
                else:
                    fit.begin(self.n, self.starts + at, self.lower + at, self.upper + at, rows)
                fit.prepare(self.rows, <size_t>self.rows * self.n)
                self.curves[self.running] = self.started
                self.running += 1
            self.started += 1
        return 0

    cdef int retire_finished(self) except -1:
        cdef int i = 0
        while i < self.running:
            if (<Fit>self.fits[i]).need != NOTHING:
                i += 1
                continue
            self.write_result(self.fits[i], self.curves[i])
            self.running -= 1
            self.fits[i], self.fits[self.running] = self.fits[self.running], self.fits[i]
            self.curves[i] = self.curves[self.running]
        return 0

    cdef int write_result(self, Fit fit, size_t curve) except -1:
        cdef size_t n = self.n
        self.nfev[curve], self.status[curve] = fit.evaluations, CODES.get(fit.status, fit.status)
        if not GTOL_MET <= fit.status <= BOTH_MET:
            return 0
        copy(n, fit.current.x, self.popt + curve * n)
        self.cost[curve] = fit.current.f
        fit.write_covariance(self.freedom[curve], self.absolute_sigma, self.pcov + curve * n * n)
        return 0

    cdef int evaluate_points(self) except -1:
        cdef int i, k, at = 0, total = 0
        cdef Fit fit
        for i in range(self.running):
            self.counts[i] = (<Fit>self.fits[i]).wanted()
            total += self.counts[i]
        parameters = np.empty((self.n, total))
        cdef double* points = <double*>address(parameters)
        for i in range(self.running):
            for k in range(self.counts[i]):
                (<Fit>self.fits[i]).write_point(k, points + at, total)
                at += 1

        values = self.model.values(parameters)
        cdef const double* row = <double*>address(values)
        cdef double precision = self.model.precision
        for i in range(self.running):
            fit = self.fits[i]
            fit.note_precision(precision)
            for k in range(self.counts[i]):
                copy(self.rows, row, self.residuals)
                add(self.rows, -1, self.y + <size_t>self.curves[i] * self.rows, self.residuals)
                self.weigh(self.curves[i], self.residuals)
                fit.tell(k, self.residuals, NULL)
                row += self.rows
        return 0

    cdef int evaluate_jacobians(self) except -1:
        """For the fits that now need the caller's."""
        cdef int i, j, k, total = 0
        cdef Fit fit
        cdef double* J
        for i in range(self.running):
            fit = self.fits[i]
            if fit.need == GRADIENT and fit.wanted() == 0:
                self.counts[total], total = i, total + 1
        if total == 0:
            return 0
        parameters = np.empty((self.n, total))
        cdef double* points = <double*>address(parameters)
        for k in range(total):
            for j in range(self.n):
                points[j * total + k] = (<Fit>self.fits[self.counts[k]]).trial.x[j]

        jacobians = self.model.jacobians(parameters)
        cdef const double* given = <double*>address(jacobians)
        for k in range(total):
            fit = self.fits[self.counts[k]]
            J = fit.model.room_for_jacobian()
            copy_transposed(self.rows, self.n, given + k * fit.model.entries, J)
            for j in range(self.n):
                self.weigh(self.curves[self.counts[k]], J + <size_t>j * self.rows)
            fit.tell_jacobian()
        return 0

    cdef void weigh(self, size_t curve, double* values) noexcept:
        """The model need not be finite at a sample that is left out."""
        cdef int i
        if self.weights == NULL:
            return
        cdef const double* weights = self.weights + curve * self.rows
        for i in range(self.rows):
            values[i] = weights[i] * values[i] if weights[i] != 0 else 0
