cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.inverse_space cimport InverseSpace
from galahad_trs._engine.routes.route cimport Route


cdef struct Bracket:  # on the pole; its lower end is the request's `indefinite`
    double definite  # the lowest shift that was
    double increment  # upwards, while there is none
    int failures  # in a row
    bint tried_zero


@cython.final
cdef class ShiftInvert(Route):
    cdef InverseSpace space
    cdef Bracket bracket
    cdef double* lowest  # the direction of least curvature at the last shift, or zeros
    cdef double* terms
    cdef bint probing  # whether each new space gets that direction too
    cdef bint doubts_lowest
    cdef double slack
    cdef double margin_fraction  # of SHIFT_MARGIN, that shifts now keep above the multiplier
    cdef double level  # what rounding does to the curvature along the direction that matters
    cdef double row_size  # the least that the terms of a row of Kx are, for a unit x
    cdef double patience  # the steps that cost as much as a factorization

    cdef double safeguard(self, double shift, const Request* request) noexcept nogil
    cdef int try_shift(self, Model model, Request* request, double shift) except -1 nogil
    cdef double next_shift(self, double last, const Request* request) noexcept nogil
    cdef bint has_stalled(self, double last, double shift, const Request* request) noexcept nogil
    cdef bint is_multiplier_rounding(self, double shift, double* work) noexcept nogil
    cdef double margin(self, double fraction) noexcept nogil
    cdef bint is_at_multiplier(self) noexcept nogil

    cdef int iterate(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int begin(self, Model model, Step* step) except -1 nogil
    cdef bint is_newton_step(self, Model model, const Request* request) noexcept nogil
    cdef double target_error(self, double strictness) noexcept nogil
    cdef bint factor_can_prove(self) noexcept nogil
    cdef bint is_worth_certifying(self, double target) noexcept nogil
    cdef bint should_factorize(self, double target, double earlier, bint probed,
                               double lowest_delta) noexcept nogil
    cdef bint should_probe(self, Model model, const Request* request) noexcept nogil
    cdef int add_probe(self, Model model, int seed, double* work) except -1 nogil
    cdef void write_step(self, Model model, bint equality, Step* step) noexcept nogil
