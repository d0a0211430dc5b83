cimport cython
from libc.stdint cimport uint64_t

from galahad_trs._engine.bounds.objective cimport Face, FeasiblePoint, Objective, Region
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    REMEMBERED_FACES = 64


@cython.final
cdef class ActiveSet:
    cdef FeasiblePoint point
    cdef double multiplier
    cdef int status

    cdef Step last  # on a face; it describes the point if `is_face_minimizer`
    cdef bint is_face_minimizer
    cdef Objective objective
    cdef const Region* region
    cdef Arena arena
    cdef int n
    cdef char* is_free
    cdef Face face
    cdef double* target
    cdef double* left  # the point from which the search was resumed
    cdef double* trial
    cdef double* direction
    cdef double* work
    cdef double* pull  # the gradient of the Lagrangian, in a local step
    cdef double local_radius  # of the last local step
    cdef uint64_t seen[REMEMBERED_FACES]
    cdef int faces_seen

    cdef int allocate(self, int n) except -1 nogil
    cdef int run(self, const double* start) except? -1 nogil
    cdef int resume(self, const Face* face) except -1 nogil
    cdef bint is_hard_case(self) noexcept nogil

    cdef int restart_at(self, const double* x) except -1 nogil
    cdef double projected_gradient(self) noexcept nogil
    cdef int iterate(self, bint may_jump) except -1 nogil
    cdef int move_to(self, const double* x) except -1 nogil
    cdef double best_multiplier(self, bint with_released) noexcept nogil
    cdef bint is_drawn_inside(self, int i, double noise) noexcept nogil
    cdef void free_by_gradient(self) noexcept nogil
    cdef int release_bounds(self, double noise) noexcept nogil
    cdef void fix_blocking_bounds(self) noexcept nogil
    cdef void list_face(self) noexcept nogil
    cdef bint is_new_face(self) noexcept nogil
    cdef bint is_nearly_stationary(self) noexcept nogil
    cdef bint is_near_enough(self) noexcept nogil
    cdef double change_to(self, const double* x) except? -1 nogil
    cdef double radius_left(self, const double* fixed) noexcept nogil
    cdef int minimize_on_face(self) except -1 nogil
    cdef int projected_search(self, bint is_cautious) except -1 nogil
    cdef void retract(self, double* x) noexcept nogil
    cdef double lagrangian_change(self, const double* x, double* noise) except? -1 nogil
    cdef int take_local_step(self) except -1 nogil
