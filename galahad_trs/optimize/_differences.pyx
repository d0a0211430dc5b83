"""The steps of finite differences, for the Jacobians of fits and the derivatives of minimizers.

The step of an unknown is a fraction of its own size, so it does not depend on units. That size can
mislead, near 0 or far from it. So each column is reviewed, and taken again if its change was lost
in rounding, was not finite, or may be far from linear. Like the loop, this asks for values.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, fabs, isfinite, sqrt
from libc.string cimport memset

from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport zero
from galahad_trs.optimize._difference_columns cimport (
    CENTRAL, COMPLEX_STEP, FINAL, FIRST, FORWARD, GROWING, SETTLED, SHRINKING, TUNING,
    DifferenceColumns, Probe, Scheme, Stage
)

import numpy as np

SCHEMES = {"2-point": FORWARD, "3-point": CENTRAL, "cs": COMPLEX_STEP}

cdef double SINGLE = 2.0 ** -23, HALF = 2.0 ** -10  # the precisions of float32 and float16
cdef double VISIBLE = 30  # times its rounding error: the least change that tells anything
cdef double SUSPECT = 100  # times the change that is aimed at; a guessed step is then checked
cdef double SHRINK = 1e-3, GROW = 1e4  # factors for a step that is too long, or still too short
cdef double NEARLY_LINEAR = 0.01  # if two slopes agree this well, the longer step is safe
cdef double WIDEST = 1e16  # step, for an unknown that has never had an effect
cdef double FEW = 0.1  # a fraction of the values
cdef double NEAR_BEST = 5  # a step within this factor of the best is not taken again
cdef int MOST_ATTEMPTS = 12


cdef bint agrees_with_last_step(const Probe* probe) noexcept:
    """Central differences that both straddle a narrow peak agree on 0, but their sides do not."""
    cdef double gap = fabs(probe.slope - probe.last_slope)
    if probe.is_offset:
        return gap <= NEARLY_LINEAR ** 2 * probe.slope and probe.last_bend <= probe.slope
    return gap <= NEARLY_LINEAR * probe.slope


@cython.final
cdef class Differences(DifferenceColumns):
    def __cinit__(self):
        self.precision = self.type_precision = DBL_EPSILON

    def set_up(self, int n, int rows, str scheme, box, bint is_single):
        """For Python code. If `is_single`, the function gets its points in float32."""
        lower, upper = self.arrays = box or (None, None)
        self.prepare(n, rows, SCHEMES[scheme], <double*>address(lower), <double*>address(upper),
                     NULL)
        self.is_single = is_single

    def jacobian(self, function, x, base):
        """For Python code: the transposed Jacobian of a function that has the value `base` at x.
        It returns contiguous float64 vectors, and for a complex x the imaginary part."""
        cdef int k
        J = np.empty((self.n, self.rows))
        self.begin(<double*>address(x), <double*>address(base), <double*>address(J))
        while self.count:
            for k in range(self.count):
                point = np.empty(self.n)
                self.write_point(k, <double*>address(point), 1)
                values = function(x + 1j * point if self.scheme == COMPLEX_STEP else point)
                self.tell(k, <double*>address(values), NULL)
            self.review()
        return J

    def relative_step(self):
        """For Python code: the usual step, as a fraction of an unknown's size."""
        return self.fraction_for(self.precision)

    cdef int prepare(self, int n, int rows, Scheme scheme, const double* lower,
                     const double* upper, const double* relative) except -1:
        """The arrays stay the caller's, and may be NULL."""
        self.relative, self.found_precision = relative, DBL_EPSILON
        self.is_widening = self.is_tuned = False
        return self.allocate(n, rows, scheme, lower, upper)

    cdef double unit_of(self, int j, double x) noexcept:
        """Where an unknown has passed near 0, its own size says nothing. With no other clue, the
        first guess is 1."""
        cdef const Probe* probe = self.probes + j
        cdef double unit = max(fabs(x), min(probe.natural_size or INFINITY, probe.span))
        return unit if unit > DBL_MIN / DBL_EPSILON else 1

    cdef double fraction_for(self, double precision) noexcept:
        """Of the unit: the step that balances the scheme's truncation against its rounding."""
        if self.scheme == COMPLEX_STEP:  # which has no cancellation
            return precision
        return sqrt(precision) if self.scheme == FORWARD else cbrt(precision)

    cdef void begin(self, const double* x, const double* base, double* J) noexcept:
        """Start on the Jacobian at x, where the function has the values `base`. J gets the columns
        one after another, once `count` is 0."""
        cdef double unit, fraction = self.fraction_for(self.precision)
        cdef double longest = self.fraction_for(HALF)
        cdef Probe* probe
        cdef int j
        self.x, self.base, self.J = x, base, J
        for j in range(self.n):
            probe, unit = self.probes + j, self.unit_of(j, x[j])
            probe.span = max(probe.span, fabs(x[j]))
            probe.stage, probe.attempts, probe.direction = FIRST, 0, -1 if x[j] < 0 else 1
            if self.is_tuned and probe.error < 1 and probe.step < unit:  # the best guess
                probe.stage, probe.last_step = TUNING, 0
            else:
                probe.step = max(fraction * unit, min(probe.least, longest * unit))
                probe.step = min(probe.step, probe.most or INFINITY)
            if self.relative != NULL and x[j] * (1 + self.relative[j]) != x[j]:
                probe.step, probe.stage = self.relative[j] * fabs(x[j]), FINAL
            self.place_points(j)
        self.list_pending()

    cdef void review(self) noexcept:
        """Once all the points that were wanted have been told."""
        cdef int j
        self.measure_columns()
        for j in range(self.n):
            if self.probes[j].stage != SETTLED:
                self.review_column(j)
        self.list_pending()
        self.is_widening &= self.count > 0

    cdef double longer_step(self, int j) noexcept:
        """The next to try, or 0. First come the steps that suit float32 and float16, and then, in
        case the unknown is merely near 0, those that suit a unit of 1."""
        cdef double step = self.probes[j].step, unit = self.unit_of(j, self.x[j]), size, precision
        for size in (unit, max(unit, 1.0)):
            for precision in (self.precision, SINGLE, HALF):
                if self.fraction_for(precision) * size > 2 * step:
                    return self.fraction_for(precision) * size
        if self.is_widening and not self.probes[j].is_seen and step < WIDEST:
            return GROW * step
        return 0

    cdef void retry(self, int j, Stage stage, double step, double slope) noexcept:
        cdef Probe* probe = self.probes + j
        probe.last_step, probe.last_slope, probe.step = probe.step, slope, step
        probe.attempts, probe.last_bend = probe.attempts + 1, probe.bend
        probe.stage = FINAL if probe.attempts >= MOST_ATTEMPTS else stage
        self.place_points(j)

    cdef bint may_be_offset(self, int j, double slope, double terms) noexcept:
        """Whether a step that is tiny for the unknown has changed the values by much, relative to
        all their other terms. So it does for a narrow peak that is centred at a timestamp."""
        cdef const Probe* probe = self.probes + j
        cdef double size = fabs(self.x[j]), fraction = self.fraction_for(self.precision)
        if probe.is_checked or self.rows == 1 or probe.step > 2 * fraction * size:
            return False
        return probe.change > max(SHRINK, fraction / SHRINK) * (terms - slope * size)

    cdef bint is_jump(self, int j) noexcept:
        """A longer step has changed values that a shorter one left the same to the bit. Rounding
        does that to many of them; a threshold that the step has crossed, to only a few."""
        cdef int i, count, changed = 0
        cdef const double* entries = self.entries_of(j, &count)
        for i in range(count):
            changed += entries[i] != 0
        cdef bint is_long = self.probes[j].step > (
            2 * self.fraction_for(SINGLE) * self.unit_of(j, self.x[j]))
        return changed <= FEW * count and (is_long or changed == 1)

    cdef bint tune(self, int j, double slope, double terms) noexcept:
        """Have the column taken again, and return True, if another step would be far better. The
        two slopes of a central difference differ by some fraction, whose square is its truncation
        error. If a short step has made them differ more, that is noise instead."""
        cdef Probe* probe = self.probes + j
        cdef double bend = probe.bend
        if bend > slope and probe.step > fabs(self.x[j]) > 0:  # so the unit is far too large
            probe.span = fabs(self.x[j])
        cdef double size = max(fabs(self.x[j]), SHRINK * self.unit_of(j, self.x[j]))
        if slope == 0:  # the step has been lost in a rounding that the last one crossed
            probe.noise = max(probe.noise, probe.last_bend * probe.last_step)
            self.retry(j, TUNING, probe.last_step, probe.last_slope)
            return True
        if probe.step < probe.last_step <= SHRINK * size and bend > probe.last_bend:
            probe.noise = max(probe.noise, bend * probe.step)
        if probe.step > probe.last_step > 0:  # at a point of inflection the two slopes agree
            bend = max(bend, sqrt(slope * max(
                fabs(slope - probe.last_slope) - 4 * probe.error * probe.last_slope, 0)))
        cdef double noise = max(self.precision * terms, probe.noise)
        cdef double rounding = noise / (slope * probe.step)
        cdef double truncation = max(bend / slope - 4 * rounding, 0) ** 2
        cdef double factor = min(cbrt(rounding / truncation), 1 / SHRINK)
        cdef double step = min(factor * probe.step, size / 4)
        if 1 / NEAR_BEST < step / probe.step < NEAR_BEST:
            return False
        probe.error = rounding
        self.retry(j, TUNING, step, slope)
        return True

    cdef void settle(self, int j, double slope, double terms) noexcept:
        """Estimate the error, from only as much noise as has been seen. A large one would excuse
        anything, so it counts only if a long step has been tried."""
        cdef Probe* probe = self.probes + j
        cdef double step = fabs(probe.points[0] - self.x[j])
        cdef double noise = max(self.type_precision * terms, probe.noise)
        probe.stage = SETTLED
        if not slope > 0:
            probe.error = 1
        elif self.scheme == COMPLEX_STEP:
            probe.error = 0
        elif self.parts == 1:
            probe.error = noise / (slope * step) + step / self.unit_of(j, self.x[j])
        else:
            probe.error = noise / (slope * step) + min(probe.bend / slope, NEARLY_LINEAR) ** 2
        if slope > 0 and step < SHRINK * self.unit_of(j, self.x[j]):
            probe.error = min(probe.error, NEARLY_LINEAR)

    cdef void review_column(self, int j) noexcept:
        """Settle it, or have it taken again."""
        cdef Probe* probe = self.probes + j
        cdef int count
        cdef double* entries = self.entries_of(j, &count)
        cdef double slope = probe.slope, longer
        cdef double fraction = self.fraction_for(self.precision)
        if not isfinite(slope) and probe.stage != FINAL:
            if probe.stage != FIRST and probe.attempts > 0:
                self.retry(j, FINAL, probe.last_step, NAN)
            elif probe.attempts < self.parts:  # try each side alone
                probe.direction *= -2
                self.retry(j, FIRST, probe.step, NAN)
            else:
                self.retry(j, FIRST, SHRINK * probe.step, NAN)
            return

        cdef double terms = probe.terms / slope if slope > 0 else 0  # of the values that it affects
        if probe.stage == TUNING and (slope > 0 or probe.step < probe.last_step):
            if not self.tune(j, slope, terms):
                self.settle(j, slope, terms)
            return
        cdef double noise = self.precision * terms * (self.scheme != COMPLEX_STEP)
        cdef double enough = VISIBLE * noise
        if probe.stage == FIRST and self.scheme == FORWARD and probe.most == 0:
            enough = noise / sqrt(fraction)  # half of the digits that are aimed at
        cdef bint is_lost = count > 0 and not probe.change > enough
        cdef bint is_due = probe.flat_for & (probe.flat_for - 1) == 0  # ever more rarely
        cdef bint is_guess = probe.step > self.fraction_for(HALF) * 2 * probe.span

        if probe.stage == SHRINKING:
            if is_lost or agrees_with_last_step(probe):
                self.retry(j, FINAL, probe.last_step, slope)
                return
        elif is_lost and probe.stage != FINAL and (self.is_widening or is_due):
            longer = self.longer_step(j)
            if longer > 0:
                self.retry(j, GROWING, longer, slope)
                return
        if probe.stage != FINAL and is_guess and probe.change > SUSPECT * fraction * terms > 0:
            if probe.stage != GROWING or SHRINK * probe.step > probe.last_step:
                self.retry(j, SHRINKING, SHRINK * probe.step, slope)
                return
        if probe.stage in (FIRST, SHRINKING) and self.may_be_offset(j, slope, terms):
            probe.is_offset = True
            self.retry(j, SHRINKING, SHRINK * probe.step, slope)
            return

        if probe.is_offset:
            probe.is_checked, probe.is_offset = True, False
            probe.most = probe.step if probe.step < fraction * fabs(self.x[j]) / 2 else 0
        if probe.stage == GROWING and probe.last_slope == 0 and not is_guess and (
                slope * probe.last_step > VISIBLE * noise):  # so that step should have been seen
            if self.is_jump(j):
                zero(count, entries)
                is_lost = probe.is_seen = True
            else:
                probe.least = probe.step
                self.note_lost_change(slope * probe.last_step / terms)
        if not is_lost and slope > 0:
            probe.natural_size = min(terms / slope, sqrt(terms * probe.step / probe.bend))
            if is_guess:
                probe.span = max(probe.span, probe.step / fraction)
        probe.is_seen |= not is_lost
        probe.flat_for = probe.flat_for + 1 if is_lost else 0
        probe.last_step = 0
        if not (self.is_tuned and slope > 0 and probe.attempts < MOST_ATTEMPTS
                and self.tune(j, slope, terms)):
            self.settle(j, slope, terms)

    cdef void note_lost_change(self, double fraction) noexcept:
        """The values have stayed the same to the bit, where they should have changed by this
        fraction of their magnitude."""
        if fraction > VISIBLE * DBL_EPSILON:
            self.found_precision = max(self.found_precision, HALF if fraction > SINGLE else SINGLE)

    cdef bint refine(self) noexcept:
        """From now on take central differences, each with the step that makes its error least.
        The caller's steps are dropped, with all that they showed. Return whether that is new."""
        cdef bint had_given_steps = self.relative != NULL
        cdef double span
        cdef int j
        if had_given_steps:
            self.relative = NULL
            for j in range(self.n):
                span = self.probes[j].span
                memset(self.probes + j, 0, sizeof(Probe))
                self.probes[j].span, self.probes[j].error = span, 1
        if self.is_tuned or self.scheme == COMPLEX_STEP:
            return had_given_steps
        self.is_tuned, self.scheme, self.parts = True, CENTRAL, 2
        return True

    cdef bint coarsen(self) noexcept:
        """The Jacobians have misled, so assume that the function has fewer digits than it seemed
        to. Return whether there is anything left to try."""
        cdef int j
        if self.precision >= HALF or self.scheme == COMPLEX_STEP:
            return False
        self.precision = max(SINGLE if self.precision < SINGLE else HALF, self.found_precision)
        self.scheme, self.parts = CENTRAL, 2
        for j in range(self.n):
            self.probes[j].flat_for, self.probes[j].error = 0, 1
        return True

    cdef bint widen(self) noexcept:
        """Have the next Jacobian try far longer steps for the unknowns that have never had an
        effect, in case their unit is large. Return whether there are any."""
        cdef int j
        for j in range(self.n):
            if self.probes[j].flat_for and not self.probes[j].is_seen:
                self.is_widening = True
        return self.is_widening
