cimport cython

from galahad_trs._engine.constraints.convex.face_newton cimport FaceNewton
from galahad_trs._engine.constraints.convex.weighted_system cimport WeightedSystem
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef struct Barrier:
    # An inequality. Its slack is a variable of its own, which need not yet match x.
    int constraint  # of the polyhedron; the one after its last stands for the ball
    bint is_active
    double sign, side  # sign * (side - value) >= 0
    double slack, dual, slack_step, dual_step
    double violation  # its value at x, less the slack
    double damping  # a slope that draws x towards the side
    double first_slack
    double last_aim
    double aim  # for slack * dual, in the next step


@cython.final
cdef class InteriorPoint:
    cdef int iterations

    cdef Polyhedron polyhedron
    cdef FaceNewton newton
    cdef WeightedSystem system
    cdef Arena arena
    cdef FacePoint point
    cdef Barrier* barriers
    cdef int count
    cdef bint has_ball  # which is then the last barrier
    cdef double gap, first_gap, relative_gap
    cdef double infeasibility  # what the residuals are worth, in the units of the gap
    cdef double error  # the largest of the relative gap and the relative residuals
    cdef bint is_primal_worse  # than the dual residual
    cdef double least_error
    cdef int idle  # iterations since that fell
    cdef double* changes  # of the constraints' values, in the step
    cdef double* dw
    cdef double* pulls  # the change of each multiplier if its value stayed
    cdef double* violations
    cdef double* right
    cdef double* Mx
    cdef double* inward  # the derivatives of x and w by the ball's multiplier

    cdef int start(self, double multiplier) except -1 nogil
    cdef int iterate(self, double tolerance, double ceiling) except -1 nogil
    cdef void write_face(self, FacePoint* point) noexcept nogil

    cdef int find_first_point(self, double multiplier) except -1 nogil
    cdef void place_barriers(self) noexcept nogil
    cdef double typical_slack(self) noexcept nogil
    cdef void perturb(self, double aim) noexcept nogil
    cdef int recentre(self, double aim, double* primal, double* dual) except -1 nogil
    cdef bint is_within(self, double tolerance) noexcept nogil
    cdef bint is_hopeless(self, double tolerance) noexcept nogil
    cdef int take_step(self, double* primal, double* dual) except -1 nogil
    cdef void sharpen(self) noexcept nogil
    cdef double dual_value(self) noexcept nogil
    cdef bint is_held_up(self) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef int factorize(self) except -1 nogil
    cdef int find_step(self) except -1 nogil
    cdef void write_lengths(self, double* primal, double* dual) noexcept nogil
    cdef double gap_after(self, double primal, double dual) noexcept nogil
    cdef void advance(self, double primal, double dual) noexcept nogil
    cdef int look_for_rays(self) noexcept nogil
