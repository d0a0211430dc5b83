"""The covariance of a fit's parameters, from a QR factorization of J with unit columns."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, isnan, sqrt

from galahad_trs._galahad.library cimport qr, solve_triangular
from galahad_trs._linalg.vectors cimport copy, dot, largest, safe_length, scale, zero
from galahad_trs.optimize._fits.fit cimport Fit
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation

# A column depends on the others if it is within this many times its error of their span.
cdef double DEPENDENT_COLUMN = 4


cdef inline bint is_free(Fit fit, int j) noexcept:
    return fit.lower == NULL or fit.lower[j] < fit.upper[j]


cdef int invert_normal_matrix(Fit fit, double* to) except -1:
    """Write n x n entries, with zeros for the parameters that equal bounds fix. Return False if J
    does not determine the others. J must be dense."""
    cdef const Evaluation* model = &fit.model.current
    cdef size_t i, j, n = fit.n, rows = fit.model.rows, count = 0
    cdef double* W = fit.model.room_for_jacobian()
    cdef double* lengths = fit.arena.reals(n)
    cdef int* free = fit.arena.ints(n)
    cdef double* column
    zero(n * n, to)
    for j in range(n):
        if is_free(fit, j):
            column = W + count * rows
            copy(rows, model.J + j * rows, column)
            if model.curvatures != NULL:
                for i in range(rows):
                    column[i] *= sqrt(max(model.curvatures[i], DBL_EPSILON))
            lengths[count], free[count] = safe_length(rows, column), j
            if not lengths[count] > DBL_MIN:
                return False
            scale(rows, 1 / lengths[count], column)
            count += 1
    if count > rows:
        return False
    if count > 0:
        qr(rows, count, W, rows, NULL, fit.arena.reals(n), fit.arena)

    # Row i of the inverse of R, in column i. Its norm is 1 over the distance of column i of J from
    # the span of the others.
    cdef double* inverse = fit.arena.reals(count * count)
    cdef double error
    zero(count * count, inverse)
    for i in range(count):
        column = inverse + i * count
        column[i] = 1
        solve_triangular("U", "T", count - i, W + i * (rows + 1), rows, column + i)
        error = max(DBL_EPSILON * sqrt(rows), fit.column_error(free[i]))
        if not DEPENDENT_COLUMN * error * safe_length(count, column) < 1:
            return False
    for i in range(count):
        for j in range(i + 1):
            to[free[i] * n + free[j]] = to[free[j] * n + free[i]] = dot(
                count - i, inverse + i * (count + 1), inverse + j * count + i
            ) / lengths[i] / lengths[j]
    return not isnan(largest(n * n, to))


cdef int write_covariance(Fit fit, double freedom, bint is_absolute, double* to) except -1:
    """Unless the residuals have absolute weights, their variance is estimated with these degrees
    of freedom. Return False, and write infinities, if there is no estimate."""
    cdef size_t i, j, n = fit.n
    if (is_absolute or freedom > 0) and invert_normal_matrix(fit, to):
        scale(n * n, 1 if is_absolute else 2 * fit.current.f / freedom, to)
        return True
    for i in range(n):
        for j in range(n):
            to[i * n + j] = INFINITY if is_free(fit, i) and is_free(fit, j) else 0
    return False
