"""The Gauss-Newton model of a fit. Its step within a radius is the Levenberg-Marquardt step."""

cimport cython
from libc.math cimport NAN, fabs, isfinite, isnan, sqrt
from libc.string cimport memset

from galahad_trs._engine.request cimport (
    RADIUS_TOO_LARGE, RADIUS_TOO_SMALL, Outcome, Request, new_request, new_step
)
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.operands cimport UPPER, OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE
from galahad_trs._linalg.vectors cimport (
    combine, copy, copy_scaled, correlate, dot, safe_length, scale_each
)
from galahad_trs.optimize._loop cimport Proposal, array_of

from galahad_trs._arguments import Box

# A loss has no curvature at an outlier, or less than none. The model gives it at least a fraction
# of that of the parabola which has the same slope. All of it is safe from afar, but slow to end.
cdef double LEAST_FRACTION = 0.05
cdef int FIT_ROUNDS = 8  # faces of the box that are tried for one step
cdef size_t MOST_ENTRIES_WITH_GIL = 10_000  # a smaller step is over before another thread wakes


@cython.final
cdef class GaussNewton:
    def __cinit__(self):
        self.arena = Arena()

    cdef int prepare(self, int n, int rows, size_t entries) except -1:
        """A Jacobian by differences has so many entries."""
        self.arena.clear()
        self.n, self.rows, self.entries = n, rows, entries
        self.matrix = self.latest_matrix = None
        self.allocate(&self.current)
        self.allocate(&self.latest)
        self.scaled, self.product, self.x = NULL, self.arena.reals(rows), self.arena.reals(n)
        self.work, self.is_loaded, self.has_failed = self.arena.reals(4 * <size_t>n), False, False
        return 0

    cdef int allocate(self, Evaluation* evaluation) except -1:
        memset(evaluation, 0, sizeof(Evaluation))
        evaluation.r, evaluation.b = self.arena.reals(self.rows), self.arena.reals(self.rows)
        evaluation.lengths = self.arena.reals(self.n)
        if self.loss is not None:
            evaluation.slopes = self.arena.reals(self.rows)
            evaluation.curvatures = self.arena.reals(self.rows)
            evaluation.roots = self.arena.reals(self.rows)
        return 0

    cdef double cost(self, const double* r) except? -1:
        """Take the residuals at the trial point."""
        if not copy_scaled(self.rows, 1, r, self.latest.r):
            return NAN
        if self.loss is None:
            return dot(self.rows, r, r) / 2
        return self.loss.evaluate(self.rows, r, self.latest.slopes, self.latest.curvatures)

    cdef double* room_for_jacobian(self) except NULL:
        if self.latest.J == NULL:
            self.latest.J = self.arena.reals(self.entries)
        return self.latest.J

    cdef int write_gradient(self, double* g) except -1:
        """Once the Jacobian at the trial point has been written."""
        copy(self.rows, self.latest.r, self.product)
        if self.loss is not None:
            scale_each(self.rows, self.latest.slopes, self.product)
        if self.latest_matrix is None:
            correlate(self.rows, self.n, self.latest.J, self.product, g)
        else:
            gradient = self.latest_matrix.gradient(array_of(self.rows, self.product))
            copy(self.n, <double*>address(gradient), g)
        return 0

    cdef int weigh(self, const double* x, bint is_nearly_done) except -1:
        """Complete the latest evaluation, and return whether it is finite."""
        cdef Evaluation* latest = &self.latest
        cdef double least, fraction = LEAST_FRACTION if is_nearly_done else 1
        cdef const double* column
        cdef int i, j, rows = self.rows
        copy_scaled(rows, -1, latest.r, latest.b)
        if self.loss is not None:
            for i in range(rows):
                least = fraction * fabs(latest.slopes[i])
                latest.roots[i] = sqrt(max(least, latest.curvatures[i]))
                latest.b[i] *= latest.slopes[i] / (latest.roots[i] or 1)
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
        latest.size = safe_length(rows, latest.b)
        latest.terms = latest.size + safe_length(self.n, self.work)
        return isfinite(latest.terms)

    cdef void adopt_latest(self, const double* x) noexcept:
        self.current, self.latest = self.latest, self.current
        self.matrix, self.latest_matrix, self.is_loaded = self.latest_matrix, None, False
        copy(self.n, x, self.x)

    cdef int scale_jacobian(self, const double* scales) except -1:
        """A dense one."""
        cdef size_t j, n = self.n, rows = self.rows
        if self.scaled == NULL:
            self.scaled = self.arena.reals(rows * n)
        for j in range(n):
            copy_scaled(rows, scales[j], self.current.J + j * rows, self.scaled + j * rows)
            if self.loss is not None:
                scale_each(rows, self.current.roots, self.scaled + j * rows)
        return 0

    cdef int load(self, const double* scales) except -1:
        if self.matrix is not None:
            self.matrix.load(
                self.pipeline, array_of(self.n, scales), array_of(self.rows, self.current.b))
            return 0
        self.scale_jacobian(scales)
        cdef OperandView J = OperandView(DENSE, UPPER, Rows(self.rows, NULL, NULL, self.scaled))
        return self.pipeline.read_squares(&J, self.n, self.current.b)

    cdef int solve(self, const double* scales, Request* request, Outcome* outcome) except -1:
        if not self.is_loaded:
            self.load(scales)
            self.is_loaded = True
        if self.matrix is not None:
            request.rtol = self.matrix.rtol
        if self.matrix is None and self.entries <= MOST_ENTRIES_WITH_GIL:
            return self.pipeline.find(request, outcome)
        with nogil:
            self.pipeline.find(request, outcome)
        return 0

    cdef int solve_within_rows(self, const double* scales, const Request* request,
                               Outcome* outcome) except -1:
        cdef int n = self.n
        if self.matrix is None:
            self.scale_jacobian(scales)
            J = array_of(<size_t>self.rows * n, self.scaled).reshape(n, self.rows).T
        else:
            J = self.matrix.scaled(array_of(n, scales))
        box = None
        if request.lower != NULL:
            box = Box(array_of(n, request.lower), array_of(n, request.upper))
        found = self.feasible_set.fit_step(array_of(n, self.x), J, array_of(
            self.rows, self.current.b), array_of(n, scales), request.radius, box)
        copy(n, <double*>address(found.x), outcome.step.x)
        outcome.status, outcome.step.on_boundary = found.status, found.on_boundary
        return 0

    cdef int find_step(self, const double* scales, const double* g, double radius,
                       const double* lower, const double* upper, Proposal* step) except -1:
        """Within ||step / scales|| <= radius. The bounds are on the step, or NULL."""
        cdef int j, n = self.n
        cdef Request request = new_request(NULL, radius)
        cdef Outcome outcome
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
        if self.feasible_set is None:
            self.solve(scales, &request, &outcome)
        else:
            self.solve_within_rows(scales, &request, &outcome)
            if outcome.status != SOLVED:  # which must not pass for a step that gains nothing
                self.has_failed = True
                return 0
        if outcome.status in (RADIUS_TOO_SMALL, RADIUS_TOO_LARGE):
            return 0

        for j in range(n):
            step.x[j] = scaled[j] * scales[j]
            if lower != NULL and (scaled[j] <= low[j] or scaled[j] >= high[j]):
                step.x[j] = lower[j] if scaled[j] <= low[j] else upper[j]
        if self.matrix is None:
            combine(self.rows, n, self.scaled, scaled, self.product)
            step.change = dot(self.rows, self.product, self.product) / 2
        else:
            step.change = self.matrix.curvature(array_of(n, step.x)) / 2
        step.change += dot(n, g, step.x)
        step.norm, step.on_boundary = safe_length(n, scaled), outcome.step.on_boundary
        self.has_failed = isnan(step.change) or outcome.status != SOLVED and lower == NULL
        return 0

    cdef int find_other_step(self, const double* scales, const double* g, const double* lower,
                             const double* upper, Proposal* step) except -1:
        """In scales that are not those of the search, and within a radius of 1."""
        self.is_loaded = False
        self.find_step(scales, g, 1, lower, upper, step)
        self.is_loaded = False
        return 0

    cdef int is_stale(self) except -1:
        """Whether J is an operator that has changed since the model was built."""
        return self.matrix is not None and self.matrix.is_stale()
