from galahad_trs._galahad.runtime cimport Arena
from galahad_trs.optimize._approach cimport Approach
from galahad_trs.optimize._radius cimport Radius


cdef enum Need:  # what the loop must be told next, of the point `trial.x`
    VALUE
    GRADIENT
    NOTHING

cdef enum LoopState:  # why it asks
    STARTING
    STEPPING
    REVISITING
    EXPLORING

cdef enum Order:  # what a hook may return in place of a status
    GO_ON = 1000
    REVISIT  # evaluate the current point again, and go on
    EXPLORE  # evaluate `trial.x`, which the hook has written, and which the model does not propose
    BAD_FIRST_VALUE
    BAD_FIRST_GRADIENT

cdef struct Iterate:
    double* x
    double* g
    double f
    double slope  # the norm of the part of g that the constraints leave free

cdef struct Proposal:
    double* x
    double change  # of f, as the model predicts it
    double norm
    bint on_boundary

cdef struct Watchdog:
    int patience  # how many steps in a row must reach the radius before it acts; 0 for never
    int crawled  # how many have
    double longest  # of those
    int steps  # 0 if the watchdog is not running
    double* x  # the best point, during one
    double f


cdef object array_of(size_t count, const double* values)


cdef class Loop:
    cdef int n
    cdef Need need
    cdef readonly int status
    cdef readonly long long iterations, evaluations
    cdef Iterate current, trial
    cdef Proposal step
    cdef double ratio  # of the actual decrease to the predicted one; -inf if either is unusable
    cdef Radius radius
    cdef Approach approach
    cdef bint has_bounds
    # For a subclass to set:
    cdef object feasible_set  # None without linear constraints
    cdef double eta  # a step is taken if its ratio is higher
    cdef double precision  # of f
    cdef double most_evaluations
    cdef bint learns  # from every trial point, as a quasi-Newton matrix does
    cdef bint is_damped  # the step, by curvature that watchdog steps would leave out
    cdef Watchdog watchdog

    cdef Arena arena
    cdef LoopState state
    cdef bint is_lost  # the step, in the rounding of f
    cdef bint has_shrunk  # at the last step that the values of f could judge
    cdef double least_f, least_slope  # since that step
    cdef double* work

    cdef int start(self, int n, const double* x, const double* lower, const double* upper,
                   bint is_safeguarded) except -1
    cdef int tell_value(self, double f) except -1
    cdef int tell_gradient(self) except -1

    # For a subclass to fill in:
    cdef int find_step(self, double radius, const double* lower, const double* upper) except -1
    cdef void round_trial(self) noexcept
    cdef double slope_at(self, const double* x, const double* g) except? -1
    cdef int review_value(self) except? -1
    cdef int build_model(self) except -1
    cdef int before_step(self) except? -1
    cdef int after_step(self, bint is_taken) except? -1
    cdef int when_stuck(self) except? -1
    cdef int review_exploration(self) except? -1

    cdef int follow(self, int order) except -1
    cdef int propose(self) except -1
    cdef int ask_for_trial(self, LoopState state) except -1
    cdef int revisit(self, const double* x) except -1
    cdef int settle_in(self, bint is_usable) except -1
    cdef void move_to_trial(self) noexcept
    cdef int conclude(self, bint is_taken) except -1
    cdef void adapt_radius(self) noexcept
    cdef void count_crawl(self) noexcept
    cdef bint wants_watchdog(self) noexcept
    cdef int continue_watchdog(self, bint is_usable) except -1
    cdef int abandon_watchdog(self) except -1
    cdef double noise(self) noexcept
    cdef bint is_lost_in_rounding(self) noexcept
    cdef bint has_not_moved(self) noexcept
    cdef bint cannot_be_shortened(self) noexcept
    cdef double ratio_by_gradient(self) noexcept
    cdef int shows_no_way_on(self) except -1
