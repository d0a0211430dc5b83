"""The call in an optimizer's loop: float64 arrays that need no conversion, and no options. For a
few unknowns, checking such arguments in Python would take longer than the solve."""

from cpython.buffer cimport (
    PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
)
from libc.math cimport INFINITY, isnan

from galahad_trs._engine.constraints.region.given_limits cimport are_in_order
from galahad_trs._engine.pipeline cimport Pipeline, borrow_pipeline, give_back
from galahad_trs._engine.request cimport (
    Outcome, Request, RowSides, fields_of, new_request, new_step
)
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.log cimport follow_logger
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView, absent
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE
from galahad_trs._linalg.vectors cimport copy, fill, largest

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


cdef bint read_side(side, int n, double missing, double* to) except -1:
    """Return whether it is plain."""
    cdef Array array
    if side is None or is_plain_number(side):
        fill(n, missing if side is None else side, to)
        return True
    array = plain_array(side)
    if array.values == NULL or array.rows != n or array.columns != -1:
        return False
    copy(n, array.values, to)
    return True


cdef bint read_sides(lower, upper, int n, double* to) except -1:
    """One after the other. Return whether both are plain, and leave some room."""
    return read_side(lower, n, -INFINITY, to) and read_side(upper, n, INFINITY, to + n) and (
        are_in_order(n, to, to + n))


cdef bint read_matrix(constraints, int n, OperandView* C) except -1:
    """Return whether the constraints are a tuple with a plain, finite matrix."""
    if type(constraints) is not tuple or len(<tuple>constraints) != 3:
        return False
    cdef Array array = plain_array(constraints[0])
    if array.columns == -1:
        array.rows, array.columns = 1, array.rows
    C[0] = OperandView(DENSE, WHOLE, Rows(array.rows, NULL, NULL, array.values), NULL)
    return array.values != NULL and array.columns == n and not array.by_columns and not isnan(
        largest(array.rows * n, array.values))


cdef int read_and_answer(Pipeline pipeline, const OperandView* matrix, int n, const double* vector,
                         bint is_squares, Request* request, Outcome* outcome) except -1 nogil:
    cdef OperandView none = absent()
    if is_squares:
        pipeline.read_squares(matrix, n, vector)
    elif matrix != NULL:
        pipeline.read(matrix, &none, &none)
    request.g = NULL if is_squares else vector
    pipeline.is_loaded = False  # in case the solve is cut short
    pipeline.answer(request, outcome)
    pipeline.is_loaded = True
    return 0


cdef object solve_natively(Pipeline loaded, const OperandView* matrix, int n, const double* vector,
                           bint is_squares, double radius, double f, bounds, constraints, relax):
    """The matrix and vector are H and g, or J and b. A loaded pipeline takes the matrix's place."""
    cdef Request request = new_request(NULL, radius)
    cdef Outcome outcome
    cdef RowSides rows
    cdef double* sides = NULL
    cdef int m = 0
    x, z, w = empty(n), None, None
    outcome.step, request.f = new_step(<double*>address(x), NULL), f
    if relax is not None:
        if not (isinstance(relax, float) and 0 < relax <= 1):
            return None
        request.relax = relax
    if constraints is not None:
        if not read_matrix(constraints, n, &rows.C):
            return None
        m = rows.C.rows.count
    if bounds is not None or m > 0:
        room = empty(2 * (<size_t>n + m))
        sides = <double*>address(room)
    if m > 0:
        if not read_sides(constraints[1], constraints[2], m, sides):
            return None
        w, rows.lower, rows.upper, sides = empty(m), sides, sides + m, sides + 2 * m
        request.constraints, outcome.step.w = &rows, <double*>address(w)
    if bounds is not None:
        if type(bounds) is not tuple or len(<tuple>bounds) != 2:
            return None
        if not read_sides(bounds[0], bounds[1], n, sides):
            return None
        z, request.lower, request.upper = empty(n), sides, sides + n
        outcome.step.z = <double*>address(z)

    cdef Pipeline pipeline = borrow_pipeline() if loaded is None else loaded
    if n <= FEW_ROWS and m + (matrix.rows.count if is_squares else 0) <= 4 * FEW_ROWS:
        read_and_answer(pipeline, matrix, n, vector, is_squares, &request, &outcome)
    else:
        with nogil:
            read_and_answer(pipeline, matrix, n, vector, is_squares, &request, &outcome)
    if loaded is None:
        give_back(pipeline)
    if outcome.status != SOLVED:
        return None
    result = new(Result)  # a frozen __init__ takes as long as a small solve
    set_attribute(result, "__dict__", fields_of(&outcome, x, None, z, w))
    return result


def solve_plain(H, g, radius, f, bounds, constraints, relax):
    """The Result of `solve`, or None if an argument needs converting, or is wrong, or if the
    solve fails."""
    cdef Array matrix = plain_array(H), vector = plain_array(g)
    if matrix.values == NULL or vector.values == NULL or vector.columns != -1:
        return None
    if not (matrix.rows == matrix.columns == vector.rows
            and is_plain_number(radius) and is_plain_number(f)):
        return None
    cdef OperandView laid_out = OperandView(
        DENSE, WHOLE, Rows(matrix.rows, NULL, NULL, matrix.values), NULL)
    return solve_natively(
        None, &laid_out, vector.rows, vector.values, False, radius, f, bounds, constraints, relax)


def solve_plain_again(Pipeline pipeline, g, radius, f, bounds, constraints, relax):
    """The same for a Solver, whose pipeline holds a matrix H, and no A."""
    cdef Array vector = plain_array(g)
    if vector.values == NULL or vector.columns != -1 or vector.rows != pipeline.n:
        return None
    if not (pipeline.is_loaded and is_plain_number(radius) and is_plain_number(f)):
        return None
    follow_logger()
    return solve_natively(
        pipeline, NULL, vector.rows, vector.values, False, radius, f, bounds, constraints, relax)


def solve_plain_squares(J, b, radius, bounds, constraints, relax):
    """The same for `solve_least_squares`."""
    cdef Array matrix = plain_array(J), vector = plain_array(b)
    if matrix.values == NULL or vector.values == NULL or vector.columns != -1:
        return None
    if not (matrix.columns > 0 and matrix.rows == vector.rows and is_plain_number(radius)):
        return None
    cdef OperandView laid_out = OperandView(
        DENSE, UPPER if matrix.by_columns else WHOLE,
        Rows(matrix.rows, NULL, NULL, matrix.values), NULL)
    return solve_natively(
        None, &laid_out, matrix.columns, vector.values, True, radius, 0, bounds, constraints, relax)
