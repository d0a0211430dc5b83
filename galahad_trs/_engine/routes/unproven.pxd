cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.krylov cimport Goal, Krylov
from galahad_trs._engine.routes.lanczos cimport Plan


@cython.final
cdef class Unproven(Krylov):
    cdef int settle_for_feasible(self, Model model, const Request* failed,
                                 Step* step) except -1 nogil

    cdef int attempt(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil
    cdef long long products_left(self, const Request* request) noexcept nogil
    cdef Plan plan(self, Model model, const Request* request) noexcept nogil
    cdef int affordable_steps(self, Model model, const Request* request, int taken) except -1 nogil
    cdef int converge(self, Model model, Request* request, Goal goal) except -1 nogil
    cdef int run_within_budget(self, const Request* request, Goal goal) except -1 nogil
    cdef bint should_factorize(self, const Request* request) noexcept nogil
    cdef double allowed_residual(self, const Request* request, const Step* step) noexcept nogil
    cdef int add_curvature(self, Request* request, Step* step, int most) except -1 nogil
    cdef double retreat(self, Step* step) except -1 nogil
    cdef int estimate(self, Step* step) except -1 nogil
    cdef int write_residual(self, Step* step, double* r) except -1 nogil
    cdef double measure(self, Step* step) except -1 nogil
    cdef double size_of_terms(self, const Step* step) noexcept nogil
