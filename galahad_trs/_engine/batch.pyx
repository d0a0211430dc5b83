"""Loops the pipeline over stacked dense problems."""

cimport cython
from libc.stdint cimport int64_t

from galahad_trs._engine.constraints.given_limits cimport are_in_order
from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._engine.request cimport Outcome, Request, RowSides, Step, new_request, new_step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport address, check_signals
from galahad_trs._linalg.operands cimport OperandView, borrow

import numpy as np

from galahad_trs._errors import BadValue

STACKS = "H", "M", "A", "g", "lower bounds", "upper bounds", "C", "lower sides", "upper sides"

cdef enum:  # their places in that list
    OF_H, OF_M, OF_A, OF_G, OF_LOWER, OF_UPPER, OF_C, OF_BELOW, OF_ABOVE, STACK_COUNT


@cython.final
cdef class Batch:
    """Threads may run disjoint ranges at once."""

    cdef readonly dict fields  # of a BatchResult
    cdef public bint cancelled
    cdef object arrays
    cdef OperandView H, M, A
    cdef RowSides constraints
    cdef const int64_t* choice[STACK_COUNT]  # which entry of each stack a problem takes
    cdef const double* g
    cdef const double* lower
    cdef const double* upper
    cdef const double* radius
    cdef const double* f
    cdef bint equality
    cdef double* x
    cdef double* y
    cdef double* z
    cdef double* w
    cdef double* reals[4]
    cdef char* flags[4]
    cdef int64_t* factorizations

    def __cinit__(self, H, M, A, g, box, constraints, dict choices, radius, f, bint equality):
        """The box is (lower, upper), and the constraints (C, lower, upper). Either may be None."""
        self.arrays = H, M, A, g, box, constraints, choices, radius, f
        lower, upper = box or (None, None)
        C, below, above = constraints or (None, None, None)
        self.constraints = RowSides(borrow(C), <double*>address(below), <double*>address(above))
        self.H, self.M, self.A, self.equality = borrow(H), borrow(M), borrow(A), equality
        self.g, self.radius = <double*>address(g), <double*>address(radius)
        self.f, self.fields = <double*>address(f), {}
        self.lower, self.upper = <double*>address(lower), <double*>address(upper)
        for i, name in enumerate(STACKS):
            self.choice[i] = <int64_t*>address(choices[name])
        shape = choices["g"].shape
        self.x = <double*>self.new_field("x", (*shape, self.H.rows.count), float)
        if A is not None:
            self.y = <double*>self.new_field("y", (*shape, self.A.rows.count), float)
        if lower is not None:
            self.z = <double*>self.new_field("z", (*shape, self.H.rows.count), float)
        if C is not None:
            self.w = <double*>self.new_field("w", (*shape, C.rows), float)
        for i, name in enumerate(["fun", "multiplier", "x_norm", "residual"]):
            self.reals[i] = <double*>self.new_field(name, shape, float)
        for i, name in enumerate(["on_boundary", "hard_case", "success", "certified"]):
            self.flags[i] = <char*>self.new_field(name, shape, bool)
        self.factorizations = <int64_t*>self.new_field("factorizations", shape, np.int64)

    cdef void* new_field(self, str name, tuple shape, dtype) except? NULL:
        self.fields[name] = np.zeros(shape, dtype)
        return address(self.fields[name])

    def run(self, Py_ssize_t start, Py_ssize_t stop):
        """Solve these problems. One that is refused stays marked as no success."""
        cdef Pipeline pipeline = Pipeline()
        while start < stop and not self.cancelled:
            try:
                with nogil:
                    while start < stop and not self.cancelled:
                        if start % 16 == 0:
                            check_signals()
                        start += 1
                        self.solve(pipeline, start - 1)
            except BadValue:
                continue

    cdef int solve(self, Pipeline pipeline, size_t k) except -1 nogil:
        cdef size_t i, n = self.H.rows.count, m = self.A.rows.count
        cdef OperandView H = self.H, M = self.M, A = self.A
        cdef bint same = k > 0
        for i in range(OF_G):
            same = same and self.choice[i][k] == self.choice[i][k - 1]
        if not (same and pipeline.restart()):
            H.rows.values += self.choice[OF_H][k] * n * n
            M.rows.values += self.choice[OF_M][k] * n * n
            A.rows.values += self.choice[OF_A][k] * m * n
            pipeline.read(&H, &M, &A)
        cdef Request request = new_request(self.g + self.choice[OF_G][k] * n, self.radius[k])
        cdef Outcome outcome
        cdef Step* step = &outcome.step
        request.f, request.equality = self.f[k], self.equality
        step[0] = new_step(self.x + k * n, self.y + k * m)
        if self.z != NULL:
            request.lower = self.lower + self.choice[OF_LOWER][k] * n
            request.upper = self.upper + self.choice[OF_UPPER][k] * n
            step.z = self.z + k * n
            if not are_in_order(n, request.lower, request.upper):
                return 0
        cdef RowSides constraints = self.constraints
        cdef size_t rows = constraints.C.rows.count
        if rows > 0:
            constraints.C.rows.values += self.choice[OF_C][k] * rows * n
            constraints.lower += self.choice[OF_BELOW][k] * rows
            constraints.upper += self.choice[OF_ABOVE][k] * rows
            request.constraints, step.w = &constraints, self.w + k * rows
            if not are_in_order(rows, constraints.lower, constraints.upper):
                return 0
        pipeline.answer(&request, &outcome)
        self.reals[0][k], self.reals[1][k] = outcome.objective, step.multiplier
        self.reals[2][k], self.reals[3][k] = step.norm, step.residual
        self.flags[0][k], self.flags[1][k] = step.on_boundary, step.hard_case
        self.flags[2][k] = outcome.status == SOLVED
        self.flags[3][k] = outcome.status == SOLVED and step.certified
        self.factorizations[k] = outcome.factorizations
        return 0
