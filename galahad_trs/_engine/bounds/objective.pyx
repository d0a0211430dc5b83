"""What the bounded solver needs of a quadratic or a sum of squares."""

from libc.float cimport DBL_MIN
from libc.math cimport isnan
from libc.string cimport memcmp

from galahad_trs._engine.request cimport RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport copy, dot, safe_length, scale, zero

ON_BOUNDARY = 1e-11  # a norm within this fraction of the radius is on the sphere
LEAST_ROOM = 1e-9  # left of the radius for a face; its square is lost in the norm
# Relative to the size of g over that of H, a larger radius is as good as infinite.
VAST = 2.0 ** 200
SHORTEST_RADIUS = 1e-300
LONGEST_RADIUS = 1e300
# A point that has stopped gaining, and has so small a gradient, is an answer, if an unproven one.
NEARLY_STATIONARY = 1e-7
cdef double NORM_ROUNDING = 1e-12  # of a long sum; shrinking by that would only lose the bounds
cdef double LOOSEST_RTOL = 0.5  # on a face


cdef class Objective:
    """A subclass fills in the methods that do nothing here."""

    def __cinit__(self, *arguments):
        self.arena, self.scratch = Arena(), Arena()

    cdef int evaluate(self, FeasiblePoint* point) except -1 nogil:
        """Fill in the point from its x."""
        return 0

    cdef double curvature(self, const double* d) except? -1 nogil:
        return 0

    cdef int minimize(self, const Face* face, const double* fixed, double radius,
                      Step* step) except? -1 nogil:
        """Over the free unknowns within this radius, with the others as in `fixed`, which is 0 at
        the free ones. The step has only the free unknowns. Return the status."""
        return SOLVED

    cdef int local_step(self, const Face* face, const double* gradient, double multiplier,
                        const double* x, double radius, double* d) except -1 nogil:
        """Write the free entries of a step of length `radius` at most that lowers the Lagrangian,
        whose gradient is given. With a multiplier, it should be tangent to the sphere."""
        return 0

    cdef int find_face(self, double* x, double multiplier) except -1 nogil:
        """Try to move x to the optimal face by another method, and return whether it moved. The
        multiplier is that of the last face."""
        return False

    cdef int begin(self, const Request* request) except -1 nogil:
        """Return whether the step without bounds is worth trying first."""

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        """For a request without bounds."""

    cdef int pose(self) except? -1 nogil:
        """Write the region and g, and return a status."""

    cdef int find_starts(self) except -1 nogil:
        """Return whether they suggest that no bound is active."""

    cdef int enlarge(self, const FeasiblePoint* point, double multiplier) except -1 nogil:
        """If the radius is a trial one that holds the point back, enlarge it and return True."""

    cdef bint is_hopeful(self) noexcept nogil:
        """Whether another start might lead to a better point."""

    cdef int submit(self, const FeasiblePoint* point, bint wants_proof,
                    Outcome* outcome) except -1 nogil:
        """Complete the outcome, which has the multiplier and the status, in the caller's units."""

    cdef const Face* face_to_try(self, const FeasiblePoint* point) except? NULL nogil:
        """After a refusal, one on which the point may be improved; or NULL."""

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        """Write what the whole solve has cost."""

    cdef int allocate(self, const Request* request, int n) except -1 nogil:
        cdef int k
        self.arena.clear()
        self.request, self.method = request[0], "active set"
        self.region = new_box(n, self.arena.reals(n), self.arena.reals(n), 1)
        self.candidate, self.hint = self.arena.reals(n), self.arena.reals(n)
        for k in range(MOST_STARTS):
            self.starts[k] = self.arena.reals(n)
        self.factorizations = self.start_count = 0
        self.is_exact, self.is_callers_radius, self.has_hint = True, True, False
        return 0

    cdef int allow(self, double rtol) except -1 nogil:
        self.is_exact, self.tolerance = False, rtol * self.first_slope() + DBL_MIN
        return 0

    cdef bint wants_proof(self) noexcept nogil:
        return self.is_exact and not self.request.is_local

    cdef bint is_on_sphere(self, const double* x) noexcept nogil:
        return self.is_callers_radius and (
            safe_length(self.region.n, x) >= self.region.radius * (1 - ON_BOUNDARY))

    cdef int take_hint(self, const Outcome* outcome) except -1 nogil:
        if outcome.status not in (UNBOUNDED_BELOW, RADIUS_TOO_LARGE):
            copy(self.region.n, outcome.step.x, self.hint)
            self.has_hint = True
        return 0

    cdef int offer_start(self) except -1 nogil:
        """Make the candidate feasible, and insert it among the starts unless it is one of them."""
        cdef int k, n = self.region.n
        fit_into(&self.region, self.candidate)
        for k in range(self.start_count):
            if memcmp(self.candidate, self.starts[k], n * sizeof(double)) == 0:
                return 0
        cdef double value = self.value(self.candidate)
        cdef double* spare = self.starts[self.start_count]
        k = self.start_count
        while k > 0 and value < self.start_values[k - 1]:
            self.starts[k], self.start_values[k] = self.starts[k - 1], self.start_values[k - 1]
            k -= 1
        self.starts[k], self.start_values[k], self.candidate = self.candidate, value, spare
        self.start_count += 1
        return 0

    cdef double value(self, const double* x) except? -1 nogil:
        """Less the value at 0."""
        return dot(self.region.n, self.g, x) + self.curvature(x) / 2

    cdef double projected_gradient(self, const FeasiblePoint* point, double multiplier,
                                   double* work) noexcept nogil:
        """The norm of that of the Lagrangian."""
        cdef double slope
        cdef int i
        for i in range(self.region.n):
            slope = point.gradient[i] + multiplier * point.x[i]
            work[i] = 0 if stops(&self.region, i, point.x[i], slope, 0) else slope
        return safe_length(self.region.n, work)

    cdef double first_slope(self) except -1 nogil:
        """The same at 0."""
        cdef int n = self.region.n
        cdef FeasiblePoint origin = FeasiblePoint(self.arena.reals(n), self.g, NULL, 0, 0)
        zero(n, origin.x)
        return self.projected_gradient(&origin, 0, origin.x)

    cdef double face_rtol(self, double slope) noexcept nogil:
        """For a face on which the gradient has this norm. It leaves room in the tolerance."""
        return min(self.tolerance / 2 / (slope or self.tolerance), LOOSEST_RTOL)


cdef void snap_to_bounds(const Region* region, const Request* request, const double* ours,
                         const double* gradient, double* x) noexcept nogil:
    """x is our point in the caller's units. Undo that conversion's rounding at the bounds."""
    cdef int i
    cdef bint is_low, is_high
    for i in range(region.n):
        is_low, is_high = ours[i] <= region.lower[i], ours[i] >= region.upper[i]
        if is_low and not (is_high and gradient[i] < 0):  # both may have underflowed to 0
            x[i] = request.lower[i]
        elif is_high:
            x[i] = request.upper[i]
        else:
            x[i] = min(max(x[i], request.lower[i]), request.upper[i])


cdef void fit_into(const Region* region, double* x) noexcept nogil:
    """Clip x to the box, and shrink it into the ball, which keeps it in the box."""
    cdef int i
    for i in range(region.n):
        x[i] = 0 if isnan(x[i]) else clip(region, i, min(max(x[i], -region.radius), region.radius))
    cdef double size = safe_length(region.n, x)
    if size > region.radius * (1 + NORM_ROUNDING):
        scale(region.n, region.radius / size, x)
