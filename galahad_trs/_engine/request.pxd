from galahad_trs._linalg.operands cimport OperandView


cdef enum:  # statuses for which the radius is to blame
    UNBOUNDED_BELOW = -7  # GALAHAD's
    RADIUS_TOO_SMALL = -101
    RADIUS_TOO_LARGE = -102
    OUT_OF_REACH = -103  # the step is then the nearest feasible point, or has an infinite norm

cdef struct RowSides:
    # lower <= Cx <= upper, in the caller's units.
    OperandView C
    const double* lower
    const double* upper

cdef struct Request:
    const double* g  # NULL for least squares
    double radius, f
    bint equality
    const double* lower  # NULL without bounds
    const double* upper
    const RowSides* constraints  # NULL without any
    double relax  # the fraction of the radius in which the rows are met as well as can be; or 0
    double rtol  # 0 if a proof is wanted
    int most_factorizations, most_products, most_rounds  # the last of the active-set method
    int budget  # the caller's limit on all products; the best step within it is a success
    double guess  # at the multiplier, or NaN
    # For a step that an optimizer will judge by its own function:
    bint is_local  # any descent within the bounds will do, so it gets no proof
    bint unchecked  # check neither the symmetry of products, nor the residual of an unproven step
    # What the routes tried so far have spent and learnt:
    long long gradient  # a number that stays the same while only the radius changes
    long long last_product  # the problem's count at which the budget is spent
    int factorizations
    double shift  # at which to factorize next; NaN if nothing is known
    double indefinite  # the highest shift at which H + shift M was not definite
    double increment  # how far above that one to look first

cdef struct Step:
    double* x
    double* y
    double* z  # needed only with bounds
    double* w  # and only with constraints
    double multiplier
    bint on_boundary, hard_case, certified
    const char* method
    # What the certificate measures:
    double slope, curvature, curvature_terms  # g'x, x'Hx and |x|'|H||x|
    double norm, residual  # as in Result

cdef struct Outcome:
    # A step in the caller's units, and what it cost.
    Step step
    double objective
    int status, factorizations
    long long products


cdef Request new_request(const double* g, double radius) noexcept nogil
cdef Step new_step(double* x, double* y) noexcept nogil
cdef dict fields_of(const Outcome* outcome, x, y, z, w=*)
cdef object answer_of(const Outcome* outcome, x, y, z, w=*)
cdef int refuse_radius(int status, bint has_bounds) except -1 nogil
