"""The call in an optimizer's loop: float64 arrays that need no conversion, and no options. For a
few unknowns, checking such arguments in Python would take longer than the solve."""

from cpython.buffer cimport (
    PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
)
from libc.math cimport INFINITY

from galahad_trs._engine.pipeline cimport Pipeline, borrow_pipeline, give_back
from galahad_trs._engine.request cimport Outcome, Request, fields_of, new_request, new_step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView, absent
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE
from galahad_trs._linalg.vectors cimport copy, fill

import numpy as np

from galahad_trs._front.result import Result

cdef object ndarray = np.ndarray, float64 = np.dtype(np.float64), empty = np.empty
cdef object new = object.__new__, set_attribute = object.__setattr__
cdef int FEW_ROWS = 16  # such a solve is over before another thread could take the GIL and wake
cdef Py_ssize_t MOST_ENTRIES = 2 ** 31 - 1

cdef struct Array:
    double* values  # NULL if the argument is not a plain array
    Py_ssize_t rows, columns  # a vector has -1 columns
    bint by_columns


cdef Array plain_array(value) except *:
    cdef Array array = Array(NULL, 0, -1, False)
    cdef Py_buffer view
    if type(value) is not ndarray or value.dtype is not float64:
        return array
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    if 1 <= view.ndim <= 2 and 0 < view.len // sizeof(double) <= MOST_ENTRIES:
        array.by_columns = not PyBuffer_IsContiguous(&view, b"C")
        array.rows, array.columns = view.shape[0], view.shape[1] if view.ndim == 2 else -1
        if PyBuffer_IsContiguous(&view, b"A") and <size_t>view.buf % sizeof(double) == 0:
            array.values = <double*>view.buf
    PyBuffer_Release(&view)
    return array


cdef inline bint is_plain_number(value) noexcept:
    return isinstance(value, float) or type(value) is int and -2 ** 53 < value < 2 ** 53


cdef bint read_side(side, int n, double sign, double* to) except -1:
    """Return whether it is plain, and allows 0."""
    cdef Array array
    cdef int i
    if side is None or is_plain_number(side):
        fill(n, sign * INFINITY if side is None else side, to)
    else:
        array = plain_array(side)
        if array.values == NULL or array.rows != n or array.columns != -1:
            return False
        copy(n, array.values, to)
    for i in range(n):
        if not sign * to[i] >= 0:
            return False
    return True


cdef int read_and_answer(Pipeline pipeline, const OperandView* matrix, int n, const double* vector,
                         bint is_squares, Request* request, Outcome* outcome) except -1 nogil:
    cdef OperandView none = absent()
    if is_squares:
        pipeline.read_squares(matrix, n, vector)
    else:
        request.g = vector
        pipeline.read(matrix, &none, &none)
    return pipeline.answer(request, outcome)


cdef object solve_natively(const OperandView* matrix, int n, const double* vector, bint is_squares,
                           double radius, double f, bounds):
    """The matrix and vector are H and g, or J and b."""
    cdef Request request = new_request(NULL, radius)
    cdef Outcome outcome
    cdef double* sides
    x, z = empty(n), None
    outcome.step, request.f = new_step(<double*>address(x), NULL), f
    if bounds is not None:
        if type(bounds) is not tuple or len(<tuple>bounds) != 2:
            return None
        z, box = empty(n), empty(2 * n)
        sides, outcome.step.z = <double*>address(box), <double*>address(z)
        if not (read_side(bounds[0], n, -1, sides) and read_side(bounds[1], n, 1, sides + n)):
            return None
        request.lower, request.upper = sides, sides + n

    cdef Pipeline pipeline = borrow_pipeline()
    if matrix.rows.count <= FEW_ROWS and n <= FEW_ROWS:
        read_and_answer(pipeline, matrix, n, vector, is_squares, &request, &outcome)
    else:
        with nogil:
            read_and_answer(pipeline, matrix, n, vector, is_squares, &request, &outcome)
    give_back(pipeline)
    if outcome.status != SOLVED:
        return None
    result = new(Result)  # a frozen __init__ takes as long as a small solve
    set_attribute(result, "__dict__", fields_of(&outcome, x, None, z))
    return result


def solve_plain(H, g, radius, f, bounds):
    """The Result of `solve`, or None if an argument needs converting, or is wrong, or if the
    solve fails."""
    cdef Array matrix = plain_array(H), vector = plain_array(g)
    if matrix.values == NULL or vector.values == NULL or vector.columns != -1:
        return None
    if not (matrix.rows == matrix.columns == vector.rows
            and is_plain_number(radius) and is_plain_number(f)):
        return None
    cdef OperandView laid_out = OperandView(
        DENSE, WHOLE, Rows(matrix.rows, NULL, NULL, matrix.values))
    return solve_natively(&laid_out, vector.rows, vector.values, False, radius, f, bounds)


def solve_plain_squares(J, b, radius, bounds):
    """The same for `solve_least_squares`."""
    cdef Array matrix = plain_array(J), vector = plain_array(b)
    if matrix.values == NULL or vector.values == NULL or vector.columns != -1:
        return None
    if not (matrix.columns > 0 and matrix.rows == vector.rows and is_plain_number(radius)):
        return None
    cdef OperandView laid_out = OperandView(
        DENSE, UPPER if matrix.by_columns else WHOLE, Rows(matrix.rows, NULL, NULL, matrix.values))
    return solve_natively(&laid_out, matrix.columns, vector.values, True, radius, 0, bounds)
