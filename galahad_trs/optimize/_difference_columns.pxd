from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef enum Scheme:
    FORWARD
    CENTRAL
    COMPLEX_STEP

cdef enum Stage:  # of a column, within one Jacobian
    FIRST
    GROWING  # since the change was lost in rounding
    SHRINKING  # since it may have been far from linear
    TUNING  # towards the step with the least error
    FINAL  # whatever it gives
    SETTLED

cdef struct Probe:
    # What is known of one unknown:
    double span  # the largest size that it has had, or has been found to need
    double natural_size  # how far it must move to change the values by their own magnitude
    double least  # step, where the function has shown fewer digits than its type
    double most  # step, where its size is far above the scale on which it acts; or 0
    bint is_checked  # for that
    int flat_for  # how many Jacobians in a row it has had no effect on
    bint is_seen  # whether it has ever had one
    double noise  # in the values, as its second differences have shown it
    # and of its present difference:
    Stage stage
    int attempts
    double step, last_step, last_slope
    double direction
    bint is_offset  # whether that check is under way
    double slope, terms  # the norm of the column, and its product with the values' magnitudes
    double change  # the norm of the largest that a point has made
    double bend, last_bend  # the norm of the difference between the slopes to two points
    double error  # of the column, relative to its norm
    double points[2]
    double weights[2]


cdef class DifferenceColumns:
    cdef int count  # of the points that are wanted now
    cdef Scheme scheme

    cdef Arena arena
    cdef int n, rows, parts
    cdef bint is_single
    cdef const double* lower
    cdef const double* upper
    cdef Rows pattern  # the rows of each column; `start` is NULL if it is dense
    cdef Rows groups  # the columns of each
    cdef object arrays  # that those refer to
    cdef Probe* probes
    cdef int* pending  # groups
    cdef const double* x
    cdef const double* base
    cdef double* J
    cdef double* terms
    cdef double* work
    cdef double* other

    cdef int allocate(self, int n, int rows, Scheme scheme, const double* lower,
                      const double* upper) except -1
    cdef double* entries_of(self, int j, int* count) noexcept
    cdef void place_points(self, int j) noexcept
    cdef void list_pending(self) noexcept
    cdef void write_point(self, int k, double* to, size_t stride) noexcept
    cdef void tell(self, int k, const double* values, const double* data) noexcept
    cdef void measure_columns(self) noexcept

    cdef double point_at(self, int j, double step) noexcept
    cdef void add_to_column(self, int j, int part, const double* values,
                            const double* data) noexcept
    cdef void write_change(self, int j, int first, int count, const double* values,
                           const double* data) noexcept
    cdef double bend_of(self, int j, int count, const double* entries) noexcept
    cdef void add_dense_terms(self, int first, int count) noexcept
    cdef void add_sparse_terms(self) noexcept
