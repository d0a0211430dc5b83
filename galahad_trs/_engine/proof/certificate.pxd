cimport cython

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport Evidence
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis

cdef double RESIDUAL_LIMIT, TERMS_OF_GAP


cdef enum Finding:  # the first test that a claim fails
    PROVEN
    INFEASIBLE
    NOT_STATIONARY
    WRONG_SIGN  # of a multiplier
    NOT_COMPLEMENTARY
    CANCELLING  # the multipliers of dependent rows
    GAP_TOO_WIDE
    TOO_LONG

cdef struct Verdict:
    Finding finding
    double residual
    double gap, allowed  # NaN unless the claim has come so far
    bint is_blurred  # rounding at x exceeds the relative tolerance, and no constraint holds x out


cdef const char* describe(Finding finding) noexcept nogil


@cython.final
cdef class Certificate:
    cdef Lagrangian lagrangian  # its work space, which holds the measures of the last claim

    cdef Problem problem
    cdef Arena arena
    cdef double* r
    cdef double* origin  # NULL until it is needed
    cdef Arena scratch
    cdef RowBasis basis

    cdef int setup(self) except -1 nogil
    cdef int judge(self, const Claim* claim, Evidence evidence, Verdict* verdict) except -1 nogil

    cdef int check_rows_of(self, const Claim* claim) except -1 nogil
    cdef int are_independent(self, const Claim* claim, double most, double total) except -1 nogil
    cdef double duality_gap(self, const Claim* claim, Evidence evidence,
                            double allowed) except? -1 nogil
    cdef double pass_to_bounds(self, const Claim* claim, double most) noexcept nogil
    cdef double beyond_rounding(self, double decrease) noexcept nogil
    cdef bint is_held_out(self, const Claim* claim, double gap) noexcept nogil
