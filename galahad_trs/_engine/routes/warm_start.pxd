cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.krylov cimport Krylov
from galahad_trs._engine.routes.lanczos cimport Lanczos


@cython.final
cdef class WarmStart(Krylov):
    cdef int guess_from_diagonal(self, Model model, Request* request, double* x) except -1 nogil
    cdef bint can_project(self, Model model) noexcept nogil
    cdef int affordable(self, double time) except -1 nogil
    cdef bint one_solve_may_do(self, Model model, const Request* request) noexcept nogil
    cdef int may_be_dominant(self, const Request* request) except -1 nogil
    cdef int estimate(self, Model model, Request* request, int budget) except -1 nogil
    cdef void choose_shift(self, Request* request, bint converged, double hint) noexcept nogil
    cdef int detects_pole(self, const Request* request) except -1 nogil
    cdef bint is_blind(self, const Request* request) noexcept nogil
    cdef int is_ruled_by_pole(self, const Request* request) except -1 nogil
    cdef int probe_for_pole(self, Request* request, int budget) except -1 nogil
    cdef double part_of_gradient(self) except -1 nogil
    cdef double rise_above_pole(self) except -1 nogil
    cdef void pass_pole(self, Lanczos lanczos, double accuracy, Request* request) noexcept nogil
    cdef int finish(self, Model model, Request* request, Step* step, int budget) except -1 nogil
