from libc.math cimport INFINITY

from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows

cdef double ON_BOUNDARY, VAST, SHORTEST_RADIUS, LONGEST_RADIUS, LEAST_ROOM, NEARLY_STATIONARY


cdef struct Region:
    # The intersection of a ball and n + C.count constraints: the bounds, and then the rows.
    # For an Objective there are no rows, the box holds 0, and M is the identity.
    int n
    double* lower
    double* upper
    double radius
    Rows C

cdef struct FeasiblePoint:
    double* x
    double* gradient
    double* terms  # the componentwise magnitude of the gradient
    double value, value_terms

cdef struct Face:
    int count
    int* free  # the unknowns that no bound fixes, in ascending order


cdef enum:
    MOST_STARTS = 6


cdef class Objective:
    cdef Request request  # whose tolerance and limits hold for all faces together
    cdef Region region
    cdef bint is_callers_radius  # or else the region's only stands in for a larger one
    cdef double* g  # the gradient at 0
    cdef bint is_exact
    cdef double tolerance  # on the norm of the projected gradient, unless it is exact
    cdef int factorizations
    cdef double* starts[MOST_STARTS]  # the best first
    cdef double start_values[MOST_STARTS]
    cdef int start_count

    cdef Arena arena, scratch
    cdef const char* method
    cdef double* candidate  # for a start
    cdef double* hint  # a step without bounds or in a smaller ball, in the caller's units
    cdef bint has_hint

    # For the active-set method:
    cdef int evaluate(self, FeasiblePoint* point) except -1 nogil
    cdef double curvature(self, const double* d) except? -1 nogil
    cdef int minimize(self, const Face* face, const double* fixed, double radius,
                      Step* step) except? -1 nogil
    cdef int local_step(self, const Face* face, const double* gradient, double multiplier,
                        const double* x, double radius, double* d) except -1 nogil
    cdef int find_face(self, double* x, double multiplier) except -1 nogil
    cdef double value(self, const double* x) except? -1 nogil
    cdef double projected_gradient(self, const FeasiblePoint* point, double multiplier,
                                   double* work) noexcept nogil

    # For the driver:
    cdef int begin(self, const Request* request) except -1 nogil
    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil
    cdef int pose(self) except? -1 nogil
    cdef int find_starts(self) except -1 nogil
    cdef int enlarge(self, const FeasiblePoint* point, double multiplier) except -1 nogil
    cdef bint is_hopeful(self) noexcept nogil
    cdef int submit(self, const FeasiblePoint* point, bint wants_proof,
                    Outcome* outcome) except -1 nogil
    cdef const Face* face_to_try(self, const FeasiblePoint* point) except? NULL nogil
    cdef int finish(self, Outcome* outcome) except -1 nogil
    cdef bint wants_proof(self) noexcept nogil
    cdef bint is_on_sphere(self, const double* x) noexcept nogil

    cdef int allocate(self, const Request* request, int n) except -1 nogil
    cdef int allow(self, double rtol) except -1 nogil
    cdef int take_hint(self, const Outcome* outcome) except -1 nogil
    cdef int offer_start(self) except -1 nogil
    cdef double first_slope(self) except -1 nogil
    cdef double face_rtol(self, double slope) noexcept nogil


cdef void fit_into(const Region* region, double* x) noexcept nogil
cdef void snap_to_bounds(const Region* region, const Request* request, const double* ours,
                         const double* gradient, double* x) noexcept nogil


cdef inline Region new_box(int n, double* lower, double* upper, double radius) noexcept nogil:
    return Region(n, lower, upper, radius, Rows(0, NULL, NULL, NULL))


cdef inline double clip(const Region* region, int i, double value) noexcept nogil:
    return min(max(value, region.lower[i]), region.upper[i])


cdef inline bint touches(const Region* region, int i, double value) noexcept nogil:
    return value <= region.lower[i] or value >= region.upper[i]


cdef inline bint stops(const Region* region, int i, double value, double slope,
                       double noise) noexcept nogil:
    """Whether the unknown is at a bound, and is drawn inwards by no more than the noise."""
    return (value <= region.lower[i] and slope >= -noise
            or value >= region.upper[i] and slope <= noise)


cdef inline bint is_within(int n, const double* lower, const double* upper,
                           const double* x) noexcept nogil:
    cdef int i
    for i in range(n):
        if not lower[i] <= x[i] <= upper[i]:
            return False
    return True


cdef inline bint holds_origin(int n, const double* lower, const double* upper) noexcept nogil:
    cdef int i
    for i in range(n):
        if not lower[i] <= 0 <= upper[i]:
            return False
    return True


cdef inline bint are_in_order(int n, const double* lower, const double* upper) noexcept nogil:
    """Whether each pair of sides holds a finite number."""
    cdef int i
    for i in range(n):
        if not (lower[i] <= upper[i] and lower[i] < INFINITY and upper[i] > -INFINITY):
            return False
    return True


cdef inline void gather(const Face* face, const double* whole, double* part) noexcept nogil:
    cdef int k
    for k in range(face.count):
        part[k] = whole[face.free[k]]


cdef inline void scatter(const Face* face, const double* part, double* whole) noexcept nogil:
    cdef int k
    for k in range(face.count):
        whole[face.free[k]] = part[k]
