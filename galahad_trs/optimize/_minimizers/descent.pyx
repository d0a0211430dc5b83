"""The loop for a minimizer, whose model and tests for stopping are Python objects."""

cimport cython
from libc.math cimport INFINITY, isfinite, isnan

from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport copy, largest
from galahad_trs.optimize._loop cimport (
    BAD_FIRST_GRADIENT, BAD_FIRST_VALUE, GO_ON, NOTHING, REVISIT, STARTING, STEPPING, VALUE, Loop,
    Proposal, array_of
)
from galahad_trs.optimize._radius cimport new_radius

from collections import namedtuple

import numpy as np

Point = namedtuple("Point", "x f g slope")
REBUILD = <int>REVISIT  # in place of a status: build the model of this point again, and go on


@cython.final
cdef class Descent(Loop):
    """It takes a step whose ratio is over `eta`."""

    cdef readonly object point  # the current one
    cdef object latest  # the trial, once its gradient is known
    cdef readonly object culprit  # the function that has lately been not finite, or None
    cdef object model, stop
    cdef bint is_single

    def run(self, model, region, stop, x0, double longest, double boldest, double eta,
            bint is_single):
        """Return the status, or None if the function is not finite at the start."""
        lower, upper = region.box or (None, None)
        self.model, self.stop, self.is_single = model, stop, is_single
        self.feasible_set = region.feasible_set
        self.start(len(x0), <double*>address(x0), <double*>address(lower), <double*>address(upper),
                   False)
        self.round_trial()
        self.radius, self.eta = new_radius(0, longest, boldest), eta
        while self.need != NOTHING:
            if self.need == VALUE:
                x = array_of(self.n, self.trial.x)
                f = model.value(x)
                self.precision, self.learns = model.precision, model.learns
                self.culprit = self.culprit if isfinite(f) else "fun"
                self.tell_value(f)
            else:
                g = model.gradient(x, f)
                copy(self.n, <double*>address(g), self.trial.g)
                self.latest, self.precision = (x, f, g), model.precision
                self.culprit = "jac" if isnan(largest(self.n, self.trial.g)) else self.culprit
                self.tell_gradient()
        if self.status == BAD_FIRST_VALUE:
            self.point = Point(x, f, np.full(self.n, np.nan), np.nan)
        return None if self.status in (BAD_FIRST_VALUE, BAD_FIRST_GRADIENT) else self.status

    @property
    def trust_radius(self):
        return self.radius.value

    def raise_radius(self, double radius):
        """To this, if it is less, and then forget the steps that have failed."""
        if radius > self.radius.value:
            self.radius = new_radius(min(radius, self.radius.largest), self.radius.largest,
                                     self.radius.boldest)
            self.has_shrunk = False

    cdef int find_step(self, double radius, const double* lower, const double* upper) except -1:
        sides = None if lower == NULL else (array_of(self.n, lower), array_of(self.n, upper))
        step = self.model.step(self.point, radius, sides)
        copy(self.n, <double*>address(step.x), self.step.x)
        self.step = Proposal(self.step.x, step.fun, step.x_norm, step.on_boundary)
        return 0

    cdef void round_trial(self) noexcept:
        cdef int j
        if self.is_single:
            for j in range(self.n):
                self.trial.x[j] = <float>self.trial.x[j]

    cdef int build_model(self) except -1:
        self.latest = Point(*self.latest, self.trial.slope)
        if self.state == STEPPING:
            is_finite = self.model.build(self.latest, self.point)
            self.culprit = self.culprit if is_finite else "hess"
            return is_finite
        if not self.model.build(self.latest, self.latest):
            return False
        self.point = self.latest
        if self.state == STARTING:
            self.radius.value = self.stop.first_radius()
        return True

    cdef int before_step(self) except? -1:
        status = self.stop.before_step()
        return GO_ON if status is None else status

    cdef int after_step(self, bint is_taken) except? -1:
        if is_taken:
            self.point = self.latest
        cdef bint has_risen = -INFINITY < self.ratio < 0 and not self.is_lost
        if has_risen or is_taken and not self.step.on_boundary:
            self.culprit = None
        status = self.stop.after_step()
        return GO_ON if status is None else status

    cdef int when_stuck(self) except? -1:
        status = self.stop.when_stuck()
        return GO_ON if status is None else status
