"""The route that works in any units: factorizations of K = H + shift M, and Lanczos on K^-1 M.

At the multiplier shift + delta the step is  x = (I + delta K^-1 M)^-1 x(shift).  On the Krylov
space of K^-1 M from x(shift) that is a small diagonal problem, for TRS. If it gives delta >= 0, the
factor is the proof. If not, it tells where to factorize next.

Nothing here multiplies by H. Cholesky's errors are small beside each entry, and what the small
eigenproblem loses are the directions of high curvature, along which x hardly depends on delta.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan, log, sqrt

from galahad_trs._engine.certificate cimport SHIFT_MARGIN, VANISHING_SHIFT
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Request, Step
from galahad_trs._engine.routes.route cimport (
    HARD_CASE_WIDTH, LEAST_SLACK, MOST_SLACK, Route, shift_above
)
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.matrices cimport ABSENT, OPERATOR, multiply
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.vectors cimport (
    add, combine, copy, correlate, dot, exponent_of, largest, length, nearest_root, scale,
    scale_by_power, scatter_randomly, subtract_columns, times_power, zero
)

cdef double RESIDUAL_TARGET = 1e-13  # well within the certificate's limit
cdef double SURVIVAL = 0.3  # a vector that one orthogonalization shortens more needs another
cdef double ROUGH = 0.03  # an error in x at which its multiplier is good enough as the next shift
cdef double LONGEST_REACH = 1e4  # from a longer x(shift), too many digits of x would cancel
cdef double FIRST_STRIDE = 0.004  # of a soft diagonal entry; a shift that fails mostly fails early
# Shifts keep a margin above the multiplier. If they stall there, it is cut by this factor, for it
# may swamp the curvature of some unknown.
cdef double NEARER = 1e-4, LEAST_MARGIN = 1e-10
cdef int MOST_ROUNDS = 200, MOST_HALVINGS = 5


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


@cython.final
cdef class ShiftInvert(Route):
    def __cinit__(self, *arguments):
        self.spectrum = Spectrum()

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        """Go from shift to shift, between one known to be indefinite and one known not to be."""
        cdef double shift = request.shift, definite = INFINITY, slack = LEAST_SLACK, level, last
        cdef double stride = request.stride
        cdef int failures = 0
        cdef bint tried_zero = False
        if self.problem.H.layout == OPERATOR or (
                request.most_factorizations == 0 and model.shift == INFINITY):
            return False
        model.analyse()
        self.arena.clear()
        self.n, self.objective, self.margin_share = model.n, 0, 1
        self.capacity = <int>max(12, min(2 * model.size / self.n, MOST_VECTORS))
        self.V = self.arena.reals(<size_t>self.n * self.capacity)
        self.product, self.lowest = self.arena.reals(self.n), self.arena.reals(self.n)
        self.probing = self.has_lowest = False
        self.lacks_lowest = True
        cdef bint at_hand = model.shift < INFINITY and not model.shift > shift
        if not isfinite(shift):
            shift = VANISHING_SHIFT

        for _ in range(MOST_ROUNDS):
            if not at_hand:
                if failures == MOST_HALVINGS and definite < INFINITY:
                    shift, self.probing = definite, True  # to find the pole that is so near it
                elif shift <= request.indefinite and definite < INFINITY:
                    shift = request.indefinite + (definite - request.indefinite) * (
                        0.1 if failures < 2 else 0.5)
                elif shift <= request.indefinite:
                    stride = max(1e-3 * fabs(request.indefinite), stride or (
                        FIRST_STRIDE * soft_diagonal(self.n, self.problem.diagonal)))
                    shift, stride = request.indefinite + stride, stride * 4 * (1 + failures)
                if request.factorizations >= request.most_factorizations:
                    return False
                tried_zero |= shift == VANISHING_SHIFT
                if not (self.factorize_above(model, request, 0, self.objective, slack)
                        if shift == VANISHING_SHIFT and slack == LEAST_SLACK
                        else self.factorize(model, request, shift or VANISHING_SHIFT, slack)):
                    failures, self.lacks_lowest = failures + 1, True
                    continue
                tried_zero &= model.slack == slack  # with more slack, zero may do after all
            at_hand, failures, last, slack = False, 0, model.shift, max(slack, model.slack)
            definite = min(definite, last) if definite > request.indefinite else last
            step.method = model.method
            if self.iterate(model, request, step):
                return True
            if self.done == 0 or isnan(self.objective):  # a pivot so small that solves overflow
                request.indefinite, definite = last, INFINITY
                continue

            combine(self.n, self.done, self.V, self.top, self.lowest)
            self.has_lowest, level = True, rounding_level(model, self.lowest)
            tried_zero |= last == VANISHING_SHIFT
            shift = self.next_shift(last, level, request, tried_zero)
            if self.has_stalled(last, shift, level, request):
                # More slack lets a lower shift prove this step, or else gives a problem whose
                # multiplier is further from the pole.
                self.write_step(model, request.equality, step)
                if self.prove(model, request, step, self.objective, min(16 * slack, MOST_SLACK)):
                    return True
                if self.margin() > 8 * level and self.margin_share > LEAST_MARGIN:
                    self.margin_share *= NEARER
                    shift = self.next_shift(last, level, request, tried_zero)
                elif slack < MOST_SLACK:
                    slack, request.indefinite, self.probing = 16 * slack, -INFINITY, True
                else:
                    return False
        return False

    cdef double next_shift(self, double last, double level, const Request* request,
                           bint tried_zero) noexcept nogil:
        """The estimated multiplier, which is too low if anything, but safely above the pole."""
        cdef double estimate = last + self.solution.multiplier
        cdef double shift = last + max(self.solution.multiplier, 4 * level - self.to_safety)
        if request.equality:
            # An unknown that H does not involve puts the pole at exactly zero, which shifts would
            # only ever approach.
            if not tried_zero and request.indefinite < 0 < last and (
                    estimate <= 0 < shift or fabs(shift) < 1e-6 * last):
                return VANISHING_SHIFT
        elif shift <= 0 or not self.solution.on_boundary and self.to_safety >= last - 4 * level:
            shift = VANISHING_SHIFT if tried_zero else 0
        return shift_above(shift, self.margin_share * self.objective)

    cdef bint has_stalled(self, double last, double shift, double level,
                          const Request* request) noexcept nogil:
        # If even the probe sees no pole where a factorization failed, rounding made that fail.
        if self.probing and last - request.indefinite < (last - shift) / 100:
            return True
        return self.is_at_multiplier(level) and (
            shift <= request.indefinite or fabs(shift - last) <= max(
                8 * level, fabs(self.solution.multiplier) / 2, VANISHING_SHIFT))

    cdef bint is_at_multiplier(self, double level) noexcept nogil:
        """Whether only rounding and the margin lie between the shift and the multiplier."""
        return fabs(self.solution.multiplier) <= 1e3 * level + 8 * self.margin() + VANISHING_SHIFT

    cdef double margin(self) noexcept nogil:
        return self.margin_share * SHIFT_MARGIN * fabs(self.objective)

    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil:
        """Work with one factor, for as long as that is cheaper than making another."""
        cdef int i, n = self.n, refused = 0
        cdef double* x = self.V
        self.size = self.done = 0
        model.reduce_gradient(x)
        scale(n, -1, x)
        self.slope = dot(n, model.g, x)
        copy(n, x, step.x)
        self.reach = self.absorb(self.weights, 0)
        if isnan(self.reach):
            return False
        if not request.equality and self.reach <= 1 and (
                model.shift <= 2 * VANISHING_SHIFT - SHIFT_MARGIN * self.slope):
            step.multiplier, step.hard_case = 0, False
            step.on_boundary = self.reach >= 1 - 4 * DBL_EPSILON
            if self.certificate.by_factor(step, False, model):
                return True
        cdef bint probed = self.probing or self.size == 0
        if probed:
            self.add_probe(model, request.factorizations)
        if self.size == 0:
            return False

        cdef double level = rounding_level(model, self.V), least_scale = INFINITY
        for i in range(n):
            least_scale = min(least_scale, model.scales[i])
        cdef double row_size = least_scale * sqrt(level / DBL_EPSILON)
        cdef double step_time = model.solve_time + 6.0 * n + 1500
        cdef double patience = 4 + model.factor_time / step_time
        cdef double delta, margin, target, before = INFINITY, earlier, left, strictness = 1
        cdef bint provable, spent, enough
        self.error = INFINITY
        while True:
            check_signals()
            self.extend(model)
            earlier, before = before, self.error
            self.project(model.shift, request.equality, level)
            delta, margin = self.solution.multiplier, SHIFT_MARGIN * fabs(self.objective)
            spent = self.done == self.size or self.size == self.capacity
            # The residual is delta M times the error, and its energy is at most this:
            target = strictness * min(
                RESIDUAL_TARGET * row_size * length(self.size, self.weights),
                sqrt(self.to_pole * (margin / 100 + level / 10)))
            target = max(target / max(fabs(delta), DBL_MIN), 4 * DBL_EPSILON * max(self.reach, 1))
            provable = -delta <= 4 * margin + 8 * level + 2 * VANISHING_SHIFT or (
                self.solution.on_boundary and delta * delta * self.inverse_curvature <= 8 * margin)
            if provable and self.reach <= LONGEST_REACH and (
                    self.error <= target or spent and self.error < ROUGH):
                self.write_step(model, request.equality, step)
                if self.certificate.by_factor(step, request.equality, model):
                    return True
                refused, strictness = refused + 1, strictness / 100

            if delta >= 0:
                left = INFINITY  # steps, at the rate of the last two
                if self.error < earlier < INFINITY:
                    left = 2 * log(target / self.error) / log(self.error / earlier)
                enough = (self.reach > LONGEST_REACH and self.done >= 3
                          or self.done >= patience * (1 + probed) and left > patience / 2
                          or self.done >= 3 and self.error < ROUGH and left > patience + 4)
            else:
                enough = self.done >= patience * (1 + probed) or self.done >= 2 + 2 * probed and (
                    self.error < ROUGH and -delta < self.to_safety and not provable
                    or self.to_pole - self.to_safety <= margin / 2 + level and (
                        self.error <= target or self.solution.least <= margin + level)
                    and not provable)
            if not (spent or enough or refused >= 2 or isnan(self.error)):
                continue
            # A failed shift above the estimated pole tells of curvature that x(shift) lacks.
            if probed or delta >= 0 or not model.shift - self.to_pole <= request.indefinite:
                return False
            if self.size + 4 > self.capacity:
                self.probing = True
                return False
            probed = self.probing = True
            if not self.add_probe(model, request.factorizations):
                return False
            patience = max(patience, self.done)

    cdef double* metric_times(self, double* v) noexcept nogil:
        if self.problem.M.layout == ABSENT:
            return v
        multiply(&self.problem.M, v, self.product)
        return self.product

    cdef double absorb(self, double* column, int nearest) noexcept nogil:
        """Write the vector after the basis in terms of it. What is left joins the basis; return its
        length. Most of the vector is known to lie along those from `nearest` on."""
        cdef int n = self.n, count, first = nearest, passes = 0
        cdef double* w = self.V + <size_t>self.size * n
        cdef double* Mw
        cdef double parts[MOST_VECTORS]
        cdef double size = largest(n, w), before = INFINITY
        cdef int exponent = exponent_of(size) if not 1e-50 < size < 1e50 else 0
        zero(MOST_VECTORS, column)
        if not size > 0:
            return size
        scale_by_power(n, -exponent, w)
        while True:
            Mw = self.metric_times(w)
            size = sqrt(max(dot(n, w, Mw), 0))
            if self.size == 0 or size > SURVIVAL * before:
                break
            if passes == 4 or size < 1e-100:
                size = 0
                break
            count = self.size - first
            correlate(n, count, self.V + <size_t>first * n, Mw, parts)
            subtract_columns(n, count, self.V + <size_t>first * n, n, parts, w)
            add(count, 1, parts, column + first)
            before, first, passes = size if first == 0 else INFINITY, 0, passes + 1
        if size > 0:
            scale(n, 1 / size, w)
            column[self.size] = size
            self.size += 1
        scale_by_power(self.size, exponent, column)
        return times_power(size, exponent)

    cdef int add_probe(self, Model model, int seed) except -1 nogil:
        """Add the last direction of least curvature, mixed with a random one if it may be wrong."""
        cdef double* w = self.V + <size_t>self.size * self.n
        cdef double ignored[MOST_VECTORS]
        if self.has_lowest:
            multiply(&self.problem.M, self.lowest, self.product)
        else:
            zero(self.n, self.product)
        if self.lacks_lowest:
            scatter_randomly(self.n, seed, w)
            add(self.n, 1 / sqrt(self.n), w, self.product)
        self.lacks_lowest = False
        model.solve(self.product, w)
        return self.absorb(ignored, 0) > 0

    cdef int extend(self, Model model) except -1 nogil:
        cdef size_t n = self.n
        model.solve(self.metric_times(self.V + self.done * n), self.V + self.size * n)
        if isnan(self.absorb(self.C + self.done * MOST_VECTORS, max(self.done - 2, 0))):
            self.C[self.done * MOST_VECTORS] = INFINITY
        self.done += 1
        return 0

    cdef int project(self, double shift, bint equality, double level) except -1 nogil:
        """Solve the problem on the first `done` vectors, and apply the operator once more to that
        solution, which costs nothing and removes its errors along directions of high curvature."""
        cdef int i, j, k = self.done, size = self.size
        cdef double[MOST_VECTORS] d, c, z, image
        cdef double* T = self.spectrum.room_for(k)
        cdef double unit = largest(k * MOST_VECTORS, self.C), second = 0
        if not unit > 0:
            self.error = self.objective = self.solution.multiplier = 0 * INFINITY
            return 0
        for j in range(k):
            for i in range(j, k):
                T[j * k + i] = -self.C[j * MOST_VECTORS + i] / unit
        self.spectrum.decompose()
        cdef int first = self.spectrum.lowest
        cdef double greatest = max(-self.spectrum.values[first], DBL_EPSILON)
        zero(k, c)
        c[0] = 1
        self.spectrum.to_eigenbasis(c)
        for i in range(k):
            d[i] = 1 / (unit * max(-self.spectrum.values[i], DBL_EPSILON * greatest))
            c[i] *= -self.reach * d[i]
            if i != first:
                second = max(second, -self.spectrum.values[i])
        self.secular.minimize(k, d, c, -INFINITY if equality else -shift, z, &self.solution)
        cdef double delta = self.solution.multiplier
        self.objective = self.inverse_curvature = 0
        for i in range(k):
            self.objective += z[i] * (c[i] + (d[i] - shift) * z[i] / 2)
            self.inverse_curvature += z[i] * z[i] / d[i]
        self.spectrum.from_eigenbasis(z)
        if self.reach <= LONGEST_REACH:  # this form has the directions of high curvature too
            self.objective = (self.slope + delta * self.reach * z[0]
                              - (shift + delta) * dot(k, z, z)) / 2

        zero(size, image)
        for j in range(k):
            add(size, z[j] / unit, self.C + j * MOST_VECTORS, image)
        zero(size, self.weights)
        self.weights[0] = self.reach
        add(size, -delta * unit, image, self.weights)
        cdef double more
        if self.solution.on_boundary:  # rounding in a nearly singular K has moved x off it
            more = nearest_root(dot(size, image, image), dot(size, image, self.weights),
                                dot(size, self.weights, self.weights) - 1)
            if self.reach <= LONGEST_REACH and (fabs(more) * length(size, image) < ROUGH ** 2
                                                or self.is_at_multiplier(level)):
                add(size, -more, image, self.weights)
                self.solution.multiplier += more / unit
        copy(size, self.weights, image)
        add(k, -1, z, image)
        self.error = length(size, image)

        zero(k, self.top)
        self.top[first] = 1
        self.spectrum.from_eigenbasis(self.top)
        zero(size, image)
        for j in range(k):
            add(size - k, self.top[j] / unit, self.C + j * MOST_VECTORS + k, image)
        more = length(size - k, image)  # an eigenvalue is this near, or nearer if it stands apart
        if k >= 3 and 4 * more < greatest - second:
            more *= 4 * more / (greatest - second)
        self.to_pole, self.to_safety = d[first], 1 / (unit * (greatest + more))
        return 0

    cdef void write_step(self, Model model, bint equality, Step* step) noexcept nogil:
        cdef int i
        combine(self.n, self.size, self.V, self.weights, step.x)
        step.on_boundary, step.hard_case, step.multiplier = self.solution.on_boundary, False, 0
        if step.on_boundary:
            scale(self.n, 1 / sqrt(dot(self.n, step.x, self.metric_times(step.x))), step.x)
            step.multiplier = max(model.shift + self.solution.multiplier,
                                  -INFINITY if equality else 0)
            if fabs(step.multiplier) <= max(64 * DBL_EPSILON * fabs(model.shift), VANISHING_SHIFT):
                step.multiplier = 0
                # Along unknowns that H does not involve, the rest of x is a trace of the shift.
                for i in range(self.n if self.reach == 0 else 0):
                    if fabs(step.x[i]) < 1e10 * sqrt(VANISHING_SHIFT):
                        step.x[i] = 0
            step.hard_case = self.solution.least <= (
                HARD_CASE_WIDTH * fabs(step.multiplier) + 8 * rounding_level(model, step.x))
