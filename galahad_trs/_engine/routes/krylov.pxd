from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.routes.route cimport Route
from galahad_trs._engine.secular cimport Solution
from galahad_trs._linalg.spectrum cimport Spectrum


cdef struct Goal:
    # Lanczos has converged once the residual is within the sum of these fractions: of the gradient,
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
    cdef double* more_work
    cdef double g_size, size_ratio
    cdef long long gradient  # that `main` started from
    cdef bint probe_is_clear

    cdef int begin(self, Request* request, Plan plan) except -1 nogil
    cdef double rounding(self) noexcept nogil
    cdef int run_main(self, bint equality, Goal goal) except -1 nogil
    cdef int run_probe(self, double multiplier, Goal goal, int most_kept,
                       double rtol=*) except -1 nogil
    cdef int write_step(self, bint equality, Step* step) except -1 nogil
    cdef int solve_in_plane(self, bint equality, double* z, Solution* solution) except -1 nogil
    cdef double metric_norm(self, const double* x) except -1 nogil
