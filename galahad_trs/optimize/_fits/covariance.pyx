"""The covariance of a fit's parameters, from a QR factorization of J with unit columns."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport isnan, sqrt

from galahad_trs._galahad.library cimport qr, solve_triangular
from galahad_trs._linalg.vectors cimport copy, dot, largest, safe_length, scale, zero
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation, GaussNewton

# A column depends on the others if it is within this many times its error of their span.
cdef double DEPENDENT_COLUMN = 4


cdef int invert_normal_matrix(GaussNewton model, const double* lower, const double* upper,
                              const double* errors, double* to) except -1:
    """Write n x n entries unless `to` is NULL, with zeros for the parameters that equal bounds fix.
    Return False if J does not determine the others, given the relative errors of its columns. J
    must be dense."""
    cdef const Evaluation* current = &model.current
    cdef size_t i, j, n = model.n, rows = model.rows, count = 0
    cdef double* W = model.room_for_jacobian()
    cdef double* lengths = model.arena.reals(n)
    cdef int* free = model.arena.ints(n)
    cdef double* column
    for j in range(n):
        if lower == NULL or lower[j] < upper[j]:
            column = W + count * rows
            copy(rows, current.J + j * rows, column)
            if current.curvatures != NULL:
                for i in range(rows):
                    column[i] *= sqrt(max(current.curvatures[i], DBL_EPSILON))
            lengths[count], free[count] = safe_length(rows, column), j
            if not lengths[count] > DBL_MIN:
                return False
            scale(rows, 1 / lengths[count], column)
            count += 1
    if count > rows:
        return False
    if count > 0:
        qr(rows, count, W, rows, NULL, model.arena.reals(n), model.arena)

    # Row i of the inverse of R, in column i. Its norm is 1 over the distance of column i of J from
    # the span of the others.
    cdef double* inverse = model.arena.reals(count * count)
    cdef double error
    zero(count * count, inverse)
    for i in range(count):
        column = inverse + i * count
        column[i] = 1
        solve_triangular("U", "T", count - i, W + i * (rows + 1), rows, column + i)
        error = max(DBL_EPSILON * sqrt(rows), errors[free[i]])
        if not DEPENDENT_COLUMN * error * safe_length(count, column) < 1:
            return False
    if to == NULL:
        return True
    zero(n * n, to)
    for i in range(count):
        for j in range(i + 1):
            to[free[i] * n + free[j]] = to[free[j] * n + free[i]] = dot(
                count - i, inverse + i * (count + 1), inverse + j * count + i
            ) / lengths[i] / lengths[j]
    return not isnan(largest(n * n, to))
