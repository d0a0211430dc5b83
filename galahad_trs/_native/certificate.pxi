# Decides whether a step is a global minimizer, from the problem's own matrices.
#
# Let r = Hx + g + multiplier Mx + A'y, and let K = H + shift M be positive semidefinite on the
# null space of A. If x is feasible and complementary, no feasible point has a lower objective by
# more than  gap = r' K^-1 r / 2 + 2 max(shift - multiplier, 0).  Each route supplies its gap, from
# a factorization of K or from the eigenvalues.

# Each limit is a tenth of the 1e-9 that we promise.
cdef double GAP_LIMIT = 1e-10
cdef double FEASIBILITY_LIMIT = 1e-10
cdef double RESIDUAL_LIMIT = 1e-10
# Rounding the entries of a matrix moves its eigenvalues by about this share of its norm.
cdef double ROUNDING = 8 * DBL_EPSILON
# A Cholesky factorization can need this many times as much before it accepts a singular matrix.
cdef double FACTORIZATION_ERROR = 16


cdef inline double rounding_level(const Symmetric* H, const Symmetric* M, double multiplier,
                                  double stretch) noexcept nogil:
    """What rounding does to the curvature along x, where stretch = ||x||^2 / ||x||_M^2."""
    return ROUNDING * (H.norm + fabs(multiplier) * M.norm) * stretch


cdef inline double allowed_gap(double objective, double level) noexcept nogil:
    return GAP_LIMIT * fabs(objective) + 4 * FACTORIZATION_ERROR * level


cdef void lagrangian_gradient(Problem problem, Step* step, double* r, double* work) noexcept nogil:
    """Set r = Hx + g + multiplier Mx, and the step's slope, curvature and norm."""
    cdef int n = problem.n
    multiply(&problem.H, step.x, r)
    multiply(&problem.M, step.x, work)
    step.slope, step.curvature = dot(n, problem.g, step.x), dot(n, r, step.x)
    step.norm = sqrt(dot(n, work, step.x))
    add(n, 1, problem.g, r)
    add(n, step.multiplier, work, r)


cdef void add_normals(const Rows* A, const double* y, double* to) noexcept nogil:
    cdef int i
    for i in range(A.count):
        add_row(A, i, y[i], to)


cdef bint certify(Problem problem, Step* step, bint equality, double* r) noexcept nogil:
    """Finish r, from lagrangian_gradient, with A'y; set step.residual; and give the verdict."""
    cdef int i, n = problem.n
    cdef double x_length = length(n, step.x), g_length = length(n, problem.g), violation = 0
    add_normals(&problem.A, step.y, r)
    for i in range(problem.A.count):
        violation = hypot(violation, row_dot(&problem.A, i, step.x))
    cdef double size = g_length + x_length * (
        problem.H.norm + fabs(step.multiplier) * problem.M.norm)
    step.residual = length(n, r) / size if size != 0 else 0

    cdef double stretch = (x_length / step.norm) ** 2 if step.norm > 0 else 1
    cdef double norm_error = FEASIBILITY_LIMIT + ROUNDING * problem.M.norm * stretch
    cdef double level = rounding_level(&problem.H, &problem.M, step.multiplier, stretch)
    # Each test is written so that a NaN fails it.
    return (
        step.residual <= RESIDUAL_LIMIT
        and violation <= FEASIBILITY_LIMIT * x_length
        and step.norm <= 1 + norm_error
        and (step.norm >= 1 - norm_error or not equality and step.multiplier == 0)
        and (step.multiplier >= 0 or equality)
        and step.gap <= allowed_gap(step.slope + step.curvature / 2, level)
    )
