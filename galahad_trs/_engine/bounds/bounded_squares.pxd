cimport cython

from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.bounded_quadratic cimport BoundedQuadraticSolver
from galahad_trs._engine.bounds.squares_faces cimport SquaresFaces
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class BoundedSquaresSolver:
    cdef SquaresSolver ball
    cdef SquaresFaces faces
    cdef ActiveSet active_set
    cdef BoundedQuadraticSolver normal  # for the normal equations; None until it is needed
    cdef Arena arena, scratch
    cdef Request scaled  # the region, in the units of `ball`
    cdef double* start
    cdef double* candidate

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil

    cdef int solve_without_bounds(self, const Request* request, Outcome* outcome) except -1 nogil
    cdef int pose(self, const Request* request) except -1 nogil
    cdef int read_normal_equations(self) except -1 nogil
    cdef int read_sparse_normal_equations(self) except -1 with gil
    cdef int start_by_normal_equations(self, const Request* request) except -1 nogil
    cdef int start_by_cauchy_point(self) except -1 nogil
    cdef void write_step(self, Outcome* outcome) noexcept nogil
    cdef int prove(self, Outcome* outcome) except -1 nogil
