cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Request, Step
from galahad_trs._engine.routes.route cimport Route, Solution
from galahad_trs._linalg.spectrum cimport Spectrum


cdef enum:
    MOST_VECTORS = 48


@cython.final
cdef class ShiftInvert(Route):
    cdef Spectrum spectrum
    cdef int n, capacity
    cdef int size, done  # vectors in the basis, and how many of them the operator was applied to
    cdef double* V
    cdef double* product
    cdef double* lowest  # the direction of least curvature at the last shift
    cdef bint probing, has_lowest, lacks_lowest
    cdef double margin_share  # of SHIFT_MARGIN, that shifts now keep above the multiplier
    cdef double reach, slope  # ||x(shift)||_M and g'x(shift)
    cdef double C[MOST_VECTORS * MOST_VECTORS]  # K^-1 M V = V C, by columns
    # From the last projected problem:
    cdef Solution solution  # whose multiplier is measured from the shift
    cdef double weights[MOST_VECTORS]  # x = V weights
    cdef double top[MOST_VECTORS]  # the same for the direction of least curvature
    cdef double error, objective
    cdef double inverse_curvature  # x'M K^-1 M x
    cdef double to_pole, to_safety  # from the shift: at most, and probably at least

    cdef double* metric_times(self, double* v) noexcept nogil
    cdef double absorb(self, double* column, int nearest) noexcept nogil
    cdef int add_probe(self, Model model, int seed) except -1 nogil
    cdef int extend(self, Model model) except -1 nogil
    cdef int project(self, double shift, bint equality, double level) except -1 nogil
    cdef void write_step(self, Model model, bint equality, Step* step) noexcept nogil
    cdef double next_shift(self, double last, double level, const Request* request,
                           bint tried_zero) noexcept nogil
    cdef bint has_stalled(self, double last, double shift, double level,
                          const Request* request) noexcept nogil
    cdef bint is_at_multiplier(self, double level) noexcept nogil
    cdef double margin(self) noexcept nogil
    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil
