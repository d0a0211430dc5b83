cimport cython
from libc.stdint cimport uint64_t

from galahad_trs._engine.constraints.descent.face_solver cimport FaceSolver
from galahad_trs._engine.constraints.descent.feasible_path cimport FeasiblePath
from galahad_trs._engine.constraints.descent.sphere_search cimport SphereSearch
from galahad_trs._engine.constraints.objectives.objective cimport Objective, Slope
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    REMEMBERED_FACES = 64


@cython.final
cdef class FaceDescent:
    cdef FacePoint point
    cdef Slope slope  # there
    cdef double radius  # the ball's, or a trial one that stands in for it
    cdef bint is_held  # by the largest such radius
    cdef FaceSolver faces
    cdef FeasiblePath path

    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef Arena arena
    cdef SphereSearch sphere
    cdef FacePoint target
    cdef double first_slope  # the norm of the projected gradient at 0
    cdef double* d
    cdef double* end
    cdef double* far  # the point on the last trial sphere
    cdef int rounds_left
    cdef uint64_t seen[REMEMBERED_FACES]
    cdef int faces_seen

    cdef int allocate(self) except -1 nogil
    cdef int start_at(self, const double* x) except -1 nogil
    cdef int start_on_face(self, const FacePoint* point) except -1 nogil
    cdef int run(self) except -1 nogil
    cdef int polish(self) except -1 nogil
    cdef int take_convex_step(self, const double* touching) except -1 nogil
    cdef double relative_residual(self) noexcept nogil

    cdef int descend(self) except -1 nogil
    cdef int settle_on_sphere(self) except -1 nogil
    cdef int jump(self) except -1 nogil
    cdef int arrive(self) except -1 nogil
    cdef int slide(self) except -1 nogil
    cdef int follow_path(self) except -1 nogil
    cdef void estimate_multiplier(self, const double* centre) noexcept nogil
    cdef void choose_bounds_by_gradient(self) noexcept nogil
    cdef int release_wrong(self, double noise) noexcept nogil
    cdef bint is_new_face(self) noexcept nogil
    cdef bint is_near_enough(self) noexcept nogil
    cdef bint is_ball_active(self) noexcept nogil
    cdef int is_endless(self) except -1 nogil
    cdef double lagrangian_change(self, const double* end, double* noise) except? -1 nogil
