cimport cython

from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs.optimize._fits.losses cimport Loss
from galahad_trs.optimize._fits.secant cimport Secant
from galahad_trs.optimize._loop cimport Proposal


cdef struct Evaluation:
    double* r
    double* slopes  # with a loss, as it gives them
    double* curvatures
    double* J  # by columns, or as the entries of a pattern
    # Once it has been weighed:
    double* roots  # the weights of the rows; NULL without a loss
    double* weighted  # residuals; without a loss, they are r
    double* lengths  # of the weighted columns
    double size  # of the weighted residuals
    double terms  # what that would be if nothing cancelled


@cython.final
cdef class GaussNewton:
    cdef int n, rows
    cdef Evaluation current, latest  # where the model was built, and the trial point
    cdef object matrix, latest_matrix  # a LargeJacobian, or None if J is dense
    cdef Loss loss
    cdef Secant secant  # whose rows are put below those of J
    cdef bint keeps_jacobian  # or else a tall one may be overwritten by the next
    cdef bint has_failed  # to find its last step
    cdef bint is_loaded  # whether the pipeline holds this model, in the present scales
    cdef Pipeline pipeline
    cdef object feasible_set  # None without linear constraints
    cdef double* scaled_constraints  # NULL until they are needed
    cdef double* x  # at which the model was built

    cdef Arena arena, scratch
    cdef size_t entries
    cdef double error  # of the columns of J, relative to their norms; for a sparse J
    cdef double rtol  # of the steps, with a sparse J or an operator
    cdef int height  # the rows of J in `scaled`
    cdef double* scaled  # J, as the pipeline gets it; of a tall one, only the triangle
    cdef double* padded  # residuals, with zeros for the secant's rows
    cdef double* triangle  # R of [J r] = QR for a tall J, weighted; NULL until it is needed
    cdef bint is_reduced  # whether that is of the present model
    cdef double* product
    cdef double* work

    cdef int prepare(self, int n, int rows, size_t entries) except -1
    cdef double cost(self, const double* values, const double* data) except? -1
    cdef double* room_for_jacobian(self) except NULL
    cdef bint has_triangle(self) noexcept
    cdef int reduce_rows(self) except -1
    cdef int write_gradient(self, double* g) except -1
    cdef int weigh(self, const double* x, bint is_nearly_done) except -1
    cdef int learn_curvature(self, const double* x, const double* g, const double* scales,
                             bint may_start) except -1
    cdef void forget_curvature(self) noexcept
    cdef void adopt_latest(self, const double* x) noexcept
    cdef int find_step(self, const double* scales, const double* g, double radius,
                       const double* lower, const double* upper, Proposal* step) except -1
    cdef int find_other_step(self, const double* scales, const double* g, const double* lower,
                             const double* upper, Proposal* step) except -1
    cdef int is_stale(self) except -1

    cdef int allocate(self, Evaluation* evaluation) except -1
    cdef const double* latest_slopes(self) noexcept
    cdef int scaled_rows(self) noexcept
    cdef int scale_jacobian(self, const double* scales) except -1
    cdef const double* residuals(self) noexcept
    cdef int load(self, const double* scales, const double* g) except -1
    cdef int solve(self, const double* scales, const double* g, Request* request,
                   Outcome* outcome) except -1
    cdef double* room_for_rows(self) except NULL
