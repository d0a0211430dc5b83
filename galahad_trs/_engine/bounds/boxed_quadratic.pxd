cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.quadratic_faces cimport QuadraticFaces
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Outcome, Step
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class BoxedQuadratic(QuadraticFaces):
    cdef QuadraticSolver ball
    cdef long long products  # that had been made at the start
    cdef int growths  # of the trial radius
    cdef double* work
    cdef Arena store
    cdef double* last_step
    cdef long long last_start  # the ball's count of starts at that step, or -1
    # In the caller's units:
    cdef double natural  # the size of g over that of H
    cdef double corner  # the norm of the furthest one, counting only finite bounds
    cdef double full_radius  # the radius, or a smaller one whose ball holds the box
    cdef double radius  # of the search

    cdef int measure_box(self) except -1 nogil
    cdef bint recall_last_step(self) noexcept nogil
    cdef int remember(self, const Outcome* outcome) except -1 nogil
    cdef int take_newton_step(self, Model model) except -1 nogil
    cdef bint is_blocked_at_once(self) noexcept nogil
    cdef int scale_to(self, double radius) except -1 nogil
    cdef int prove(self, Model model, Step* step) except -1 nogil
