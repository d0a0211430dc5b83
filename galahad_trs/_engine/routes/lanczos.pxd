cimport cython

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena


cdef enum:  # the limits of a run to convergence
    MOST_STEPS = 50000
    STEPS_PER_UNKNOWN = 20  # rounding delays convergence, but seldom by more
    KEPT_NUMBERS = 1 << 25  # in the vectors that are kept: 256 MB, and a quarter more for the probe
    LARGEST_ORTHOGONAL = 2000  # up to this order, that costs less than the products it saves

cdef struct Plan:
    bint constrained  # whether to stay in the null space of A, or to ignore A
    bint orthogonal  # whether to orthogonalize against every vector, for which all must be kept
    int most_steps, most_kept
    bint checks_symmetry


@cython.final
cdef class Lanczos:
    cdef bint started
    cdef bint exhausted  # the space is invariant
    cdef bint is_dual  # whether it works with Mx in the place of x
    cdef Plan plan
    cdef int steps
    cdef double start_length  # of the starting vector, in the norm of M^-1
    cdef double norm  # of T, about
    # From the last `locate`:
    cdef double multiplier, objective, residual
    cdef double nearness  # z'(T + multiplier I)^-1 z / z'z: about 1 over the distance to the pole
    cdef bint on_boundary
    cdef double* z
    cdef double* w  # (T + multiplier I)^-1 z, of unit length

    cdef Problem problem
    cdef Metric metric
    cdef Arena arena, store
    cdef size_t stored  # numbers that `kept` has room for
    cdef double* kept
    cdef double* diagonal  # of T
    cdef double* subdiagonal
    cdef double* pivots  # reciprocals of those of T + shift I
    cdef double* v  # the next vector; NULL if it is Mv
    cdef double* Mv
    cdef double* Mv_before
    cdef double* remainder
    cdef double* saved  # those three at the first step that is not kept

    cdef void forget(self) noexcept nogil
    cdef int start(self, const double* vector, Plan plan) except -1 nogil
    cdef int advance(self) except -1 nogil
    cdef bint is_nearly_invariant(self) noexcept nogil
    cdef double step_time(self) except -1 nogil
    cdef int steps_to_next_check(self, double step_time) noexcept nogil
    cdef void locate(self, double g_size, double lower, double accuracy) noexcept nogil
    cdef bint solve_at(self, double shift, double g_size) noexcept nogil
    cdef void multiply_small(self, const double* z, double* to) noexcept nogil
    cdef void rewind(self) noexcept nogil
    cdef int steps_within(self, long long products) noexcept nogil
    cdef int write(self, const double* z, double* x) except -1 nogil

    cdef double normalize(self, double squares, double noise) except -1 nogil
    cdef int orthogonalize(self) except -1 nogil
