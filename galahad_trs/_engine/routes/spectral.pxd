cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.route cimport Route
from galahad_trs._engine.secular cimport Solution
from galahad_trs._linalg.bases.null_space cimport NullSpace
from galahad_trs._linalg.spectrum cimport Spectrum

cdef double USUAL_ERROR, WORST_ERROR


cdef void report(const Solution* solution, double noise, Step* step) noexcept nogil


@cython.final
cdef class Diagonal(Route):
    pass


@cython.final
cdef class Spectral(Route):
    cdef int first, last  # of the orders that it takes
    cdef Spectrum spectrum
    cdef bint decomposed
    cdef NullSpace space
    cdef int m  # the rows that `space` has removed
    cdef double* cholesky  # Z'MZ = LL'; NULL for the identity
    cdef double cancelled  # the largest of the terms in Z'HZ; 0 without A
    cdef double* d
    cdef double* c
    cdef double* z

    cdef int decompose(self, Model model) except -1 nogil
    cdef bint drop_null_space(self, double noise) noexcept nogil
    cdef void reduce_gradient(self) noexcept nogil
    cdef void expand_step(self, Step* step) noexcept nogil
    cdef double eigenvalue_error(self, double size) noexcept nogil
    cdef int solve_easy_case(self, const Request* request, Step* step) except -1 nogil
    cdef int solve_any_case(self, Model model, Request* request, Step* step) except -1 nogil
