"""The Gauss-Newton model of a fit. Its step within a radius is the Levenberg-Marquardt step."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport NAN, fabs, isfinite, isnan, sqrt
from libc.string cimport memset

from galahad_trs._engine.request cimport (
    RADIUS_TOO_LARGE, RADIUS_TOO_SMALL, Outcome, Request, RowSides, new_request, new_step
)
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport Arena, address, check_signals
from galahad_trs._linalg.in_cache cimport make_triangular
from galahad_trs._linalg.operands cimport UPPER, OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE
from galahad_trs._linalg.vectors cimport (
    add, combine, copy, copy_scaled, correlate, dot, largest, safe_length, scale, scale_each, zero
)
from galahad_trs.optimize._fits.secant cimport Secant
from galahad_trs.optimize._feasible_set cimport FeasibleSet
from galahad_trs.optimize._loop cimport Proposal, array_of

from galahad_trs._linalg.reductions import length_of

# A loss has no curvature at an outlier, or less than none. The model gives it at least a fraction
# of that of the parabola which has the same slope. All of it is safe from afar, but slow to end.
cdef double LEAST_FRACTION = 0.05
# The error of the gradient of a sparse J by differences is about this many times that of a column,
# times the norm of the residuals. A step need not resolve it.
cdef double GRADIENT_NOISE = 10
cdef int FIT_ROUNDS = 8  # faces of the box that are tried for one step
cdef int LARGEST_FOR_SECANT = 100  # parameters
cdef size_t MOST_ENTRIES_WITH_GIL = 10_000  # a smaller step is over before another thread wakes


cdef inline size_t block_rows(size_t n) noexcept:
    """A J with more rows is tall. So many fill the second-level cache, or outweigh the triangle."""
    return max(16_000 // (n + 1), 8 * n)


@cython.final
cdef class GaussNewton:
    def __cinit__(self):
        self.arena, self.scratch, self.secant = Arena(), Arena(), Secant()

    cdef int prepare(self, int n, int rows, size_t entries) except -1:
        """A Jacobian by differences has so many entries."""
        self.arena.clear()
        self.n, self.rows, self.entries = n, rows, entries
        self.matrix = self.latest_matrix = None
        self.scaled_constraints = NULL
        self.height, self.triangle = n + 1 if <size_t>rows > block_rows(n) else rows, NULL
        self.allocate(&self.current)
        self.allocate(&self.latest)
        self.scaled = self.secant.L = NULL
        self.product, self.x = self.arena.reals(<size_t>rows + n), self.arena.reals(n)
        self.work, self.is_loaded, self.has_failed = self.arena.reals(4 * <size_t>n), False, False
        return 0

    cdef int allocate(self, Evaluation* evaluation) except -1:
        memset(evaluation, 0, sizeof(Evaluation))
        evaluation.r = evaluation.weighted = self.arena.reals(self.rows)
        evaluation.lengths = self.arena.reals(self.n)
        if self.loss is not None:
            evaluation.weighted = self.arena.reals(self.rows)
            evaluation.slopes = self.arena.reals(self.rows)
            evaluation.curvatures = self.arena.reals(self.rows)
            evaluation.roots = self.arena.reals(self.rows)
        return 0

    cdef double cost(self, const double* values, const double* data) except? -1:
        """Take the residuals at the trial point, as in `Fit.tell`."""
        cdef double* r = self.latest.r
        copy(self.rows, values, r)
        if data != NULL:
            add(self.rows, -1, data, r)
        if self.loss is None:
            return dot(self.rows, r, r) / 2
        if isnan(largest(self.rows, r)):  # which a bounded loss would hide
            return NAN
        return self.loss.evaluate(self.rows, r, self.latest.slopes, self.latest.curvatures)

    cdef double* room_for_jacobian(self) except NULL:
        """Unless the caller wants J, a triangle is all that is kept of a tall one."""
        if self.has_triangle() and not self.keeps_jacobian and self.current.J != NULL:
            if self.matrix is None:
                self.reduce_rows()
            self.latest.J = self.current.J
        elif self.latest.J == NULL:
            self.latest.J = self.arena.reals(self.entries)
        return self.latest.J

    cdef bint has_triangle(self) noexcept:
        """Whether `reduce_rows` gives one that serves for the covariance too."""
        return self.height < self.rows and self.loss is None

    cdef const double* latest_slopes(self) noexcept:
        """Of the cost, for each residual."""
        if self.loss is None:
            return self.latest.r
        copy(self.rows, self.latest.r, self.product)
        scale_each(self.rows, self.latest.slopes, self.product)
        return self.product

    cdef int write_gradient(self, double* g) except -1:
        """Once the Jacobian at the trial point has been written."""
        cdef const double* slopes = self.latest_slopes()
        if self.latest_matrix is None:
            correlate(self.rows, self.n, self.latest.J, slopes, g)
        else:
            gradient = self.latest_matrix.gradient(array_of(self.rows, slopes))
            copy(self.n, <double*>address(gradient), g)
        return 0

    cdef int weigh(self, const double* x, bint is_nearly_done) except -1:
        """Complete the latest evaluation, and return whether it is finite."""
        cdef Evaluation* latest = &self.latest
        cdef double least, fraction = LEAST_FRACTION if is_nearly_done else 1
        cdef const double* column
        cdef int i, j, rows = self.rows
        if self.loss is not None:
            for i in range(rows):
                least = fraction * fabs(latest.slopes[i])
                latest.roots[i] = sqrt(max(least, latest.curvatures[i]))
                latest.weighted[i] = latest.r[i] * (latest.slopes[i] / (latest.roots[i] or 1))
        if self.latest_matrix is not None:
            lengths = self.latest_matrix.weigh(array_of(rows, latest.roots))
            copy(self.n, <double*>address(lengths), latest.lengths)
        else:
            for j in range(self.n):
                column = latest.J + <size_t>j * rows
                if self.loss is not None:
                    copy(rows, column, self.product)
                    scale_each(rows, latest.roots, self.product)
                    column = self.product
                latest.lengths[j] = safe_length(rows, column)
        for j in range(self.n):
            self.work[j] = latest.lengths[j] * x[j]
        latest.size = safe_length(rows, latest.weighted)
        latest.terms = latest.size + safe_length(self.n, self.work)
        return isfinite(latest.terms)

    cdef int learn_curvature(self, const double* x, const double* g, const double* scales,
                             bint may_start) except -1:
        """From the step to the latest point, at which the gradient is g. An estimate starts only if
        the step has met more curvature than J explains."""
        cdef int n = self.n
        cdef double* s = self.work
        cdef double* y = self.work + n
        if self.secant.L == NULL and not may_start:
            return 0
        if self.matrix is not None or self.latest_matrix is not None or n > LARGEST_FOR_SECANT or (
                self.current.J == self.latest.J):
            self.forget_curvature()
            return 0
        copy(n, x, s)
        add(n, -1, self.x, s)
        correlate(self.rows, n, self.current.J, self.latest_slopes(), y)
        scale(n, -1, y)
        add(n, 1, g, y)
        if not dot(n, y, s) > 0:
            self.forget_curvature()
            return 0
        if self.secant.L == NULL:
            combine(self.rows, n, self.current.J, s, self.product)
            if dot(n, y, s) > dot(self.rows, self.product, self.product):
                self.secant.start(n, scales, s, y)
        if self.secant.L != NULL:
            self.secant.update(s, y)
        return 0

    cdef void forget_curvature(self) noexcept:
        self.is_loaded &= self.secant.L == NULL
        self.secant.L = NULL

    cdef void adopt_latest(self, const double* x) noexcept:
        self.current, self.latest = self.latest, self.current
        self.matrix, self.latest_matrix, self.is_loaded = self.latest_matrix, None, False
        self.is_reduced = False
        copy(self.n, x, self.x)

    cdef int reduce_rows(self) except -1:
        """One block at a time, below the triangle so far. That stays in the cache, needs no copy
        of J, and makes every step from this model independent of the number of rows."""
        cdef size_t j, first = 0, width = self.height, block = block_rows(self.n), count
        cdef size_t stride = width + block
        cdef const double* column
        cdef double* part
        if self.is_reduced:
            return 0
        if self.triangle == NULL:
            self.triangle = self.arena.reals(stride * width)
        zero(stride * width, self.triangle)
        while first < <size_t>self.rows:
            check_signals()
            count = min(block, self.rows - first)
            for j in range(width):
                part = self.triangle + j * stride
                column = self.current.J + j * self.rows if j + 1 < width else self.current.weighted
                copy(count, column + first, part + width)
                if self.loss is not None and j + 1 < width:
                    scale_each(count, self.current.roots + first, part + width)
            self.scratch.clear()
            make_triangular(width + count, width, self.triangle, stride, self.scratch)
            for j in range(width):
                zero(width - j - 1, self.triangle + j * stride + j + 1)
            first += count
        for j in range(1, width):
            copy(width, self.triangle + j * stride, self.triangle + j * width)
        self.is_reduced = True
        return 0

    cdef int scaled_rows(self) noexcept:
        return self.height if self.secant.L == NULL else self.height + self.n

    cdef int scale_jacobian(self, const double* scales) except -1:
        """A dense one. It is negated, so that the residuals are the right side of the step."""
        cdef size_t j, n = self.n, height = self.height, stride = self.scaled_rows()
        cdef bint is_tall = self.height < self.rows
        if self.scaled == NULL:
            self.scaled = self.arena.reals((height + min(self.n, LARGEST_FOR_SECANT)) * n)
            self.padded = self.arena.reals(height + n)
        if is_tall:
            self.reduce_rows()
        cdef const double* J = self.triangle if is_tall else self.current.J
        for j in range(n):
            copy_scaled(height, -scales[j], J + j * height, self.scaled + j * stride)
            if self.loss is not None and not is_tall:
                scale_each(height, self.current.roots, self.scaled + j * stride)
            if self.secant.L != NULL:
                copy_scaled(n, scales[j], self.secant.L + j * n, self.scaled + j * stride + height)
        return 0

    cdef const double* residuals(self) noexcept:
        """That go with `scaled`."""
        cdef const double* r = self.current.weighted
        if self.height < self.rows:
            r = self.triangle + <size_t>self.n * self.height
        if self.secant.L == NULL:
            return r
        copy(self.height, r, self.padded)
        zero(self.n, self.padded + self.height)
        return self.padded

    cdef int load(self, const double* scales, const double* g) except -1:
        cdef OperandView J
        if self.matrix is None:
            self.scale_jacobian(scales)
            J = OperandView(DENSE, UPPER, Rows(self.scaled_rows(), NULL, NULL, self.scaled), NULL)
            return self.pipeline.read_squares(&J, self.n, self.residuals())
        units = array_of(self.n, scales)
        noise = GRADIENT_NOISE * self.error * self.current.size / sqrt(self.n) * length_of(
            units * array_of(self.n, self.current.lengths))
        self.rtol = self.matrix.rtol(noise / max(length_of(units * array_of(self.n, g)), DBL_MIN))
        b = -array_of(self.rows, self.current.weighted)
        self.pipeline.load_squares(self.matrix.scaled(units), b, None, None, self.rtol)
        return 0

    cdef int solve(self, const double* scales, const double* g, Request* request,
                   Outcome* outcome) except -1:
        if not self.is_loaded:
            self.load(scales, g)
            self.is_loaded = True
        if self.matrix is not None:
            request.rtol = self.rtol
        if self.matrix is None and self.entries <= MOST_ENTRIES_WITH_GIL:
            return self.pipeline.find(request, outcome)
        with nogil:
            self.pipeline.find(request, outcome)
        return 0

    cdef double* room_for_rows(self) except NULL:
        """For the constraints on a step: their entries, their sides and their multipliers."""
        cdef FeasibleSet rows = self.feasible_set
        if self.scaled_constraints == NULL:
            self.scaled_constraints = self.arena.reals(rows.entries() + 3 * <size_t>rows.m)
        return self.scaled_constraints

    cdef int find_step(self, const double* scales, const double* g, double radius,
                       const double* lower, const double* upper, Proposal* step) except -1:
        """Within ||step / scales|| <= radius. The bounds are on the step, or NULL."""
        cdef int j, n = self.n
        cdef Request request = new_request(NULL, radius)
        cdef Outcome outcome
        cdef RowSides rows
        cdef double* scaled = self.work
        cdef double* low = scaled + n
        cdef double* high = low + n
        outcome.step = new_step(scaled, NULL)
        request.unchecked = request.is_local = True
        request.most_rounds = FIT_ROUNDS
        if lower != NULL:
            for j in range(n):
                low[j], high[j] = lower[j] / scales[j], upper[j] / scales[j]
            request.lower, request.upper, outcome.step.z = low, high, high + n
        if self.feasible_set is not None:
            (<FeasibleSet>self.feasible_set).write_scaled(
                self.x, scales, self.room_for_rows(), &rows)
            request.constraints, outcome.step.w = &rows, <double*>rows.upper + rows.C.rows.count
        self.solve(scales, g, &request, &outcome)
        if outcome.status in (RADIUS_TOO_SMALL, RADIUS_TOO_LARGE):
            return 0

        for j in range(n):
            step.x[j] = scaled[j] * scales[j]
            if lower != NULL and (scaled[j] <= low[j] or scaled[j] >= high[j]):
                step.x[j] = lower[j] if scaled[j] <= low[j] else upper[j]
        if self.matrix is None:
            combine(self.scaled_rows(), n, self.scaled, scaled, self.product)
            step.change = dot(self.scaled_rows(), self.product, self.product) / 2
        else:
            step.change = self.matrix.curvature(array_of(n, step.x)) / 2
        step.change += dot(n, g, step.x)
        step.norm, step.on_boundary = safe_length(n, scaled), outcome.step.on_boundary
        self.has_failed = isnan(step.change) or outcome.status != SOLVED and (
            lower == NULL and self.feasible_set is None)
        return 0

    cdef int find_other_step(self, const double* scales, const double* g, const double* lower,
                             const double* upper, Proposal* step) except -1:
        """In scales that are not those of the search, within a radius of 1, and from J alone."""
        cdef double* L = self.secant.L
        self.secant.L, self.is_loaded = NULL, False
        self.find_step(scales, g, 1, lower, upper, step)
        self.secant.L, self.is_loaded = L, False
        return 0

    cdef int is_stale(self) except -1:
        """Whether J is an operator that has changed since the model was built."""
        return self.matrix is not None and self.matrix.is_stale()
