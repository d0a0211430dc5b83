cimport cython

from galahad_trs.optimize._difference_columns cimport DifferenceColumns, Scheme, Stage


@cython.final
cdef class Differences(DifferenceColumns):
    cdef public double precision  # of the function, as it is assumed to be
    cdef double type_precision  # which it is known not to exceed
    cdef double found_precision  # as its steps suggest it
    cdef const double* relative  # the caller's steps, or NULL
    cdef bint is_widening, is_tuned

    cdef int prepare(self, int n, int rows, Scheme scheme, const double* lower,
                     const double* upper, const double* relative) except -1
    cdef void begin(self, const double* x, const double* base, double* J) noexcept
    cdef void review(self) noexcept
    cdef bint refine(self) noexcept
    cdef bint coarsen(self) noexcept
    cdef bint widen(self) noexcept

    cdef double unit_of(self, int j, double x) noexcept
    cdef double fraction_for(self, double precision) noexcept
    cdef double longer_step(self, int j) noexcept
    cdef bint may_be_offset(self, int j, double slope, double terms) noexcept
    cdef bint is_jump(self, int j) noexcept
    cdef bint tune(self, int j, double slope, double terms) noexcept
    cdef void settle(self, int j, double slope, double terms) noexcept
    cdef void review_column(self, int j) noexcept
    cdef void retry(self, int j, Stage stage, double step, double slope) noexcept
    cdef void note_lost_change(self, double fraction) noexcept
