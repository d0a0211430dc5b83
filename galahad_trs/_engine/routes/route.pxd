from libc.math cimport INFINITY

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.secular cimport Secular
from galahad_trs._galahad.runtime cimport Arena

cdef double MORE_SLACK, HARD_CASE_WIDTH


cdef double shift_above(double multiplier, double objective) noexcept nogil


cdef inline double least_multiplier(bint equality) noexcept nogil:
    return -INFINITY if equality else 0


cdef class Route:
    cdef Problem problem
    cdef Prover prover
    cdef Secular secular
    cdef Arena arena, scratch

    cdef void forget(self) noexcept nogil
    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int factorize(self, Model model, Request* request, double shift,
                       double slack) except -1 nogil
    cdef int factorize_above(self, Model model, Request* request, double multiplier,
                             double objective, double slack) except -1 nogil
    cdef int prove(self, Model model, Request* request, Step* step, double objective,
                   double slack) except -1 nogil
    cdef double rounded_curvature(self, double* work) except -1 nogil
    cdef int take_as_semidefinite(self, Model model, Request* request, Step* step) except -1 nogil
