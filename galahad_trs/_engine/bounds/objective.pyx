"""What the active-set method needs of a quadratic or a sum of squares."""

from libc.float cimport DBL_EPSILON
from libc.math cimport isnan

from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport dot, safe_length, scale

# Fractions of the componentwise magnitude of the gradient: its rounding error, and the residual
# that the certificate allows.
GRADIENT_ROUNDING, STATIONARY = 8 * DBL_EPSILON, 1e-10
ON_BOUNDARY = 1e-11  # a norm within this fraction of the radius is on the sphere
cdef double NORM_ROUNDING = 1e-12  # of a long sum; shrinking by that would only lose the bounds
cdef double LOOSEST_RTOL = 0.5  # on a face


cdef class Objective:
    """A subclass fills in the first four methods, and `find_face` if it can."""

    def __cinit__(self, *arguments):
        self.arena = Arena()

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

    cdef double value(self, const double* x) except? -1 nogil:
        """Less the value at 0."""
        return dot(self.region.n, self.g, x) + self.curvature(x) / 2

    cdef double first_slope(self) except -1 nogil:
        """The norm of the projected gradient at 0."""
        cdef int i, n = self.region.n
        cdef double* projected = self.arena.reals(n)
        for i in range(n):
            projected[i] = 0 if stops(&self.region, i, 0, self.g[i], 0) else self.g[i]
        return safe_length(n, projected)

    cdef double face_rtol(self, double slope) noexcept nogil:
        """For a face on which the gradient has this norm. It leaves room in the tolerance."""
        return min(self.tolerance / 2 / (slope or self.tolerance), LOOSEST_RTOL)


cdef void fit_into(const Region* region, double* x) noexcept nogil:
    """Clip x to the box, and shrink it into the ball, which keeps it in the box."""
    cdef int i
    for i in range(region.n):
        x[i] = 0 if isnan(x[i]) else clip(region, i, min(max(x[i], -region.radius), region.radius))
    cdef double size = safe_length(region.n, x)
    if size > region.radius * (1 + NORM_ROUNDING):
        scale(region.n, region.radius / size, x)


cdef void snap_to_bounds(const Region* region, const FeasiblePoint* point, const Request* request,
                         double* x) noexcept nogil:
    """x is the point in the caller's units. Undo the rounding of that conversion at the bounds."""
    cdef int i
    cdef bint is_low, is_high
    for i in range(region.n):
        is_low, is_high = point.x[i] <= region.lower[i], point.x[i] >= region.upper[i]
        if is_low and not (is_high and point.gradient[i] < 0):  # both may have underflowed to 0
            x[i] = request.lower[i]
        elif is_high:
            x[i] = request.upper[i]
        else:
            x[i] = min(max(x[i], request.lower[i]), request.upper[i])
