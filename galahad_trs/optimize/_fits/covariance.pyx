"""The covariance of a fit's parameters, from a QR factorization of J with unit columns."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, isnan, sqrt

from galahad_trs._galahad.library cimport qr, solve_triangular
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport combine, copy, dot, largest, safe_length, scale, zero
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._loop cimport array_of

import numpy as np

# A column depends on the others if it is within this many times its error of their span.
cdef double DEPENDENT_COLUMN = 4


cdef int estimate_covariance(GaussNewton model, const double* lower, const double* upper,
                             const double* errors, double variance, double* to) except -1:
    """For residuals of this variance. Return False, and write infinities, if there is none."""
    cdef size_t i, j, n = model.n
    if variance < INFINITY and invert_normal_matrix(model, lower, upper, errors, to):
        scale(n * n, variance, to)
        return True
    for i in range(n):
        for j in range(n):
            to[i * n + j] = INFINITY if lower == NULL or (
                lower[i] < upper[i] and lower[j] < upper[j]) else 0
    return False


cdef int invert_normal_matrix(GaussNewton model, const double* lower, const double* upper,
                              const double* errors, double* to) except -1:
    """Write n x n entries unless `to` is NULL, on the null space of the equations and of the equal
    bounds. Return False if J does not determine the parameters there, given the relative errors of
    its columns. J must be dense."""
    cdef size_t i, j, n = model.n, rows = model.rows, count = 0
    cdef const double* J = model.current.J
    if model.has_triangle():
        model.reduce_rows()
        J, rows = model.triangle, model.height
    cdef double* W = model.room_for_jacobian()
    cdef double* free_errors = model.arena.reals(n)
    cdef int* free = model.arena.ints(n)
    if model.feasible_set is not None and model.feasible_set.has_equations:
        return invert_on_null_space(model, rows, J, errors, to)
    for j in range(n):
        if lower == NULL or lower[j] < upper[j]:
            copy(rows, J + j * rows, W + count * rows)
            free[count], free_errors[count] = j, errors[j]
            count += 1
    cdef double* part = NULL if to == NULL else model.arena.reals(count * count)
    if not invert_for_columns(model, rows, count, W, free_errors, part):
        return False
    if to != NULL:
        zero(n * n, to)
        for i in range(count):
            for j in range(count):
                to[free[i] * n + free[j]] = part[i * count + j]
    return True


cdef int invert_on_null_space(GaussNewton model, size_t rows, const double* J, const double* errors,
                              double* to) except -1:
    cdef size_t k, n = model.n
    cdef double* W = model.room_for_jacobian()
    lengths = array_of(n, model.current.lengths)
    Z = model.feasible_set.free_directions(lengths)
    for k in range(len(Z)):
        combine(rows, n, J, <double*>address(Z[k]), W + k * rows)
    # The columns may cancel, but their errors do not.
    free_errors, part = abs(Z) @ (array_of(n, errors) * lengths), np.empty((len(Z), len(Z)))
    for k in range(len(Z)):
        free_errors[k] /= max(safe_length(rows, W + k * rows), DBL_MIN)
    if not invert_for_columns(model, rows, len(Z), W, <double*>address(free_errors),
                              <double*>address(part)):
        return False
    if to != NULL:
        whole = Z.T @ part @ Z
        whole = whole / 2 + whole.T / 2
        copy(n * n, <double*>address(whole), to)
    return True


cdef int invert_for_columns(GaussNewton model, size_t rows, size_t count, double* W,
                            const double* errors, double* to) except -1:
    """The same for so many columns, which are overwritten."""
    cdef size_t i, j
    cdef double* lengths = model.arena.reals(count)
    cdef double* column
    if count > rows:
        return False
    for j in range(count):
        column = W + j * rows
        if model.current.curvatures != NULL:
            for i in range(rows):
                column[i] *= sqrt(max(model.current.curvatures[i], DBL_EPSILON))
        lengths[j] = safe_length(rows, column)
        if not lengths[j] > DBL_MIN:
            return False
        scale(rows, 1 / lengths[j], column)
    if count > 0:
        qr(rows, count, W, rows, NULL, model.arena.reals(count), model.arena)

    # Row i of the inverse of R, in column i. Its norm is 1 over the distance of column i of J from
    # the span of the others.
    cdef double* inverse = model.arena.reals(count * count)
    cdef double error
    zero(count * count, inverse)
    for i in range(count):
        column = inverse + i * count
        column[i] = 1
        solve_triangular("U", "T", count - i, W + i * (rows + 1), rows, column + i)
        error = max(DBL_EPSILON * sqrt(model.rows), errors[i])
        if not DEPENDENT_COLUMN * error * safe_length(count, column) < 1:
            return False
    if to == NULL:
        return True
    for i in range(count):
        for j in range(i + 1):
            to[i * count + j] = to[j * count + i] = dot(
                count - i, inverse + i * (count + 1), inverse + j * count + i
            ) / lengths[i] / lengths[j]
    return not isnan(largest(count * count, to))
