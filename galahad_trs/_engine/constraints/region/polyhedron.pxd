cimport cython
from libc.math cimport INFINITY

from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Symmetric

cdef double ON_BOUNDARY, VIOLATION_ROUNDING, LEAST_MAGNITUDE


cdef enum Arrival:  # how a search has ended
    AT_MINIMIZER
    UNFINISHED
    CONTRADICTION  # the point's w is a combination of the sides that no x satisfies
    ENDLESS  # the objective falls for ever along a feasible ray
    TOO_HIGH  # the minimum seems to be above the ceiling that was set

cdef struct FacePoint:
    # On a face, with multipliers. Constraint k is a bound if k < n, and otherwise a row.
    double* x
    double* w  # of each constraint: positive only at an upper side, and negative only at a lower
    signed char* sides  # that are in the face: 1 for the upper, -1 for the lower, 0 for neither
    double multiplier  # of the ball
    bint hard_case


@cython.final
cdef class Polyhedron:
    cdef int n, count  # of the unknowns, and of the constraints
    cdef Rows C  # whose columns ascend, and whose largest entries are about 1
    cdef long long version  # of those rows
    cdef double* lower
    cdef double* upper
    cdef const Symmetric* M
    cdef double radius  # INFINITY unless the caller's ball can bind
    cdef double extent  # the norm that x is expected to have
    cdef double* weights  # of each unknown: the largest entry of its column
    cdef double* units  # of each constraint's value, in which the objective has a curvature near 1
    cdef long long scalings  # how often they have been chosen
    cdef double* values  # of each constraint, at the point that was evaluated last
    cdef bint has_inequalities, holds_origin

    cdef Arena arena
    cdef double* sizes  # of each unknown there, with a floor
    cdef double* work

    cdef int take_rows(self, int n, Rows C) except -1 nogil
    cdef void take_sides(self) noexcept nogil
    cdef void choose_units(self, const double* curvatures) noexcept nogil
    cdef double scaled_size(self, const double* x) noexcept nogil
    cdef double norm(self, const double* x) noexcept nogil
    cdef double corner(self) noexcept nogil
    cdef void write_values(self, const double* x) noexcept nogil
    cdef void write_sizes(self, const double* x) noexcept nogil
    cdef double magnitude(self, int k) noexcept nogil
    cdef bint is_violated(self, int k, double tolerance) noexcept nogil
    cdef bint admits(self, const double* x, double tolerance) noexcept nogil
    cdef int add_violated(self, FacePoint* point, double tolerance) noexcept nogil
    cdef int count_rows(self, const FacePoint* point) noexcept nogil
    cdef int new_point(self, FacePoint* point, Arena arena) except -1 nogil
    cdef void reset(self, FacePoint* point) noexcept nogil
    cdef void copy_point(self, const FacePoint* point, FacePoint* to) noexcept nogil
    cdef void move_onto_bounds(self, FacePoint* point) noexcept nogil
    cdef void clip_to_bounds(self, double* x) noexcept nogil

    cdef void write_weights(self) noexcept nogil


cdef inline bint is_equation(Polyhedron polyhedron, int k) noexcept nogil:
    return polyhedron.lower[k] == polyhedron.upper[k]


cdef inline bint has_side(Polyhedron polyhedron, int k) noexcept nogil:
    return polyhedron.lower[k] > -INFINITY or polyhedron.upper[k] < INFINITY


cdef inline double side_of(Polyhedron polyhedron, int k, double sign) noexcept nogil:
    return polyhedron.upper[k] if sign > 0 else polyhedron.lower[k]


cdef inline double clip(Polyhedron polyhedron, int k, double value) noexcept nogil:
    return min(max(value, polyhedron.lower[k]), polyhedron.upper[k])


cdef inline double violation(Polyhedron polyhedron, int k) noexcept nogil:
    """At the point that was evaluated last. It is negative inside."""
    return max(polyhedron.lower[k] - polyhedron.values[k],
               polyhedron.values[k] - polyhedron.upper[k])


cdef inline bint has_wrong_sign(Polyhedron polyhedron, const FacePoint* point,
                                int k) noexcept nogil:
    return point.sides[k] * point.w[k] < 0 and not is_equation(polyhedron, k)


cdef inline bint may_factorize(Request* request) noexcept nogil:
    """Count one more factorization, unless the caller's limit forbids it."""
    if request.factorizations >= request.most_factorizations:
        return False
    request.factorizations += 1
    return True
