cimport cython

from galahad_trs._engine.constraints.convex.dual_method cimport DualMethod
from galahad_trs._engine.constraints.convex.face_newton cimport Convex, FaceNewton, FaceSystem
from galahad_trs._engine.constraints.convex.interior_point cimport InteriorPoint
from galahad_trs._engine.constraints.convex.updated_factor cimport UpdatedFactor
from galahad_trs._engine.constraints.convex.weighted_system cimport WeightedSystem
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class ConvexSearch:
    cdef bint has_used_interior_point  # since `start`

    cdef Polyhedron polyhedron
    cdef FaceNewton newton
    cdef UpdatedFactor updated
    cdef WeightedSystem weighted
    cdef DualMethod dual
    cdef InteriorPoint interior_point
    cdef Arena arena, scratch
    cdef long long rows  # the version of the polyhedron's
    cdef FacePoint trial
    cdef bint is_small
    cdef double ceiling  # for half the squared norm
    cdef double* way  # from one trial sphere to the next

    cdef int start(self, Request* request) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef int is_convex(self, const Convex* q) except -1 nogil
    cdef int solve(self, const Convex* q, bint is_warm, FacePoint* point) except -1 nogil
    cdef int solve_in_trial_balls(self, const Convex* q, FacePoint* point) except -1 nogil
    cdef int find_nearest(self, const Convex* q, double radius, FacePoint* point) except -1 nogil
    cdef bint is_endless(self, double* d) noexcept nogil
    cdef int clear_noise(self, FacePoint* point) except -1 nogil
    cdef int shrink_multipliers(self, FacePoint* point) except -1 nogil

    cdef bint is_optimal(self, FacePoint* point) noexcept nogil
    cdef int take(self, const Convex* q) except -1 nogil
    cdef int solve_small(self, FacePoint* point) except -1 nogil
    cdef int solve_large(self, bint is_warm, FacePoint* point) except -1 nogil
    cdef int exchange(self, FaceSystem system, int setbacks, FacePoint* point) except -1 nogil
    cdef int minimize_on_face(self, FaceSystem system, FacePoint* point) except -1 nogil
    cdef bint has_few_changes(self, const FacePoint* point) noexcept nogil
    cdef int by_dual_method(self, FacePoint* point) except -1 nogil
    cdef int finish_on_sphere(self, FacePoint* point) except -1 nogil
