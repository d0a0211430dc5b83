cimport cython

from galahad_trs._engine.constraints.convex.face_newton cimport FaceNewton
from galahad_trs._engine.constraints.convex.updated_factor cimport UpdatedFactor
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class DualMethod:
    cdef Polyhedron polyhedron
    cdef FaceNewton newton
    cdef UpdatedFactor factor
    cdef Arena arena
    cdef long long rows  # the version of the polyhedron's
    cdef double changes, most_changes  # of the face
    cdef char* is_implied  # of each constraint: whether the face satisfies it to within rounding
    cdef double* move
    cdef double* before

    cdef int solve(self, FacePoint* point) except -1 nogil

    cdef int solve_at_multiplier(self, FacePoint* point) except -1 nogil
    cdef bint has_right_signs(self, FacePoint* point) noexcept nogil
    cdef int release_wrong(self, FacePoint* point) except -1 nogil
    cdef void release(self, FacePoint* point, int position) noexcept nogil
    cdef int most_violated(self, const FacePoint* point) noexcept nogil
    cdef int enforce(self, FacePoint* point, int k) except -1 nogil
    cdef double implied_violation(self, const FacePoint* point, int k, double sign,
                                  double* magnitude) noexcept nogil
    cdef int first_to_vanish(self, const FacePoint* point, double sign,
                             double* length) noexcept nogil
