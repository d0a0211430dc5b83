cimport cython

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Request, Step
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.routes.route cimport Route
from galahad_trs._linalg.spectrum cimport Spectrum


cdef struct Goal:
    # Lanczos has converged once the residual is within the sum of these shares: of the gradient,
    # of multiplier * x, of T's norm times x, and of the distance from the multiplier to the pole.
    double of_gradient, of_multiplier, of_norm, of_distance
    int least_steps, most_steps


cdef class Krylov(Route):
    cdef Metric metric
    cdef Spectrum spectrum
    cdef Lanczos main  # from the gradient
    cdef Lanczos probe  # from a random vector, for curvature that the gradient has no part in
    cdef double* g  # projected, which is the problem's g + A'y
    cdef double* y
    cdef double* work
    cdef double g_size, size_ratio
    cdef long long gradient  # that `main` started from
    cdef bint probe_is_clear

    cdef int begin(self, Request* request, Plan plan) except -1 nogil
    cdef int run_main(self, bint equality, Goal goal) except -1 nogil
    cdef int run_probe(self, double multiplier, Goal goal, int most_kept) except -1 nogil
    cdef int write_step(self, bint equality, Step* step) except -1 nogil
    cdef double metric_norm(self, const double* x) noexcept nogil


@cython.final
cdef class WarmStart(Krylov):
    cdef int finish(self, Model model, Request* request, Step* step, int budget) except -1 nogil
    cdef void pass_pole(self, Lanczos lanczos, bint roughly, Request* request) noexcept nogil


@cython.final
cdef class Unproven(Krylov):
    cdef int affordable_steps(self, Model model, const Request* request, int taken) except -1 nogil
    cdef int converge(self, Model model, Request* request, Goal goal) except -1 nogil
    cdef int add_curvature(self, Request* request, Step* step, int most) except -1 nogil
    cdef double retreat(self, Step* step) except -1 nogil
    cdef double measure(self, Step* step) except -1 nogil
    cdef int settle_for_feasible(self, Model model, const Request* failed,
                                 Step* step) except -1 nogil
    cdef int attempt(self, Model model, Request* request, Step* step) except -1 nogil
