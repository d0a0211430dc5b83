cimport cython

from galahad_trs._engine.constraints.descent.exact_misfit cimport ExactMisfit
from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.descent.starts cimport Starts
from galahad_trs._engine.constraints.nearest cimport NearestPoint
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.given_limits cimport GivenLimits
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


cdef enum Standing:  # of the best point so far
    NO_POINT
    FEASIBLE
    STATIONARY
    CERTIFIED


@cython.final
cdef class ConstrainedSolver:
    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef GivenLimits limits
    cdef NearestPoint nearest
    cdef Request request
    # In the caller's units; each is NULL unless it is known:
    cdef const double* feasible
    cdef double* hint  # a step without the limits

    cdef FaceDescent descent
    cdef Starts starts
    cdef ExactMisfit exact_misfit  # None for a quadratic
    cdef Arena arena
    cdef int n, count  # of the unknowns and the constraints that the arena has room for
    cdef Outcome* outcome
    cdef Standing standing
    cdef int curvature  # of the convex model
    cdef double least_value  # of the outcome's point, in our units
    cdef FacePoint point  # of the convex search; after a solve, the answer
    cdef double last_unit  # 1 in the caller's units, in those of that answer; 0 if there is none
    cdef double* work  # three vectors, and a y

    cdef void forget(self) noexcept nogil
    cdef int read(self, const OperandView* A, const Request* request, bint keeps) except -1 nogil
    cdef int answer(self, Outcome* outcome) except -1 nogil
    cdef bint has_point(self) noexcept nogil

    cdef bint is_warm(self) noexcept nogil
    cdef bint prefers_descent(self) noexcept nogil
    cdef bint is_ball_worth_trying(self) noexcept nogil
    cdef int solve_in_ball(self) except -1 nogil
    cdef int find_status(self) except -1000 nogil
    cdef int pose(self, double size) except -1 nogil
    cdef int search(self, bint tries_convex) except -1 nogil
    cdef int search_convex(self) except -1 nogil
    cdef bint has_drifted(self) noexcept nogil
    cdef int shorten(self) except -1 nogil
    cdef int refine_by_model(self) except -1 nogil
    cdef int descend(self, bint is_from_point) except -1 nogil
    cdef bint could_descent_gain(self) noexcept nogil
    cdef int descend_safeguarded(self, bint is_from_point) except -1 with gil
    cdef int conclude_descent(self, int arrival) except -1 nogil
    cdef int deliver(self, const FacePoint* point, bint is_stationary) except -1 nogil
