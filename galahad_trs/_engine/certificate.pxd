cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena

cdef double VANISHING_SHIFT, SHIFT_MARGIN


@cython.final
cdef class Certificate:
    cdef Problem problem
    cdef Arena arena
    cdef SparseModel projector  # on the null space of A, in the scaled unknowns
    cdef bint has_projector
    cdef double* r  # Hx + g + multiplier Mx + A'y, of the step last measured
    cdef double* Mx
    cdef double* terms  # of each row of r
    cdef double* margins  # by which the diagonal dominates; NULL until that is asked
    cdef double* excess
    cdef double* work
    cdef bint is_in_null_space  # of A: the step last judged
    cdef double violation  # |y'Ax|, less its rounding
    cdef double norm_terms, slope_terms  # |x|'|M||x| and |g|'|x|
    cdef double* best  # of the feasible steps that were refused
    cdef double best_objective
    cdef const double* lower  # the bounds of any step that has a z
    cdef const double* upper

    cdef int setup(self) except -1 nogil
    cdef void start(self) noexcept nogil
    cdef const double* measure(self, Step* step, const double* g) except NULL nogil
    cdef int is_dominant(self, double shift) except -1 nogil
    cdef int by_eigenvalue(self, Step* step, bint equality, double least) except -1 nogil
    cdef int by_factor(self, Step* step, bint equality, Model model) except -1 nogil
    cdef int by_dominance(self, Step* step, bint equality, double shift,
                          void* projector) except -1 nogil
    cdef int by_comparison(self, Step* step, bint equality, double least) except -1 nogil
    cdef int by_convexity(self, Step* step, bint equality, const double* gradient,
                          const double* terms) except -1 nogil
    cdef void measure_in_norm(self, Step* step) noexcept nogil
    cdef void offer_best(self, Step* step) noexcept nogil

    cdef void add_multiplier(self, Step* step, const double* g) noexcept nogil
    cdef void find_z(self, Step* step) noexcept nogil
    cdef int make_projector(self, double shift) except -1 nogil
    cdef int find_y(self, Step* step, Model model, Model projector, int passes) except -1 nogil
    cdef bint is_stationary_and_feasible(self, Step* step, bint equality) noexcept nogil
    cdef bint meets_constraints(self, const Step* step, const double* scales,
                                double scaled_norm) noexcept nogil
    cdef int may_hide_curvature(self, Model model, double allowed) except -1 nogil
    cdef void forgive_rounding(self) noexcept nogil
    cdef int check_with_factor(self, Step* step, bint equality, Model model) except -1 nogil
    cdef double energy(self, Model model) except -1 nogil
    cdef double allowed_gap(self, const Step* step) noexcept nogil
